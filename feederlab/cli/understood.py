"""What was understood of a user's files, for `weather` and `check` to show."""

import datetime as dt
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from feederlab.inputs.loads import MeasuredLoads
from feederlab.inputs.outages import OutageFile, understand_outages
from feederlab.inputs.tables.columns import listing
from feederlab.inputs.tables.regular import describe_duration, describe_gaps
from feederlab.inputs.weather.read import Reading
from feederlab.inputs.weather.series import Weather
from feederlab.units import DAY_S

if TYPE_CHECKING:
    from feederlab.setup.prepare import Setup

Facts = Iterator[tuple[str, str]]
_MARKS = {
    "start": "the start of each interval",
    "end": "the end of each interval",
    "instant": "instants",
    "change": "changes, each of which holds until the next",
}


def describe_weather(reading: Reading) -> Facts:
    series, sun = reading.weather, reading.sun
    place = series.place
    for file in reading.files:
        found = file.quantities
        columns = {
            "PV output" if series.is_pv_output else "irradiance": " + ".join(map(str, found.ghi)),
            "temperature": found.temp_air,
            "wind": found.wind_speed,
        }
        zone = "with their own offsets" if file.has_offsets else f"in {file.stamp_zone(place)}"
        yield "file", file.path.name
        yield "format", file.origin.format
        yield "columns", ", ".join(f"{name} from {column}" for name, column in columns.items() if column)
        yield "stamps", f"{_MARKS[file.convention]}, {zone}"
    yield from _weather(series)
    verdict = "FAILED" if sun.verdict == "failed" else sun.verdict
    yield "sun check", f"{verdict}: {sun.finding}. {sun.remedy}".strip()


def _weather(series: Weather) -> Facts:
    place, frame = series.place, series.frame.tz_convert(series.place.timezone)
    yield "site", f"latitude {place.latitude:g}, longitude {place.longitude:g}"
    yield "zone", f"{place.timezone} (UTC{frame.index[0].isoformat()[-6:]})"
    yield "span", _span(series.start, series.end, place.timezone)
    yield "step", describe_duration(series.step_s)
    filled = frame["filled"].to_numpy()
    yield "gaps", describe_gaps(filled, frame.index, series.step_s) if filled.any() else "none"
    sun = _by_own_days(frame["ghi"], series.step_s) if frame["ghi"].iloc[0] == 0 else frame["ghi"]
    yield from _daily_energy(sun, series.step_s, "Wh per kW of panels" if series.is_pv_output else "Wh/m²")
    air = frame["temp_air"]
    yield "temperature", f"mean {air.mean():.1f} °C, least {air.min():.1f}, most {air.max():.1f}"


def describe_files(setup: "Setup") -> Facts:
    """The scenario's files of weather, loads and outages."""
    scenario, zone = setup.scenario, setup.clock.timezone
    if scenario.weather.file:
        yield "weather", setup.weather_source
        yield from _weather(setup.environment.sunshine.weather)
    if scenario.loads.profiles and setup.environment.metered:
        yield "loads", Path(scenario.loads.profiles.file).name
        yield from _loads(setup.environment.metered.measured, zone)
    for number, outage in enumerate(scenario.outages):
        if outage.file:
            yield f"outages.{number}", Path(outage.file).name
            yield from _outages(understand_outages(outage, zone, f"outages.{number}"), zone)


def _loads(loads: MeasuredLoads, zone: str) -> Facts:
    step = pd.Timedelta(seconds=loads.step_s)
    starts = pd.date_range(loads.start, periods=len(loads.power_w), freq=step)
    total_w = pd.Series(loads.power_w.sum(axis=1), starts)
    whose = f"{len(loads.households)} of the households" if loads.households else "the whole village"
    yield "columns", f"{whose} from {listing(loads.columns)}"
    yield "span", _span(starts[0], starts[-1] + step, zone)
    yield "step", describe_duration(loads.step_s)
    whole = len(starts) - len(starts) % (DAY_S // loads.step_s)
    yield from _daily_energy(_by_own_days(total_w[:whole], loads.step_s), loads.step_s, "Wh")
    yield "peak", f"{total_w.max():,.0f} W, first at {total_w.idxmax():%Y-%m-%d %H:%M}"


def _outages(read: OutageFile, zone: str) -> Facts:
    outages = read.outages
    if not (outages or read.span):
        yield "outages", "none"
        return
    start, end = read.span or (outages[0].start, max(outage.end for outage in outages))
    yield "span", _span(start, end, zone)
    if read.span:
        yield "step", describe_duration(read.step_s) if read.step_s else "none, as each row is a change"
    down_s, until = 0.0, start
    for outage in outages:  # overlaps count once
        down_s += max((outage.end - max(outage.start, until)).total_seconds(), 0)
        until = max(until, outage.end)
    yield "outages", f"{len(outages):,}, of which {sum(outage.announced for outage in outages):,} announced"
    if outages:
        yield "first", _span(outages[0].start, outages[0].end, zone)
    first, last = (
        pd.Timestamp(time).tz_convert(zone).date() for time in (start, end - dt.timedelta(seconds=1))
    )
    days = (end - start) / dt.timedelta(days=1) if read.span else (last - first).days + 1
    yield "hours", f"{round(down_s / 3600, 2):,} h in all, {down_s / 3600 / days:.1f} h a day"


def _span(start: dt.datetime, end: dt.datetime, zone: str) -> str:
    first, last = (pd.Timestamp(time).tz_convert(zone) for time in (start, end))
    return (
        f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, {describe_duration((end - start).total_seconds())}"
    )


def _by_own_days(power: pd.Series, step_s: int) -> pd.Series:
    """With days that count from the first row, since a file from another zone begins and ends within a local day."""
    return power.set_axis(pd.date_range("2001-01-01", periods=len(power), freq=f"{step_s}s"))


def _daily_energy(power: pd.Series, step_s: int, unit: str) -> Facts:
    days = power.resample("D").agg(["sum", "size"])
    daily = days["sum"][days["size"] * step_s >= 22 * 3600] * step_s / 3600
    if len(daily):
        yield (
            "daily energy",
            f"mean {daily.mean():,.0f} {unit}, least {daily.min():,.0f}, most {daily.max():,.0f}",
        )
