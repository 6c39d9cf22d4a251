"""The report of a league, and its figures as SVG."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feederlab.display.figures import KeyFigure
from feederlab.display.names import short_labels
from feederlab.keys import Summary
from feederlab.report.parts.marks import GREY, SERIES, SYMBOLS, axis, limit, literal
from feederlab.report.parts.page import Chart, Page, Row, Section, Table, Tone, Verdict
from feederlab.report.parts.tables import Folder
from feederlab.report.verdict import verdict_of
from feederlab.results.headlines import money, subject
from feederlab.results.league import (
    ALL,
    BASELINE,
    DIFFERENCE_COLUMNS,
    FORESIGHT,
    SCORE_COLUMNS,
    Entry,
    in_case,
    interval_text,
    leaders,
    league_lines,
    short_name,
)

_TICKS = (-1000, -100, -30, -10, -3, -1, -0.5, 0, 0.5, 1, 3, 10, 30, 100, 1000)
_MARKERS = "osD^vX*P"  # matplotlib's names for `SYMBOLS`
_MAX_LABEL = 22


def league_page(folder: Folder) -> Page:
    summary = folder.summary
    charts = {figure.name: [figure.chart()] for figure in _figures(summary)}
    scale = (
        f"A score of 0 is the bill of {BASELINE}, tuned on the training seeds, and 1 is that of {FORESIGHT}, "
        "which knows the future. The bill prices lost load, but a good score does not mean that the targets were kept."
    )
    chance = (
        "All controllers met the same weather, loads and outages. A difference is clear where its interval leaves "
        "out zero. That also happens by chance, in up to one in twenty comparisons of equal controllers."
    )
    sections = [
        Section("Scores", [scale, *_tables(summary, "scores", SCORE_COLUMNS, charts)]),
        Section("Differences", [chance, *_tables(summary, "differences", DIFFERENCE_COLUMNS, charts)]),
        Section("Cases", [_cases(summary), _about(summary)]),
    ]
    badges = ["Incomplete"] * (not summary["complete"]) + ["Quick"] * summary["quick"]
    return Page(summary["name"], "League", subject(summary), "", badges, _verdict(summary), sections)


def _verdict(summary: Summary) -> Verdict:
    lines = league_lines(summary)
    if dict(lines)["Verdict"].startswith("none"):
        return verdict_of(summary, lines, "unsure")
    best, *level = leaders(summary)
    missed = best["kept"] < best["runs"]
    notes = {
        "Score": f"{BASELINE} has 0, and {FORESIGHT} 1",
        "Targets kept": "runs",
        **dict.fromkeys(("Lights on", "Energy served"), "mean of the runs"),
    }
    figures = [KeyFigure(label, SCORE_COLUMNS[label](best), note) for label, note in notes.items()]
    tone: Tone = "unsure" if level or missed else "good"
    return verdict_of(summary, lines, tone, figures, figures_of=f"With the controller {best['controller']}:")


def _tables(
    summary: Summary,
    name: str,
    columns: Mapping[str, Callable[[Entry], str]],
    charts: Mapping[str, list[Chart]],
) -> list[Table | Chart]:
    """That of all cases together, its chart, and that of each case."""

    def row(entry: Entry, *first: str) -> Row:
        return Row(
            [*first, *(cell(entry) for cell in columns.values())], "bad" if entry.get("failed") else ""
        )

    words = [0, *(place for place, title in enumerate(columns) if title == "Finding")]
    overall = Table(
        name, "In all cases together", list(columns), list(map(row, in_case(summary, name))), words
    )
    by_case = Table(
        f"{name}-by-case",
        "In each case",
        ["Case", *columns],
        [row(entry, short_name(entry["case"])) for entry in summary[name] if entry["case"] != ALL],
        [0, *(place + 1 for place in words)],
        folded=True,
        source=f"league_{name}.csv",
        keys=2,
    )
    return [overall, *charts.get(name, ()), by_case]


def _cases(summary: Summary) -> Table:
    rows = [
        Row(
            (
                case["name"],
                case["description"],
                case["weather"],
                ", ".join(map(str, case["seeds"])),
                f"{100 * case['keep_soc']:.0f} %, {100 * case['cut_soc']:.0f} %",
                "–" if case["unit"] is None else money(case["unit"], case["currency"]),
            )
        )
        for case in summary["cases"]
    ]
    columns = ("Case", "What is hard", "Weather", "Seeds", "keep_soc, cut_soc", "A score of 1 saves")
    return Table("cases", "Each is a bundled scenario", columns, rows, words=(0, 1, 2, 3))


def _about(summary: Summary) -> Table:
    lines = [(key, str(value)) for key, value in summary["changes"].items()]
    lines.append(
        ("Versions", ", ".join(f"{name} {version}" for name, version in summary["versions"].items()))
    )
    return Table("about", "How this result was made", (), list(map(Row, lines)), words=(0, 1), folded=True)


@dataclass(frozen=True)
class _Intervals:
    """Named rows of marks with whiskers, which both the page and the SVG files draw."""

    name: str
    title: str
    key: str  # of the entries' figure
    guides: tuple[float, ...]
    rows: Sequence[str]
    series: Mapping[str, Sequence[tuple[int, Entry]]]  # each entry with its row
    side_by_side: bool  # whether several series share a row

    def chart(self) -> Chart:
        data = [
            {
                "name": literal(label),
                "mode": "markers",
                "x": x,
                "y": y,
                "error_x": {"arrayminus": whiskers[0], "array": whiskers[1], "color": colour, "width": 0},
                "marker": {"color": colour, "symbol": SYMBOLS[number % len(SYMBOLS)], "size": 9},
                "hovertext": [f"{entry[self.key]:z.2f} ({interval_text(entry)})" for _, entry in entries],
                "hovertemplate": f"{literal(label)}: %{{hovertext}}<extra></extra>",
            }
            for number, (entries, (label, colour, x, y, whiskers)) in enumerate(
                zip(self.series.values(), self._marks(), strict=True)
            )
        ]
        ticks = {"tickvals": _squeezed(_TICKS), "ticktext": list(map(str, _TICKS))}
        rows = {"tickvals": list(range(len(self.rows))), "ticktext": list(map(literal, self.rows))}
        layout = {
            "xaxis": axis(self._axis(), showgrid=True, zeroline=False, **ticks),
            "yaxis": {"range": [len(self.rows) - 0.5, -0.5], "showgrid": False, "zeroline": False, **rows},
            "shapes": [limit(value, on="x") for value in self.guides],
            "showlegend": True,
        }
        caption = f"Whiskers are 95 % intervals. This figure is also in league_{self.name}.svg."
        return Chart(
            f"{self.name}-chart", self.title, caption, {"data": data, "layout": layout}, self._height_px()
        )

    def svg(self) -> str:
        import matplotlib
        from matplotlib.figure import Figure

        # Text stays text, with no formulas read into names, and the same result gives the same file.
        with matplotlib.rc_context(
            {"svg.fonttype": "none", "text.parse_math": False, "svg.hashsalt": "league"}
        ):
            figure = Figure((9, 0.4 + self._height_px() / 90), layout="constrained")
            panel = figure.subplots()
            for value in self.guides:
                panel.axvline(value, color=GREY, linestyle="--", linewidth=1)
            handles: list[Any] = []
            labels = []
            for number, (label, colour, x, y, whiskers) in enumerate(self._marks()):
                marker = _MARKERS[number % len(_MARKERS)]
                handles.append(panel.errorbar(x, y, xerr=whiskers, fmt=marker, color=colour, markersize=5))
                labels.append(label)
            span = panel.get_xlim()
            panel.set_xticks(_squeezed(_TICKS), list(map(str, _TICKS)))
            panel.set_yticks(range(len(self.rows)), self.rows)
            panel.set(title=self.title, xlabel=self._axis(), xlim=span, ylim=(len(self.rows) - 0.5, -0.5))
            panel.spines[["top", "right"]].set_visible(False)
            panel.grid(axis="x", alpha=0.25)
            figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
            figure.savefig(text := io.StringIO(), format="svg", metadata={"Date": None})
        return text.getvalue()

    def _marks(self) -> Iterator[tuple[str, str, Any, Any, Any]]:
        """For each series: its label and colour, x, y, and the whiskers to the left and right."""
        count = len(self.series)
        for number, (label, entries) in enumerate(self.series.items()):
            x, low, high = (
                _squeezed([entry[self.key if entry[end] is None else end] for _, entry in entries])
                for end in (self.key, "low", "high")
            )
            y = np.array([row for row, _ in entries]) + self.side_by_side * 0.7 * (
                (number + 0.5) / count - 0.5
            )
            yield label, SERIES[number % len(SERIES)], x, y, np.array([x - low, high - x])

    def _axis(self) -> str:
        return f"{self.key}, logarithmic beyond ±1"

    def _height_px(self) -> int:
        return 120 + len(self.rows) * (18 + 12 * (len(self.series) if self.side_by_side else 1))


def _squeezed(values: Sequence[float]) -> Any:
    """One controller that lets the lights go out would otherwise crowd all others into a point."""
    x = np.array(values, dtype=float)
    return np.clip(x, -1, 1) + np.sign(x) * np.log10(np.maximum(np.abs(x), 1))


def _figures(summary: Summary) -> Iterator[_Intervals]:
    """Those that have anything to show."""
    cases = [ALL, *(case["name"] for case in summary["cases"])]
    names = [entry["controller"] for entry in in_case(summary, "scores")]
    printable = (
        "".join(char if char.isprintable() else " " for char in name) for name in names
    )  # as XML needs
    short = dict(zip(names, short_labels(printable, _MAX_LABEL), strict=True))
    scores: dict[str, list[tuple[int, Entry]]] = {}
    for entry in summary["scores"]:
        if entry["score"] is not None and entry["controller"] not in (BASELINE, FORESIGHT):
            scores.setdefault(short[entry["controller"]], []).append((cases.index(entry["case"]), entry))
    if scores:
        title, rows = f"Scores, from {BASELINE} at 0 to {FORESIGHT} at 1", list(map(short_name, cases))
        yield _Intervals("scores", title, "score", (0, 1), rows, scores, side_by_side=True)
    if pairs := in_case(summary, "differences"):
        series = {
            label: found
            for label, clear in (("clear", True), ("no clear difference", False))
            if (found := [(row, pair) for row, pair in enumerate(pairs) if pair["clear"] == clear])
        }
        title, rows = (
            "Paired differences in all cases together",
            [f"{short[pair['first']]} − {short[pair['second']]}" for pair in pairs],
        )
        yield _Intervals("differences", title, "difference", (0,), rows, series, side_by_side=False)


def league_figures(summary: Summary) -> dict[str, str]:
    """The text of each SVG file, by its name."""
    return {f"league_{figure.name}.svg": figure.svg() for figure in _figures(summary)}
