"""The report of `feederlab improve`: what went wrong, what to change, and every cure that was tried."""

from collections.abc import Sequence

from feederlab.report.parts.marks import shortened
from feederlab.report.parts.page import Page, Row, Section, Table, Tone
from feederlab.report.parts.tables import Folder
from feederlab.report.verdict import page_of, verdict_of
from feederlab.results.headlines import money
from feederlab.results.improvement import improvement_lines
from feederlab.results.studies import SERVICE_COLUMNS, Run, spelt

_FIGURES = ("Lights on", "Energy served", "Firm overall")


def improve_page(folder: Folder) -> Page:
    summary = folder.summary
    best, before = summary["best"].get("all"), summary["before"]
    lines = improvement_lines(summary)
    # These are sentences, which the top of a page would cut into a figure and its remainder.
    top = [line for line in lines if line[0] in ("Verdict", "FAILED", "Incomplete")]
    advice = [Row(line) for line in lines if line not in top]
    sections = []
    if advice:
        sections.append(
            Section("What to change", [Table("advice", "", (), advice, (0, 1)), *_files(summary["best"])])
        )
    if before:
        sections.append(Section("As it is", [f"Targets {before['verdict']}.", " ".join(before["story"])]))
        sections.append(
            Section("Cures tried", [_tried([run for run in summary["runs"] if run["status"] == "ok"])])
        )
    tone: Tone = "unsure" if not summary["complete"] else "good" if best else "bad"
    return page_of(folder, "Improvement", verdict_of(summary, top, tone), sections)


def _files(best: dict[str, dict]) -> list[Table]:
    return [
        Table(
            f"changes-{target}",
            f"The keys that {own['file']} changes",
            ("Key", "New value"),
            [Row((key, shortened(spelt(value), 400))) for key, value in own["changes"].items()],
            (0, 1),
            folded=True,
            source=own["file"],
        )
        for target, own in best.items()
        if own["file"] and own["changes"]
    ]


def _tried(runs: Sequence[Run]) -> Table:
    def order(run: Run) -> tuple:
        chosen = "all" in run["chosen_for"].split()
        return not chosen, not run["keeps_targets"], bool(run["unpriced"]), run["cost_per_year"]

    rows = [
        Row(
            (
                shortened(run["cure"], 300),
                _targets(run),
                run["unpriced"] or "–",
                *(SERVICE_COLUMNS[title](run) for title in _FIGURES),
                money(run["cost_per_year"]),
            ),
            "good" if "all" in run["chosen_for"].split() else "",
        )
        for run in sorted(runs, key=order)
    ]
    columns = ("Cure", "Targets", "Not priced", *_FIGURES, f"{runs[0]['bill.currency']} a year")
    return Table("cures", "Those that keep the targets first", columns, rows, (0, 1, 2), source="improve.csv")


def _targets(run: Run) -> str:
    if run["service.kept"] and not run["keeps_targets"]:
        return "kept on the starting charge alone"
    return SERVICE_COLUMNS["Targets"](run)
