"""The controllers side by side, on the same weather and outages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from feederlab.errors import bad_input, suggest
from feederlab.keys import SERVICE_FIGURES, Summary
from feederlab.results.cells import write_rows
from feederlab.results.folder import run_folders, write_json
from feederlab.runs import Progress
from feederlab.runs.interrupts import Interrupted
from feederlab.runs.provenance import summary_head
from feederlab.runs.simulate import simulate
from feederlab.scenario.controllers import CONES, ENTRANTS, entrant_settings
from feederlab.scenario.load import Scenario, to_yaml
from feederlab.scenario.schema import Control
from feederlab.setup.caveats import unread_by
from feederlab.setup.control import ControllerChoice, choose_controller, options_for_each
from feederlab.setup.prepare import Setup, prepare
from feederlab.studies.figures import FIGURES, figures_of, remarks_of
from feederlab.text import numbered

MAX_CONE_HOUSEHOLDS = 30  # above this the paper's model is compared only when asked for by name


@dataclass(frozen=True)
class Comparison:
    setup: Setup  # the scenario as given
    entrants: dict[str, Setup]
    own: str  # the entrant that is the scenario's own controller, and answers for its `expect`


def prepare_comparison(
    scenario: Scenario, controllers: Sequence[ControllerChoice], only: str | Iterable[str] = ()
) -> Comparison:
    """The first of `controllers` takes the place of the scenario's own."""
    only = only.replace(",", " ").split() if isinstance(only, str) else list(only)
    for name in only:
        if name not in ENTRANTS:
            raise bad_input("--only", f"there is no entrant {name!r}", suggest(name, ENTRANTS))
    first, *others = controllers = controllers or [None]
    scenario, *for_others = options_for_each(scenario, controllers)
    setup = prepare(scenario, first)
    own = _own_name(setup)
    too_large = CONES if len(setup.village) > MAX_CONE_HOUSEHOLDS else ()
    names = only or [name for name in ENTRANTS if name not in (*too_large, "local")]
    entrants = {
        name: setup
        if name == own
        else _with_controller(setup, entrant_settings(name, setup.scenario.controller))
        for name in names
    }
    entrants[own] = setup
    for choice, given in zip(others, for_others, strict=True):
        other = _with_controller(setup, given.controller, choice)
        name = _own_name(other)
        if other.controller.own is not None:  # two files may well hold classes of the same name
            name = numbered(name, entrants)
        entrants.setdefault(name, other)
    # A setting that any entrant reads has its effect on the comparison.
    settings = [entrant.scenario.controller for entrant in entrants.values()]
    unread = unread_by(settings, scenario.controller, scenario.name)
    entrants = {name: replace(entrant, unread=unread) for name, entrant in entrants.items()}
    return Comparison(entrants[own], entrants, own)


def _own_name(setup: Setup) -> str:
    settings, name = setup.scenario.controller, setup.controller.label
    if name == "drjcc" and settings.objective == "paper":
        if settings.allocation in CONES:
            return settings.allocation
        return "calibrated" if settings.ambiguity == "calibrated" else name
    names = {("drjcc", "bill"): "bill", ("mpc", "bill"): "bill-mpc", ("oracle", "paper"): "paper-oracle"}
    return names.get((name, settings.objective), name)


def _with_controller(
    setup: Setup, settings: Control | dict[str, Any], choice: ControllerChoice = None
) -> Setup:
    scenario, chosen = choose_controller(setup.scenario.changed({"controller": settings}), choice)
    files = [file for file in setup.files if file != setup.controller.file]
    return replace(setup, scenario=scenario, controller=chosen, files=(*files, *filter(None, [chosen.file])))


def run_comparison(comparison: Comparison, folder: Path, progress: Progress) -> None:
    """The folder gets compare.csv, and each entrant's whole result under runs/."""
    summary: Summary = summary_head(comparison.setup, "compare") | {"runs": [], "expect": []}
    (folder / "scenario.yaml").write_text(to_yaml(comparison.setup.scenario), encoding="utf-8")
    count, runs = len(comparison.entrants), summary["runs"]
    finished: dict[str, Summary] = {}
    try:
        for name, own_folder in run_folders(folder, comparison.entrants).items():
            _write(folder, summary)
            own_folder.mkdir(parents=True)
            setup = comparison.entrants[name]
            result = simulate(setup, own_folder, lambda done: progress((len(runs) + done) / count))
            timing = {"controller.decision_ms_median": result["controller.decision_ms_median"]}
            runs.append({"controller": name, **figures_of(result.summary), **timing})
            finished[name] = result.summary
            summary |= remarks_of(finished)
            if name == comparison.own:
                summary["expect"] = result["expect"]
        summary["complete"] = True
    except KeyboardInterrupt:
        summary["cut_short"] = "interrupted"
        raise Interrupted(folder) from None
    finally:
        _write(folder, summary)


def _write(folder: Path, summary: Summary) -> None:
    write_rows(
        folder / "compare.csv",
        ("controller", *FIGURES, "controller.decision_ms_median", *SERVICE_FIGURES, "caveats"),
        summary["runs"],
    )
    write_json(folder / "summary.json", summary)
