"""`feederlab weather`: how a weather file is read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feederlab.cli.common import SetOption, console, load_scenario, note, show_facts
from feederlab.errors import bad_input
from feederlab.results.headlines import SUN_CHECK_FAILED

if TYPE_CHECKING:
    from feederlab.inputs.weather.series import Weather


def weather(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Several files join into one.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="CSV", help="Write the series as means over --step-s.")
    ] = None,
    step_s: Annotated[
        int, typer.Option("--step-s", metavar="S", min=1, max=86_400, help="Seconds in each row of --out.")
    ] = 900,
    assignments: SetOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file of --out.")] = False,
) -> None:
    """Say how a weather file is read, and check it against the sun."""
    from feederlab.cli.understood import describe_weather
    from feederlab.inputs.weather.read import understand_weather

    scenario = load_scenario(None, files, assignments)
    if out and out.exists() and not overwrite:
        raise bad_input(out, "this file exists already", "Choose another name, or add --overwrite.")
    if out and str(out.resolve()) in scenario.weather.file:
        raise bad_input(out, "this is the file being read", "Choose another name.")
    reading = understand_weather(
        scenario.weather, scenario.site, scenario.start.year if scenario.start else None
    )
    show_facts(describe_weather(reading))
    for text in reading.weather.notes:
        if not text.startswith(SUN_CHECK_FAILED):
            note(text)
    if out:
        series = reading.weather
        if scenario.weather.clouds:
            series = _with_clouds(series, scenario.seed)
        _write(series, out, step_s)
        console.print(f"{'written to':<14}{out}")


def _with_clouds(series: "Weather", seed: int) -> "Weather":
    from feederlab.setup.clouds import takes_clouds, with_clouds

    added = takes_clouds(series)
    show_facts(
        [("clouds", "added by the minute" if added else "not added, as the weather is fine enough without")]
    )
    return with_clouds(series, seed) if added else series


def _write(series: "Weather", out: Path, step_s: int) -> None:
    import pandas as pd

    step = pd.Timedelta(seconds=step_s)
    starts = pd.date_range(series.start.floor(step), series.end.ceil(step), freq=step, inclusive="left")
    names = ("ghi", "temp_air", "wind_speed")
    table = pd.DataFrame({name: series.means(name, starts[0], step_s, len(starts)) for name in names})
    if series.is_pv_output:
        table = table.rename(columns={"ghi": "pv (W/kWp)"})
    table.insert(0, "time", [start.isoformat() for start in starts.tz_convert(series.place.timezone)])
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        table.round(3).to_csv(out, index=False, lineterminator="\n")
    except OSError as error:
        raise bad_input(
            out, f"the file cannot be written ({error.strerror})", "Choose another place."
        ) from None
