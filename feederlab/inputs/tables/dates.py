"""Dates and times of day as people, loggers and spreadsheets write them."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederlab.errors import bad_input
from feederlab.inputs.tables.columns import words
from feederlab.inputs.tables.zones import ABBREVIATIONS_H, parse_offset_s
from feederlab.units import DAY_S
from plant.arrays import Floats

_ORDERS = ("day_first", "month_first", "year_first")
_EPOCH = dt.datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_YEARS = range(1900, 2201)

_ZONE = rf"(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|(?:{'|'.join(ABBREVIATIONS_H)})\b"
_CLOCK = re.compile(
    r"(?<!\d)(?P<clock>(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    rf"(?:\s*(?P<half>[ap])(?:\.?\s?m)?\b\.?)?(?:\s*(?P<zone>{_ZONE}))?)"
    r"(?:/\d{4}-.*)?",  # the other end of an ISO 8601 interval
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)(?:[:T_ ]?([0-2]\d)([0-5]\d)?([0-5]\d)?)?(Z?)")
# English, Spanish, French, Portuguese and German.
_MONTHS = (
    *("jan|ene", "fe[bv]", "ma?e?r", "a[pbv]r", "ma[yi]", "jun|juin", "jul|juil", "aug|ago|aou", "se[pt]"),
    *("o[ck]t|out", "nov", "de[cz]|dic"),
)
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|t|at|of|de")


@dataclass(frozen=True, eq=False)
class Parsed:
    """What each cell holds; NaN for a part that it lacks."""

    day: Floats  # since 1970
    clock_s: Floats  # since that day's midnight, up to 24:00
    offset_s: Floats
    unreadable: np.ndarray  # it holds something else
    inferred_order: str | None  # set if only the sequence of the dates told day from month


def looks_like_time(cell: str) -> bool:
    """Whether a cell is a date or a time of day, in a form that no plain number has."""
    cell = cell.strip()
    if not 4 <= len(cell) <= 60 or not re.search(r"\d", cell) or re.fullmatch(r"[-+]?\d*[.,]?\d*", cell):
        return False
    date, clock = _split(cell)
    return not np.isnan(_days(date)).all() if date.strip() else bool(clock)


def parse_times(
    cells: np.ndarray, order: str | None, place: Callable[[int], str], setting: str, unbroken: bool = False
) -> Parsed:
    """`unbroken` says that the dates follow one another, which can tell the day from the month."""
    # A long series has few distinct dates and few distinct times of day, so each is worked out once.
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    codes = np.empty((len(cells), 2), np.int32)
    for first in range(0, len(cells), 20_000):
        codes[first : first + 20_000] = [
            (dates.setdefault(date, len(dates)), clocks.setdefault(clock, len(clocks)))
            for date, clock in map(_split, cells[first : first + 20_000].tolist())
        ]
    date_code, clock_code = codes.T
    by_order = np.array([_days(date) for date in dates]).reshape(-1, len(_ORDERS))

    def example(code: int) -> tuple[str, str]:
        index = int(np.argmax(date_code == code))
        return place(index), repr(cells[index])

    chosen, inferred = _choose_order(by_order, order, unbroken, example, setting)
    day = by_order[:, chosen]
    clock_s, offset_s = np.array([_clock(clock) for clock in clocks]).reshape(-1, 2).T
    bad_date = np.isnan(day) & np.array([bool(date.strip()) for date in dates], bool)
    bad_clock = np.isnan(clock_s) & np.array([bool(clock) for clock in clocks], bool)
    unreadable = bad_date[date_code] | bad_clock[clock_code]
    return Parsed(day[date_code], clock_s[clock_code], offset_s[clock_code], unreadable, inferred)


def _choose_order(
    by_order: Floats,
    order: str | None,
    unbroken: bool,
    example: Callable[[int], tuple[str, str]],
    setting: str,
) -> tuple[int, str | None]:
    if order:
        return _ORDERS.index(order), None
    readable = np.flatnonzero(~np.isnan(by_order).all(axis=1))
    days = by_order[readable]
    fitting = [number for number in range(len(_ORDERS)) if not np.isnan(days[:, number]).any()]
    if not fitting:
        (_, day_first), (where, month_first) = (
            example(readable[np.isnan(days[:, n]).argmax()]) for n in (1, 0)
        )
        fault = f"{month_first} and {day_first} put the day and the month in different orders"
        raise bad_input(where, fault, "Write all dates alike, best with the year first.")
    differing = np.ptp(days[:, fitting], axis=1) > 0
    if not differing.any():
        return fitting[0], None
    (shortest, best), (next_shortest, _), *_ = sorted((np.ptp(days[:, n]), n) for n in fitting)
    if unbroken and 0 < 4 * shortest < next_shortest:
        return best, _ORDERS[best]
    where, text = example(readable[differing.argmax()])
    fault = f"no date shows which part of {text} is the day and which the month"
    raise bad_input(where, fault, f"Set {setting}.date_order to {' or '.join(_ORDERS[n] for n in fitting)}.")


def _split(cell: str) -> tuple[str, str]:
    """A cell's date and its time of day, either of which may be empty."""
    match = _CLOCK.search(cell) or _CLOCK.search(cell := _respell(cell))
    return (cell[: match.start()] + cell[match.end() :], match["clock"]) if match else (cell, "")


def _respell(cell: str) -> str:
    """Forms without hours:minutes, written with them."""
    cell = unicodedata.normalize("NFKC", cell)
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, zone = compact.groups("00")
        return f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second}{zone}" if compact[4] else "")
    if re.fullmatch(r"\d{5,13}([.,]\d+)?", cell):
        number = float(cell.replace(",", "."))
        if 20_000 <= number < 80_000:
            return str(_SPREADSHEET_EPOCH + dt.timedelta(seconds=round(number * DAY_S)))
        for unix_s in (number, number / 1000):
            if 3e8 <= unix_s < 5e9:
                return f"{_EPOCH + dt.timedelta(seconds=round(unix_s))}Z"
    cell = re.sub(r"(?i)(^|\s)(\d\d?)\.(\d\d)(?=\s*([ap]m)?$)", r"\1\2:\3", cell)
    cell = re.sub(r"(?i)(^|\s)(\d\d?)\s*(?:h$|(?=[ap]\.?m\.?$))", r"\1\2:00", cell)
    return re.sub(r"^(\d{4}-\d\d-\d\d[T ]\d\d)(?=Z?$)", r"\1:00", cell)


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset from UTC."""
    match = _CLOCK.fullmatch(text)
    if match is None:
        return math.nan, math.nan
    hour, minute, second = (
        int(match["hour"]),
        int(match["minute"]),
        (match["second"] or "0").replace(",", "."),
    )
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] in "pP")
    clock_s = hour * 3600 + minute * 60 + round(float(second))
    offset_s = parse_offset_s(match["zone"]) if match["zone"] else math.nan
    if minute > 59 or float(second) > 60 or clock_s > DAY_S or offset_s is None:
        return math.nan, math.nan
    return clock_s, offset_s


def _days(text: str) -> list[float]:
    """Days since 1970 under each of the orders."""
    parts = [part for word in words(text[:60]) for part in re.findall(r"[0-9]+|[^0-9]+", word)]
    parts = [part for part in parts if not _FILLER.fullmatch(part)]
    if len(parts) == 1 and (compact := _COMPACT.fullmatch(parts[0])):
        parts = list(compact.groups()[:3])
    if len(parts) != 3:
        return [math.nan] * 3
    one, two, three = parts
    if len(one) == 4 and one.isdigit():
        return [_day(one, two, three)] * 3
    if not one.isdigit():
        return [_day(three, one, two)] * 3
    if not two.isdigit():
        return [_day(three, two, one)] * 3
    # Only with dashes does anyone put a two-digit year first.
    year_first = _day(one, two, three) if "-" in text and len(three) <= 2 else math.nan
    return [_day(three, two, one), _day(three, one, two), year_first]


def _day(year: str, month: str, day: str) -> float:
    month = next((str(number) for number, start in enumerate(_MONTHS, 1) if re.match(start, month)), month)
    try:
        full_year = int(year) + (len(year) == 2) * (2000 if int(year) < 70 else 1900)
        date = dt.datetime(full_year, int(month), int(day))
    except (ValueError, OverflowError):
        return math.nan
    return (date - _EPOCH).days if full_year in _YEARS else math.nan
