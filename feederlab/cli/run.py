"""The commands that simulate offline."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

from feederlab.cli.common import JobsOption, RunOptions, SchedulerOption, processes_for, with_options
from feederlab.cli.outcome import carry_out, show, show_table
from feederlab.keys import Summary
from feederlab.results.headlines import expectation_lines, percent
from feederlab.results.studies import SERVICE_COLUMNS, Run, comparison_verdict, sweep_lines

MAX_ROWS_SHOWN = 40


@with_options
def run(given: RunOptions) -> None:
    """Run one co-simulation, and say what the households got and at what cost."""
    loaded = given.load()
    from feederlab.runs.simulate import simulate
    from feederlab.setup.prepare import prepare

    setup = prepare(loaded, given.controller)
    folder = given.claim_folder(loaded.name)
    carry_out(folder, setup.notes, partial(simulate, setup, folder))


@with_options
def compare(
    given: RunOptions,
    only: Annotated[
        str,
        typer.Option(
            metavar="A,B",
            help="Some of: rule, backup, mpc, drjcc, calibrated, bill, single, bonferroni, evolutionary, oracle, "
            "paper-oracle.",
        ),
    ] = "",
) -> None:
    """Run the controllers side by side on the same weather and outages. Repeat --controller for more."""
    loaded = given.load()
    from feederlab.studies.compare import prepare_comparison, run_comparison

    plan = prepare_comparison(loaded, given.controllers or [], only)
    folder = given.claim_folder(f"{loaded.name}-compare")
    carry_out(folder, plan.setup.notes, partial(run_comparison, plan, folder), _show_comparison)


@with_options
def sweep(
    given: RunOptions,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=A,B", help="Values of a dotted key; repeat to combine.")
    ],
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run every combination of some values. The same command again resumes it."""
    loaded = given.load()
    from feederlab.studies.sweep import parse_variations, prepare_sweep, run_sweep, sweep_folder

    plan = prepare_sweep(loaded, given.controller, parse_variations(vary))
    folder = sweep_folder(plan, given.out, given.overwrite)
    notes = list(dict.fromkeys(f"a run will fail: {job.refusal}" for job in plan.jobs if job.refusal))
    work = partial(run_sweep, plan, folder, processes_for(jobs, scheduler), scheduler)
    carry_out(folder, notes, work, _show_sweep)


_FIGURES: dict[str, Callable[[Run], str]] = {
    **{"\n".join(title.lower().rsplit(" ", 1)): cell for title, cell in SERVICE_COLUMNS.items()},
    "paper's\nfigure": lambda row: percent(row["reliability.delivered_daylight"]),
    "paper's\ncost/day": lambda row: f"{row['cost.per_day']:.2f}",
    "fall-\nbacks": lambda row: str(row["controller.fallbacks"]),
}


def _text_of(key: str) -> Callable[[Run], str]:
    return lambda row: str(row[key])


def _show_comparison(summary: Summary) -> None:
    show([comparison_verdict(summary["runs"])])
    show_table(summary["runs"], {"controller": _text_of("controller"), **_FIGURES})
    show(expectation_lines(summary))
    if not summary["complete"]:
        show([("Incomplete", "interrupted")])


def _show_sweep(summary: Summary) -> None:
    done = [row for row in summary["runs"] if row["status"] == "ok"]
    show(sweep_lines(summary))
    show_table(done[:MAX_ROWS_SHOWN], {**{key: _text_of(key) for key in summary["keys"]}, **_FIGURES})
    for row in summary["runs"]:
        if row["status"] == "failed" or not row.get("expect_passed", True):
            values = ", ".join(f"{key}={row[key]}" for key in summary["keys"])
            show([("FAILED", f"{values}: {row.get('error', 'an expectation was not met')}")])
    show([("Done", f"{len(done)} of {len(summary['runs'])} runs, {summary['resumed']} of them from before")])
    if any(row["status"] == "waiting" for row in summary["runs"]):
        show([("Incomplete", "the same command again does the runs that are missing")])
