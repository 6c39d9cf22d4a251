"""Users' weather files as one unbroken series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from feederlab.errors import InputError, bad_input
from feederlab.inputs.tables.gaps import fill_daily_cycle, fill_irradiance
from feederlab.inputs.tables.regular import Grid, Intervals, describe_gaps, lay_on_grid
from feederlab.inputs.tables.stamps import SkippedHourError
from feederlab.inputs.tables.zones import fixed_zone, nautical_offset_s, zone_name
from feederlab.inputs.weather.advice import Adviser, Changes
from feederlab.inputs.weather.file import WeatherFile, load_weather_file
from feederlab.inputs.weather.readings import TooBrightError, temperature_unit
from feederlab.inputs.weather.series import Place, Weather
from feederlab.inputs.weather.sun import SunCheck, check_sun, clear_sky_means
from feederlab.inputs.weather.typical import TYPICAL_YEAR, is_patchwork, lay_on_year, own_years
from feederlab.results.headlines import SUN_CHECK_FAILED
from feederlab.scenario.files import GITARU, Site, WeatherHints, WeatherSource
from plant.arrays import Flags, Floats

ASSUMED_TEMPERATURE_C = 25.0
ASSUMED_WIND_M_S = 1.0
_SAME_SITE_DEG = 0.5
_FARTHEST_CLOCK_H = 3.5  # from solar time; western China's is 3 h


@dataclass(frozen=True, eq=False)
class Reading:
    """The weather, with how it was understood."""

    weather: Weather
    files: tuple[WeatherFile, ...]
    sun: SunCheck


def read_weather(source: WeatherSource, site: Site, year: int | None = None) -> Weather:
    """The files of `source`, joined and with their gaps filled. A typical year is laid on `year`."""
    return understand_weather(source, site, year).weather


def read_forecast(source: WeatherSource, place: Place) -> Weather:
    """The outside forecast of `source`. Of several for one time, the last issued before it counts."""
    if source.forecast is None:
        raise bad_input("weather.forecast", "no file is given", "Name the forecast's file.")
    setting = "weather.forecast_hints"
    file = load_weather_file(
        source.forecast, source.forecast_hints or WeatherHints.model_validate({}), setting, forecast=True
    )
    return _join([file], place, None, [], site_assumed=False, forecast=True).weather


def understand_weather(source: WeatherSource, site: Site, year: int | None = None) -> Reading:
    if not source.file:
        raise bad_input("weather.file", "no file is given", "Name a weather file.")
    files = [load_weather_file(name, source, "weather") for name in dict.fromkeys(source.file)]
    notes: list[str] = []
    latitude, longitude, site_assumed = _position(files, site, notes)
    timezone = site.timezone or _village_zone(files, longitude, site_assumed, notes)
    return _join(files, Place(latitude, longitude, timezone), year, notes, site_assumed)


def _position(files: Sequence[WeatherFile], site: Site, notes: list[str]) -> tuple[float, float, bool]:
    """Latitude, longitude, and whether they are only the default."""
    stated = [
        (file.origin.latitude, file.origin.longitude, file.path)
        for file in files
        if file.origin.latitude is not None and file.origin.longitude is not None
    ]
    own = stated[0][:2] if stated else (float(str(GITARU["latitude"])), float(str(GITARU["longitude"])))
    for *other, path in stated[1:]:
        if np.abs(np.subtract(other, own)).max() > _SAME_SITE_DEG:
            fault = (
                f"it is for {other[0]:g}, {other[1]:g}, but {stated[0][2].name} is for {own[0]:g}, {own[1]:g}"
            )
            raise bad_input(path, fault, "Join only files of one site.")
    latitude = own[0] if site.latitude is None else site.latitude
    longitude = own[1] if site.longitude is None else site.longitude
    unset = [f"site.{key}" for key in ("latitude", "longitude") if getattr(site, key) is None]
    if stated and max(abs(latitude - own[0]), abs(longitude - own[1])) > _SAME_SITE_DEG:
        notes.append(
            f"The site is set to {latitude:g}, {longitude:g}, but the weather is for {own[0]:g}, {own[1]:g}."
        )
    if not stated and unset:
        notes.append(f"The weather names no site, so Gitaru in Kenya is assumed. Set {' and '.join(unset)}.")
    return latitude, longitude, not stated and bool(unset)


def _village_zone(
    files: Sequence[WeatherFile], longitude: float, site_assumed: bool, notes: list[str]
) -> str:
    for file in files:
        zone = file.origin.village_zone or file.zone_of_offsets or file.hints.timezone
        if zone and _is_lived_by(zone, longitude, site_assumed):
            return zone
    at_gitaru = site_assumed or longitude == GITARU["longitude"]
    zone = str(GITARU["timezone"]) if at_gitaru else zone_name(nautical_offset_s(longitude))
    hours = 3 if at_gitaru else nautical_offset_s(longitude) // 3600
    notes.append(f"The village's clock is assumed to be UTC{hours:+d}. Set site.timezone if it is not.")
    return zone


def _is_lived_by(zone: str, longitude: float, site_assumed: bool) -> bool:
    """Data is kept in UTC all over the world, or in the zone of whoever exported it."""
    if zone in ("UTC", "Etc/UTC", "Etc/GMT+0"):
        return -22.5 < longitude < 7.5
    ahead_h = pd.Timestamp("2024-01-15", tz=zone).utcoffset().total_seconds() / 3600 - longitude / 15
    return site_assumed or abs((ahead_h + 12) % 24 - 12) <= _FARTHEST_CLOCK_H


def _join(
    files: Sequence[WeatherFile],
    place: Place,
    year: int | None,
    notes: list[str],
    site_assumed: bool,
    forecast: bool = False,
) -> Reading:
    names = ", ".join(file.path.name for file in files)
    first = files[0]
    if other := next((file for file in files if file.quantities.is_pv != first.quantities.is_pv), None):
        fault = f"only one of it and {first.path.name} holds PV output in place of irradiance"
        raise bad_input(other.path, fault, "Join only files of one kind.")
    adviser = Adviser(first, place, site_assumed, partial(_trial, files, place, year))
    try:
        grid, clear, sun, coarsest_s = _lay_out(files, place, year)
    except TooBrightError as error:
        raise InputError(replace(error.problems[0], remedy=adviser.on_unit())) from None
    except SkippedHourError as error:
        problem = error.problems[0]
        raise InputError(replace(problem, remedy=adviser.on_skipped_hour() or problem.remedy)) from None
    starts, step_s = grid.starts, grid.step_s
    if sun.verdict == "failed":
        sun = replace(sun, remedy=adviser.remedy(sun))
        notes.insert(0, f"{SUN_CHECK_FAILED} for {names}: {sun.finding}. {sun.remedy}")
    elif sun.cause:
        remedy = adviser.on_unit(in_doubt=True) if sun.cause == "level" else ""
        notes.append(f"{names}: {sun.finding}. {remedy}".strip())
    notes += [note for file in files for note in file.body.notes]

    ghi, temp_air, wind_speed = grid.values.T
    missing = np.isnan(ghi)
    if missing.any():
        gaps = describe_gaps(missing, starts.tz_convert(place.timezone), step_s)
        notes.append(f"{names}: {gaps}. Gaps are filled from earlier values and flagged.")
    if grid.disagreeing:
        notes.append(
            f"The files differ in {grid.disagreeing} intervals that they share; the first named counts."
        )
    if not forecast:
        notes += _caveats(np.isnan(temp_air), missing, coarsest_s)
        notes += _fahrenheit_note(first, temp_air, clear)
    columns = {
        "ghi": fill_irradiance(ghi, clear, step_s),
        "temp_air": fill_daily_cycle(temp_air, step_s, ASSUMED_TEMPERATURE_C),
        "wind_speed": fill_daily_cycle(wind_speed, step_s, ASSUMED_WIND_M_S),
        "filled": missing,
    }
    weather = Weather(
        pd.DataFrame(columns, index=starts), step_s, place, names, tuple(notes), first.quantities.is_pv
    )
    return Reading(weather, tuple(files), sun)


def _caveats(no_temperature: Flags, no_sun: Flags, coarsest_s: int) -> Iterator[str]:
    if no_temperature.all():
        yield f"The weather has no air temperature, so {ASSUMED_TEMPERATURE_C:g} °C is assumed."
    elif (share := (no_temperature & ~no_sun).mean()) > 0.01:
        yield f"The air temperature is missing {share:.0%} of the time, and is filled from earlier values."
    if coarsest_s > 1800:
        yield (
            "Hourly weather smooths out passing clouds, so it understates short-term forecast error "
            "and flatters reliability."
        )


def _fahrenheit_note(file: WeatherFile, temp_air: Floats, clear_w_m2: Floats) -> Iterator[str]:
    """A cold season in °F has the figures of a hot one in °C, and only the height of the sun tells them apart."""
    column, measured = file.quantities.temp_air, ~np.isnan(temp_air)
    is_open = column and file.origin.format == "table" and not temperature_unit(column, file.hints)
    if not is_open or not measured.any():
        return
    # A rule of thumb for a warm season: 15 °C in February at 40° north, and 36 °C under a high sun.
    if (mean := temp_air[measured].mean()) > max(10, 0.15 * clear_w_m2.mean() - 9):
        yield (
            f"{file.path.name}: {column} states no unit and is read as °C, but a mean of {mean:.1f} °C is warm "
            f"for the site and the season. Set {file.body.setting}.temp_air_unit to F if it is in °F, or else to C."
        )


def _lay_out(
    files: Sequence[WeatherFile], place: Place, year: int | None
) -> tuple[Grid, Floats, SunCheck, int]:
    """The joined series, the clear sky over it, its check, and the coarsest of the files' steps."""
    pieces = [_on_calendar(file, place, year, alone=len(files) == 1) for file in files]
    grid = lay_on_grid(
        pieces, files[0].path if len(files) == 1 else ", ".join(file.path.name for file in files)
    )
    coarsest_s = max(int(np.median(piece.width_s)) for piece in pieces)
    del pieces
    clear = clear_sky_means(place, grid)
    return grid, clear, check_sun(grid, clear, place.longitude, files[0].quantities.unit_label), coarsest_s


def _trial(files: Sequence[WeatherFile], place: Place, year: int | None, changes: Changes) -> SunCheck | None:
    site = {key: value for key, value in changes.items() if hasattr(place, key) and key != "timezone"}
    hints = {key: value for key, value in changes.items() if key not in site}
    try:
        return _lay_out([file.with_hints(hints) for file in files], replace(place, **site), year)[2]
    except InputError:
        return None


def _on_calendar(file: WeatherFile, place: Place, year: int | None, alone: bool) -> Intervals:
    rows, zone = file.intervals(place), file.stamp_zone(place)
    if file.has_offsets:
        zone = fixed_zone(file.stamps.offset_s.min())
    if not is_patchwork(rows, zone):
        years = own_years(rows, zone)
        # An EPW file may just as well hold real years, which keep their dates.
        unbroken = np.ptp(rows.start_s) < 1.1 * rows.width_s.sum()
        if not file.origin.typical or (unbroken and (len(years) > 1 or not alone)):
            return rows
        if year is None and unbroken and file.origin.format.startswith("EPW"):
            year = years[0]
    year = year or TYPICAL_YEAR
    file.body.note(f"this typical year is laid on {year}.")
    return lay_on_year(rows, zone, year, place.timezone)
