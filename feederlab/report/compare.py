"""The report of a comparison: what each controller's service costs."""

from collections.abc import Sequence
from dataclasses import replace

from feederlab.display.figures import bill_figure, service_figures
from feederlab.errors import InputError
from feederlab.keys import Summary
from feederlab.report import figures
from feederlab.report.parts.marks import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    bars,
    rows_height_px,
    unserved_bars,
)
from feederlab.report.parts.page import Chart, Page, Row, Section, Table, Tone, number
from feederlab.report.parts.scatter import Point, scatter
from feederlab.report.parts.tables import Folder
from feederlab.report.verdict import page_of, verdict_of
from feederlab.results.folder import RUNS, run_folders
from feederlab.results.headlines import Line, counted, expectation_lines, money
from feederlab.results.result import read_summary
from feederlab.results.story import listed
from feederlab.results.studies import ORACLES, Run, best_entrant, comparison_verdict

_BILL_TERMS = {
    "import": BLUE,
    "wear": GREEN,
    "lost_load": PURPLE,
    "off_schedule": ORANGE,
    "stored_energy": GREY,
}
_COST_TERMS = {
    "grid": BLUE,
    "reserve": SKY,
    "curtailment": ORANGE,
    "degradation": GREEN,
    "shedding": PURPLE,
    "stored_energy": GREY,
}


def compare_page(folder: Folder) -> Page:
    summary, runs = folder.summary, folder.summary["runs"]
    own = _own_summaries(folder)
    lines, tone = _outcome(runs)
    if not summary["complete"]:
        done = counted(len(runs), "controller")
        lines.append(("Incomplete", f"{summary['cut_short'] or 'not finished'} after {done}"))
    sections = [Section("Controllers", ["No controller has finished."])]
    if runs:
        sections = [
            Section("Controllers", [_table(runs), *_bill_against_service(folder, runs)]),
            _service(runs, own),
            _papers_view(runs, own),
        ]
    verdict = verdict_of(summary, [*lines, *expectation_lines(summary)], tone)
    if best := best_entrant(runs):
        bill = bill_figure(best.get, f"for {counted(summary['days'], 'day')}")
        verdict = replace(
            verdict,
            story=_story(runs),
            figures=[*service_figures(best.get, _targets(folder, best)), bill],
            figures_of=f"With the controller {best['controller']}:",
        )
    return page_of(folder, "Comparison", verdict, sections)


def _own_summaries(folder: Folder) -> dict[str, Summary]:
    """Those that are still there: the report stands without them."""
    found = {}
    for name, path in run_folders(
        folder.folder, [run["controller"] for run in folder.summary["runs"]]
    ).items():
        try:
            found[name] = read_summary(path)
        except InputError:
            continue
    return found


def _outcome(runs: Sequence[Run]) -> tuple[list[Line], Tone]:
    lines = [comparison_verdict(runs)] * bool(runs)
    if fell := [f"{r['controller']}: {r['controller.fallbacks']}" for r in runs if r["controller.fallbacks"]]:
        lines.append(("Fallbacks", f"decisions that were not the controller's own ({', '.join(fell)})"))
    if (best := best_entrant(runs)) is None:
        return lines, "unsure"
    return lines, "bad" if not best["service.kept"] else "good" if best["service.sure"] else "unsure"


def _story(runs: Sequence[Run]) -> list[str]:
    real = [run for run in runs if run["controller"] not in ORACLES]
    sentences = [
        f"The targets were {word} by {listed(names)}."
        for word, kept in (("kept", True), ("missed", False))
        if (names := [run["controller"] for run in real if run["service.kept"] is kept])
    ]
    for run in (run for run in runs if run["controller"] in ORACLES):
        outcome = "kept them" if run["service.kept"] else "missed them"
        bill = money(run["bill.total"], run["bill.currency"])
        sentences.append(f"Knowing the future, {run['controller']} {outcome} with a bill of {bill}.")
    return sentences


def _targets(folder: Folder, run: Run) -> dict[str, float]:
    return folder.settings["targets"] | {"firm": run["reliability.target"]}


def _bill_against_service(folder: Folder, runs: Sequence[Run]) -> list[Chart | str]:
    if runs[0]["service.kept"] is None:
        return []
    targets = _targets(folder, runs[0])
    titles = {"served": "energy served", "lit": "lights on", "firm": "firm supply"}
    text = "Best is low, and right of the target. Hollow marks missed one of the targets."
    if any(run["controller"] in ORACLES for run in runs):
        text += " The oracle knows the future, so it is a yardstick and no choice."
    blocks: list[Chart | str] = [text]
    for name, title in titles.items():
        points = [
            Point(run["controller"], run[f"service.{name}"], run["bill.total"], run["service.kept"])
            for run in runs
            if run[f"service.{name}"] is not None
        ]
        if points:
            figure = scatter(points, title, f"bill, {runs[0]['bill.currency']}", targets[name])
            blocks.append(
                Chart(f"bill-{name}", f"Bill against {title}", "", figure, 440, half=name != "served")
            )
    return blocks


def _papers_view(runs: Sequence[Run], own: dict[str, Summary]) -> Section:
    blocks: list[Chart | Table | str] = ["These judge and price the reserve that each controller declares."]
    points = [
        Point(
            run["controller"],
            run["reliability.delivered_daylight"],
            run["cost.per_day"],
            run["reliability.kept"],
            (run["reliability.daylight_ci.0"], run["reliability.daylight_ci.1"]),
        )
        for run in runs
        if run["reliability.daylight_ci.0"] is not None
    ]
    if points:
        figure = scatter(
            points, "the paper's figure in daylight", "cost a day", runs[0]["reliability.target"]
        )
        caption = "Whiskers are 95 % confidence intervals for this period; hollow marks missed the promise."
        blocks.append(Chart("frontier", "The paper's cost against its figure", caption, figure, 440))
    if own:
        blocks.append(_terms(own, "cost", "the paper's cost", "cost units", _COST_TERMS))
    return Section("The paper's figures", blocks)


def _table(runs: Sequence[Run]) -> Table:
    rows = [
        Row(
            (run["controller"], *figures.cells(run), number(run["controller.decision_ms_median"])),
            "bad" if run["service.kept"] is False else "",
        )
        for run in runs
    ]
    columns = ("Controller", *figures.COLUMNS, "Decision, median ms")
    return Table("runs", "On the same weather and outages", columns, rows, (0, 1), source="compare.csv")


def _service(runs: Sequence[Run], own: dict[str, Summary]) -> Section:
    names = [run["controller"] for run in runs]
    unserved_wh = [[run[f"service.{kind}_unserved_wh"] for run in runs] for kind in ("critical", "flexible")]
    blocks: list[Chart | Table | str] = ["Under every controller, every household got all that it asked for."]
    if any(map(any, unserved_wh)):
        figure = unserved_bars(names, *unserved_wh)
        blocks = [
            Chart("service", "Energy not served", "Over the whole run.", figure, rows_height_px(len(names)))
        ]
    if billed := {name: summary for name, summary in own.items() if "bill" in summary}:
        blocks.append(_terms(billed, "bill", "the bill", runs[0]["bill.currency"], _BILL_TERMS))
    if own:
        blocks.append(f"For one controller's whole report, run: feederlab report FOLDER/{RUNS}/NAME")
    return Section("Service and bill", blocks)


def _terms(own: dict[str, Summary], section: str, title: str, unit: str, colours: dict[str, str]) -> Chart:
    terms = [
        (term.replace("_", " ").capitalize(), colour, [summary[section][term] for summary in own.values()])
        for term, colour in colours.items()
        if term != "off_schedule" or any(summary[section].get(term) for summary in own.values())
    ]
    caption = "Over the whole run. Stored energy prices the change in the batteries' charge."
    figure = bars(list(own), unit, terms)
    return Chart(section, f"What {title} is made of", caption, figure, rows_height_px(len(own)) + 20)
