"""Files of grid outages: a log with a row for each, or a series of availability."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feederlab.errors import InputError, Problem, bad_input
from feederlab.inputs.availability import read_availability
from feederlab.inputs.outage_times import starts_and_ends
from feederlab.inputs.tables.columns import Column, listing, squash
from feederlab.inputs.tables.dates import looks_like_time
from feederlab.inputs.tables.series import SeriesReader
from feederlab.inputs.tables.several import (
    ask_where,
    holds_words,
    source_columns,
    telling_columns,
    together_with,
)
from feederlab.inputs.tables.stamps import content_of, zone_in_name
from feederlab.inputs.tables.table import Body, Table
from feederlab.scenario.events import Outage
from plant.arrays import Ints

MAX_OUTAGES = 100_000

_SUPPLY = r"^((power|supply|grid|time|date|went|came)_?)*"
# Tried in this order on the words of a column's name.
_ROLES = {
    "announced": r"announc|planned|scheduled|notified|notice|^(outage_?)?(type|kind|category)$",
    "duration": r"dura[tc]|duree|dauer|length|down_?time|elapsed|time_to_|^(outage_?)?(hours|hrs|h|mins?|minutes)$",
    "end": rf"(^|_)(end(ed|s)?|until|stop|fin|ende|bis)(_|$)|^(end|to)(_|$|time|date)"
    rf"|restor|finish|resum|{_SUPPLY}(on|back)(_|$)",
    "start": rf"start|beg[ia]n|inicio|debut|^(from|von)(_|$)|{_SUPPLY}(off|out|lost|fail(ed|ure))(_|$)",
    "when": r"^(outage_?)?(date|day|time|date_?time|time_?stamp|fecha|hora|datum|at|when)(_?(utc|local))?$",
}
_PLAIN_WORDS = "outage|blackout|interruption|event|cut|power|supply|grid|went|came|of|in|de|utc|local"
_DESCRIBES = re.compile(
    "caus|reason|type|kind|categ|comment|note|remark|descr|detail|status|report|source|day"
)
_YES = "y|yes|true|t|1|10|x|si|oui|ja|announced|notified|(planned|scheduled|maintenance).*|loadshedding"
_NO = "n|no|false|f|0|00|non|nein|(un|not|non)(announced|notified|planned|scheduled).*|forced|fault|emergency"


@dataclass(frozen=True)
class LoggedOutage:
    start: dt.datetime
    end: dt.datetime
    announced: bool


@dataclass(frozen=True)
class OutageFile:
    outages: list[LoggedOutage]  # in order, in UTC
    notes: tuple[str, ...]
    span: tuple[dt.datetime, dt.datetime] | None = None  # of availability; a log does not say what it covers
    step_s: int | None = None


def understand_outages(outage: Outage, timezone: str, setting: str) -> OutageFile:
    """A log, or with `outage.step` or `outage.column` a series of availability."""
    if not outage.step and outage.column is None:
        return _read_log(outage, timezone, setting)
    series = read_availability(outage, timezone, setting)
    outages = [LoggedOutage(_utc(start), _utc(end), outage.announced) for start, end in series.outages_s]
    return OutageFile(outages, series.notes, (_utc(series.start_s), _utc(series.end_s)), series.step_s)


def _utc(time_s: float) -> dt.datetime:
    return dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=int(time_s))


def _read_log(outage: Outage, timezone: str, setting: str) -> OutageFile:
    further = f"Each is then 1 for a grid that is up or 0, and {setting}.column picks one of several columns."
    reader = SeriesReader(outage, setting, further)
    hinted = {"start": ("time_column", outage.time_column), "end": ("end_column", outage.end_column)}
    names = {squash(str(name)) for _, name in hinted.values() if name is not None}
    table = reader.open(
        Path(str(outage.file)), lambda row: len(_roles(row)) + sum(c.key in names for c in row)
    )
    roles = _roles(table.columns)
    for role, (key, name) in hinted.items():
        if name is not None:
            column = table.column(name, f"{setting}.{key}")
            roles = {other: [c for c in found if c != column] for other, found in roles.items()}
            # A time of day still needs the date that stands beside it.
            pairs = ({content_of(table, c), content_of(table, column)} for c in roles.get(role, []))
            roles[role] = [
                column,
                *compress(roles.get(role, []), (pair == {"date", "clock"} for pair in pairs)),
            ]
    starts, ends, durations = (roles.get(role, []) for role in ("start", "end", "duration"))
    # Beside a full start, a plain `date` or `timestamp` says when the row was written.
    if not any(content_of(table, column) == "stamp" for column in starts):
        starts = [*starts, *roles.get("when", [])]
    flag = _flag_column(table, roles.get("announced", []))
    used = [*starts, *ends, *durations[:1], *filter(None, [flag])]
    with together_with(_several_areas(table, used, setting)):
        or_state = f"If a column has the grid's state or its voltage, name it in {setting}.column."
        if not starts:
            remedy = f"Name the columns in {setting}.time_column and {setting}.end_column."
            raise table.lacks("column for the start", f"{remedy} {or_state} {reader.how_to_stamp}")
        if not ends and not durations:
            remedy = f"Name it in {setting}.end_column, or add one named end, hours or minutes."
            raise table.lacks("column for the end or the duration", f"{remedy} {or_state}")
        if not ends and durations[0].has_twin:
            raise bad_input(table.path, f"the duration may be any of {listing(durations)}", "Keep one.")
        labels = [c for c in table.columns[:50] if c not in used and _may_name_areas(table, c)]
        body = table.read([*used, *labels], outage.decimal, setting, MAX_OUTAGES)
        if not ends and len(durations) > 1:
            body.note(f"the duration is read from {durations[0]}, without {listing(durations[1:])}.")
        named_zone = next(filter(None, map(zone_in_name, [*starts, *ends])), None)
        zone = ZoneInfo(outage.timezone) if outage.timezone else named_zone or ZoneInfo(timezone)
        spans = starts_and_ends(body, starts, ends, next(iter(durations), None), outage.date_order, zone)
        outages = []
        for index, (start, end) in enumerate(spans):
            announced = _announced(body, index, flag) if flag and end > start else None
            outages.append(LoggedOutage(start, end, outage.announced if announced is None else announced))
    if not outages:
        _require_a_true_header(table, [c for c in (*starts, *ends, *durations[:1]) if c.key not in names])
        body.note("it lists no outages.")
    _check_overlaps(body, outages)
    for column in labels:
        if 1 < len(set(cells := body.cells[column].tolist())) <= len(cells) / 2:
            body.note(f"all its outages count. If {column} tells areas apart, pick one with {setting}.where.")
    lasting = {logged for logged in outages if logged.end > logged.start}
    if instants := [index for index, logged in enumerate(outages) if logged.end == logged.start]:
        if not lasting and ends:
            fault = "every outage ends at the moment when it starts"
            raise bad_input(body.place(0), fault, "Give each start and each end its time of day.")
        body.note(
            f"{len(instants)} of its outages have no length, such as that in row {body.rows[instants[0]]}."
        )
    return OutageFile(
        sorted(lasting, key=lambda each: (each.start, each.end, each.announced)), tuple(body.notes)
    )


def _require_a_true_header(table: Table, timing: list[Column]) -> None:
    """With no rows under it, any sentence that has `from` and `to` in it would pass for an empty log."""
    is_plain = all(
        re.fullmatch(_PLAIN_WORDS, word) or any(re.search(pattern, word) for pattern in _ROLES.values())
        for column in timing
        for word in column.slug.split("_")
    )
    is_sentence = table.sheet.spaced and len(table.columns) > 2
    has_rows_above = any(sum(map(looks_like_time, row)) > 1 for row in table.preamble)
    if not is_plain or is_sentence or has_rows_above:
        place = f"{table.path}, row {table.header_row + 1}"
        remedy = "Write a table with the columns start and end, and a row for each outage."
        raise bad_input(place, "this is no header of a table, so no outage can be read", remedy)


def _several_areas(table: Table, used: list[Column], setting: str) -> list[Problem]:
    """Areas take turns in a rota, so their outages need not overlap for the sum to be wrong."""
    if not (sources := source_columns(table, but=used)):
        return []
    body = table.read(sources, None, setting)
    labels = {c: cells[cells != ""] for c, cells in body.cells.items()}
    labels = {c: cells for c, cells in labels.items() if len(set(np.strings.lower(cells).tolist())) > 1}
    if not labels:
        return []
    return [ask_where(body, labels, {column: body.cells[column][0] for column in labels})]


def _may_name_areas(table: Table, column: Column) -> bool:
    return (
        column.position not in table.where
        and not _DESCRIBES.search(column.key)
        and holds_words(table.sample(column))
    )


def _check_overlaps(body: Body, outages: list[LoggedOutage]) -> None:
    """One supply cannot fail while it is down, so many overlaps betray several, whatever their column's name."""
    times_s = pd.DataFrame(
        [(o.start.timestamp(), o.end.timestamp()) for o in outages], columns=["start", "end"]
    )

    def clashes(groups: Ints) -> int:
        rows = times_s.assign(group=groups).drop_duplicates().sort_values(["group", "start"])
        down_until_s = rows.groupby("group")["end"].cummax().groupby(rows["group"]).shift()
        return int((rows["start"] < down_until_s).sum())

    if outages and (count := clashes(np.zeros(len(outages), np.int64))):
        if count > max(1, 0.15 * len(outages)) and (labels := telling_columns(body, clashes)):
            raise InputError(ask_where(body, labels))
        body.note(f"{count} of its outages begin before another has ended, and are joined to it.")


def _roles(columns: Sequence[Column]) -> dict[str, list[Column]]:
    roles: dict[str, list[Column]] = {}
    for column in columns:
        found = [role for role, pattern in _ROLES.items() if re.search(pattern, column.slug)]
        if "start" in found or "end" in found:  # as in `planned start` or `started on`
            found = ["start"] if re.search("start|beg[ia]n", column.slug) else found
            found = [role for role in found if role != "announced"]
        if found:
            roles.setdefault(found[0], []).append(column)
    return roles


def _flag_column(table: Table, candidates: list[Column]) -> Column | None:
    """A column named `type` or the like counts only if it tells planned outages from others."""
    plain = [c for c in candidates if not re.search("type|kind|category|notice", c.slug)]
    telling = [
        c
        for c in candidates
        if any(re.search("planned|scheduled|announced|^yes$", squash(cell)) for cell in table.sample(c))
    ]
    return next(iter(plain + telling), None)


def _announced(body: Body, index: int, column: Column) -> bool | None:
    text = body.cells[column][index]
    if not squash(text):
        return None
    if not re.fullmatch(f"{_YES}|{_NO}", squash(text)):
        fault = f"{text[:40]!r} does not say whether the outage was announced"
        raise bad_input(body.place(index, column), fault, "Write yes or no, or planned or unplanned.")
    denies = column.key.startswith(("un", "not")) and not re.search(
        "planned|scheduled|announced", squash(text)
    )
    return bool(re.fullmatch(_YES, squash(text))) != (denies and not column.key.startswith("noti"))
