"""The blackout drill."""

from functools import partial
from typing import Annotated

import typer

from feederlab.cli.common import RunOptions, with_options
from feederlab.cli.outcome import carry_out, run_command, show, show_run
from feederlab.keys import DRILL_FAULTS, Summary


@with_options
def drill(
    given: RunOptions,
    hours: Annotated[float, typer.Option(metavar="H", help="Length of the blackout.")] = 4.0,
    every_h: Annotated[float, typer.Option(metavar="N", help="Hours from one start to the next.")] = 3.0,
    keep_outages: Annotated[
        bool, typer.Option("--keep-outages", help="Keep the scenario's own outages.")
    ] = False,
    fault: Annotated[
        str | None,
        typer.Option(metavar="|".join(DRILL_FAULTS), help="Add this fault at each household in turn."),
    ] = None,
) -> None:
    """Try an unannounced blackout from every start time, and see who goes dark when."""
    loaded = given.load()
    from feederlab.studies.drill import WORST, prepare_drill, run_drill

    plan = prepare_drill(loaded, given.controller, hours, every_h, keep_outages, fault)
    folder = given.claim_folder(f"{loaded.name}-drill")

    def describe(summary: Summary) -> None:
        show_run(summary)
        if summary["drill"]["worst"]:
            show([("Worst case", run_command(folder / WORST, plan.setup.scenario, given.controller))])

    carry_out(folder, plan.setup.notes, partial(run_drill, plan, folder), describe)
