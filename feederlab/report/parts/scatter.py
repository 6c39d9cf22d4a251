"""Named points of a cost against a share, with a target."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from feederlab.display.names import short_labels
from feederlab.report.parts.marks import GREY, SERIES, SYMBOLS, Spec, axis, limit, literal
from feederlab.results.headlines import percent, span

LOG_FROM_RATIO = 20  # of the highest cost to the lowest

_PLOT_HEIGHT_PX, _LABEL_HEIGHT_PX = 320, 15


class Point(NamedTuple):
    name: str
    share: float
    cost: float
    kept: bool
    ci: tuple[float, float] | None = None

    @property
    def right(self) -> float:
        return self.ci[1] if self.ci else self.share


def scatter(points: Sequence[Point], share: str, cost: str, target: float) -> Spec:
    names = short_labels((point.name for point in points), 24)
    points = [point._replace(name=name) for point, name in zip(points, names, strict=True)]
    costs = [point.cost for point in points]
    logarithmic = 0 < LOG_FROM_RATIO * min(costs) < max(costs)
    scale = (
        {"type": "log", "dtick": "D2", "minorloglabels": "complete"}
        if logarithmic
        else {"rangemode": "tozero"}
    )
    layout = {
        "xaxis": axis(f"{share}, %", showgrid=True),
        "yaxis": axis(cost + ", logarithmic" * logarithmic, **scale),
        "shapes": [limit(100 * target, f"Target, {100 * target:g} %", on="x")],
        "annotations": _labels(points, target, logarithmic),
        "showlegend": True,
    }
    return {
        "data": [_mark(place, point, share, cost) for place, point in enumerate(points)],
        "layout": layout,
    }


def _labels(points: Sequence[Point], target: float, logarithmic: bool) -> list[Spec]:
    """Names to the right of the marks. Good controllers crowd together, so neighbours' names are lifted apart."""
    heights = [math.log10(point.cost) if logarithmic else point.cost for point in points]
    ends = [100 * point.right for point in points]
    height = max(heights) - (min(heights) if logarithmic else min(*heights, 0))
    near = (100 - min(*ends, 100 * target)) / 3  # about a name's width
    placed: list[tuple[float, float]] = []
    labels = []
    for y, x, name in sorted(zip(heights, ends, (point.name for point in points), strict=True)):
        own_px = y * _PLOT_HEIGHT_PX / (height or 1)
        label_px = max([own_px, *(px + _LABEL_HEIGHT_PX for other, px in placed if abs(other - x) <= near)])
        placed.append((x, label_px))
        leader = {"ax": 22, "ay": own_px - label_px, "standoff": 9, "arrowwidth": 0.7, "arrowcolor": GREY}
        labels.append({"x": x, "y": y, "text": literal(name), "xanchor": "left", **leader})
    return labels


def _mark(place: int, point: Point, share: str, cost: str) -> Spec:
    name, colour = literal(point.name), SERIES[place % len(SERIES)]
    symbol = SYMBOLS[place % len(SYMBOLS)] + ("" if point.kept else "-open")
    facts = (
        f"{share}: {percent(point.share, 2)}" + (f" ({span(point.ci)})" if point.ci else ""),
        f"{literal(cost)}: {point.cost:,.2f}",
    )
    mark = {
        "name": name,
        "mode": "markers",
        "x": [100 * point.share],
        "y": [point.cost],
        "marker": {"symbol": symbol, "size": 12, "color": colour, "line": {"width": 2, "color": colour}},
        "hovertext": ["<br>".join([name, *facts])],
        "hovertemplate": "%{hovertext}<extra></extra>",
    }
    if point.ci:
        low, high = (100 * abs(end - point.share) for end in point.ci)
        mark["error_x"] = {"array": [high], "arrayminus": [low], "color": colour, "thickness": 1.2}
    return mark
