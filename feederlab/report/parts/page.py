"""What a report is made of, and its HTML. All text here is plain: the template escapes it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, Literal

import jinja2
import numpy as np

from feederlab.display import asset
from feederlab.display.figures import KeyFigure
from feederlab.report.parts.marks import ON_DARK
from feederlab.results.headlines import Line

MAX_TABLE_ROWS = 1000

Tone = Literal["good", "unsure", "bad", ""]


@dataclass(frozen=True)
class Chart:
    """`figure` is plotly's `data` and `layout`; report.js adds what all charts share."""

    id: str
    title: str
    caption: str
    figure: dict[str, Any]
    height_px: int = 320
    half: bool = False  # may stand beside another
    folded: bool | None = None  # None for one that cannot be folded


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    tone: Tone = ""


@dataclass(frozen=True)
class Table:
    id: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]
    words: Sequence[int] = (0,)  # the columns that hold no figures
    folded: bool = False
    source: str = ""  # the file that has every row
    total: int = 0  # of rows, where `rows` is a selection
    keys: int = 1  # the first columns, which name a row; each part of a table too wide to print repeats them


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Chart | Table | str]


@dataclass(frozen=True)
class Verdict:
    """The top of a page, in this order: the text, the story, the key figures, the alerts, and a fold."""

    text: str
    tone: Tone
    details: Sequence[Line] = ()  # in the fold, which is open if there are no key figures
    alerts: Sequence[tuple[Tone, str, str]] = ()  # with a label and a text
    story: Sequence[str] = ()  # sentences
    figures: Sequence[KeyFigure] = ()
    figures_of: str = ""  # says whose they are, where there are several runs


@dataclass(frozen=True)
class Drawing:
    """The feeder's one-line diagram. The last two are as `feederlab.display.diagram` gives them."""

    title: str
    caption: str
    wiring: dict[str, Any]
    moment: dict[str, Any]


@dataclass(frozen=True)
class Page:
    name: str
    kind: str
    subject: str
    description: str
    badges: Sequence[str]
    verdict: Verdict
    sections: Sequence[Section]
    time_axis: dict[str, Any] = field(default_factory=dict)  # what the charts over time share
    drawing: Drawing | None = None


def render(page: Page) -> str:
    own = resources.files(__package__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests |= {"chart": lambda x: isinstance(x, Chart), "table": lambda x: isinstance(x, Table)}
    charts = [block for section in page.sections for block in section.blocks if isinstance(block, Chart)]
    data = {
        "charts": {chart.id: chart.figure for chart in charts},
        "timeline": page.time_axis,
        "feeder": page.drawing and {"wiring": page.drawing.wiring, "moment": page.drawing.moment},
        "onDark": ON_DARK,
    }
    library = resources.files("plotly") / "package_data" / "plotly.min.js"
    return environment.from_string((own / "report.html.jinja").read_text("utf-8")).render(
        page=page,
        max_rows=MAX_TABLE_ROWS,
        style=asset("style.css") + (own / "report.css").read_text("utf-8"),
        script=asset("diagram.js") + (own / "report.js").read_text("utf-8"),
        library=library.read_text("utf-8") if charts else "",
        # With no "<" left, no name can close the script element that holds the data.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False, default=_plain).replace("<", "\\u003c"),
    )


def number(value: float | None, decimals: int = 1) -> str:
    """For a table's cell. What is not zero never reads as zero."""
    if value is None or value != value:
        return "–"
    least = 10.0**-decimals
    return f"< {least:.{decimals}f}" if 1e-6 < value < least / 2 else f"{value:z,.{decimals}f}"


def _plain(array: Any) -> Any:
    """Arrays and series as lists, with null for a missing value."""
    values = np.asarray(array)
    if values.dtype.kind != "f":
        return values.tolist()
    return np.where(np.isfinite(values), values.round(5).astype(object), np.array(None)).tolist()
