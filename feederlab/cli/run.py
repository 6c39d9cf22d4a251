"""The commands that simulate offline."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any

import typer

from feederlab.cli.common import (
    ControllerOption,
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    WeatherOption,
    load_scenario,
)
from feederlab.cli.outcome import Summary, carry_out, show, show_table
from feederlab.results.folder import claim_folder
from feederlab.results.headlines import expectation_lines, percent

MAX_ROWS_SHOWN = 40


def run(
    scenario: ScenarioArgument,
    out: OutOption = None,
    weather: WeatherOption = None,
    controller: ControllerOption = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Run one co-simulation, and say what reliability was delivered."""
    loaded = load_scenario(scenario, weather, assignments)
    from feederlab.sim.setup import prepare
    from feederlab.sim.simulate import simulate

    setup = prepare(loaded, controller)
    folder = claim_folder(out, loaded.name, overwrite)
    carry_out(folder, setup.notes, partial(simulate, setup, folder))


def drill(
    scenario: ScenarioArgument,
    hours: Annotated[float, typer.Option(metavar="H", help="Length of the blackout.")] = 4.0,
    every_h: Annotated[float, typer.Option(metavar="N", help="Hours from one start to the next.")] = 3.0,
    keep_outages: Annotated[
        bool, typer.Option("--keep-outages", help="Keep the scenario's own outages.")
    ] = False,
    out: OutOption = None,
    weather: WeatherOption = None,
    controller: ControllerOption = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Try an unannounced blackout from every start time, and see who goes dark when."""
    loaded = load_scenario(scenario, weather, assignments)
    from feederlab.studies.drill import prepare_drill, run_drill

    plan = prepare_drill(loaded, controller, hours, every_h, keep_outages)
    folder = claim_folder(out, f"{loaded.name}-drill", overwrite)
    carry_out(folder, plan.setup.notes, partial(run_drill, plan, folder))


def compare(
    scenario: ScenarioArgument,
    only: Annotated[
        str,
        typer.Option(
            metavar="A,B",
            help="Some of: rule, mpc, drjcc, calibrated, single, bonferroni, evolutionary, oracle.",
        ),
    ] = "",
    out: OutOption = None,
    weather: WeatherOption = None,
    controller: ControllerOption = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Run the controllers side by side on the same weather and outages."""
    loaded = load_scenario(scenario, weather, assignments)
    from feederlab.studies.compare import prepare_comparison, run_comparison

    plan = prepare_comparison(loaded, controller, only.replace(",", " ").split())
    folder = claim_folder(out, f"{loaded.name}-compare", overwrite)
    carry_out(folder, plan.setup.notes, partial(run_comparison, plan, folder), _show_comparison)


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=A,B", help="Values of a dotted key; repeat to combine.")
    ],
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes; one per core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="An existing Dask cluster.")
    ] = None,
    out: OutOption = None,
    weather: WeatherOption = None,
    controller: ControllerOption = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Run every combination of some values. The same command again resumes it."""
    loaded = load_scenario(scenario, weather, assignments)
    from feederlab.studies.sweep import parse_variations, prepare_sweep, run_sweep, sweep_folder

    plan = prepare_sweep(loaded, controller, parse_variations(vary))
    folder = sweep_folder(plan, out, overwrite)
    notes = dict.fromkeys(f"a run will fail: {job.refusal}" for job in plan.jobs if job.refusal)
    work = partial(run_sweep, plan, folder, jobs or os.cpu_count() or 1, scheduler)
    carry_out(folder, list(notes), work, _show_sweep)


_FIGURES: dict[str, Callable[[Mapping[str, Any]], str]] = {
    "daylight": lambda row: percent(row["reliability.delivered_daylight"]),
    "promise": lambda row: "kept" if row["reliability.kept"] else "missed",
    "cost\na day": lambda row: f"{row['cost.per_day']:.2f}",
    "critical\nWh lost": lambda row: f"{row['service.critical_unserved_wh']:.1f}",
    "flexible\nWh lost": lambda row: f"{row['service.flexible_unserved_wh']:.1f}",
    "fall-\nbacks": lambda row: str(row["controller.fallbacks"]),
}


def _text_of(key: str) -> Callable[[Mapping[str, Any]], str]:
    return lambda row: str(row[key])


def _show_comparison(summary: Summary) -> None:
    show_table(summary["runs"], {"controller": _text_of("controller"), **_FIGURES})
    show(expectation_lines(summary))
    if not summary["complete"]:
        show([("Incomplete", "interrupted")])


def _show_sweep(summary: Summary) -> None:
    done = [row for row in summary["runs"] if row["status"] == "ok"]
    show_table(done[:MAX_ROWS_SHOWN], {**{key: _text_of(key) for key in summary["keys"]}, **_FIGURES})
    for row in summary["runs"]:
        if row["status"] == "failed" or not row.get("expect_passed", True):
            values = ", ".join(f"{key}={row[key]}" for key in summary["keys"])
            show([("FAILED", f"{values}: {row.get('error', 'an expectation was not met')}")])
    show([("Done", f"{len(done)} of {len(summary['runs'])} runs, {summary['resumed']} of them from before")])
    if any(row["status"] == "waiting" for row in summary["runs"]):
        show([("Incomplete", "the same command again does the runs that are missing")])
