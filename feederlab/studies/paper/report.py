"""The study's report.html."""

from base64 import b64encode
from typing import Any

from markupsafe import Markup

from feederlab.display.figures import KeyFigure
from feederlab.report.parts.page import Page, Row, Section, Table, Verdict, render
from feederlab.results.headlines import percent, subject
from feederlab.studies.paper.design import JOINT_METHODS
from feederlab.studies.paper.figures import Drawn
from feederlab.studies.paper.findings import CLEAR_SAVING
from feederlab.studies.paper.tables import LISTINGS

_SECTIONS = {
    "Cost": ("table2", "fig4_search", "seeds", "lines"),
    "Reliability": ("fig3_errors", "fig8_robustness", "table3"),
    "Correlated errors": ("fig9_correlated", "correlated"),
    "Operation": ("fig5_operation", "fig6_blackout", "fig7_costs", "blackouts"),
}
_PICTURE = Markup(
    '<img alt="{title}" src="data:image/png;base64,{png}"><span class="caption">{caption}</span>'
)
_FOLDED = ("seeds", "blackouts")
_WORDS = ("Set", "Method", "Plan assumes", "Verdict")


def report_html(paper: dict[str, Any], figures: dict[str, Drawn]) -> str:
    """`paper` is the content of paper.json."""
    blocks: dict[str, Table | str] = {name: _table(name, rows) for name, rows in paper["tables"].items()}
    for name, (path, title, caption) in figures.items():
        blocks[name] = _PICTURE.format(
            title=title, caption=caption, png=b64encode(path.read_bytes()).decode()
        )
    findings = paper["findings"]
    held = sum(finding["held"] for finding in findings)
    verdict = Verdict(
        f"{held} of {len(findings)} checks on the paper's claims hold here",
        "good" if held == len(findings) else "unsure",
        details=[(f"{f['topic']} (holds)", f["text"]) for f in findings if f["held"]],
        alerts=[("bad", f["topic"], f["text"]) for f in findings if not f["held"]],
        figures=[
            KeyFigure("Checks that hold", f"{held} of {len(findings)}", "target all", held < len(findings)),
            *_figures(paper["tables"]),
        ],
    )
    sections = [Section(title, [blocks[name] for name in names]) for title, names in _SECTIONS.items()]
    assumed = Table(
        "assumptions", "What the paper leaves open", (), [Row([text]) for text in paper["assumptions"]]
    )
    return render(
        Page(
            name="The paper's case study",
            kind="Paper",
            subject=subject(paper),
            description=f"Ding, Morstyn and McCulloch (2022), doi:{paper['doi']}",
            badges=["Synthetic weather"] * paper["weather"]["synthetic"],
            verdict=verdict,
            sections=[*sections, Section("Assumptions", [assumed, *paper["notes"]])],
        )
    )


def _figures(tables: dict[str, list[dict[str, Any]]]) -> list[KeyFigure]:
    """The paper's two main claims: its method costs less, and keeps its promise."""
    least = min(
        (row for row in tables["table2"] if row["method"] == "evolutionary"), key=lambda row: row["saving"]
    )
    aims = f"target {percent(CLEAR_SAVING, 0)}; the paper has {percent(least['paper_saving'], 0)}"
    kept = [row["kept"] for row in tables["table3"] if row["method"] in JOINT_METHODS[:2]]
    return [
        KeyFigure(
            "Least saving on Bonferroni", percent(least["saving"]), aims, least["saving"] < CLEAR_SAVING
        ),
        KeyFigure("Joint promises kept", f"{sum(kept)} of {len(kept)}", "target all", not all(kept)),
    ]


def _table(name: str, rows: list[dict[str, Any]]) -> Table:
    title, columns = LISTINGS[name]
    return Table(
        name,
        title,
        list(columns),
        [
            Row([cell(row) for cell in columns.values()], "" if row.get("kept", True) else "bad")
            for row in rows
        ],
        words=[number for number, heading in enumerate(columns) if heading in _WORDS],
        folded=name in _FOLDED,
        keys=1 + max((n for n, heading in enumerate(columns) if heading in _WORDS[:3]), default=0),
    )
