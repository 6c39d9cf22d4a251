"""Whether the cells of a column say that the grid is down: as 1 and 0, in words, or as its voltage."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from feederlab.errors import bad_input
from feederlab.inputs.tables.columns import ENERGY_J, POWER_W, Column, squash, words
from feederlab.inputs.tables.numerals import MISSING_NUMBERS, is_missing, is_number, parse_number
from feederlab.inputs.tables.table import Body
from feederlab.scenario.events import Outage
from plant.arrays import Floats

_NOMINAL_V = (120, 230, 400)
_DEAD, _USABLE = 0.1, 0.8  # of the nominal voltage; between them lies a brown-out
_NOT_VOLTS = {*POWER_W, *ENERGY_J, "va", "hz", "percent"}

# What true and false mean depends on the column's name. Up and down speak for themselves.
_GRID = "(grid|mains|power|supply)?"
_STATES = {
    "true": "on|true|yes",
    "false": "off|false|no",
    "up": f"{_GRID}(up|on|online|ongrid|available|present|connected|ok|normal|restored)",
    "down": f"{_GRID}(down|off|offline|offgrid|absent|disconnected|lost|fail(ed|ure)?|outage|blackout)",
}
_MEANS_DOWN = re.compile(
    r"outage|blackout|unavail|shed|interrupt|fail|alarm|islanded|on_?batt|offgrid"
    r"|(^|_)(down|off|offline|out|cut|lost|loss|fault|no_(grid|mains|power|supply))(_|$)"
)
_BOTH_WAYS = re.compile(r"on_off|off_on|up_down")


def read_down(body: Body, column: Column, labels: Sequence[str], outage: Outage) -> Floats:
    """For each row, 1 if the grid is down, 0 if it is up, and NaN if the row does not say.

    `labels` are the names that the rows give to their sensor, which count as the column's own.
    """
    codes, distinct = pd.factorize(body.cells[column].astype(object))
    distinct = np.array([re.sub(r"(?i)(?<=\d) ?v(ac)?$", "", cell) for cell in distinct], dtype=object)
    if outage.down:
        return _listed(body, column, distinct.tolist(), outage.down)[codes]
    states = np.array([_state(cell) for cell in distinct])
    is_reading = [not state and is_number(cell) for state, cell in zip(states, distinct, strict=True)]
    if outage.down_below or any(is_reading):
        as_numbers = replace(body, cells={column: distinct[codes].astype(body.cells[column].dtype)})
        return _too_low(as_numbers, column, outage.down_below)
    if (unclear := (states == "")[codes]).any():
        index = int(unclear.argmax())
        fault = f"{body.cells[column][index][:40]!r} does not say whether the grid is up"
        remedy = (
            f"List the cells that mean no grid in {body.setting}.down; all others then mean that it is up."
        )
        raise bad_input(body.place(index, column), fault, remedy)
    names = {name: "_".join(words(name)) for name in (column.name, *labels)}
    named = [name for name, slug in names.items() if _MEANS_DOWN.search(_BOTH_WAYS.sub("", slug))]
    if named and "true" in states:
        example = distinct[states == "true"][0]
        body.note(
            f"under {named[0]!r}, {example} is taken to mean that the grid is down; "
            f"{body.setting}.down changes that."
        )
    down = ["down", "true" if named else "false"]
    return np.where(states == "missing", np.nan, np.isin(states, down))[codes]


def _state(cell: str) -> str:
    """One of true, false, up, down and missing, or nothing for any other cell."""
    if is_missing(cell):
        return "missing"
    if is_number(cell):
        flags = {1.0: "true", 0.0: "false"} | dict.fromkeys(MISSING_NUMBERS, "missing")
        return flags.get(parse_number(cell), "")
    return next((state for state, pattern in _STATES.items() if re.fullmatch(pattern, squash(cell))), "")


def _listed(body: Body, column: Column, cells: list[str], listed: Sequence[str]) -> Floats:
    def spelling(cell: str) -> object:
        if (state := _state(cell)) in ("true", "false"):
            return state
        return parse_number(cell) if is_number(cell) else squash(cell)

    is_down = np.array([spelling(cell) in map(spelling, listed) for cell in cells])
    if not is_down.any():
        fault = f"no cell under {column} is among those of {body.setting}.down"
        raise bad_input(body.table.path, fault, f"Choose from {', '.join(map(repr, cells[:8]))}.")
    return np.where(~is_down & [_state(cell) == "missing" for cell in cells], np.nan, is_down)


def _too_low(body: Body, column: Column, limit: float | None) -> Floats:
    readings = body.numbers(column, lenient=False)
    readings[np.isin(readings, MISSING_NUMBERS)] = np.nan
    if limit is None:
        nominal_v = _nominal_v(body, column, readings)
        limit, shares = nominal_v / 2, readings / nominal_v
        readings[(shares > 2) | (shares < -_DEAD)] = np.nan  # marks for missing, such as 65535
        text = f"{column} is read as the voltage of a {nominal_v} V supply, which is down below {limit:g} V."
        if brown := ((shares > _DEAD) & (shares < _USABLE)).sum():
            text += f" {brown:,} of its rows are brown-outs, under {nominal_v * _USABLE:g} V."
        body.note(f"{text} {body.setting}.down_below moves the limit.")
    return np.where(np.isnan(readings), np.nan, readings < limit)


def _nominal_v(body: Body, column: Column, readings: Floats) -> int:
    """A voltage stays near a standard one, where a power or a current would wander."""
    live = readings[readings > 50]
    if len(live) and not column.unit(_NOT_VOLTS):
        usual = np.quantile(live, 0.75)
        for nominal_v in _NOMINAL_V:
            if 0.75 < usual / nominal_v < 1.15 and (np.abs(live / usual - 1) < 0.25).mean() > 0.6:
                return nominal_v
    index = int(np.argmin(np.isnan(readings) | np.isin(readings, (0, 1))))
    fault = f"{body.cells[column][index][:40]!r} is not 1 or 0, and the column is not plainly a mains voltage"
    remedy = (
        f"Set {body.setting}.down_below to the least reading at which the grid is up, "
        f"or list the codes that mean no grid in {body.setting}.down."
    )
    raise bad_input(body.place(index, column), fault, remedy)
