"""The controllers side by side, on the same weather and outages."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from feederlab.errors import bad_input, suggest
from feederlab.keys import SERVICE_FIGURES, Summary
from feederlab.results.cells import write_rows
from feederlab.results.folder import RUNS, safe_name, write_json
from feederlab.runs import Progress
from feederlab.runs.interrupts import Interrupted
from feederlab.runs.provenance import summary_head
from feederlab.runs.simulate import simulate
from feederlab.scenario.load import Scenario, to_yaml
from feederlab.setup.caveats import unread_by
from feederlab.setup.control import ControllerChoice, choose_controller
from feederlab.setup.prepare import Setup, prepare
from feederlab.studies.figures import FIGURES, figures_of, remarks_of

CONES = ("single", "bonferroni", "evolutionary")
_PAPER = {"name": "drjcc", "objective": "paper", "allocation": "nested"}
# What each entrant changes in the scenario's `controller` section.
ENTRANTS: dict[str, dict[str, str]] = {
    "rule": _PAPER | {"name": "rule"},
    "backup": _PAPER | {"name": "backup"},
    "local": _PAPER | {"name": "local"},
    "mpc": _PAPER | {"name": "mpc"},
    "drjcc": _PAPER,
    "calibrated": _PAPER | {"ambiguity": "calibrated"},
    "bill": _PAPER | {"objective": "bill"},
    **{name: _PAPER | {"allocation": name, "margin": "auto"} for name in CONES},
    "oracle": _PAPER | {"name": "oracle", "objective": "bill"},
    "paper-oracle": _PAPER | {"name": "oracle"},
}
MAX_CONE_HOUSEHOLDS = 30  # above this the paper's model is compared only when asked for by name


@dataclass(frozen=True)
class Comparison:
    setup: Setup  # the scenario as given
    entrants: dict[str, Setup]
    own: str  # the entrant that is the scenario's own controller, and answers for its `expect`


def prepare_comparison(
    scenario: Scenario, controller: ControllerChoice, only: str | Iterable[str] = ()
) -> Comparison:
    only = only.replace(",", " ").split() if isinstance(only, str) else list(only)
    for name in only:
        if name not in ENTRANTS:
            raise bad_input("--only", f"there is no entrant {name!r}", suggest(name, ENTRANTS))
    setup = prepare(scenario, controller)
    own = _own_name(setup)
    too_large = CONES if len(setup.village) > MAX_CONE_HOUSEHOLDS else ()
    names = only or [name for name in ENTRANTS if name not in (*too_large, "local")]
    entrants = {name: setup if name == own else _entrant(setup, name) for name in names}
    entrants[own] = setup
    # A setting that any entrant reads has its effect on the comparison.
    controllers = [entrant.scenario.controller for entrant in entrants.values()]
    unread = unread_by(controllers, scenario.controller, scenario.name)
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


def _entrant(setup: Setup, name: str) -> Setup:
    settings = setup.scenario.controller
    own: dict[str, str] = {}
    if settings.ambiguity == "calibrated" and name != "bill":
        own["ambiguity"] = "unimodal"
    if settings.solver == "piqp" and name in CONES:
        own["solver"] = "auto"
    changes = {f"controller.{key}": value for key, value in (own | ENTRANTS[name]).items()}
    scenario, chosen = choose_controller(setup.scenario.changed(changes), None)
    return replace(setup, scenario=scenario, controller=chosen)


def run_comparison(comparison: Comparison, folder: Path, progress: Progress) -> None:
    """The folder gets compare.csv, and each entrant's whole result under runs/."""
    summary: Summary = summary_head(comparison.setup, "compare") | {"runs": [], "expect": []}
    (folder / "scenario.yaml").write_text(to_yaml(comparison.setup.scenario), encoding="utf-8")
    count, runs = len(comparison.entrants), summary["runs"]
    finished: dict[str, Summary] = {}
    try:
        for name, setup in comparison.entrants.items():
            _write(folder, summary)
            own_folder = folder / RUNS / safe_name(name)
            own_folder.mkdir(parents=True)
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
