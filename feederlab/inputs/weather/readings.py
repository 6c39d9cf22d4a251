"""The values of a weather table's columns, in our units and without marks for missing."""

from typing import get_args

import numpy as np

from feederlab.errors import InputError, Problem, bad_input
from feederlab.inputs.tables.columns import (
    CELSIUS,
    ENERGY_J,
    FAHRENHEIT,
    IRRADIATION_J_M2,
    KELVIN,
    SPEED_M_S,
    Column,
    listing,
    squash,
)
from feederlab.inputs.tables.table import Body
from feederlab.inputs.weather.quantities import PV_UNITS, SOLAR_UNITS, YIELD_W_KWP, Quantities
from feederlab.scenario.files import SunUnit, WeatherHints
from plant.arrays import Floats

# Outside these a value is a mark for missing, such as -999, 99.9 or 6999.
GHI_RANGE_W_M2 = (-50.0, 2000.0)
TEMPERATURE_RANGE_C = (-80.0, 60.0)
WIND_RANGE_M_S = (0.0, 75.0)

_TEMPERATURE_UNITS = CELSIUS | FAHRENHEIT | KELVIN
_NOT_SOLAR_UNITS = {"lux", "lx", "klux", "mv", "mwcm2", "btuft2", "btuhrft2", "langley", "ly", "percent"}


class TooBrightError(InputError):
    """The sunshine is beyond belief, and the remedy is left to whoever can try other units."""


def sun_unit(body: Body, found: Quantities, hints: WeatherHints) -> str:
    """The squashed spelling of the unit that the irradiance or the PV output is in."""
    path, setting, first = body.table.path, body.setting, found.ghi[0]
    known = PV_UNITS.keys() if found.is_pv else {*SOLAR_UNITS, *_NOT_SOLAR_UNITS}
    stated = {squash(hints.unit)} if hints.unit else {column.unit(known) for column in found.ghi} - {None}
    if len({scale(unit, 1.0) for unit in stated if unit and unit not in _NOT_SOLAR_UNITS}) > 1:
        raise bad_input(path, f"{listing(found.ghi)} are in different units", "Convert them to one.")
    unit = min(filter(None, stated), default=None if found.is_pv else "wm2")
    if unit is None or (found.is_pv and unit not in YIELD_W_KWP and not hints.rated_w):
        fault = f"{first} is PV output, but " + (
            "of panels whose rating is not given" if unit else "states no unit"
        )
        remedy = f"Set {setting}.rated_w to the panels' rating, such as 5 kW."
        if unit is None:
            remedy = f"Set {setting}.unit to kW/kWp, or to W, kW, Wh or kWh with {setting}.rated_w."
        raise bad_input(path, fault, remedy)
    if unit in _NOT_SOLAR_UNITS or (not hints.unit and "mol" in squash(first.name + first.below)):
        remedy = f"Convert it to W/m², or name another column in {setting}.ghi_column."
        raise bad_input(path, f"the unit of {first} is not one of irradiance", remedy)
    return unit


def scale(unit: str, rated_w: float | None) -> tuple[float, bool]:
    """The factor to W/m² or to W per kW of panels, and whether it gives joules per row instead."""
    if unit in SOLAR_UNITS:
        return SOLAR_UNITS[unit], unit in IRRADIATION_J_M2
    return PV_UNITS[unit] * (1 if unit in YIELD_W_KWP else 1e3 / (rated_w or np.nan)), unit in ENERGY_J


def other_units(unit: str, rated_w: float | None, step_s: float) -> dict[str, float]:
    """The units of the same quantity that give other values, with what a reading of 1 is in each."""

    def watts(name: str) -> float:
        factor, is_energy = scale(name, rated_w)
        return factor / step_s if is_energy else factor

    found: dict[float, str] = {watts(unit): ""}
    for name in get_args(SunUnit):
        if (squash(name) in SOLAR_UNITS) == (unit in SOLAR_UNITS):
            found.setdefault(watts(squash(name)), name)
    return {name: factor for factor, name in found.items() if name and not np.isnan(factor)}


def read_sun(body: Body, columns: list[Column]) -> Floats:
    """The sum of the columns, in their own unit."""
    parts = np.array([body.numbers(column) for column in columns]).reshape(len(columns), len(body.rows))
    parts[np.isin(parts, (-99, -999, -9999, 9999))] = np.nan
    return parts.sum(axis=0)


def clean_irradiance(ghi: Floats, body: Body, column: Column, unit: str) -> Floats:
    """Marks for missing become NaN, and a pyranometer's slightly negative nights become zero."""
    low, high = GHI_RANGE_W_M2
    excessive = ghi[ghi > high]
    # Marks repeat a value or two; sunshine in the wrong unit takes many.
    kinds, share = len(np.unique(excessive)), len(excessive) / max((ghi > 0).sum(), 1)
    if (kinds > 3 and share > 0.02) or (kinds > 1 and share > 0.9):
        fault = f"{column} reaches {excessive.max():,.0f} {unit}, which is more than the sun gives"
        raise TooBrightError(Problem(str(body.table.path), fault, ""))
    ghi = np.where((ghi >= low) & (ghi <= high), np.maximum(ghi, 0), np.nan)
    if np.isnan(ghi).all():
        remedy = f"Export the data again, or name another column in {body.setting}.ghi_column."
        raise bad_input(body.table.path, f"every value of {column} is missing", remedy)
    return ghi + 0.0  # no negative zeros


def temperature_unit(column: Column, hints: WeatherHints) -> str | None:
    return squash(hints.temp_air_unit) if hints.temp_air_unit else column.unit(_TEMPERATURE_UNITS)


def read_temperature(body: Body, column: Column | None, hints: WeatherHints) -> Floats:
    if column is None:
        return np.full(len(body.rows), np.nan)
    values, unit = body.numbers(column), temperature_unit(column, hints)
    values[np.isin(values, (-99, -99.9))] = np.nan
    if unit in FAHRENHEIT:
        values = (values - 32) / 1.8
    elif unit in KELVIN or (unit is None and ((values > 200) & (values < 335)).mean() > 0.5):
        values = values - 273.15
    hot = values[(values > 60) & (values < 130)]
    if unit is None and len(np.unique(hot)) > 3 and len(hot) > 0.02 * len(values):
        fault = f"{column} reaches {hot.max():g}, which is too hot for air in °C"
        remedy = f"Set {body.setting}.temp_air_unit to F if that is its unit, or set {body.setting}.temp_air_column."
        raise bad_input(body.table.path, fault, remedy)
    return _within(values, TEMPERATURE_RANGE_C)


def read_wind(body: Body, column: Column | None) -> Floats:
    if column is None:
        return np.full(len(body.rows), np.nan)
    return _within(body.numbers(column) * SPEED_M_S[column.unit(SPEED_M_S) or "ms"], WIND_RANGE_M_S)


def _within(values: Floats, limits: tuple[float, float]) -> Floats:
    return np.where((values >= limits[0]) & (values <= limits[1]), values, np.nan)
