"""Telling weather formats apart by their content, and what each says about its site and its stamps."""

import datetime as dt
import math
import re
import zoneinfo
from dataclasses import dataclass, field, replace
from pathlib import Path

from feederlab.errors import bad_input
from feederlab.inputs.tables.columns import named, squash
from feederlab.inputs.tables.header import Recogniser
from feederlab.inputs.tables.numerals import is_number, parse_number
from feederlab.inputs.tables.series import SeriesReader
from feederlab.inputs.tables.sheets import MAX_TABLE_BYTES, Row, Sheet, is_workbook
from feederlab.inputs.tables.stamps import Convention
from feederlab.inputs.tables.table import Table
from feederlab.inputs.tables.zones import fixed_zone, parse_offset_s, zone_name
from feederlab.inputs.weather.layouts import (
    rows_of_bsrn,
    rows_of_epw,
    rows_of_json,
    rows_of_surfrad,
    rows_of_tmy2,
)
from feederlab.text import open_text, read_text

MAX_DOCUMENT_BYTES = 200_000_000  # for the formats that are no table, which are held in memory whole


@dataclass(frozen=True)
class Origin:
    """What a file says about itself, or its format implies; None where neither does."""

    format: str = "table"
    latitude: float | None = None
    longitude: float | None = None
    village_zone: str | None = None
    stamp_zone: dt.tzinfo | None = None
    solar_time: bool = False  # the stamps keep the whole hour nearest to the site's solar time
    convention: Convention | None = None
    date_order: str | None = None
    lag_s: int = 0  # from a stamp to the moment that its irradiance is of
    hourly_lag_s: int = 0  # the part of its offset that stamps on the hour leave out, its hours being UTC's
    typical: bool = False  # a year that stands for any year
    flat: bool = False  # the plane that its irradiance is given for has no tilt
    units: dict[str, str] = field(default_factory=dict)  # by column key
    sun_columns: tuple[str, ...] = ()  # the keys of those that add up to the sunshine, in a file with no GHI
    rated_w: float | None = None  # of the panels whose output it gives
    notes: tuple[str, ...] = ()


def open_weather(path: Path, reader: SeriesReader, recognise: Recogniser) -> tuple[Table, Origin]:
    sheets = None
    if not is_workbook(path):
        with open_text(path, MAX_TABLE_BYTES) as file:
            start = file.read(4096).lstrip()
        for signature, to_rows in (
            (r"LOCATION,.*\n(.*\n)*?DATA PERIODS|LOCATION,.*\nDESIGN", rows_of_epw),
            (r"\d{5} .* [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+ *\n", rows_of_tmy2),
            (r".*\n *-?\d+\.\d+ +-?\d+\.\d+ +\d+ +m +version +\d", rows_of_surfrad),
            (r"\*[UC]0001 *\n", rows_of_bsrn),
            (r'\{\s*"|\[\s*\{', rows_of_json),
        ):
            if re.match(signature, start):
                sheets = [Sheet.of(to_rows(read_text(path, MAX_DOCUMENT_BYTES).lstrip("\n"), path))]
    table = reader.open(path, recognise, sheets)
    facts = _Facts(table.preamble)
    stated = _stated(facts)
    for describe in (
        _epw,
        _rewritten,
        _tmy3,
        _pvgis,
        _nsrdb,
        _nasa_power,
        _toa5,
        _solcast,
        _open_meteo,
        _cams,
        _ninja,
        _era5,
    ):
        if origin := describe(table, facts, stated):
            columns = tuple(replace(c, below=origin.units.get(c.key, c.below)) for c in table.columns)
            return replace(table, columns=columns), _checked(origin, path)
    return table, _checked(stated, path)


class _Facts:
    """The rows above a header, searched as `name: value` and as a row of names over a row of values."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = [[cell.strip() for cell in row] for row in rows]
        self.first = self.rows[0] if rows else [""]
        self.text = "\n".join(",".join(row).rstrip(",") for row in self.rows)

    def value(self, name: str) -> str | None:
        for row, below in zip(self.rows, [*self.rows[1:], []], strict=False):
            if sum(map(bool, row)) > 2 and not any(map(is_number, row)):
                for cell, value in zip(row, below, strict=False):
                    if re.fullmatch(name, cell, re.IGNORECASE):
                        return value
        labelled = rf"\b(?:{name})\b *(?:[(\[][^)\]\n]*[)\]])?[\s:=,]+([^\n]*)"
        match = re.search(labelled, self.text, re.IGNORECASE)
        return match[1] if match else None

    def number(self, name: str) -> float | None:
        """South and west count as negative."""
        figure = r"([-+−]?\d+(?:[.,]\d+)?(?:[eE][-+]\d+)?)(?![\d.]|° ?\d)\s*°?\s*([SW]\b)?"
        match = re.match(figure, self.value(name) or "")
        if not match:
            return None
        number = float(match[1].replace(",", ".").replace("−", "-"))
        return -abs(number) if match[2] else number


def _stated(facts: _Facts) -> Origin:
    """The site and zone that the lines above any table may give."""
    latitude, longitude = facts.number("lat|latitude?"), facts.number("lon|long|lng|longitude?")
    origin = Origin(latitude=latitude, longitude=longitude, flat=facts.number("slope|tilt") == 0)
    zone = (facts.value("time[ _]?zone") or "").split(",")[0].strip()
    if "/" in zone and zone in zoneinfo.available_timezones():
        return replace(origin, stamp_zone=zoneinfo.ZoneInfo(zone), village_zone=zone)
    offset_s = parse_number(zone) * 3600 if is_number(zone) else parse_offset_s(zone)
    if offset_s is None or abs(offset_s) > 14 * 3600:
        return origin
    return _in_zone(origin, offset_s / 3600)


def _in_zone(origin: Origin, offset_h: float) -> Origin:
    return replace(origin, stamp_zone=fixed_zone(offset_h * 3600), village_zone=zone_name(offset_h * 3600))


def _checked(origin: Origin, path: Path) -> Origin:
    if origin.latitude is None or origin.longitude is None:
        return replace(origin, latitude=None, longitude=None)
    if abs(origin.latitude) > 90 or not -180 <= origin.longitude <= 360:
        fault = f"latitude {origin.latitude:g}, longitude {origin.longitude:g} is not on Earth"
        raise bad_input(path, fault, "Correct the lines above the table, or remove them.")
    return replace(origin, longitude=origin.longitude - 360 * (origin.longitude > 180))


def _epw(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    if facts.first[0] != "EPW":
        return None
    origin = replace(stated, format="EPW", convention="end", typical=True)
    lag_h = facts.number("Irradiance Time Offset")
    if lag_h is None and "unknown,ECMWF/ERA" not in facts.text:
        return origin
    # PVGIS writes its UTC instants under a header that names the local zone, with 00:00 as hour 1.
    lag_s = round((-1 if lag_h is None else lag_h) * 60) * 60
    return replace(origin, format="EPW from PVGIS", stamp_zone=dt.UTC, convention="instant", lag_s=lag_s)


def _rewritten(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    if facts.first == ["TMY2"]:
        return replace(stated, format="TMY2", convention="end", typical=True)
    if facts.first in (["SURFRAD"], ["BSRN"]):
        convention: Convention = "end" if facts.first == ["SURFRAD"] else "start"
        return replace(stated, format=facts.first[0], convention=convention, stamp_zone=dt.UTC)
    return None


def _tmy3(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    if "Averaging Method: End of Period" in facts.text:  # it borrows the first line of TMY3
        origin = Origin("SolarAnywhere", convention="end", date_order="month_first")
    elif named(table.columns, "etrn") and named(table.columns, "ghisource|drybulb"):
        origin = Origin("TMY3", convention="end", date_order="month_first", typical=True)
    else:
        return None
    numbers = [parse_number(cell) for cell in facts.first[3:] if is_number(cell)]
    if len(numbers) < 3 or abs(numbers[0]) > 14:
        return origin
    return _in_zone(replace(origin, latitude=numbers[1], longitude=numbers[2]), numbers[0])


def _pvgis(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    names = {squash(column.name) for column in table.columns}
    if not (names & {"gh", "gi", "gbi"} and names & {"t2m", "hsun"}):
        return None
    lag_s = round((facts.number("Irradiance Time Offset") or 0) * 60) * 60
    origin = replace(stated, format="PVGIS", stamp_zone=dt.UTC, convention="instant", lag_s=lag_s)
    origin = replace(origin, sun_columns=("gbi", "gdi", "gri"))
    return replace(origin, format="PVGIS typical year", typical=True) if "gh" in names else origin


def _nsrdb(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    keys = {column.key for column in table.columns}
    headless = keys >= {"minute", "ghi"} and keys & {"solarzenithangle", "surfacealbedo", "fillflag"}
    if squash("".join(facts.first[:2])) != "sourcelocationid" and not headless:
        return None
    # SAM's files share the layout. Those without minutes number each hour by its start.
    origin = replace(
        stated, format="NSRDB", convention="instant" if named(table.columns, "minute") else "start"
    )
    local_h = facts.number("Local Time Zone")
    return origin if local_h is None else replace(origin, village_zone=zone_name(local_h * 3600))


def _nasa_power(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    if "NASA/POWER" not in facts.text and not named(table.columns, "allskysfcswdwn"):
        return None
    units = re.findall(r"^(\w+) .*\(([^()]*)\)[^()\n]*$", facts.text, re.MULTILINE)
    origin = replace(stated, format="NASA POWER", convention="start", units={squash(n): u for n, u in units})
    standard = re.search(r"\bin (UTC|LST)\b", facts.text)
    if standard and standard[1] == "UTC":
        return replace(origin, stamp_zone=dt.UTC)
    if not named(table.columns, "hr"):  # its owner has made stamps of their own
        return origin
    notes = () if standard else ("no header names the clock, so NASA POWER's local solar time is assumed.",)
    return replace(origin, solar_time=True, notes=notes)


def _toa5(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    is_toa5 = facts.first[0].upper() == "TOA5" or [c.key for c in table.columns[:2]] == [
        "timestamp",
        "record",
    ]
    return Origin("Campbell TOA5", convention="end") if is_toa5 else None


def _solcast(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    is_solcast = named(table.columns, "periodend") and named(table.columns, "period")
    return replace(stated, format="Solcast") if is_solcast else None


def _open_meteo(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    cell = facts.value("utc[_ ]offset[_ ]seconds") or ""
    # It is a whole number, so a mark that could be either parts the thousands.
    offset_s = parse_number(cell, "." if "," in cell else ",") if is_number(cell) else math.inf
    if abs(offset_s) > 14 * 3600 or offset_s % 900:
        return None
    instants = named(table.columns, r"\w+instant") and not named(table.columns, "shortwaveradiation")
    suffix = "instant" if instants else ""
    # Its stamps keep one offset even where the zone that it names has daylight saving.
    return replace(
        stated,
        format="Open-Meteo",
        hourly_lag_s=int(math.fmod(offset_s, 3600)),
        stamp_zone=fixed_zone(offset_s),
        convention="instant" if instants else "end",
        sun_columns=(f"directradiation{suffix}", f"diffuseradiation{suffix}"),
    )


def _ninja(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    if not (title := re.search(r"Renewables\.ninja (.*)", facts.text, re.IGNORECASE)):
        return None
    if title[1].lower().startswith("wind"):
        raise bad_input(table.path, "this is the output of a wind turbine", "Download solar PV or weather.")
    listed = re.search(r"Units:(.*)", facts.text, re.IGNORECASE)
    units = {
        squash(name): unit for name, unit in re.findall(r'(\w+) in ([^,"]+)', listed[1] if listed else "")
    }
    site = re.search(r" - (-?\d+\.\d+), ?(-?\d+\.\d+)", title[1])
    rated_kw = re.search(r'capacity"*: *"*(\d+(\.\d+)?)', facts.text)
    zone = units["localtime"] if units.get("localtime") in zoneinfo.available_timezones() else None
    return Origin(
        "Renewables.ninja",
        float(site[1]) if site else None,
        float(site[2]) if site else None,
        village_zone=zone,
        stamp_zone=zoneinfo.ZoneInfo(zone) if zone else None,  # of `local_time`
        convention="start",
        units={"time": "UTC"} | units,
        sun_columns=("electricity",),
        rated_w=float(rated_kw[1]) * 1e3 or None if rated_kw else None,
    )


def _era5(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    if not (named(table.columns, "ssrd") and named(table.columns, "validtime|lat(itude)?")):
        return None
    return replace(stated, format="ERA5", stamp_zone=dt.UTC, convention="end")


def _cams(table: Table, facts: _Facts, stated: Origin) -> Origin | None:
    if not named(table.columns, "observationperiod"):
        return None
    if "true solar time" in (facts.value("Time reference") or "").lower():
        raise bad_input(table.path, "the stamps are in true solar time", "Download it in universal time.")
    return replace(stated, format="CAMS", stamp_zone=dt.UTC, convention="start", units={"ghi": "Wh/m2"})
