"""Grid availability: the grid's state at each step, or at each change."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feederlab.errors import bad_input
from feederlab.inputs.grid_states import read_down
from feederlab.inputs.tables.columns import listing, named, squash
from feederlab.inputs.tables.regular import MAX_STEP_S, describe_duration, last_at_each_time
from feederlab.inputs.tables.series import SeriesReader
from feederlab.inputs.tables.several import SENSOR, require_one_series, source_columns
from feederlab.inputs.tables.stamps import count_time_names
from feederlab.inputs.tables.table import Body
from feederlab.scenario.events import Outage
from plant.arrays import Floats, Ints

_SHORT_GAP_S = 900  # a logger's restart, or one lost reading; a longer gap may well hide an outage


@dataclass(frozen=True, eq=False)
class Availability:
    start_s: int  # in UTC, as are the others
    end_s: int
    step_s: int | None  # none for a log written on change
    outages_s: Ints  # (outages, start and end)
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Stretches:
    """Unbroken stretches of time, each from one edge to the next."""

    edges_s: Ints
    down: Floats  # 1, 0, or NaN in a gap
    rows: Ints  # the row that each comes from or follows, as an index into the body

    def runs(self, wanted: np.ndarray) -> Ints:
        """The first stretch of each run of wanted ones, and the one after its last."""
        return np.flatnonzero(np.diff(np.r_[False, wanted, False])).reshape(-1, 2)


def read_availability(outage: Outage, timezone: str, setting: str) -> Availability:
    reader = SeriesReader(outage, setting, "")
    wanted = squash(str(outage.column))
    table = reader.open(
        Path(str(outage.file)), lambda row: count_time_names(row) + any(c.key == wanted for c in row)
    )
    times = reader.time_columns(table)
    columns = [column for column in table.numeric(but=times.columns) if column.position not in table.where]
    if outage.column is not None:
        columns = [table.column(outage.column, f"{setting}.column")]
    if not columns:
        raise table.lacks("column of 1 and 0", "Add one, with 1 for a grid that is up.")
    stated = outage.stamps or times.convention
    sources = source_columns(table, but=columns, on_change=stated == "change")
    labels = named([*sources, *(table.columns[at] for at in table.where)], f"({SENSOR})(id|name)?")
    body = table.read([*times.columns, *columns, *sources, *labels], outage.decimal, setting)
    stamps = reader.stamps(body, times, outage.date_order)
    if not stamps.dated or len(body.rows) < 2:
        raise bad_input(table.path, "the rows are not a series with dates", reader.how_to_stamp.strip())
    time_s = stamps.in_utc(
        ZoneInfo(outage.timezone) if outage.timezone else times.zone or ZoneInfo(timezone), body
    )
    codes = pd.factorize(body.cells[columns[0]].astype(object))[0]
    require_one_series(body, time_s, codes[:, None].astype(float), None, sources)
    if len(columns) > 1:
        values = np.column_stack([body.numbers(column, lenient=False) for column in columns])
        if not np.array_equal(values, np.broadcast_to(values[:, :1], values.shape), equal_nan=True):
            fault = f"{listing(columns)} differ, so it holds several series, such as one for each year"
            remedy = f"Set {setting}.column to one, such as {columns[0].position + 1}."
            raise bad_input(table.path, fault, remedy)
    down = read_down(body, columns[0], [body.cells[label][0] for label in labels], outage)

    rows, step_s = last_at_each_time(time_s), None
    if len(rows) < 2 or np.isnan(down[rows]).all():
        fault = f"{columns[0]} does not give the grid's state at two different times"
        raise bad_input(table.path, fault, f"Export the data again, or name another in {setting}.column.")
    if stated == "change" or (
        not outage.stamps and not outage.step and _are_changes(time_s[rows], down[rows])
    ):
        stretches = _Stretches(time_s[rows], down[rows[:-1]], rows[:-1])
        last = rows[~np.isnan(down[rows])][-1]
        if down[last] == 1:
            fault = "the log ends with the grid down, so this outage has no end"
            remedy = f"Add a row for when it came back, or remove this one. If the row means up, set {setting}.down."
            raise bad_input(body.place(last), fault, remedy)
    else:
        _refuse_clashes(body, time_s, down)
        usual_s = int(np.quantile(np.diff(time_s[rows]), 0.5, method="lower"))
        step_s = outage.step or min(usual_s, MAX_STEP_S)
        stretches = _sampled(time_s, down, rows, step_s, (stated or stamps.implied_convention(body)) == "end")
    edges_s, is_down = stretches.edges_s, _with_gaps_filled(stretches, body, outage.gaps) == 1
    if not outage.down and (share := np.average(is_down, weights=np.diff(edges_s))) > 0.5:
        body.note(
            f"the grid is down {share:.0%} of the time. If it is the other way round, set {setting}.down."
        )
    return Availability(
        int(edges_s[0]), int(edges_s[-1]), step_s, edges_s[stretches.runs(is_down)], tuple(body.notes)
    )


def _are_changes(time_s: Ints, down: Floats) -> bool:
    """Whether the rows keep to no step, and each gives another state than the one before."""
    spacing_s = np.diff(time_s)
    has_step = np.ptp(spacing_s) == 0 and spacing_s[0] <= MAX_STEP_S
    return not has_step and bool(np.diff(np.nan_to_num(down, nan=-1)).all())


def _refuse_clashes(body: Body, time_s: Ints, down: Floats) -> None:
    by_time = pd.Series(down).groupby(time_s)
    if (clashes := (by_time.transform("max") > by_time.transform("min")).to_numpy()).any():
        fault = "another row has the same time but the other state"
        remedy = f"Remove one. If the clock went back for daylight saving, set {body.setting}.timezone to its zone."
        raise bad_input(body.place(int(clashes.argmax())), fault, remedy)


def _sampled(time_s: Ints, down: Floats, rows: Ints, step_s: int, at_ends: bool) -> _Stretches:
    """A row lasts until the next, or for one step where rows are missing after it."""
    starts_s = time_s[rows] - step_s * at_ends
    pauses = np.flatnonzero(np.diff(starts_s) >= 1.5 * step_s)
    edges_s = np.insert(np.r_[starts_s, starts_s[-1] + step_s], pauses + 1, starts_s[pauses] + step_s)
    return _Stretches(
        edges_s, np.insert(down[rows], pauses + 1, np.nan), np.insert(rows, pauses + 1, rows[pauses])
    )


def _with_gaps_filled(stretches: _Stretches, body: Body, hint: str | None) -> Floats:
    """A logger that runs on the grid falls silent with it, so a long gap is never just taken as up."""
    gaps = stretches.runs(np.isnan(stretches.down))
    if not len(gaps):
        return stretches.down
    lengths_s = np.diff(stretches.edges_s[gaps])[:, 0]
    setting, states = body.setting, pd.Series(stretches.down)
    if hint is None and lengths_s.max() > _SHORT_GAP_S:
        fault = f"from here the grid's state is not given for {describe_duration(lengths_s.max())}"
        remedy = (
            f"Set {setting}.gaps to down if the logger stops when the grid does, to hold if the last state "
            "lasts until the next, as in a log written on change, or to up."
        )
        raise bad_input(body.place(stretches.rows[gaps[lengths_s.argmax(), 0]]), fault, remedy)
    filled = {"up": "the grid is up", "down": "the grid is down"}.get(hint or "", "the last state holds")
    body.note(
        f"the state is not given for {describe_duration(lengths_s.sum())} in all, during which {filled}; "
        f"{setting}.gaps changes that."
    )
    return (
        states.fillna(float(hint == "down")) if hint in ("up", "down") else states.ffill().bfill()
    ).to_numpy()
