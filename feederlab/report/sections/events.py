"""events.csv, as marks on the power chart and as a list."""

import pandas as pd

from feederlab.display.names import short_labels
from feederlab.report.parts.marks import INK, Spec, literal, shortened
from feederlab.report.parts.page import Row, Section, Table
from feederlab.report.parts.time_axis import wall_text

MAX_LISTED = 400
MAX_MARKS = 300
LINES_PER_MARK = 4

# Outages are shaded, and the others are no moments in the village's life.
_UNMARKED = ("grid_down", "grid_up", "note", "forecaster", "solver_retry")
_GRAVE = (
    "collapse",
    "cut_short",
    "fallback",
    "kit_emergency",
    "kit_left_on",
    "kit_stale",
    "zero_unconfirmed",
)


def event_marks(events: pd.DataFrame) -> list[Spec]:
    """A trace with one mark for each moment, or none."""
    marked = _selection(events[~events["kind"].isin(_UNMARKED)], MAX_MARKS)
    lines: dict[str, list[str]] = {}
    names = short_labels(marked["household"], 30)
    for time, name, event in zip(wall_text(marked["time"]), names, marked.itertuples(), strict=True):
        words = ", ".join(filter(None, (_words(event.kind), name, shortened(event.detail, 40))))
        lines.setdefault(time, []).append(f"{time[-5:]} {literal(words)}")
    texts = [
        "<br>".join(own[:LINES_PER_MARK] + ["…"] * (len(own) > LINES_PER_MARK)) for own in lines.values()
    ]
    trace = {
        "name": "Event",
        "mode": "markers",
        "x": list(lines),
        "y": [0.975] * len(lines),
        "yaxis": "y2",
        "marker": {"symbol": "triangle-down", "size": 9, "color": INK},
        "text": texts,
        "hovertemplate": "%{text}<extra></extra>",
    }
    return [trace] if lines else []


def events_section(events: pd.DataFrame) -> Section:
    if events.empty:
        return Section("Events", ["Nothing was logged."])
    listed = _selection(events, MAX_LISTED)
    rows = [
        Row(
            (time, _words(event.kind), event.household, shortened(event.detail, 400)),
            "bad" if event.kind in _GRAVE else "",
        )
        for time, event in zip(wall_text(listed["time"]), listed.itertuples(), strict=True)
    ]
    counts = "; ".join(f"{_words(kind)}: {count:,}" for kind, count in events["kind"].value_counts().items())
    table = Table(
        "events",
        "In order of time" if len(listed) == len(events) else "The first of each kind, in order of time",
        ("Time", "Event", "Household", "Detail"),
        rows,
        words=range(4),
        folded=len(rows) > 25,
        source="events.csv",
        total=len(events),
    )
    return Section("Events", [f"{counts[:1].upper()}{counts[1:]}.", table])


def _selection(events: pd.DataFrame, most: int) -> pd.DataFrame:
    """The first of each kind, so that a flood of one kind cannot hide a rare one."""
    rank = events.groupby("kind").cumcount()
    return events.loc[rank.sort_values(kind="stable").index[:most].sort_values()]


def _words(kind: str) -> str:
    return kind.replace("_", " ")
