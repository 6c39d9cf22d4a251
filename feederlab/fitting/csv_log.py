"""A log from a table as its user saved it.

A gap is a step between readings of power that is over 1.75 times the usual one, and over 3 minutes (less for
a battery that lasts under 2.5 hours). No energy is counted over a gap, and the model starts again from the
gauge. A reversed sign is put right, with a note, if a working gauge shows it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from feederlab.errors import InputError, bad_input, suggest
from feederlab.fitting.log import Log, Nameplate, gap_notes, previous
from feederlab.inputs.tables.columns import DURATION_S, POWER_W, Column, listing, squash
from feederlab.inputs.tables.header import open_table
from feederlab.inputs.tables.stamps import (
    Stamps,
    TimeColumns,
    count_time_names,
    find_time_columns,
    read_stamps,
)
from feederlab.inputs.tables.table import Body, Table
from feederlab.results.headlines import counted
from feederlab.units import DAY_S
from plant.arrays import Flags, Floats

_BATTERY = "(battery|batt?|kit|storage|ess)"
# For each quantity, its names without their unit, the surest first.
_NAMES = {
    "battery_w": (f"{_BATTERY}(power|p)?|(power|p){_BATTERY}", "(dc|measured|net)?(power|p)|k?w|watts"),
    "soc": (f"{_BATTERY}?(soc|stateofcharge)(reported|pct)?", f"{_BATTERY}(level|charge)?|charge(level)?"),
    "asked_w": (f"{_BATTERY}?(power|p)?(asked|setpoint|set|requested|command(ed)?)(power)?",),
    "bus_v": ("(dc)?bus(voltage)?|(v|u|voltage)bus", "voltage|volts|v"),
}
_POWER_UNITS = POWER_W | {"mw": 1e-3}
_UNITS = {
    "battery_w": _POWER_UNITS,
    "soc": {"percent": 0.01, "pct": 0.01},
    "asked_w": _POWER_UNITS,
    "bus_v": {"v": 1.0, "volts": 1.0, "mv": 1e-3},
}
_ALL_UNITS = {unit for units in _UNITS.values() for unit in units}
_SETTING = "LOG"  # the table reader's remedies name keys of a scenario, and here those are options
_OPTIONS = {"time_column": "--column time=NAME", "date_order": "--date-order", "decimal": "--decimal"}
_LONGEST_HOLE_S = 180.0  # a row or two that a logger missed


@dataclass(frozen=True)
class Hints:
    """What a table does not say of itself. `columns` gives the heading or position of `time` or of a quantity."""

    columns: Mapping[str, str] = field(default_factory=dict)
    power_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    reverse_sign: bool = False
    own_law: bool = False


def read_csv_log(path: Path, plate: Nameplate, hints: Hints, characterised: bool = False) -> Log:
    """In a `characterised` kit's log, an empty `asked_w` means that it was driven by voltage."""
    _check(hints)
    try:
        frame, notes = _read(path, hints)
    except InputError as error:
        setting = re.compile(rf"{_SETTING}\.({'|'.join(_OPTIONS)})")
        problems = [
            replace(p, remedy=setting.sub(lambda m: _OPTIONS[m[1]], p.remedy)) for p in error.problems
        ]
        raise InputError(*problems) from None
    frame = frame.reindex(columns=list(_NAMES))
    own_law = hints.own_law or (characterised and not frame["asked_w"].count())
    notes += _blank_the_impossible(frame, path, plate)
    frame = _one_row_a_time(frame, notes)
    if frame["battery_w"].count() < 2:
        raise bad_input(path, "it has fewer than two readings of power", "Export a longer log.")
    joined = _joined(frame, plate)
    frame.loc[frame["battery_w"].isna(), "bus_v"] = np.nan  # it is of use only beside the power it caused
    if own_law:
        frame["asked_w"] = np.nan
    battery_w = frame["battery_w"].ffill().fillna(0).to_numpy()
    time_s = frame.index.to_numpy(float)
    log = Log(
        name=path.name,
        plate=plate,
        time_s=time_s,
        battery_w=battery_w,
        soc=frame["soc"].to_numpy(),
        asked_w=frame["asked_w"].to_numpy(),
        bus_v=frame["bus_v"].to_numpy(),
        joined=joined,
        timings=((previous(battery_w) + battery_w) / 2, previous(battery_w), battery_w),
        own_law=own_law,
        notes=(*notes, *gap_notes(time_s, joined)),
    )
    return log.with_sign_reversed() if hints.reverse_sign else log


def _check(hints: Hints) -> None:
    for option, given, choices in (
        *(("--column", name, ("time", *_NAMES)) for name in hints.columns),
        ("--power-unit", hints.power_unit, ("W", "kW", "mW")),
        ("--date-order", hints.date_order, ("day_first", "month_first", "year_first")),
        ("--decimal", hints.decimal, (".", ",")),
    ):
        if given is not None and given not in choices:
            raise bad_input(option, f"{given!r} is not known", suggest(given, choices))


def _read(path: Path, hints: Hints) -> tuple[pd.DataFrame, list[str]]:
    """The quantities that the table has, in our units, by the time in seconds."""

    def recognise(columns: Sequence[Column]) -> int:
        given = {squash(heading) for heading in hints.columns.values()}
        known = sum(bool(_candidates(columns, quantity)) for quantity in _NAMES)
        return known + count_time_names(columns) + sum(squash(column.name) in given for column in columns)

    table = open_table(path, recognise)
    chosen = {
        quantity: table.column(int(name) if name.isdecimal() else name, f"--column {quantity}=NAME")
        for quantity, name in hints.columns.items()
    }
    time = chosen.pop("time", None)
    for quantity in _NAMES:
        found = _candidates([c for c in table.columns if c not in chosen.values()], quantity)
        if quantity not in chosen and len(found) > 1:
            fault = f"{quantity} may be any of {listing(found)}"
            raise bad_input(path, fault, f"Name one with --column {quantity}=NAME.")
        if found:
            chosen.setdefault(quantity, found[0])
    if "battery_w" not in chosen:
        raise table.lacks("column of the battery's power", "Name it with --column battery_w=NAME.")
    body, time_s = _read_times(table, time, list(chosen.values()), hints)
    values = {quantity: _numbers(body, column, quantity, hints) for quantity, column in chosen.items()}
    guessed = [f"{column} as {quantity}" for quantity, column in chosen.items() if column.name != quantity]
    notes = [f"It reads {', '.join(guessed)}."] if guessed else []
    return pd.DataFrame(values, index=time_s), [*notes, *body.notes]


def _candidates(columns: Sequence[Column], quantity: str) -> list[Column]:
    fitting = [column for column in columns if column.unit(_ALL_UNITS) in (None, *_UNITS[quantity])]
    for pattern in _NAMES[quantity]:
        if found := [column for column in fitting if re.fullmatch(pattern, column.stem(_ALL_UNITS))]:
            return found
    return []


def _read_times(table: Table, time: Column | None, others: list[Column], hints: Hints) -> tuple[Body, Floats]:
    counters = [c for c in table.columns if re.fullmatch("t|time|elapsed(time)?", c.stem(DURATION_S))]
    for column in [time] if time else counters:
        if (unit := column.unit(DURATION_S)) and column in table.numeric():
            body = table.read([column, *others], hints.decimal, _SETTING)
            time_s = body.numbers(column) * DURATION_S[unit]
            body.keep(~np.isnan(time_s))
            return body, time_s[~np.isnan(time_s)]
    or_else = "If a column counts the time from the start, give its unit in its heading, as in time_s."
    times = find_time_columns(table, time.position + 1 if time else None, _SETTING, or_else=or_else)
    if not times.dated and "clock" not in times.roles:
        raise bad_input(table.path, f"{times.columns[0]} holds bare numbers and no dates", or_else)
    body = table.read([*times.columns, *others], hints.decimal, _SETTING)
    stamps = _stamps(body, times, hints.date_order)
    time_s = stamps.moment_s.astype(float)
    return body, time_s if stamps.dated else np.unwrap(time_s, period=DAY_S)


def _stamps(body: Body, times: TimeColumns, order: str | None) -> Stamps:
    try:
        return read_stamps(body, times, order)
    except InputError as error:
        if order or "date_order" not in str(error):
            raise
        # Within one day it does not matter which part of the date is the month.
        stamps = read_stamps(body, times, "day_first")
        if np.ptp(stamps.wall_s // DAY_S):
            raise
        return stamps


def _numbers(body: Body, column: Column, quantity: str, hints: Hints) -> Floats:
    if quantity == "soc":
        body.cells[column] = np.strings.rstrip(body.cells[column], "% \xa0")
        soc = body.numbers(column)
        # The heading cannot settle this, since a spreadsheet holds 55 % as 0.55.
        in_per_cent = (soc > 1.5).sum() > 0.1 * (soc > 0).sum()
        return soc / 100 if in_per_cent else soc
    units = _UNITS[quantity]
    unit = hints.power_unit.lower() if hints.power_unit and units is _POWER_UNITS else column.unit(units)
    return body.numbers(column) * (units[unit] if unit else 1.0)


def _blank_the_impossible(frame: pd.DataFrame, path: Path, plate: Nameplate) -> list[str]:
    """Loggers write -1, 255 or 9999 for a reading that they lack."""
    notes = []
    for quantity, low, high, remedy in (
        ("battery_w", -3 * plate.power_w, 3 * plate.power_w, "Check --power-w and --power-unit."),
        ("soc", -0.005, 1.1, "Give it as a fraction or in per cent, or name another with --column soc=NAME."),
    ):
        beyond = (frame[quantity] < low) | (frame[quantity] > high)
        if beyond.sum() > 0.2 * frame[quantity].count():
            fault = f"{quantity} reaches {frame[quantity][beyond].abs().max():g}, which this kit cannot"
            raise bad_input(path, fault, remedy)
        if beyond.any():
            frame.loc[beyond.to_numpy(), quantity] = np.nan
            notes.append(
                f"{quantity} is impossible in {counted(beyond.sum(), 'row')}, and counts as missing."
            )
    return notes


def _one_row_a_time(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """In order of time. Rows with one stamp are averaged, unless their charges show that they are far apart."""
    groups = frame.groupby(level=0)
    merged = groups.mean()
    clashing = groups["soc"].max() - groups["soc"].min() > 0.025
    if clashing.any():
        notes.append(
            f"Rows disagree at {counted(clashing.sum(), 'time stamp')}, as when the clocks go back or two kits "
            "share a log. They are left out."
        )
    return merged[~clashing]


def _joined(frame: pd.DataFrame, plate: Nameplate) -> Flags:
    """False for the rows that lie in a gap of the power's readings, or end one."""
    time_s = frame.index.to_numpy(float)
    known_s = time_s[frame["battery_w"].notna()]
    steps_s = np.diff(known_s)
    hole_s = min(_LONGEST_HOLE_S, 0.02 * 3600 * plate.capacity_wh / plate.power_w)
    unbroken = steps_s <= max(1.75 * float(np.quantile(steps_s, 0.75, method="lower")), hole_s)
    return np.concatenate([[False], unbroken, [False]])[np.searchsorted(known_s, time_s)]
