"""One weather file: read as it is written, and then placed in time once the site is known."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feederlab.errors import InputError, bad_input, suggest
from feederlab.inputs.tables.columns import Column, named, squash
from feederlab.inputs.tables.regular import Intervals, merge_repeats, to_intervals
from feederlab.inputs.tables.series import SeriesReader
from feederlab.inputs.tables.several import ask_where, require_one_series, source_columns
from feederlab.inputs.tables.stamps import (
    Convention,
    Stamps,
    issue_column,
    parse_column,
    zone_in_name,
)
from feederlab.inputs.tables.table import Body
from feederlab.inputs.tables.zones import fixed_zone, nautical_offset_s, zone_keeping
from feederlab.inputs.weather import quantities as q
from feederlab.inputs.weather import readings
from feederlab.inputs.weather.formats import Origin, open_weather
from feederlab.inputs.weather.series import Place, zenith_deg
from feederlab.scenario.files import WeatherHints
from feederlab.scenario.values import PVLIB_PREFIX
from feederlab.units import DAY_S
from plant.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class WeatherFile:
    body: Body
    hints: WeatherHints
    origin: Origin
    quantities: q.Quantities
    stamps: Stamps
    convention: Convention
    values: Floats  # sunshine, temperature, wind speed, and any direct normal irradiance yet to be added
    unit: str  # of the sunshine, squashed
    issued: tuple[Stamps, dt.tzinfo | None] | None  # when each row of a forecast was made

    @property
    def path(self) -> Path:
        return self.body.table.path

    @property
    def has_offsets(self) -> bool:
        return not np.isnan(self.stamps.offset_s).any()

    @property
    def zone_of_offsets(self) -> str | None:
        if not self.has_offsets:
            return None
        offset_s = self.stamps.offset_s
        return zone_keeping(offset_s, self.stamps.wall_s - offset_s.astype(np.int64))

    @property
    def step_s(self) -> float:
        """The usual spacing of the rows."""
        times_s = np.unique(self.stamps.wall_s[:10_000].astype(float))
        return float(np.median(np.diff(times_s))) if len(times_s) > 1 else 3600.0

    @property
    def peak(self) -> float:
        """Of the sunshine, in its own unit."""
        return float(np.quantile(np.nan_to_num(self.values[:, ::3].sum(axis=1)), 0.995))

    def with_hints(self, changes: Mapping[str, Any]) -> "WeatherFile":
        """As if `unit`, `stamps` or `timezone` had been set so. Its notes are its own."""
        hints = WeatherHints.model_validate(
            self.hints.model_dump(include={"timezone", "repeats", "rated_w"}) | dict(changes)
        )
        unit, convention = squash(hints.unit or self.unit), hints.stamps or self.convention
        return replace(self, body=replace(self.body, notes=[]), hints=hints, unit=unit, convention=convention)

    def stamp_zone(self, place: Place) -> dt.tzinfo:
        """The zone of the stamps that carry no offset."""
        if self.hints.timezone:
            return ZoneInfo(self.hints.timezone)
        if self.origin.solar_time:
            longitude = place.longitude if self.origin.longitude is None else self.origin.longitude
            return fixed_zone(nautical_offset_s(longitude))
        return self.origin.stamp_zone or ZoneInfo(place.timezone)

    def intervals(self, place: Place) -> Intervals:
        zone = self.stamp_zone(place)
        time_s, values = self.stamps.in_utc(zone, self.body), self.values
        if self.issued:
            time_s, values = self._latest_in_time(
                time_s, self.issued[0].in_utc(self.issued[1] or zone, self.body)
            )
        else:
            on_change = self.convention == "change"
            time_s, values = merge_repeats(time_s, values, self.body, self.hints.repeats, on_change)
        factor, is_energy = readings.scale(self.unit, self.hints.rated_w)
        amounts = (is_energy, False, False, is_energy)[: values.shape[1]]
        rows = to_intervals(time_s, values, self.convention, amounts, self.path)
        if self.origin.lag_s:
            rows = replace(rows, start_s=rows.start_s + self.origin.lag_s)
        sun = rows.values[:, 0]
        if self.quantities.normal:
            middles = pd.to_datetime(rows.start_s + rows.width_s // 2, unit="s", utc=True)
            sun = sun + rows.values[:, 3] * np.maximum(
                np.cos(np.radians(zenith_deg(place, middles).to_numpy())), 0
            )
        sun = readings.clean_irradiance(
            sun * factor, self.body, self.quantities.ghi[0], self.quantities.unit_label
        )
        return replace(rows, values=np.column_stack([sun, rows.values[:, 1:3]]))

    def _latest_in_time(self, valid_s: Ints, issued_s: Ints) -> tuple[Ints, Floats]:
        """For each time, the last forecast that was issued before it, and not after its interval began."""
        times_s, which = np.unique(valid_s, return_inverse=True)
        spans = to_intervals(times_s, times_s[:, None].astype(float), self.convention, (False,), self.path)
        begins_s = valid_s - np.interp(valid_s, spans.values[:, 0], spans.values[:, 0] - spans.start_s)
        usable = np.flatnonzero((issued_s < valid_s) & (issued_s <= begins_s) & ~np.isnan(self.values[:, 0]))
        if not len(usable):
            fault = "no row was issued before the time that it forecasts"
            raise bad_input(self.path, fault, "Check the column of issue times and its zone, or remove it.")
        newest_first = usable[np.argsort(-issued_s[usable], kind="stable")]
        covered, first = np.unique(which[newest_first], return_index=True)
        values = np.full((len(times_s), self.values.shape[1]), np.nan)
        values[covered] = self.values[newest_first[first]]
        return times_s, values


def load_weather_file(name: str, hints: WeatherHints, setting: str, forecast: bool = False) -> WeatherFile:
    further = f"Set {setting}.unit too, such as W/m2, or kW/kWp for PV output, and the site."
    reader = SeriesReader(hints, setting, further)
    table, origin = open_weather(
        _resolve(name), reader, lambda columns: q.count_weather_names(columns, hints)
    )
    issue = issue_column(table) if forecast else None
    times = reader.time_columns(table, but=issue)
    try:
        found = q.find_quantities(table, times.columns, hints, setting, origin.sun_columns)
    except InputError as no_irradiance:
        # Whoever has to fetch the file again should also hear now if its rows are daily.
        try:
            if table.stamped:
                reader.stamps(table.read(times.columns, hints.decimal, setting), times, "day_first")
        except InputError as bad_times:
            if "daily" in str(bad_times):
                raise InputError(*no_irradiance.problems, *bad_times.problems) from None
        raise
    if found.is_pv and origin.rated_w and not hints.rated_w:
        hints = hints.model_copy(update={"rated_w": origin.rated_w})
    used = [*times.columns, *found.columns, *filter(None, [issue])]
    stated = hints.stamps or times.convention or origin.convention
    sources = source_columns(table, but=used, on_change=stated == "change")
    position = [
        *named(table.columns, "lat|latitude")[:1],
        *named(table.columns, "lon|long|lng|longitude")[:1],
    ]
    body = table.read([*used, *sources, *position], hints.decimal, setting)
    order = hints.date_order or origin.date_order
    stamps = reader.stamps(body, times, order)
    if not stamps.dated:
        fault = "the rows have times of day but no dates"
        raise bad_input(table.path, fault, f"Add a column of dates. {reader.how_to_stamp}")
    unit, values = readings.sun_unit(body, found, hints), _values(body, found, hints)
    if len(position) == 2 and origin.latitude is None:
        origin = _with_position(origin, body, position, stamps, hints.repeats is not None or bool(issue))
    # A forecast has a row for each issue of each time.
    require_one_series(body, stamps.moment_s, values[:, : 0 if issue else None], hints.repeats, sources)
    issued = None
    if issue:
        parsed = parse_column(body, issue, order, unbroken=True)
        if np.isnan(parsed.day).any():
            index = int(np.isnan(parsed.day).argmax())
            raise bad_input(body.place(index, issue), "the date of issue is missing", "Fill it in.")
        wall_s = (parsed.day * DAY_S + np.nan_to_num(parsed.clock_s)).astype(np.int64)
        issued = Stamps(wall_s, parsed.offset_s, True), zone_in_name(issue)
    body.cells.clear()  # most of the memory

    convention = stated or stamps.implied_convention(body)
    if table.stamped and not times.roles.keys() & {"stamp", "year"}:
        origin = replace(origin, typical=True)
    if origin.hourly_lag_s and not (stamps.wall_s % 3600).any():
        origin = replace(origin, lag_s=origin.hourly_lag_s)
        body.note(f"its hours are those of UTC, so each stamp is moved by {origin.lag_s // 60:+d} min.")
    if times.zone:
        origin = replace(origin, stamp_zone=times.zone, solar_time=False)
    if hints.timezone and not np.isnan(stamps.offset_s).any():
        body.note(f"{setting}.timezone is not used, since every stamp carries its own offset.")
    if found.tilted and not origin.flat:
        body.note("the irradiance is not horizontal but on a tilted plane, and is taken as the panels' own.")
    if found.is_pv:
        body.note("PV output stands in for irradiance, so neither heat nor pv.losses is taken off it.")
    for note in (*found.notes, *origin.notes):
        body.note(note)
    return WeatherFile(body, hints, origin, found, stamps, convention, values, unit, issued)


def _with_position(
    origin: Origin, body: Body, columns: list[Column], stamps: Stamps, may_repeat: bool
) -> Origin:
    """The site that columns of latitude and longitude give, if they hold plain degrees."""
    labels = {column: body.cells[column] for column in columns}
    places = pd.DataFrame({at: cells.tolist() for at, cells in enumerate(labels.values())}).drop_duplicates()
    degrees = places.replace({",": ".", "−": "-"}, regex=True).apply(pd.to_numeric, errors="coerce").dropna()
    if degrees.nunique().max() > 1 and not may_repeat and pd.Index(stamps.moment_s).duplicated().mean() > 0.4:
        raise InputError(ask_where(body, labels))
    latitude, longitude = degrees.median()
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360) or latitude == longitude == 0:
        return origin
    return replace(origin, latitude=latitude, longitude=longitude - 360 * (longitude > 180))


def _values(body: Body, found: q.Quantities, hints: WeatherHints) -> Floats:
    flat = readings.read_sun(body, [column for column in found.ghi if column not in found.normal])
    air = readings.read_temperature(body, found.temp_air, hints), readings.read_wind(body, found.wind_speed)
    return np.column_stack([flat, *air, *([readings.read_sun(body, found.normal)] if found.normal else [])])


def _resolve(name: str) -> Path:
    if not name.startswith(PVLIB_PREFIX):
        return Path(name)
    spec = find_spec("pvlib")
    assert spec is not None and spec.origin is not None
    files = {path.name.lower(): path for path in Path(spec.origin).with_name("data").iterdir()}
    wanted = name.removeprefix(PVLIB_PREFIX).strip().lower()
    if wanted not in files:
        weather = [known for known in files if known[0].isdigit()]  # named for their stations
        raise bad_input(name, "pvlib has no such file", suggest(wanted, weather))
    return files[wanted]
