"""Charts over the run's time, which zoom together and share their shading.

Times go to the browser as the village's wall clock with no zone, so the reader's own zone plays no part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from feederlab.report.parts.marks import Spec, faint
from feederlab.report.parts.page import Chart
from feederlab.report.parts.thinning import rows_to_keep
from feederlab.units import DAY_S
from plant.arrays import Flags, Floats

MAX_ROWS = 36_000  # a year of 15-minute intervals stays whole
MAX_SPANS = 2000


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    unit: str
    values: Floats
    colour: str
    style: Spec = field(default_factory=dict)  # of the plotly trace
    digits: int = 4  # significant ones, of its largest value


def stacked(colour: str, group: str, opacity: float = 0.75) -> Spec:
    return {"stackgroup": group, "fillcolor": faint(colour, opacity), "line": {"width": 0}}


def band(colour: str) -> Spec:
    """Fills down to the series before."""
    return {"fill": "tonexty", "fillcolor": faint(colour, 0.2), "line": {"width": 0.7}}


def wall_s(times: Any) -> np.ndarray:
    """Seconds from 1970 on the local clock."""
    return pd.DatetimeIndex(times).tz_localize(None).as_unit("s").to_numpy().astype(np.int64)


def wall(seconds: np.ndarray) -> list[str]:
    """As 2026-01-02 19:00."""
    minutes = np.datetime_as_string(seconds.astype("datetime64[s]"), unit="m")
    return [text.replace("T", " ") for text in minutes]


def wall_text(times: Any) -> list[str]:
    return wall(wall_s(times))


class TimeAxis:
    def __init__(self, intervals: pd.DataFrame, events: pd.DataFrame, control_s: int, run_h: float) -> None:
        """`run_h` is the run's length, which ends inside the last interval if the run was cut short."""
        self.interval_h = control_s / 3600
        last_s = round(run_h * 3600) % control_s or control_s
        self.hours = np.append(np.full(len(intervals) - 1, self.interval_h), last_s / 3600)
        starts = pd.DatetimeIndex(intervals["time"])
        self.edges_s = wall_s(starts.append(starts[-1:] + pd.Timedelta(seconds=last_s)))
        self.violated: Flags = intervals.filter(["ok", "firm"]).to_numpy().min(axis=1) == 0
        self._intervals, self._events = intervals, events

    def chart(
        self,
        names: tuple[str, str, str],
        series: Sequence[Series],
        layout: Spec,
        *,
        extra: Sequence[Spec] = (),
        budget: int = MAX_ROWS,
        **options: Any,
    ) -> Chart:
        """`names` are the chart's id, title and caption. Series have a value for each interval or each edge."""
        id_, title, caption = names
        count = len(self.edges_s)
        # An interval's mean is drawn as a step, so the last one needs a point at its end.
        table = np.array([np.pad(x.values, (0, count - len(x.values)), mode="edge") for x in series])
        rows = rows_to_keep(table, np.append(self.violated, False), budget)
        if thinned := len(rows) < count:
            caption += (
                f" Thinned to {len(rows):,} of {count - 1:,} intervals, keeping extremes and violations."
            )
        data = [
            _trace(one, values[rows], steps=len(one.values) < count and not thinned)
            for one, values in zip(series, table, strict=True)
        ]
        figure = {"data": [*data, *extra], "layout": layout, "gaps_s": np.diff(self.edges_s[rows], prepend=0)}
        return Chart(id_, title, caption, figure, **options)

    def shared(self) -> dict[str, Any]:
        """For report.js: the shaded spans, and the views that a button leads to."""
        first_s, last_s = int(self.edges_s[0]), int(self.edges_s[-1])
        views = {"Whole run": [first_s, last_s]}
        for label, length_s in (("Worst week", 7 * DAY_S), ("Worst day", DAY_S)):
            if last_s - first_s > 1.5 * length_s and self.violated.any():
                start_s = first_s + self._worst_period(length_s) * length_s
                views[label] = [start_s, min(start_s + length_s, last_s)]
        filled = np.diff(self._intervals["weather_filled"].to_numpy(), prepend=0, append=0)
        return {
            "views": views,
            "outages": _fewer(self._outages_s()),
            "filled": _fewer(self.edges_s[np.flatnonzero(filled)].reshape(-1, 2)),
        }

    def _outages_s(self) -> np.ndarray:
        """From the events, which have the very minute; an interval only knows its fraction."""
        changes = self._events[self._events["kind"].isin(["grid_down", "grid_up"])]
        edges_s = np.append(wall_s(changes["time"]), self.edges_s[-1:][: len(changes) % 2])
        return edges_s.reshape(-1, 2)

    def _worst_period(self, length_s: int) -> int:
        """By critical energy lost, then by violated intervals."""
        period = np.maximum(self.edges_s[:-1] - self.edges_s[0], 0) // length_s
        lost = np.bincount(period, self._intervals["critical_unserved_w"])
        return int(np.lexsort((-np.bincount(period, self.violated), -lost))[0])


def _trace(series: Series, values: Floats, steps: bool) -> Spec:
    """Values travel as whole numbers with a `divisor`, which takes a third less room."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    decimals = min(max(series.digits - math.ceil(math.log10(largest or 1)), 0), 4)
    whole = np.nan_to_num(values * 10**decimals).round().astype(np.int64)
    line = {"color": series.colour, "width": 1.4, "shape": "hv" if steps else "linear"}
    return {
        "name": series.name,
        "mode": "lines",
        "y": np.where(np.isnan(values), np.array(None), whole),
        "divisor": 10**decimals,
        "hovertemplate": f"{series.name}: %{{y:,}} {series.unit}<extra></extra>",
        **series.style,
        "line": line | series.style.get("line", {}),
    }


def _fewer(spans_s: np.ndarray) -> np.ndarray:
    """Too many spans are joined across their shortest gaps."""
    if len(spans_s) <= MAX_SPANS:
        return spans_s
    breaks = np.sort(np.argsort(spans_s[1:, 0] - spans_s[:-1, 1])[1 - MAX_SPANS :])
    return np.column_stack([spans_s[np.append(0, breaks + 1), 0], spans_s[np.append(breaks, -1), 1]])
