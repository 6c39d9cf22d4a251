"""Measured load profiles, by household or for the whole village."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feederlab.errors import InputError, bad_input, suggest
from feederlab.inputs.load_columns import (
    SETTING,
    UNITS,
    Ids,
    LoadColumns,
    choose_columns,
    missing_units,
    refuse_a_part,
    unit_of,
)
from feederlab.inputs.tables.columns import ENERGY_J, Column, listing
from feederlab.inputs.tables.gaps import fill_from_other_days
from feederlab.inputs.tables.numerals import MISSING_NUMBERS
from feederlab.inputs.tables.regular import (
    Grid,
    Intervals,
    describe_duration,
    describe_gaps,
    held_intervals,
    lay_on_grid,
    merge_repeats,
    to_intervals,
)
from feederlab.inputs.tables.series import SeriesReader
from feederlab.inputs.tables.several import (
    require_one_series,
    require_one_source,
    source_columns,
    together_with,
)
from feederlab.inputs.tables.table import Body
from feederlab.scenario.files import LoadProfiles
from feederlab.units import DAY_S
from plant.arrays import Floats, Ints

_FURTHER_HINTS = f"Set {SETTING}.unit too, unless the heading gives it."
_LONGEST_UNSEEN_S = 3 * 3600  # of each day; more would be made up rather than filled in
_HOW_TO_HOLD = f"If a row is written only when the load changes, set {SETTING}.stamps to change."
_ANY_MONDAY_S = int(pd.Timestamp("2021-01-04").timestamp())  # the date of a profile that has none


@dataclass(frozen=True, eq=False)
class MeasuredLoads:
    """Mean power over equal intervals, with no gaps."""

    start: pd.Timestamp
    step_s: int
    power_w: Floats  # (intervals, columns)
    households: tuple[str, ...] | None  # whose each column is; None for one column of the whole village
    columns: tuple[Column, ...]  # that they were read from
    notes: tuple[str, ...] = ()


def read_loads(profiles: LoadProfiles, households: Sequence[str], timezone: str) -> MeasuredLoads:
    """`timezone` is the village's, which stamps follow unless they or the hints name another."""
    ids, reader = Ids(households), SeriesReader(profiles, SETTING, _FURTHER_HINTS)
    table = reader.open(Path(profiles.file), ids.count_names)
    times = reader.time_columns(table)
    found = choose_columns(
        table, [column for column in table.columns if column not in times.columns], ids, profiles
    )
    used = [*times.columns, *found.values, *filter(None, (found.whose, found.units))]
    stated = profiles.stamps or times.convention
    on_change = stated == "change"
    sources = source_columns(table, used, on_change)
    with together_with(missing_units(table, found, profiles.unit)):
        body = table.read([*used, *sources], profiles.decimal, SETTING)
        stamps = reader.stamps(body, times, profiles.date_order)
        try:
            readings = np.column_stack([body.numbers(column) for column in found.values])
        except InputError:  # the text may be the state of some other sensor
            require_one_source(body, stamps.moment_s, None, sources)
            raise
        groups = _rows_by_household(body, found.whose, ids) if found.whose else {}
        slot = stamps.moment_s * max(len(groups), 1)  # rows of different households do not clash
        for number, rows in enumerate(groups.values()):
            slot[rows] += number
        require_one_series(body, slot, readings, profiles.repeats, [] if groups else sources)
        if not stamps.dated:
            with reader.doubting(body, times):
                merge_repeats(slot, readings, body, profiles.repeats)
        # Whoever names a column that has a value in every row means it, even if many are zero.
        refuse_a_part(
            body, found, (np.isnan(readings) | (readings == 0) & (profiles.column is None)).all(axis=1)
        )
    if found.note:
        body.note(found.note)
    values, amounts = _in_si_units(body, found, readings, profiles.unit)
    if not stamps.dated:
        stamps = replace(stamps, wall_s=stamps.wall_s + _ANY_MONDAY_S)
    zone = ZoneInfo(profiles.timezone) if profiles.timezone else times.zone or ZoneInfo(timezone)
    convention = stated or stamps.implied_convention(body)
    if on_change:
        _refuse_empty_cells(body, found.values)

    def intervals(rows: Ints | slice) -> Intervals:
        part = replace(body, rows=body.rows[rows])
        own = replace(stamps, wall_s=stamps.wall_s[rows], offset_s=stamps.offset_s[rows])
        if stamps.counted and groups:
            own = replace(own, wall_s=stamps.wall_s[: len(own.wall_s)])
        time_s, merged = merge_repeats(
            own.in_utc(zone, part), values[rows], part, profiles.repeats, on_change
        )
        _refuse_meter_readings(merged, amounts, found.values, table.path)
        piece = to_intervals(time_s, merged, convention, amounts, table.path)
        if not (stated or stamps.counted or any(amounts)):
            _refuse_doubtful_silences(time_s, merged, piece, table.path)
        return piece

    pieces = [intervals(rows) for rows in groups.values()] or [intervals(slice(None))]
    grid, names = lay_on_grid(pieces, table.path, side_by_side=bool(groups)), tuple(groups) or found.owners
    if on_change:
        longest = describe_duration(max(piece.width_s.max() for piece in pieces))
        body.note(
            f"it is read as written on change: each value holds until the next row, for up to {longest}."
        )
    starts = grid.starts.tz_convert(timezone)
    _check_cover(grid, starts, body, [repr(name) for name in names] or [listing(found.values)], on_change)
    power_w = fill_from_other_days(grid.values, grid.step_s) * profiles.scale
    return MeasuredLoads(
        starts[0], grid.step_s, power_w, names or None, tuple(found.values), tuple(body.notes)
    )


def _in_si_units(
    body: Body, found: LoadColumns, readings: Floats, hint: str | None
) -> tuple[Floats, list[bool]]:
    """A column for each load, and for each whether it is in joules per row instead of watts."""
    units = [unit_of(body, column, found, hint) for column in found.values]
    amounts = [unit in ENERGY_J for unit in units]
    cleaned = [_cleaned(body, column, own) for column, own in zip(found.values, readings.T, strict=True)]
    values = np.column_stack(cleaned) * [UNITS[unit] for unit in units]
    if found.owners or len(units) == 1:
        return values, amounts
    if len(set(amounts)) > 1:
        fault = f"{listing(found.values)} mix power and energy, and cannot be summed"
        raise bad_input(body.table.path, fault, f"List columns of one kind in {SETTING}.column.")
    # Tariffs take turns and leave each other's cells empty; among phases an empty cell is a gap.
    blank = np.isnan(values)
    if blank.any(axis=1).mean() > 0.5:
        values[blank & ~blank.all(axis=1, keepdims=True)] = 0
    return values.sum(axis=1, keepdims=True), amounts[:1]


def _refuse_empty_cells(body: Body, columns: list[Column]) -> None:
    """Where logs written on change stand side by side, each row may hold only the value that changed."""
    for column in columns if len(columns) > 1 else ():
        if (empty := body.cells[column] == "").any():
            fault = "the cell is empty, which may mean that the value is unchanged or that it is missing"
            remedy = "Repeat the value above it, or write NaN."
            raise bad_input(body.place(int(empty.argmax()), column), fault, remedy)


def _refuse_doubtful_silences(time_s: Ints, power_w: Floats, as_gaps: Intervals, path: Path) -> None:
    """Rows that stop day after day may be lost, or left out as unchanged. Stops if the energy depends on which."""
    spacing_s, span_s = np.diff(time_s), time_s[-1] - time_s[0]
    silences_s = spacing_s[spacing_s > 1.5 * np.median(spacing_s)]
    if len(silences_s) < max(3, span_s // DAY_S) or silences_s.sum() < 0.05 * span_s:
        return
    if (np.diff(power_w, axis=0) == 0).all(axis=1).mean() > 0.5:  # so unchanged values are written too
        return
    grids = (lay_on_grid([rows], path) for rows in (held_intervals(time_s, power_w), as_gaps))
    held_wh, filled_wh = (
        24 * np.nansum(fill_from_other_days(grid.values, grid.step_s).mean(axis=0)) for grid in grids
    )
    if abs(held_wh - filled_wh) > 0.03 * held_wh:
        fault = (
            f"the rows pause {len(silences_s):,} times. That gives {held_wh:,.0f} Wh a day if each value "
            f"holds until the next row, but {filled_wh:,.0f} Wh if rows are missing"
        )
        raise bad_input(path, fault, f"{_HOW_TO_HOLD} If rows are missing, set it to start or end.")


def _check_cover(grid: Grid, starts: pd.DatetimeIndex, body: Body, names: list[str], on_change: bool) -> None:
    path, missing, per_day = body.table.path, np.isnan(grid.values), DAY_S // grid.step_s
    if len(starts) < per_day:
        fault = f"the rows cover {describe_duration(len(starts) * grid.step_s)}, which is less than a day"
        raise bad_input(path, fault, "Give a whole day or more.")
    if not missing.any():
        return
    unseen_s = (
        pd.DataFrame(missing).groupby(np.arange(len(starts)) % per_day).all().sum().to_numpy() * grid.step_s
    )
    worst = names[unseen_s.argmax()]
    if unseen_s.max() == DAY_S:
        raise bad_input(path, f"every value of {worst} is missing", "Fill them in, or remove them.")
    if unseen_s.max() > _LONGEST_UNSEEN_S and len(starts) > 1.5 * per_day:
        fault = f"{worst} has no value in the same {describe_duration(unseen_s.max())} of every day"
        remedy = (
            f"If other rows or columns hold those hours, list them too in {SETTING}.where or {SETTING}.column. "
            f"If nothing is used then, write 0. {_HOW_TO_HOLD}"
        )
        raise bad_input(path, fault, remedy)
    gaps = describe_gaps(missing.sum(axis=1) > 0, starts, grid.step_s)
    body.note(
        f"{gaps}. Gaps are filled from the same time of other days. {'' if on_change else _HOW_TO_HOLD}".strip()
    )


def _cleaned(body: Body, column: Column, values: Floats) -> Floats:
    values = np.where(np.isin(values, MISSING_NUMBERS), np.nan, values)
    if (negative := values < 0).any():
        if negative.sum() > (values > 0).sum():
            fault = "the values are mostly negative"
            raise bad_input(
                body.place(int(negative.argmax()), column), fault, "Write consumption as positive."
            )
        body.note(f"{negative.sum()} negative values of {column} are taken as zero.")
    return np.maximum(values, 0)


def _refuse_meter_readings(values: Floats, amounts: list[bool], columns: list[Column], path: Path) -> None:
    for series, is_amount, column in zip(values.T, amounts, columns, strict=False):
        rises = np.diff(series[~np.isnan(series)])
        if is_amount and (rises >= 0).all() and (rises > 0).sum() >= 12:
            fault = f"{column} only ever rises, so it is a meter's running total"
            raise bad_input(path, fault, "Give the difference from each reading to the next.")


def _rows_by_household(body: Body, whose: Column, ids: Ids) -> dict[str, Ints]:
    """For a table with a row for each household and time."""
    labels, codes = np.unique(body.cells[whose], return_inverse=True)
    households = [ids.find(label) for label in labels]
    if None in households:
        stranger = households.index(None)
        place = body.place(int(np.argmax(codes == stranger)), whose)
        label = labels[stranger]
        raise bad_input(place, f"the scenario has no household {label!r}", suggest(label, ids.all))
    rows = pd.Series(codes).groupby(np.array(households, dtype=object)[codes]).indices
    return {household: rows[household] for household in ids.all if household in rows}
