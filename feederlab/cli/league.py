"""`feederlab league`: which controller is better, and is that more than luck?"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated

import typer

from feederlab.cli.common import (
    JobsOption,
    OutOption,
    OverwriteOption,
    SchedulerOption,
    console,
    processes_for,
)
from feederlab.cli.outcome import carry_out, show, show_table
from feederlab.keys import Summary
from feederlab.results.league import (
    DIFFERENCE_COLUMNS,
    SCORE_COLUMNS,
    Entry,
    in_case,
    league_lines,
    score_text,
    short_name,
)


def league(
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            metavar="NAME",
            help="An entrant: a name such as bill, FILE.py:CLASS, exec:COMMAND or mqtt. Repeat it for more. "
            "By default rule, mpc, drjcc and bill.",
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Only the first seed of each case.")] = False,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="For your own entrants, such as controller.options.gain=2."
        ),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Score controllers on frozen cases, and say which is clearly better. The same command again resumes it."""
    from feederlab.scenario.load import parse_assignments
    from feederlab.studies.league.play import league_folder, prepare_league, run_league

    plan = prepare_league(controllers or [], quick, parse_assignments(assignments or []))
    folder = league_folder(plan, out, overwrite)
    carry_out(folder, [], partial(run_league, plan, folder, processes_for(jobs, scheduler), scheduler), _show)


def _show(summary: Summary) -> None:
    verdict, *warnings = league_lines(summary)
    show([verdict])
    scores = in_case(summary, "scores")
    _show_table(scores, SCORE_COLUMNS)
    texts = {(entry["controller"], entry["case"]): score_text(entry) for entry in summary["scores"]}

    def score_in(case: str) -> Callable[[Entry], str]:
        return lambda entry: texts[entry["controller"], case]

    by_case = {short_name(case["name"]): score_in(case["name"]) for case in summary["cases"]}
    _show_table(scores, {"Score by case": SCORE_COLUMNS["Controller"], **by_case})
    _show_table(in_case(summary, "differences"), DIFFERENCE_COLUMNS)
    console.print()
    done = sum(run["status"] == "ok" for run in summary["runs"])
    show(
        [
            *warnings,
            ("Done", f"{done} of {len(summary['runs'])} runs, {summary['resumed']} of them from before"),
        ]
    )


def _show_table(entries: Sequence[Entry], columns: Mapping[str, Callable[[Entry], str]]) -> None:
    if entries:
        console.print()
        show_table(entries, {title.lower(): cell for title, cell in columns.items()})
