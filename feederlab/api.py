"""The functions that `feederlab` exports, and what `feederlab.gym` and `feederlab.mosaik` share with them."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from controllers.interface import Controller, Observation, Plan
from feederlab.errors import InputError, bad_input
from feederlab.results.cells import read_table
from feederlab.results.folder import claim_folder, release_folder
from feederlab.results.league import league_lines
from feederlab.results.result import Result
from feederlab.runs.interrupts import Interrupted
from feederlab.runs.simulate import simulate
from feederlab.scenario.load import Scenario, load
from feederlab.scenario.values import as_list
from feederlab.setup.control import ControllerChoice
from feederlab.setup.prepare import Setup, prepare
from feederlab.text import Note

__all__ = [
    "Controller",
    "Observation",
    "Plan",
    "compare",
    "drill",
    "improve",
    "league",
    "run",
    "run_bench",
    "sweep",
]

Source = Scenario | str | os.PathLike
Out = str | os.PathLike | None


def run(
    scenario: Source, out: Out = None, *, controller: ControllerChoice = None, overwrite: bool = False
) -> Result:
    """Simulate one scenario, and return its `Result`. Bad input raises `InputError`.

    Notes, and whatever the verdict rests on, come as warnings of the class `Note`.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        out: The result folder. Without one, the files last as long as the result does, and no report is built.
        controller: A name, "FILE.py:CLASS", "exec:COMMAND", "mqtt", or a `Controller` class or object.
            By default the scenario's.
        overwrite: Whether to replace an earlier result in `out`.
    """
    setup = announced(prepare(loaded(scenario), controller))
    return concluded(in_folder(lambda folder: simulate(setup, folder), out, overwrite), setup.notes)


def run_bench(
    scenario: Source,
    out: Out = None,
    *,
    broker: str | None = None,
    controller: ControllerChoice = None,
    overwrite: bool = False,
) -> Result:
    """As `run`, with the scenario's kits in the loop.

    Args:
        broker: An MQTT broker's URL, such as "mqtt://HOST:1883". By default an embedded one serves.
    """
    from feederlab.bench.loop import connect

    with connect(prepare(loaded(scenario), controller), broker) as loop:
        setup = announced(loop.setup)
        result = in_folder(lambda folder: simulate(setup, folder, kits=loop), out, overwrite)
    return concluded(result, setup.notes)


def drill(
    scenario: Source,
    out: Out = None,
    *,
    hours: float = 4.0,
    every_h: float = 3.0,
    keep_outages: bool = False,
    fault: str | None = None,
    controller: ControllerChoice = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Try an unannounced blackout from every start time. Returns a row for each start, as in drill.csv.

    Args:
        hours: The length of each blackout, h.
        every_h: The time from one start to the next, h.
        fault: "line_cut" or "battery_failure", which each household then has in turn, with a row for each.
        keep_outages: Whether the scenario's own outages happen too. The other arguments are those of `run`.
    """
    from feederlab.studies.drill import prepare_drill, run_drill

    plan = prepare_drill(loaded(scenario), controller, hours, every_h, keep_outages, fault)
    zone = announced(plan.setup).clock.timezone
    result = in_folder(lambda folder: run_drill(plan, folder, _unwatched), out, overwrite)
    concluded(result, plan.setup.notes)
    return read_table(result.folder / "drill.csv", ["first_dark", "fault_at", "cause"], ["start"], zone)


def compare(
    scenario: Source,
    out: Out = None,
    *,
    only: str | Iterable[str] = (),
    controller: ControllerChoice | list[ControllerChoice] = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Run the controllers on the same weather and outages. Returns a row for each, as in compare.csv.

    Args:
        only: The entrants' names; by default all. The scenario's own controller always takes part.
        controller: One more entrant, in place of the scenario's, or a list of them. The other arguments are
            those of `run`.
    """
    from feederlab.studies.compare import prepare_comparison, run_comparison

    plan = prepare_comparison(loaded(scenario), as_list(controller), only)
    announced(plan.setup)
    result = in_folder(lambda folder: run_comparison(plan, folder, _unwatched), out, overwrite)
    return pd.DataFrame(concluded(result, plan.setup.notes).summary["runs"])


def sweep(
    scenario: Source,
    out: Out = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    jobs: int = 1,
    scheduler: str | None = None,
    controller: str | os.PathLike | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Run every combination of some values. Returns a row for each, as in sweep.csv. The same `out` resumes it.

    Args:
        vary: The values for each dotted key, such as {"battery.capacity_wh": [20, 60]}.
        jobs: The number of local processes.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        controller: As text, and not as a class or an object. The other arguments are those of `run`.
    """
    from feederlab.studies.sweep import plain_variations, prepare_sweep, run_sweep, sweep_folder

    plan = prepare_sweep(loaded(scenario), _as_text(controller), plain_variations(vary))
    result = in_folder(
        lambda folder: run_sweep(plan, folder, jobs, scheduler, _unwatched),
        out,
        overwrite,
        claim=lambda folder: sweep_folder(plan, Path(folder).expanduser(), overwrite),
    )
    return _runs_of(concluded(result))


def improve(
    scenario: Source,
    out: Out = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    controller: str | os.PathLike | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Search for the cheapest change that keeps the targets. Returns a row for each run, as in improve.csv.

    The cheapest has "all" in `chosen_for`, and its `changes` are JSON for `Scenario.changed`. The arguments are
    those of `sweep`, and `out` gets improved.yaml.
    """
    from feederlab.studies.improve.study import improvement_folder, prepare_improvement, run_improvement

    plan = prepare_improvement(loaded(scenario), _as_text(controller))
    announced(plan.setup)
    result = in_folder(
        lambda folder: run_improvement(plan, folder, jobs, scheduler, _unwatched),
        out,
        overwrite,
        claim=lambda folder: improvement_folder(plan, Path(folder).expanduser(), overwrite),
    )
    return _runs_of(concluded(result, plan.setup.notes))


def league(
    controller: str | os.PathLike | list[str | os.PathLike] | None = None,
    out: Out = None,
    *,
    quick: bool = False,
    changes: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Score controllers on the frozen cases. Returns a row for each run, as in league.csv. The same `out` resumes it.

    The frame's `attrs["scores"]` and `attrs["differences"]` hold the rows of the two other tables.

    Args:
        controller: An entrant or a list of them, as text. By default rule, mpc, drjcc and bill.
        quick: Whether to run only the first seed of each case.
        changes: For your own entrants, such as {"controller.options.gain": 2}. The other arguments are
            those of `sweep`.
    """
    from feederlab.studies.league.play import league_folder, prepare_league, run_league

    entrants = [text for text in map(_as_text, as_list(controller)) if text]
    plan = prepare_league(entrants, quick, changes or {})
    result = in_folder(
        lambda folder: run_league(plan, folder, jobs, scheduler, _unwatched),
        out,
        overwrite,
        claim=lambda folder: league_folder(plan, Path(folder).expanduser(), overwrite),
    )
    summary = concluded(result).summary
    for label, text in league_lines(summary):
        if label == "Fallbacks":
            warnings.warn(text, Note, stacklevel=2)
    frame = _runs_of(result)
    frame.attrs = {table: summary[table] for table in ("scores", "differences")}
    return frame


def _as_text(controller: object) -> str | None:
    if not isinstance(controller, str | os.PathLike | None):
        raise bad_input("controller", "an object cannot be sent to workers", 'Name it as "FILE.py:CLASS".')
    return str(controller) if controller else None


def _runs_of(result: Result) -> pd.DataFrame:
    runs = result.summary["runs"]
    for error in dict.fromkeys(row["error"] for row in runs if row["status"] == "failed"):
        warnings.warn(f"a run failed: {error}", Note, stacklevel=3)
    return pd.DataFrame(runs)


def _unwatched(done: float) -> None:
    """Python's callers get no progress bar."""


def loaded(scenario: Source) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)


def announced(setup: Setup, caveats: bool = False) -> Setup:
    """Warns of the setup's notes. Its `caveats` are for callers that do not end with `concluded`."""
    for note in (*setup.notes, *(setup.caveats().values() if caveats else ())):
        warnings.warn(note, Note, stacklevel=3)
    return setup


def concluded(result: Result, announced: Collection[str] = ()) -> Result:
    """Warns of the result's notes, its caveats among them, unless they were `announced` before the work."""
    for note in result.summary["notes"]:
        if note not in announced:
            warnings.warn(note, Note, stacklevel=3)
    return result


def in_folder(
    work: Callable[[Path], object],
    out: Out = None,
    overwrite: bool = False,
    claim: Callable[[str | os.PathLike], Path] | None = None,
) -> Result:
    """`work` fills `out`, which then gets its report, or else a folder that lasts as long as the result."""
    if out is not None:
        folder = claim(out) if claim else claim_folder(out, "", overwrite)
        try:
            work(folder)
            _report(folder)
            return Result(folder)
        except Interrupted:
            _report(folder)
            raise
        finally:
            release_folder(folder)
    folder = Path(tempfile.mkdtemp(prefix="feederlab-"))
    try:
        work(folder)
    except Exception:  # after Ctrl-C the folder stays, and the interrupt names it
        shutil.rmtree(folder, ignore_errors=True)
        raise
    result = Result(folder)
    result.remove_folder_when_dropped()
    return result


def _report(folder: Path) -> None:
    from feederlab.report import write_report

    try:
        write_report(folder)
    except InputError as error:  # a full disk must not cost the result too
        warnings.warn(str(error), Note, stacklevel=4)
