"""`feederlab fit`: a kit file from a log."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feederlab.cli.common import Exit, console, printable
from feederlab.cli.outcome import show
from feederlab.errors import bad_input

if TYPE_CHECKING:
    from feederlab.fitting import Fitted

_TABLE = "How to read a table"


def fit(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A CSV with time, battery_w and soc, or a bench's folder.")
    ],
    capacity_wh: Annotated[
        float | None, typer.Option(metavar="WH", help="The nameplate's capacity. A folder knows it.")
    ] = None,
    power_w: Annotated[float | None, typer.Option(metavar="W", help="The nameplate's power.")] = None,
    soc_min: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The true charge at which the kit stops discharging."),
    ] = None,
    soc_max: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The true charge at which it stops charging.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="ID", help="The household, if a bench had several.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The kit file. Its report goes beside it.")
    ] = Path("kit.yaml"),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier file and report.")
    ] = False,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=NAME",
            help="The column of time, battery_w, soc, asked_w or bus_v.",
            rich_help_panel=_TABLE,
        ),
    ] = None,
    power_unit: Annotated[
        str | None, typer.Option(metavar="W|kW|mW", help="If no heading says it.", rich_help_panel=_TABLE)
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="ORDER", help="day_first or month_first.", rich_help_panel=_TABLE)
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="A point or a comma.", rich_help_panel=_TABLE)
    ] = None,
    reverse_sign: Annotated[
        bool, typer.Option("--reverse-sign", help="The power is positive in charge.", rich_help_panel=_TABLE)
    ] = False,
    own_law: Annotated[
        bool, typer.Option("--own-law", help="The kit sets its power by bus_v.", rich_help_panel=_TABLE)
    ] = False,
) -> None:
    """Make a kit file from a log of what a kit did."""
    from feederlab.fitting import Hints, fit_log

    columns = {}
    for pair in column or []:
        key, _, name = pair.partition("=")
        if not name:
            raise bad_input("--column", f"{pair!r} names no column", "Write it like --column soc=Level.")
        columns[key.strip()] = name.strip()
    fitted = fit_log(
        log.expanduser(),
        out.expanduser(),
        capacity_wh,
        power_w,
        soc_min=soc_min,
        soc_max=soc_max,
        device=device,
        hints=Hints(columns, power_unit, date_order, decimal, reverse_sign, own_law),
        overwrite=overwrite,
    )
    show_fitted(fitted)
    if fitted.passed is False:
        raise typer.Exit(Exit.EXPECTATION_FAILED)


def show_fitted(fitted: "Fitted") -> None:
    told, plate = fitted.told(), fitted.plate
    outcome = "with 95 % intervals" if told else "of which this log can tell no value"
    title = f"{fitted.name}: a kit of {plate.capacity_wh:g} Wh and {plate.power_w:g} W, {outcome}"
    console.print(printable(title), style="bold")
    show(told.items())
    show([("FAILED" if fitted.passed is False else "Check", fitted.check.removeprefix("FAILED: "))])
    show(("Left out", f"{keys}: {reason}") for keys, reason in fitted.reasons())
    show(("Note", note) for note in fitted.notes)
    show([("Kit file", str(fitted.kit_file)), ("Report", str(fitted.report))])
