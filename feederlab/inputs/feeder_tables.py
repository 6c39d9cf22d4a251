"""Tables with a row for each household or line."""

import math
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from feederlab.errors import InputError, Problem, bad_input
from feederlab.inputs.tables.columns import ENERGY_J, LENGTH_M, POWER_W, Column, squash
from feederlab.inputs.tables.header import open_table
from feederlab.inputs.tables.numerals import is_number
from feederlab.inputs.tables.table import Body, Table
from feederlab.scenario.equipment import MAX_HOUSEHOLDS, Household, Line, with_unique_ids
from feederlab.scenario.values import Settings
from feederlab.text import Note
from plant.feeder import BUSBAR

Item = TypeVar("Item", bound=Settings)


@dataclass(frozen=True)
class _Field:
    names: str  # a pattern for its column's key, less any unit
    units: Mapping[str, float] = field(default_factory=dict)  # none for text
    needs_unit: bool = False


_WATTS = POWER_W | {"wp": 1, "kwp": 1e3}
_WATT_HOURS = {unit: joules / 3600 for unit, joules in ENERGY_J.items()}
_LENGTH = "(line|cable|wire)?(length|len|distance)|line"
_HOUSEHOLD = {
    "id": _Field("(household|house|home|customer)(id|name)?|id|name"),
    "bus": _Field("(bus|node|pole)(id|name)?"),
    "line_m": _Field(_LENGTH, LENGTH_M),
    "pv_w": _Field("(pv|panel|solar)(power|rated|rating|size|capacity)?", _WATTS),
    "battery_wh": _Field("battery(capacity|energy|size)?|capacity|storage", _WATT_HOURS, needs_unit=True),
    "battery_w": _Field("battery(power|rating)?", _WATTS, needs_unit=True),
    "converter_w": _Field("converter(power|rating)?", _WATTS, needs_unit=True),
    "tilt_deg": _Field("(pv|panel)?tilt(deg|degrees)?", {"deg": 1, "degrees": 1}),
    "azimuth_deg": _Field("(pv|panel)?azimuth(deg|degrees)?", {"deg": 1, "degrees": 1}),
    "soc_start": _Field("(start|initial)?soc(start|initial)?", {"percent": 0.01, "pct": 0.01}),
    "size": _Field("(load)?(size|scale)", {"percent": 0.01}),
}
_LINE = {
    "id": _Field("(line|cable|wire)(id|name)?|id|name"),
    "from": _Field("(from|start|source|parent)(bus|node|pole)?|(bus|node)(from|0|1)"),
    "to": _Field("(to|end|target|child)(bus|node|pole)?|(bus|node)(to|2)"),
    "length_m": _Field(_LENGTH.removesuffix("|line"), LENGTH_M),
    "ohm_per_km": _Field("(r|resistance)?(ohms?(per)?km)?", {"ohmkm": 1, "ohmperkm": 1, "ohmm": 1e3}, True),
}
# Columns that look like a field but are in a unit that cannot be converted.
_FOREIGN_UNITS = {"ah", "mah", "mi", "miles", "yd", "cm", "mm", "mw", "va", "kva"}


def read_households(path: Path) -> tuple[Household, ...]:
    households, body = _read(path, Household, _HOUSEHOLD, (), MAX_HOUSEHOLDS)
    rows: dict[str, int] = {}
    for index, household in enumerate(households):
        if household.id is not None and rows.setdefault(household.id, index) != index:
            fault = f"the id {household.id!r} is already that of row {body.rows[rows[household.id]]}"
            raise bad_input(body.place(index), fault, "Give each household its own id.")
    return households


def read_lines(path: Path) -> tuple[Line, ...]:
    return with_unique_ids(_read(path, Line, _LINE, ("from", "to", "length_m"), 4 * MAX_HOUSEHOLDS)[0])


def _read(
    path: Path, model: type[Item], fields: dict[str, _Field], required: Sequence[str], limit: int
) -> tuple[tuple[Item, ...], Body]:
    table = open_table(path, lambda columns: len({_field_of(column, fields) for column in columns} - {None}))
    columns = _match_columns(table, fields)
    for key in required or ([] if columns else ["id"]):
        if key not in columns:
            raise table.lacks(f"column {key!r}", f"The columns are {', '.join(fields)}.")
    body = table.read(columns.values(), None, None, max_rows=limit)
    for note in body.notes:
        warnings.warn(note, Note, stacklevel=2)
    if not len(body.rows):
        raise bad_input(path, "there are no rows under the header", "Add at least one.")
    items, problems = [], []
    for index in range(len(body.rows)):
        values = {key: _value(body, index, column, fields[key]) for key, column in columns.items()}
        try:
            items.append(model.model_validate({k: v for k, v in values.items() if v is not None}))
        except ValidationError as invalid:
            problems += [_problem(body, index, columns, error) for error in invalid.errors()]
    if problems:
        raise InputError(*problems[:10])
    return tuple(items), body


def _field_of(column: Column, fields: dict[str, _Field]) -> str | None:
    for key, wanted in fields.items():
        stem = column.stem(wanted.units)
        has_unit = column.unit(wanted.units) or not wanted.needs_unit
        if column.key == squash(key) or (stem and has_unit and re.fullmatch(wanted.names, stem)):
            return key
    return None


def _match_columns(table: Table, fields: dict[str, _Field]) -> dict[str, Column]:
    """Other columns are the user's own, unless they seem meant for a field that would go without."""
    matched: dict[str, Column] = {}
    for column in sorted(table.columns, key=lambda column: column.key not in map(squash, fields)):
        key = _field_of(column, fields)
        if key and matched.setdefault(key, column).key == column.key and matched[key] != column:
            raise bad_input(table.path, f"two columns are named {column}", "Remove or rename one of them.")
    for column in table.columns:
        if not any(map(is_number, table.sample(column))):
            continue
        if column in matched.values() and not column.unit(_FOREIGN_UNITS):
            continue
        lacking = [key for key in fields if fields[key].units and matched.get(key, column) == column]
        meant = [
            key for key in lacking if re.fullmatch(fields[key].names, column.stem(_FOREIGN_UNITS) or "-")
        ]
        if meant := meant or get_close_matches(column.slug, lacking, n=1, cutoff=0.8):
            remedy = f"Name it {' or '.join(meant)} and give the values in that unit, or remove it."
            raise bad_input(table.path, f"it is not clear what {column} holds, or in what unit", remedy)
    return matched


def _value(body: Body, index: int, column: Column, wanted: _Field) -> str | float | None:
    text = unicodedata.normalize("NFC", body.cells[column][index])
    if not wanted.units:
        # A spreadsheet that saves the id 7 as 7.0 still means the same household.
        return BUSBAR if text.lower() == BUSBAR else re.sub(r"^(\d+)\.0$", r"\1", text) or None
    if not text:
        return None
    if re.search(r"\d\s*[^\W\d]+$|%$", text):
        return text  # with a unit of its own, as in a scenario
    number = body.number(index, column)
    if math.isnan(number):
        raise bad_input(
            body.place(index, column), f"{text!r} is not a number", "Fill it in, or empty the cell."
        )
    unit = column.unit(wanted.units)
    return float(f"{number * wanted.units[unit]:.12g}") if unit else number


def _problem(body: Body, index: int, columns: dict[str, Column], error: Any) -> Problem:
    column = columns[(error["loc"] or ["to"])[0]]  # the one check on a whole row is of a line's ends
    place = body.place(index, column)
    if error["type"] == "missing":
        return Problem(place, "the cell is empty", "Fill it in.")
    fault, _, remedy = error["msg"].removeprefix("Value error, ").partition("; ")
    fault = fault.replace("Input", repr(body.cells[column][index][:40]), 1)
    return Problem(place, fault, f"{remedy[:1].upper()}{remedy[1:]}." if remedy else "Check it and its unit.")
