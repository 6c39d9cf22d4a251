"""Finding the columns that say when each row of a series is, and reading them."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from feederlab.errors import InputError, Problem, bad_input
from feederlab.inputs.tables.columns import Column, named, words
from feederlab.inputs.tables.dates import Parsed, looks_like_time, parse_times
from feederlab.inputs.tables.header import day_per_row
from feederlab.inputs.tables.numerals import is_number
from feederlab.inputs.tables.parts import PARTS, clock_from_parts, day_from_parts
from feederlab.inputs.tables.table import Body, Table
from feederlab.inputs.tables.zones import fixed_zone, parse_offset_s, wall_to_utc
from feederlab.scenario.files import Heading
from feederlab.units import DAY_S
from plant.arrays import Floats, Ints

Convention = Literal["start", "end", "instant", "change"]  # the last: a value holds until the next row

_TIME = re.compile(
    r"time(?!zone|step)|date|datum|zeit|fecha|^(ts|t|dt|data|hora|heure|epoch|unix|period\w+)$"
)
_ISSUE = re.compile(r"issue|init|(^|_)run|ref(erence)?_?time|base_?time|created|generated|made|publish")
_VALID = re.compile(r"valid|target")
_NOT_THE_ROWS_TIME = re.compile(r"sun_?(rise|set)|tm[xn]|lead|horizon")


class SkippedHourError(InputError):
    """The stamps do not keep the zone that they are read in."""


@dataclass(frozen=True)
class TimeColumns:
    """By role: `stamp` or the parts of a date, and `clock` or `hour` and `minute` if they stand apart."""

    roles: dict[str, Column]
    counters: tuple[Column, ...] = ()  # in a table with no stamps, those that only number its rows

    @property
    def columns(self) -> list[Column]:
        return [*self.roles.values(), *self.counters]

    @property
    def dated(self) -> bool:
        return bool(self.roles.keys() & {"stamp", "day", "day_of_year"})

    @property
    def convention(self) -> Convention | None:
        names = "_".join(word for column in self.roles.values() for word in words(column.name))
        if names.replace("_", "").startswith("lastchanged"):  # as Home Assistant heads it
            return "change"
        if re.search(r"(^|_|period|interval|time|hour)end(ing|time)?($|_)", names):
            return "end"
        return "start" if re.search("start|begin", names) else None

    @property
    def zone(self) -> dt.tzinfo | None:
        return next(filter(None, map(zone_in_name, self.columns)), None)


@dataclass(frozen=True, eq=False)
class Stamps:
    wall_s: Ints
    offset_s: Floats  # NaN where a stamp carries none
    dated: bool  # else times of day alone, laid on 1 January 1970
    counted: bool = False  # from the first, in elapsed time, so that no change of the clocks moves them

    @property
    def moment_s(self) -> Ints:
        """Equal for rows of the same time, before the zone of bare stamps is known."""
        return self.wall_s - np.nan_to_num(self.offset_s).astype(np.int64)

    def implied_convention(self, body: Body) -> Convention:
        """For a table that does not say what its stamps mark."""
        first_s, last_s = self.wall_s.min(), self.wall_s.max()
        if self.counted or not 0 < first_s % DAY_S <= 3600:
            return "start"
        early_s = np.unique(self.wall_s[self.wall_s < first_s + DAY_S])
        if len(early_s) < 2 or first_s % DAY_S != np.median(np.diff(early_s)):
            return "start"
        began = f"{first_s % DAY_S // 3600:02}:{first_s % 3600 // 60:02}"
        if last_s % DAY_S:
            body.note(
                f"the rows begin at {began}. If a stamp marks the end, set {body.setting}.stamps to end."
            )
            return "start"
        body.note(
            f"the days run from {began} to 24:00, so stamps are taken as ends; {body.setting}.stamps changes that."
        )
        return "end"

    def in_utc(self, zone: dt.tzinfo, body: Body) -> Ints:
        """`zone` is that of the stamps that carry no offset."""
        if self.counted and np.isnan(self.offset_s[0]):
            return self.wall_s - self.wall_s[0] + wall_to_utc(self.wall_s[:1], zone)[0]
        utc_s = self.moment_s
        bare = np.flatnonzero(np.isnan(self.offset_s))
        utc_s[bare], skipped = wall_to_utc(self.wall_s[bare], zone)
        # A lone 02:00 may end the last interval before the change; with 03:00 too, the clock never changed.
        if len(skipped) and np.isin(utc_s[bare[skipped]], np.delete(utc_s, bare[skipped])).any():
            index = bare[skipped[0]]
            standard = fixed_zone(self.wall_s[index] - utc_s[index])
            fault = f"clocks in {zone} skip this time for daylight saving, so the file follows another zone"
            remedy = f"If it keeps standard time all year, set {body.setting}.timezone to {standard}."
            raise SkippedHourError(Problem(body.place(index), fault, remedy))
        return utc_s


def zone_in_name(column: Column) -> dt.tzinfo | None:
    """The zone in a heading such as `time (UTC)` or `Date Time, GMT-06:00`."""
    text = f"{column.name} {column.below}".lower()
    for part in re.findall(r"(?:utc|gmt)\s*[-+−]\s*\d\d?(?::?\d\d)?|[a-z]{2,}", text):
        if (offset_s := parse_offset_s(part)) is not None:
            return fixed_zone(offset_s)
    return None


def count_time_names(columns: Sequence[Column]) -> int:
    """1 if any of the names is that of a time, for finding the header."""
    return int(any(_TIME.search(column.key) for column in columns) or bool(named(columns, PARTS["hour"])))


def issue_column(table: Table) -> Column | None:
    """Where a forecast says when it was made."""
    dated = [column for column in table.columns if content_of(table, column) in ("stamp", "date")]
    issues = [column for column in dated if _ISSUE.search(column.slug)]
    if any(_VALID.search(column.slug) for column in dated):  # then `forecast_time` is not the valid time
        issues += [column for column in dated if column.slug.startswith("forecast")]
    return next((column for column in issues if not _VALID.search(column.slug)), None)


def is_time_name(column: Column) -> bool:
    return bool(_TIME.search(column.key) or named([column], "|".join(PARTS.values())))


def find_time_columns(
    table: Table, hint: Heading | None, setting: str, but: Column | None = None, or_else: str = ""
) -> TimeColumns:
    """`or_else` is a further remedy for a table that has none."""
    if not any(map(table.sample, table.columns)):
        raise bad_input(table.path, "there are no rows under the header", "Export the data again.")
    content = {
        column: content_of(table, column)
        for column in table.columns
        if not _NOT_THE_ROWS_TIME.search(column.slug)
        and column != but
        and column.name not in ("_start", "_stop")  # InfluxDB repeats the range of the query in every row
    }
    parts = {role: found[0] for role, names in PARTS.items() if (found := named(table.columns, names))}
    parts = {role: column for role, column in parts.items() if not content.get(column)}
    hinted = table.column(hint, f"{setting}.time_column") if hint else None
    if hinted:
        content[hinted] = content_of(table, hinted, is_time=True) or "stamp"

    def best(kind: str) -> Column | None:
        found = [column for column in content if content[column] == kind]
        return min(found, key=partial(_preference, hinted=hinted), default=None)

    clock, stamp, date = best("clock"), best("stamp"), best("date")
    time_of_day: dict[str, Column] = (
        {"clock": clock} if clock else {r: parts[r] for r in ("hour", "minute") if r in parts}
    )
    if not clock and "hour" not in parts:
        # A column of 0, 100, ... 2300 may go by any name for a time.
        numeric = [c for c in content if not content[c] and (c.key == "time" or zone_in_name(c))]
        time_of_day = {"hour": numeric[0]} if numeric else {}
    if stamp and (hinted is None or content[hinted] == "stamp"):
        return TimeColumns({"stamp": stamp})
    if date and not time_of_day and len(named(table.columns, r"\D*\d+\D*")) >= 24:
        stems = {re.sub(r"\d+", "", column.key) for column in table.numeric()[-23:]}
        if len(stems) == 1:
            raise day_per_row(table.path)
    if date:
        return TimeColumns({"stamp": date} | time_of_day)
    for roles in (("year", "month", "day"), ("year", "day_of_year"), ("month", "day"), ("day_of_year",)):
        if parts.keys() >= set(roles):
            return TimeColumns({role: parts[role] for role in roles} | time_of_day)
    if time_of_day and not parts.keys() & {"month", "day", "day_of_year"}:
        return TimeColumns(time_of_day)
    remedy = f"Add one with stamps such as 2024-01-31 13:00, or name it in {setting}.time_column."
    raise table.lacks("column of dates and times", f"{remedy} {or_else}".strip())


def _preference(column: Column, hinted: Column | None) -> tuple[bool, ...]:
    ends = TimeColumns({"stamp": column}).convention == "end"
    return column != hinted, bool(_ISSUE.search(column.slug)), zone_in_name(column) is None, ends


def content_of(
    table: Table, column: Column, is_time: bool = False
) -> Literal["stamp", "date", "clock"] | None:
    """What the first cells of a column hold."""
    sample = table.sample(column)
    # Serial numbers and Unix times count only under a name that says they are times.
    may_be_number = is_time or bool(_TIME.search(column.key) or _ISSUE.search(column.slug))
    may_be_number |= not column.name and not any(map(table.sample, table.columns[: column.position]))
    times = [cell for cell in sample[:3] if looks_like_time(cell) or (may_be_number and is_number(cell))]
    if not times:
        return None
    parsed = [parse_times(np.array(sample), order, str, "") for order in ("day_first", "month_first")]
    dated = ~(np.isnan(parsed[0].day) & np.isnan(parsed[1].day))
    clock_s = parsed[0].clock_s
    if dated.any():
        return "stamp" if (clock_s[dated] > 0).any() else "date"
    return "clock" if (~np.isnan(clock_s)).mean() > 0.5 else None


def read_stamps(body: Body, columns: TimeColumns, order: str | None) -> Stamps:
    """Rows that have no stamp, such as a legend under the table, are dropped from `body`."""
    roles, path = columns.roles, body.table.path
    leading = roles.get("stamp") or columns.columns[0]
    _drop_text_rows(body, leading)
    if not len(body.rows):
        raise bad_input(path, "there are no rows with a time under the header", "Export the data again.")
    clock_s, offset_s = np.full((2, len(body.rows)), np.nan)
    if "stamp" in roles:
        parsed = parse_column(body, leading, order, unbroken=True)
        day, clock_s, offset_s = parsed.day, parsed.clock_s, parsed.offset_s
    else:
        day = day_from_parts(body, roles) if columns.dated else np.zeros(len(body.rows))
    if "clock" in roles:
        parsed = parse_column(body, roles["clock"], order)
        clock_s, offset_s = parsed.clock_s, parsed.offset_s
    elif "hour" in roles:
        clock_s = clock_from_parts(body, roles)
    elif np.isnan(clock_s).all():
        fault = "the rows have dates but no time of day, so the values are daily or coarser"
        raise bad_input(path, fault, "Use data with a row for every hour or less.")
    else:
        clock_s = np.nan_to_num(clock_s)  # spreadsheets leave out 00:00
    wall_s = day * DAY_S + clock_s
    if np.isnan(wall_s).any():
        raise _not_a_time(body, int(np.isnan(wall_s).argmax()), columns.columns)
    return Stamps(_with_midnight_last(wall_s.astype(np.int64)), offset_s, columns.dated)


def _with_midnight_last(wall_s: Ints) -> Ints:
    """Some meters write 24:00 as 00:00, under the date of the day that it ends."""
    steps_s = np.diff(wall_s)
    back = np.flatnonzero((steps_s <= 3600 - DAY_S) & (steps_s > -DAY_S) & (wall_s[1:] % DAY_S == 0))
    midnight = wall_s % DAY_S == 0
    each_day = len(back) and len(back) >= (midnight & np.r_[True, steps_s != 0]).sum()
    return wall_s + DAY_S * midnight if each_day and (steps_s < 0).mean() < 0.1 else wall_s


def parse_column(body: Body, column: Column, order: str | None, unbroken: bool = False) -> Parsed:
    place = partial(body.place, column=column)
    parsed = parse_times(body.cells[column], order, place, str(body.setting), unbroken)
    if parsed.unreadable.any():
        raise _not_a_time(body, int(parsed.unreadable.argmax()), [column], order)
    if parsed.inferred_order:
        first = parsed.inferred_order.removesuffix("_first")
        body.note(f"the dates are read with the {first} first, since only then do they follow one another.")
    return parsed


def _not_a_time(body: Body, index: int, columns: list[Column], order: str | None = None) -> InputError:
    text = " ".join(body.cells[column][index][:40] for column in columns)
    fault = f"{text!r} is not a date and time" + (f" with date_order set to {order}" if order else "")
    return bad_input(body.place(index), fault, "Write it like 2024-01-31 13:00, or remove the row.")


def _drop_text_rows(body: Body, column: Column) -> None:
    cells = body.cells[column]
    stamped = np.strings.isdigit(cells.astype("U1"))
    for index in np.flatnonzero(~stamped):
        stamped[index] = looks_like_time(cells[index])
    if not stamped.any():
        body.keep(stamped)
        return
    last = len(cells) - 1 - int(stamped[::-1].argmax())
    # A logger that is stopped while it writes leaves half a stamp and no values.
    if last and len(body.cells) > 1 and len(cells[last]) < len(cells[last - 1]):
        stamped[last] = any(others[last] for other, others in body.cells.items() if other != column)
    if len(among := np.flatnonzero(~stamped[:last])):
        body.note(f"{len(among)} rows with no time were skipped, the first being row {body.rows[among[0]]}.")
    body.keep(stamped)
