"""From stamped rows in any order and at any spacing to means over equal intervals, with energy preserved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederlab.errors import bad_input
from feederlab.inputs.tables.stamps import Convention
from feederlab.inputs.tables.table import MAX_CELLS, MAX_ROWS, Body
from feederlab.units import DAY_S
from plant.arrays import Floats, Ints

MIN_STEP_S = 60
MAX_STEP_S = 3600
MAX_SPAN_YEARS = 100
_STEADY_ROWS = 24  # this many at one spacing are a change of step, and not a run of gaps


@dataclass(frozen=True, eq=False)
class Intervals:
    """Rows in order of time, each a mean from `start_s` (UTC) for `width_s`."""

    start_s: Ints
    width_s: Ints
    values: Floats  # (rows, columns), NaN where missing
    step_s: int  # every regular spacing among them is a multiple of it
    held: bool = False  # each row lasts until the next, so they keep to no step of their own


@dataclass(frozen=True, eq=False)
class Grid:
    start_s: int
    step_s: int
    values: Floats  # (intervals, columns), NaN in gaps
    disagreeing: int = 0  # intervals for which two sets of rows gave different values

    @property
    def starts(self) -> pd.DatetimeIndex:
        first = pd.Timestamp(self.start_s, unit="s", tz="UTC")
        return pd.date_range(first, periods=len(self.values), freq=f"{self.step_s}s", unit="ns")


def last_at_each_time(time_s: Ints) -> Ints:
    """The rows in order of time. Of several changes within one second, only the latest is kept."""
    rows = np.arange(len(time_s))[:: 1 if np.sign(np.diff(time_s)).sum() >= 0 else -1]
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    return rows[np.r_[np.diff(time_s[rows]) > 0, True]]


def merge_repeats(
    time_s: Ints, values: Floats, body: Body, keep: str | None, on_change: bool = False
) -> tuple[Ints, Floats]:
    """Sorts the rows and leaves one for each time."""
    if (np.diff(time_s) > 0).all():
        return time_s, values
    if on_change and keep is None:
        latest = last_at_each_time(time_s)
        return time_s[latest], values[latest]
    by_time = pd.DataFrame(values).groupby(time_s)
    if keep is None and (clash := (by_time.max() - by_time.min() > 1e-9).any(axis=1)).any():
        first, *others = np.flatnonzero(time_s == clash.idxmax()).tolist()
        fault = f"row {body.rows[others[-1]]} has the same time but other values"
        remedy = f"Set {body.setting}.repeats to first, last or mean."
        apart_s = np.diff(clash.index[clash])
        new_year = apart_s >= 300 * DAY_S
        if apart_s[~new_year].sum() / 3600 <= new_year.sum() + 1:  # an hour a year
            remedy = (
                f"If the clock went back for daylight saving, set {body.setting}.timezone to its zone, such as "
                f"Europe/Berlin. Otherwise set {body.setting}.repeats to first, last or mean."
            )
        raise bad_input(body.place(first), fault, remedy)
    merged = by_time.agg(keep or "first")
    return merged.index.to_numpy(), merged.to_numpy(copy=True)


def to_intervals(
    time_s: Ints, values: Floats, convention: Convention, amounts: Sequence[bool], place: object
) -> Intervals:
    """Gives each row its interval. Columns marked in `amounts` hold joules per row, and become watts."""
    if len(time_s) < 2:
        raise bad_input(place, "one row is not a series", "Give at least a day of values.")
    if convention == "change":
        if any(amounts):
            fault = "in a log written on change a value holds until the next row, which an energy cannot do"
            raise bad_input(place, fault, "Use the log of a power, or set the hint stamps to start or end.")
        return held_intervals(time_s, values)
    if np.median(np.diff(time_s)) < MIN_STEP_S - 5:
        time_s, values = _whole_minutes(time_s, values, convention, amounts)
        return Intervals(time_s, np.full(len(time_s), MIN_STEP_S), values, MIN_STEP_S)
    # Loggers are late by a second or two, and spreadsheets turn 10:00 into 09:59:59.99.
    phase_s = time_s[0] % 60 if 10 < np.median(time_s % 60) < 50 else 0
    time_s = (time_s - phase_s + 30) // 60 * 60 + phase_s
    if not (distinct := np.r_[True, np.diff(time_s) > 0]).all():
        time_s, values = time_s[distinct], values[distinct]
    spacing_s = np.diff(time_s) if len(time_s) > 1 else np.array([MIN_STEP_S])
    usual_s = _usual_spacing(spacing_s, place)
    # A row lasts until the next one (or since the last, if stamped at the end) unless rows are missing.
    pad = (1, 0) if convention == "end" else (0, 1)
    spacing_s, usual_s = np.pad(spacing_s, pad, constant_values=DAY_S), np.pad(usual_s, pad, mode="edge")
    width_s = np.where(spacing_s < 1.5 * usual_s, spacing_s, usual_s)[: len(time_s)]
    start_s = time_s - {"start": 0, "end": width_s, "instant": usual_s[: len(time_s)] // 2}[convention]
    if any(amounts):
        values = np.where(amounts, values / width_s[:, None], values)
    return Intervals(start_s, width_s, values, math.gcd(MAX_STEP_S, int(np.gcd.reduce(usual_s))))


def held_intervals(time_s: Ints, values: Floats) -> Intervals:
    """Each row lasts until the next. The last one completes its day, if some other has held for as long."""
    width_s = np.diff(time_s)
    rest_s = -(time_s[-1] + 1 - time_s[0] // MIN_STEP_S * MIN_STEP_S) % DAY_S + 1
    last_s = rest_s if rest_s <= width_s.max() + MIN_STEP_S else 1
    return Intervals(time_s, np.r_[width_s, last_s], values, MIN_STEP_S, held=True)


def _whole_minutes(
    time_s: Ints, values: Floats, convention: Convention, amounts: Sequence[bool]
) -> tuple[Ints, Floats]:
    rates = np.where(amounts, values / np.median(np.diff(time_s)), values)
    means = pd.DataFrame(rates).groupby((time_s - (convention == "end")) // 60 * 60).mean()
    return means.index.to_numpy(), means.to_numpy(copy=True)


def _usual_spacing(spacing_s: Ints, place: object) -> Ints:
    """The step that the logger was set to at each row."""
    kinds, counts = np.unique(spacing_s, return_counts=True)
    regular = counts.max() >= 0.5 * len(spacing_s)
    main_s = kinds[counts.argmax()] if regular else np.quantile(spacing_s, 0.5, method="lower")
    if main_s > MAX_STEP_S:
        fault = f"the rows are {describe_duration(main_s)} apart, which is too coarse"
        remedy = "Use data with a row for every hour or less, or set the hint stamps to change"
        raise bad_input(place, fault, f"{remedy} if each value holds until the next row.")
    firsts = np.flatnonzero(np.r_[True, np.diff(spacing_s) != 0])
    lengths, run_s = np.diff(np.r_[firsts, len(spacing_s)]), spacing_s[firsts]
    steady = (run_s == main_s) | ((lengths >= _STEADY_ROWS) & (run_s <= MAX_STEP_S))
    return np.repeat(pd.Series(run_s).where(steady).ffill().bfill().to_numpy(np.int64), lengths)


def lay_on_grid(pieces: Sequence[Intervals], place: object, side_by_side: bool = False) -> Grid:
    """Joins sets of rows at the finest of their steps.

    Where they overlap the earlier set counts, unless each is to have a column of its own (`side_by_side`).
    """
    step_s = math.gcd(*(piece.step_s for piece in pieces))
    longest = max(pieces, key=lambda piece: len(piece.start_s))
    phase_s = 0 if longest.held else int(np.bincount(longest.start_s % step_s).argmax())
    first_s = min(int(piece.start_s.min()) for piece in pieces)
    last_s = max(int((piece.start_s + piece.width_s).max()) for piece in pieces)
    start_s = first_s - (first_s - phase_s) % step_s
    count = -((start_s - last_s) // step_s)
    columns = len(pieces) if side_by_side else longest.values.shape[1]
    _refuse_sparse(pieces, count, columns, last_s - first_s, place)
    values, disagreeing = np.full((count, columns), np.nan), 0
    for number, piece in enumerate(pieces):
        offset = (int(piece.start_s.min()) - start_s) // step_s
        means = _means(piece, start_s + offset * step_s, step_s)
        window = values[
            offset : offset + len(means), slice(number, number + 1) if side_by_side else slice(None)
        ]
        disagreeing += int((np.abs(window - means) > 1e-6).any(axis=1).sum())
        np.copyto(window, means, where=np.isnan(window))
    # An end interval that the rows barely reach into is not a gap.
    first, last = (
        int(2 * (first_s - start_s) > step_s),
        count - (2 * (start_s + count * step_s - last_s) > step_s),
    )
    return Grid(start_s + first * step_s, step_s, values[first:last], disagreeing)


def _means(piece: Intervals, start_s: int, step_s: int) -> Floats:
    """NaN for an interval of which less than half was measured."""
    begin_s = piece.start_s - start_s
    end_s = begin_s + piece.width_s
    first, count = begin_s // step_s, int(-(-end_s.max() // step_s))
    means = np.full((count, piece.values.shape[1]), np.nan)
    if (piece.width_s == step_s).all() and not (begin_s % step_s).any():
        means[first] = piece.values
        return means
    # Cut each row at the grid's edges; `row` and `cell` say whose each cut is.
    cuts = (end_s - 1) // step_s - first + 1
    row = np.repeat(np.arange(len(first)), cuts)
    cell = np.arange(len(row)) + np.repeat(first - (np.cumsum(cuts) - cuts), cuts)
    share = (np.minimum(end_s[row], (cell + 1) * step_s) - np.maximum(begin_s[row], cell * step_s)) / step_s
    for column, values in enumerate(piece.values.T):
        covered = np.bincount(cell, share * ~np.isnan(values)[row], count)
        total = np.bincount(cell, share * np.nan_to_num(values)[row], count)
        np.divide(total, covered, out=means[:, column], where=covered >= 0.5)
    return means


def _refuse_sparse(pieces: Sequence[Intervals], count: int, columns: int, span_s: int, place: object) -> None:
    measured_s = sum(int(piece.width_s.sum()) for piece in pieces)
    if span_s > 31 * DAY_S and measured_s < 0.05 * span_s:
        starts_s = np.sort(np.concatenate([piece.start_s for piece in pieces]))
        widest = int(np.diff(starts_s).argmax())
        before, after = (f"{pd.Timestamp(s, unit='s'):%Y-%m-%d}" for s in starts_s[widest : widest + 2])
        fault = (
            f"the rows cover only {measured_s / span_s:.1%} of their span, with none from {before} to {after}"
        )
        raise bad_input(place, fault, "Remove any row with a stray date, and check date_order.")
    limit = min(MAX_ROWS, MAX_CELLS // columns)
    if count > limit or span_s > MAX_SPAN_YEARS * 366 * DAY_S:
        fault = f"the series is over the limit of {MAX_SPAN_YEARS} years or {limit:,} intervals"
        raise bad_input(place, fault, "Cut it down, or average it over longer intervals.")


def describe_duration(seconds: float) -> str:
    if seconds >= 2 * DAY_S:
        return f"{round(seconds / DAY_S, 1):g} days"
    return f"{round(seconds / 3600, 1):g} h" if seconds >= 3600 else f"{round(seconds / 60, 1):g} min"


def describe_gaps(missing: np.ndarray, starts: pd.DatetimeIndex, step_s: int) -> str:
    """Such as `3 gaps, 0.4% of the time; the longest is 5 h from 2020-07-09 11:00`."""
    begins, ends = np.flatnonzero(np.diff(np.r_[False, missing, False])).reshape(-1, 2).T
    longest = int((ends - begins).argmax())
    length = describe_duration((ends - begins)[longest] * step_s)
    when = f"{length} from {starts[begins[longest]]:%Y-%m-%d %H:%M}"
    if len(begins) == 1:
        return f"1 gap of {when}"
    return f"{len(begins)} gaps, {missing.mean():.2%} of the time; the longest is {when}"
