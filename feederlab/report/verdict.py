"""The top and the foot of every report: what came of it, and what it was made with."""

from collections.abc import Sequence
from typing import Any

from feederlab.display.figures import KeyFigure
from feederlab.keys import Summary
from feederlab.report.parts.page import Drawing, Page, Row, Section, Table, Tone, Verdict
from feederlab.report.parts.tables import Folder
from feederlab.results.headlines import CAVEAT, Line, note_lines, subject

MAX_NOTES = 50

# The lines that stand beside the verdict, the gravest first. All others are folded away.
_ALERTS: dict[str, Tone] = {
    "DANGER": "bad",
    "Incomplete": "bad",
    "FAILED": "bad",
    "Warning": "bad",
    "Lights out": "bad",
    "Transients failed": "bad",
    "Cure": "unsure",
    "Low capacity": "bad",
    "Off target": "bad",
    "Out of the loop": "unsure",
    CAVEAT: "unsure",
    "Fallbacks": "unsure",
    "Islanding": "",
}


def verdict_of(
    summary: Summary,
    lines: Sequence[Line],
    tone: Tone,
    figures: Sequence[KeyFigure] = (),
    story: Sequence[str] = (),
    figures_of: str = "",
) -> Verdict:
    """From lines as `headlines` gives them. Whatever the tone, a grave warning or a caveat is not good."""
    notes = note_lines(summary)
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [("Note", f"and {len(notes) - MAX_NOTES} more in summary.json")]
    lines = [*lines, *notes]
    labels = {label for label, _ in lines}
    if tone == "good" and any(_ALERTS.get(label) == "bad" or label == CAVEAT for label in labels):
        tone = "unsure"
    shown = [
        label for label in _ALERTS if not (story and label == "Lights out")
    ]  # which the story tells better
    alerts = [(_ALERTS[label], label, text) for wanted in shown for label, text in lines if label == wanted]
    details = [line for line in lines if line[0] != "Verdict" and line[0] not in shown]
    if summary.get("intervals") == 0 and "drill" not in summary:  # its zeros would read as good news
        details = [line for line in details if line in notes]
    text = dict(lines).get("Verdict", "none, as nothing has finished").replace("none, as", "no verdict, as")
    return Verdict(text[:1].upper() + text[1:], tone, details, alerts, story, figures, figures_of)


def page_of(
    folder: Folder,
    kind: str,
    verdict: Verdict,
    sections: Sequence[Section],
    badges: Sequence[str] = (),
    time_axis: dict[str, Any] | None = None,
    drawing: Drawing | None = None,
) -> Page:
    summary = folder.summary
    sources = {run.get("weather.source") for run in summary.get("runs", ())}
    synthetic = "synthetic" in sources or summary.get("weather", {}).get("synthetic", False)
    badges = [*["Incomplete"] * (not summary["complete"]), *["Synthetic weather"] * synthetic, *badges]
    return Page(
        name=summary["name"],
        kind=kind,
        subject=subject(summary).replace(", synthetic weather", ""),  # which has a badge
        description=folder.settings.get("description", ""),
        badges=badges,
        verdict=verdict,
        sections=[*sections, *_provenance(folder)],
        time_axis=time_axis or {},
        drawing=drawing,
    )


def _provenance(folder: Folder) -> list[Section]:
    summary = folder.summary
    if "versions" not in summary:  # each run of a sweep has its own
        return []
    control = folder.settings["controller"]
    lines = [
        ("Controller settings", ", ".join(f"{key}: {value}" for key, value in control.items())),
        ("Weather", summary["weather"]["source"]),
        ("Time zone", folder.zone),
        ("Seed", str(summary["seed"])),
    ]
    if (audit := summary.get("audit", {})).get("max_voltage_error_v") is not None:
        check = f"{audit['steps']} steps solved again, within {audit['max_voltage_error_v']:.1e} V"
        lines.append(("Check against pandapower", f"{check}; {audit['unsolved_steps']} it could not solve"))
    lines += [(f"Input {file['file']}", f"SHA-256 {file['sha256']}") for file in summary["inputs"]]
    lines.append(
        ("Versions", ", ".join(f"{name} {version}" for name, version in summary["versions"].items()))
    )
    table = Table("about", "How this result was made", (), list(map(Row, lines)), words=(0, 1), folded=True)
    return [Section("About", ["scenario.yaml in the same folder has every setting, and runs again.", table])]
