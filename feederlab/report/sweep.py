"""The report of a sweep: the main figures against each varied key."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feederlab.display.figures import KeyFigure, bill_figure, service_figures
from feederlab.display.names import short_labels
from feederlab.keys import SEED, Summary, lookup
from feederlab.report import figures
from feederlab.report.parts.marks import SERIES, SYMBOLS, Spec, axis, limit, literal, named_axis, shortened
from feederlab.report.parts.page import Chart, Page, Row, Section, Table, Tone, Verdict
from feederlab.report.parts.tables import Folder
from feederlab.report.verdict import page_of, verdict_of
from feederlab.results.headlines import Line, counted, percent
from feederlab.results.studies import Run, spelt, sweep_lines
from feederlab.scenario.schema import Targets

MAX_LINES = len(SERIES)


class Figure(NamedTuple):
    key: str
    title: str
    unit: str
    target: str = ""  # its key in the scenario

    @property
    def factor(self) -> float:
        return 100 if self.unit == "%" else 1


_SERVICE = (
    Figure("service.lit", "Lights on", "%", "targets.lit"),
    Figure("service.served", "Energy served", "%", "targets.served"),
    Figure("service.firm_daylight", "Firm in daylight", "%", "controller.reliability"),
)
_FIGURES = (
    *_SERVICE,
    Figure("bill.total", "Bill", "{currency}"),
    Figure("equipment.price_per_kwh", "Price with the equipment", "{currency} a kWh served"),
    Figure("service.critical_unserved_wh", "Critical energy not served", "Wh"),
    Figure("service.flexible_unserved_wh", "Flexible energy not served", "Wh"),
    Figure("reliability.delivered_daylight", "The paper's figure in daylight", "%", "controller.reliability"),
    Figure("cost.per_day", "The paper's cost", "cost a day"),
)


def sweep_page(folder: Folder) -> Page:
    summary, keys = folder.summary, folder.summary["keys"]
    done = [run for run in summary["runs"] if run["status"] == "ok"]
    varied = [key for key in keys if len({spelt(run[key]) for run in done}) > 1]
    # Seeds are the spread around the other keys, unless nothing else varies.
    across = [key for key in varied if key != SEED] or varied or keys[:1]
    sections = [
        _against(key, across, done, place, _targets(folder)) for place, key in enumerate(across) if done
    ]
    sections.append(Section("Runs", _tables(keys, summary["runs"])))
    verdict = verdict_of(summary, *_outcome(summary, done))
    if done and "cheapest" in summary:
        verdict = _with_figures(verdict, folder, done)
    return page_of(folder, "Sweep", verdict, sections)


def _with_figures(verdict: Verdict, folder: Folder, done: Sequence[Run]) -> Verdict:
    """Those of the cheapest design, or else of the whole sweep. Each is the worst that a run gave."""
    design = (folder.summary["cheapest"] or {}).get("values", {})
    runs = [run for run in done if all(run[key] == value for key, value in design.items())]
    whose = "the cheapest design's" if design else "all"
    worst: dict[str, KeyFigure] = {}
    for run in runs:
        for figure in service_figures(run.get, _targets_of(run, folder)):
            worst[figure.label] = min(
                worst.get(figure.label, figure), figure, key=lambda x: (not x.missed, x.merit)
            )
    dearest = max(runs, key=lambda run: run["bill.total"])
    return replace(
        verdict,
        story=[f"Cheapest design: {text}." for label, text in verdict.details if label == "Cheapest design"],
        figures=[*worst.values(), bill_figure(dearest.get, "for the whole run")],
        figures_of=f"The worst of {whose} {counted(len(runs), 'run')}:" * (len(runs) > 1),
    )


def _targets_of(run: Run, folder: Folder) -> dict[str, float]:
    """A sweep may vary them, one by one or as a whole."""
    settings = json.loads(run["targets"]) if run.get("targets") else folder.settings["targets"]
    own = {name: run[key] for name in Targets.model_fields if (key := f"targets.{name}") in run}
    return Targets.model_validate(settings | own).model_dump() | {"firm": run["reliability.target"]}


def _outcome(summary: Summary, done: Sequence[Run]) -> tuple[list[Line], Tone]:
    runs, lines = summary["runs"], sweep_lines(summary)
    if len(done) < len(runs):
        failed = sum(run["status"] == "failed" for run in runs)
        counts = {"finished": len(done), "failed": failed, "still to do": len(runs) - len(done) - failed}
        lines.append(("Incomplete", ", ".join(f"{n:,} {state}" for state, n in counts.items() if n)))
    if not done:
        return lines, "unsure"
    if missed := sum(not run["expect_passed"] for run in done):
        lines.append(("FAILED", f"an expectation was not met in {counted(missed, 'run')}"))
    if fell := sum(bool(run["controller.fallbacks"]) for run in done):
        lines.append(("Fallbacks", f"a fallback made decisions in {counted(fell, 'run')}"))
    for figure in _SERVICE:
        if values := [run[figure.key] for run in done if run[figure.key] is not None]:
            ends = (percent(end).removesuffix(" %") for end in (min(values), max(values)))
            lines.append((figure.title, f"{' to '.join(dict.fromkeys(ends))} %"))
    kept = [run["service.kept"] for run in done]
    if None in kept:
        return lines, "unsure"
    if all(kept):
        return lines, "good" if all(run["service.sure"] for run in done) else "unsure"
    # Some runs of a design study are meant to miss, so a mixed outcome is neither good nor bad.
    return lines, "" if any(kept) else "bad"


def _targets(folder: Folder) -> dict[str, float]:
    """By scenario key; those that the sweep varies have no one line to draw."""
    settings, varied = folder.settings, tuple(folder.summary["keys"])
    keys = {figure.target for figure in _FIGURES if figure.target and not figure.target.startswith(varied)}
    return {key: target for key in keys if (target := lookup(settings, key)) is not None}


def _against(
    key: str, across: Sequence[str], runs: Sequence[Run], place: int, targets: dict[str, float]
) -> Section:
    others = [other for other in across if other != key]
    groups = _grouped(runs, others)
    if pooled := len(groups) > MAX_LINES:
        groups = _grouped(runs, [])
    groups = dict(zip(short_labels(groups, 40), groups.values(), strict=True))
    numeric = all(type(run[key]) in (int, float) for run in runs)
    labels = list(dict.fromkeys(spelt(run[key]) for run in runs))
    positions = {label: float(label) if numeric else place for place, label in enumerate(labels)}
    x_axis = axis(key) if numeric else named_axis(labels, range=[-0.5, len(labels) - 0.5], **axis(key))
    if numeric and len(labels) <= 8:
        x_axis["tickvals"] = list(positions.values())
    blocks: list[Chart | Table | str] = []
    if pooled or len(runs) > len(_grouped(runs, across)):
        over = "all the other keys" if pooled else "seeds"
        blocks.append(f"Marks are means over {over}; whiskers reach the lowest and the highest run.")
    # Marks that no line joins stand a little apart, so that one does not hide another.
    apart = 0.0 if numeric else min(0.12, 0.5 / len(groups))
    for number, figure in enumerate(_FIGURES):
        if all(run[figure.key] is None for run in runs):
            continue
        figure = figure._replace(unit=figure.unit.format(currency=runs[0]["bill.currency"]))
        if figure.unit == "Wh" and not any(run[figure.key] for run in runs):
            blocks.insert(0, f"{figure.title}: none in any run.")
            continue
        data = [
            _line(name, own, key, _shifted(positions, apart * (order - (len(groups) - 1) / 2)), figure, order)
            | {"mode": "lines+markers" if numeric and key != SEED else "markers"}
            for order, (name, own) in enumerate(groups.items())
        ]
        layout: Spec = {
            "xaxis": x_axis,
            "yaxis": axis(figure.unit, rangemode="tozero"),
        }
        if figure.unit == "%":
            target = [limit(100 * targets[figure.target], "Target")] if figure.target in targets else []
            layout |= {"yaxis": axis(figure.unit), "shapes": target}
        if len(groups) > 1:
            layout["legend"] = {"title": {"text": literal(", ".join(others))}}
        blocks.append(
            Chart(f"sweep-{place}-{number}", figure.title, "", {"data": data, "layout": layout}, 290, True)
        )
    return Section(f"By {key}", blocks)


def _shifted(positions: dict[str, float], by: float) -> dict[str, float]:
    return {label: position + by for label, position in positions.items()}


def _line(
    name: str, runs: Sequence[Run], key: str, positions: dict[str, float], figure: Figure, order: int
) -> Spec:
    points = sorted(
        (positions[label], label, figure.factor * np.array(values))
        for label, own in _grouped(runs, [key]).items()
        if (values := [run[figure.key] for run in own if run[figure.key] is not None])
    )
    mean, low, high = (np.array([how(values) for *_, values in points]) for how in (np.mean, np.min, np.max))
    labels = short_labels((label for _, label, _ in points), 60)
    texts = [
        f"{literal(label)}: {middle:,.2f} {literal(figure.unit)}"
        + f"<br>{least:,.2f} to {most:,.2f} in {len(values)} runs" * (len(values) > 1)
        for label, (*_, values), middle, least, most in zip(labels, points, mean, low, high, strict=True)
    ]
    colour, shown = SERIES[order], literal(name)
    return {
        "name": shown,
        "showlegend": bool(name),
        "x": [position for position, *_ in points],
        "y": mean,
        "error_y": {"array": high - mean, "arrayminus": mean - low, "color": colour, "thickness": 1}
        | {"visible": bool((high > low).any())},
        "marker": {"color": colour, "symbol": SYMBOLS[order], "size": 8},
        "line": {"dash": ("solid", "dash", "dot")[order % 3]},  # so that one line does not hide another
        "hovertext": texts,
        "hovertemplate": f"%{{hovertext}}<extra>{shown}</extra>",
    }


def _tables(keys: Sequence[str], runs: Sequence[Run]) -> list[Table]:
    finished, failed = [], []
    labels = [short_labels((spelt(run[key]) for run in runs), 200) for key in keys]
    for run, *values in zip(runs, *labels, strict=True):
        if run["status"] == "ok":
            met = "met" if run["expect_passed"] else "FAILED"
            finished.append(
                Row(
                    (*values, *figures.cells(run), met),
                    "bad" if run["service.kept"] is False or met == "FAILED" else "",
                )
            )
        elif run["status"] == "failed":
            failed.append(Row((*values, shortened(run["error"], 400)), "bad"))
    columns = [*keys, *figures.COLUMNS, "Expectations"]
    if all(row.cells[-1] == "met" for row in finished):  # nothing to say, and perhaps nothing was expected
        columns, finished = columns[:-1], [Row(row.cells[:-1], row.tone) for row in finished]
    words = range(len(keys) + 1)
    tables = [Table("failed", "Failed", (*keys, "Why"), failed, words, len(failed) > 25, "sweep.csv")] * bool(
        failed
    )
    table = Table(
        "runs", "Finished", columns, finished, words, len(finished) > 50, "sweep.csv", keys=len(keys)
    )
    return [*tables, table]


def _grouped(runs: Sequence[Run], keys: Sequence[str]) -> dict[str, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[", ".join(spelt(run[key]) for key in keys)].append(run)
    return groups
