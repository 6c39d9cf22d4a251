"""Which columns of a weather table hold the sunshine, the temperature and the wind."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from feederlab.errors import bad_input
from feederlab.inputs.tables.columns import (
    ENERGY_J,
    IRRADIANCE_W_M2,
    IRRADIATION_J_M2,
    POWER_W,
    Column,
    listing,
    squash,
    words,
)
from feederlab.inputs.tables.dates import looks_like_time
from feederlab.inputs.tables.numerals import is_missing
from feederlab.inputs.tables.stamps import count_time_names
from feederlab.inputs.tables.table import Table
from feederlab.scenario.files import WeatherHints

SOLAR_UNITS = IRRADIANCE_W_M2 | IRRADIATION_J_M2
YIELD_W_KWP = {"wkwp": 1.0, "wkw": 1.0, "kwkwp": 1e3, "kwkw": 1e3, "wwp": 1e3}
PV_UNITS = POWER_W | ENERGY_J | YIELD_W_KWP

# Patterns for a name's words joined by underscores, from the surest to the loosest.
_TILTED = r"^g_i$|(^|_)(poa|gti)|tilt|inclin|plane"
_GHI = (
    r"^(ghi|g_h|allsky_sfc_sw_dwn|shortwave_radiation|global_?horizontal_?irradiance)$",
    r"(^|_)(ghi|glo|gh$)|glob|horiz",
    r"irr|radia|rayonn|strahl|insol|pyran|solar|^slr|sw_?(in|d)|short_?wave"
    r"|(^|_)(s?rad|ssrd|swgdn|rsds|rs|rg|dswrf)(_|$)",
    r"^g(_i|_w_?m_?2)?$|(^|_)(poa|gti)",
)
_NOT_GHI = (
    r"clear|clr|(^|_)(cs|dni|dhi|bhi|bni|dir|dif|net|uv\w?|par|lw|up|out|toa|etrn?|ir|kt)(_|$)|dire[ck]t|diff?us|beam"
    r"|long_?wave|infra|reflec|upwell|extra|terrestrial|illum|zenith|azimut|elevation|angle|time|temp|index"
    r"|albedo|visib|horizon(_|$)|irrig|volt|current|panel|wind"
)
_DIFFUSE = (r"(^|_)(dhi|dif|difhi|diff?us\w*)(_|$)",)
_BEAM_ON_THE_FLAT = (r"(^|_)(bhi|dirhi|ebh)(_|$)|(dir|beam).*hori|hori.*(dir|beam)",)
_BEAM_NORMAL = (r"(^|_)(dni|bni)(_|$)|(dir|beam).*norm",)
_NOT_A_COMPONENT = rf"clear|clr|(^|_)(cs|uv\w?|par)(_|$)|illum|fraction|{_TILTED}"
_PV = (
    r"(^|_)(pv|photovolt\w*)(_|$)|^pv|solar.*(power|output|gen|prod|yield|unit)",
    r"^(electricity|solar)(_|$)",
)
_NOT_PV = r"irr|radia|temp|voltage|current|angle|zenith|time|wind"
_TEMPERATURE = (
    r"^(temp_?air|air_?temp\w*|t2m|t_2m|temperature_2m|dry_?bulb\w*|airtc?(_avg)?|t_?amb\w*|t_?air|ta|t|tdry)$",
    r"(air|amb|out|ext).*temp|temp.*(air|amb|out|ext)|^airt|dry_?bulb",
    r"(^|_)temp",
)
_NOT_TEMPERATURE = (
    r"dew|wet|mod|panel|cell|soil|ground|water|batt|logger|inside|indoor|intern|appar|feel|pv|tempo(?!ut)"
)
_WIND = (
    r"^(wind_?speed(_?10_?m)?|ws_?10m|wspd|ws|wind)$",
    r"wind_?(sp|vel|gesch)|^ws(_|\d|pd|$)|vel.*v[i]?ento|vitesse.*vent",
)
_NOT_WIND = r"gust|dir"
_NOT_A_MEAN = (
    r"(^|_)(max|(?<!\d_)min|std|sd|stdev|tmx|tmn|qc|qf|p[19]0)(_|$)|ghi_?[19]0$"
    r"|source|uncert|flag|units|quality"
)


@dataclass(frozen=True)
class Quantities:
    ghi: tuple[Column, ...]  # to be summed
    temp_air: Column | None
    wind_speed: Column | None
    is_pv: bool  # they hold PV output instead of irradiance
    notes: tuple[str, ...]

    @property
    def columns(self) -> list[Column]:
        return [*self.ghi, *filter(None, (self.temp_air, self.wind_speed))]

    @property
    def unit_label(self) -> str:
        return "W per kW of panels" if self.is_pv else "W/m²"

    @property
    def tilted(self) -> bool:
        return not self.is_pv and bool(re.search(f"{_TILTED}|^g[bdr]_i$", "_".join(words(self.ghi[0].name))))

    @property
    def normal(self) -> list[Column]:
        """Any of a sum's terms that faces the sun, and has yet to be projected on the flat."""
        return _best(self.ghi, _BEAM_NORMAL, _NOT_A_COMPONENT) if len(self.ghi) > 1 else []


def count_weather_names(columns: Sequence[Column], hints: WeatherHints) -> int:
    hinted = {
        squash(name) for name in (hints.time_column, hints.ghi_column, hints.column) if isinstance(name, str)
    }
    sun = _best(columns, _GHI, _NOT_GHI) or _best(columns, (*_DIFFUSE, *_PV), _NOT_A_COMPONENT)
    kinds = (sun, _best(columns, _TEMPERATURE, _NOT_TEMPERATURE))
    return count_time_names(columns) + sum(map(bool, kinds)) + sum(c.key in hinted for c in columns)


def find_quantities(
    table: Table, times: Sequence[Column], hints: WeatherHints, setting: str, implied: Sequence[str]
) -> Quantities:
    """`implied` are the keys of the columns that the format says hold the sunshine, if it has no GHI."""
    columns = [
        column for column in table.columns if column not in times and not _holds_text(table.sample(column))
    ]
    notes = []

    def choose(key: str, patterns: Sequence[str], unwanted: str) -> Column | None:
        if (hint := getattr(hints, key)) is not None:
            return table.column(hint, f"{setting}.{key}")
        found = _best(columns, patterns, unwanted)
        if found and found[0].has_twin:
            table.column(found[0].name, f"{setting}.{key}")  # raises
        if found[1:]:
            notes.append(f"{found[0]} is read, and not {listing(found[1:])}; {setting}.{key} changes that.")
        return next(iter(found), None)

    key = "column" if hints.column is not None else "ghi_column"
    if (hint := getattr(hints, key)) is not None:
        sun = table.summands(hint, f"{setting}.{key}")
    else:
        sun = _find_sun(table, columns, hints, setting, implied)
        rivals = [
            c
            for c in _best(columns, _GHI, _NOT_GHI)
            if c not in sun and not c.unit(IRRADIATION_J_M2 | PV_UNITS)
        ]
        if rivals:
            notes.append(f"{listing(sun)} is read, and not {listing(rivals)}; {setting}.column changes that.")
    temp_air = choose("temp_air_column", _TEMPERATURE, _NOT_TEMPERATURE)
    wind_speed = choose("wind_speed_column", _WIND, _NOT_WIND)
    return Quantities(tuple(sun), temp_air, wind_speed, _is_pv(sun[0], hints), tuple(notes))


def _find_sun(
    table: Table, columns: list[Column], hints: WeatherHints, setting: str, implied: Sequence[str]
) -> list[Column]:
    """Global irradiance, else its two parts, else PV output; but PV output first if the hints are for it."""
    pv = [column for column in _best(columns, _PV, _NOT_PV) if not column.unit(SOLAR_UNITS)]
    ghi = _best([c for c in columns if not (c in pv and c.unit(PV_UNITS))], _GHI, _NOT_GHI)
    # A logger often stores one sensor twice, as a mean and as a total.
    ghi = [column for column in ghi if column.unit(IRRADIANCE_W_M2)] or ghi
    parts = [column for column in columns if squash(column.name) in implied or column.key in implied]
    if pv and _hints_at_pv(hints):
        ghi = []
    elif not ghi and implied and len(parts) == len(implied):
        return parts
    elif not ghi and (diffuse := _best(columns, _DIFFUSE, _NOT_A_COMPONENT)):
        beam = _best(columns, (*_BEAM_ON_THE_FLAT, *_BEAM_NORMAL), _NOT_A_COMPONENT)
        if len(beam) == len(diffuse) == 1:
            return [*beam, *diffuse]
    found = ghi or pv
    numeric = [] if found or table.stamped else [column for column in table.numeric() if column in columns]
    if numeric and not any(re.search("[a-z]{2}", column.key) for column in numeric):
        found = numeric
    if len(found) > 1:
        key = "ghi_column" if ghi else "column"
        remedy = f"Name the {'global horizontal' if ghi else 'right'} one in {setting}.{key}, by heading or position."
        raise bad_input(
            table.path,
            f"any of {listing(found)} may be the {'PV output' if found == pv else 'irradiance'}",
            remedy,
        )
    if len(numeric) == 1 and hints.unit:
        return numeric
    if not found:
        remedy = (
            f"Name the column of global horizontal irradiance in {setting}.ghi_column, or list the direct and the "
            f"diffuse on the flat. Name PV output in {setting}.column. Set {setting}.unit unless the heading "
            f"gives it, and {setting}.timezone unless the stamps are local."
        )
        raise table.lacks("irradiance", remedy)
    return found


def _hints_at_pv(hints: WeatherHints) -> bool:
    return squash(hints.unit) in PV_UNITS if hints.unit else hints.rated_w is not None


def _is_pv(column: Column, hints: WeatherHints) -> bool:
    if hints.unit or hints.rated_w:
        return _hints_at_pv(hints)
    if column.unit(SOLAR_UNITS):
        return False
    # Loggers write `solar power` with no unit for irradiance, and `GHI (W)` too.
    if _best([column], _GHI, _NOT_GHI):
        return bool(_best([column], _PV, _NOT_PV) and column.unit(PV_UNITS))
    return bool(column.unit(PV_UNITS) or (hints.ghi_column is None and _best([column], _PV, _NOT_PV)))


def _holds_text(sample: list[str]) -> bool:
    """As under `t` for the time, or under `Wind` for its direction."""
    present = [cell for cell in sample[:10] if not is_missing(cell)]
    return bool(present) and all(looks_like_time(cell) or not re.search(r"\d", cell) for cell in present)


def _best(columns: Sequence[Column], patterns: Sequence[str], unwanted: str) -> list[Column]:
    """The columns that fit the surest pattern that any does. Tilted sensors come after all others."""
    ranks = {}
    for column in columns:
        in_full = "_".join(words(column.name))
        slug = in_full if column.slug == "g" else column.slug  # PVGIS's G(h) and G(i)
        rank = next((rank for rank, pattern in enumerate(patterns) if re.search(pattern, slug)), None)
        if rank is not None and not re.search(unwanted, slug) and not re.search(_NOT_A_MEAN, in_full):
            ranks[column] = (bool(re.search(_TILTED, in_full)), rank)
    best = min(ranks.values(), default=None)
    return [column for column, rank in ranks.items() if rank == best]
