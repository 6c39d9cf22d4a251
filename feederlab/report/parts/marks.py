"""Colours, and the pieces of plotly figures that several charts use."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from feederlab.display.names import short_labels

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
ORANGE, SKY, GREEN, BLUE = "#e69f00", "#56b4e9", "#009e73", "#0072b2"
VERMILION, PURPLE, INK, GREY = "#d55e00", "#cc79a7", "#1f2933", "#7b8794"
CRITICAL, FLEXIBLE = VERMILION, PURPLE
UNSERVED = (
    ("Critical not served", "critical_unserved_w", CRITICAL),
    ("Flexible not served", "flexible_unserved_w", FLEXIBLE),
)
EMPTY_CELL, CALM_CELL, MILD_CELL, GRAVE_CELL = "#f5f7fa", "#d6e6f2", "#fbd9bd", "#7a3300"  # of heat maps
# What takes a colour's place under a dark theme. The others serve on both.
ON_DARK = {
    INK: "#e4e9ee",
    BLUE: "#3d9bd9",
    EMPTY_CELL: "#1e242b",
    CALM_CELL: "#27455c",
    MILD_CELL: "#6b3a1c",
    GRAVE_CELL: "#ffd2ad",
}
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK, GREY)
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "x", "star", "cross")

MAX_TICK_CHARACTERS = 22

Spec = dict[str, Any]


def literal(text: object) -> str:
    """Plotly reads tags, entities, $formulas$ and %{templates} in any label; as entities they stay text."""
    return re.sub(r"[<>&%${}]", lambda mark: f"&#{ord(mark[0])};", str(text))


def faint(colour: str, opacity: float) -> str:
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"


def axis(title: str, **settings: Any) -> Spec:
    return {"title": {"text": literal(title)}, **settings}


def named_axis(names: Iterable[object], **settings: Any) -> Spec:
    """Names at 0, 1, 2, ...; as categories, plotly would take some of them for numbers or dates."""
    labels = list(map(literal, short_labels(names, MAX_TICK_CHARACTERS)))
    ticks = {"tickvals": list(range(len(labels))), "ticktext": labels}
    return {"type": "linear", "showgrid": False, "zeroline": False, **ticks, **settings}


def rows_axis(names: Sequence[object]) -> Spec:
    """The first name at the top."""
    return named_axis(names, range=[len(names) - 0.5, -0.5], ticklabelstandoff=6)


def rows_height_px(count: int) -> int:
    return 110 + max(count, 2) * (26 if count <= 12 else 18)


def shortened(text: str, characters: int) -> str:
    """For prose. Names go through `short_labels`, which keeps them apart."""
    return text if len(text) <= characters else f"{text[: characters - 1]}…"


def bars(names: Sequence[object], unit: str, series: Iterable[tuple[str, str, Any]], **layout: Any) -> Spec:
    """A row of stacked bars for each name. A series is a label, a colour and a value for each name."""
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": label,
            "x": values,
            "y": list(range(len(names))),
            "marker": {"color": colour},
            "hovertext": list(map(literal, names)),
            "hovertemplate": f"%{{hovertext}}<br>{label}: %{{x:,.4~r}} {literal(unit)}<extra></extra>",
        }
        for label, colour, values in series
    ]
    axes = {"xaxis": axis(unit, rangemode="tozero", showgrid=True), "yaxis": rows_axis(names)}
    return {"data": data, "layout": {"barmode": "relative", "bargap": 0.35, **axes, **layout}}


def unserved_bars(names: Sequence[object], critical_wh: Any, flexible_wh: Any) -> Spec:
    return bars(names, "Wh", [("Critical", CRITICAL, critical_wh), ("Flexible", FLEXIBLE, flexible_wh)])


def colour_bar(**settings: Any) -> Spec:
    """Above the chart, so that its time axis lines up with the others'."""
    place = {"orientation": "h", "x": 0, "xanchor": "left", "y": 1, "yanchor": "bottom", "ypad": 10}
    return {
        "thickness": 8,
        "len": 220,
        "lenmode": "pixels",
        "outlinewidth": 0,
        "nticks": 5,
        **place,
        **settings,
    }


def limit(value: float, label: str = "", on: str = "y") -> Spec:
    """A dashed line across the chart, at a value on the x or y axis."""
    across = "x" if on == "y" else "y"
    return {
        "type": "line",
        f"{on}ref": on,
        f"{on}0": value,
        f"{on}1": value,
        f"{across}ref": "paper",
        f"{across}0": 0,
        f"{across}1": 1,
        "line": {"color": INK, "width": 1, "dash": "dash"},
        "name": literal(label),
        "showlegend": bool(label),
    }
