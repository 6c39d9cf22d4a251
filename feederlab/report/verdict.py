"""The top and the foot of every report: what came of it, and what it was made with."""

from collections.abc import Sequence
from typing import Any

from feederlab.keys import Summary
from feederlab.report.parts.page import Page, Row, Section, Table, Tone, Verdict
from feederlab.report.parts.tables import Folder
from feederlab.results.headlines import CAVEAT, Line, note_lines, subject

MAX_NOTES = 50


# The lines of `headlines` that are warnings and not figures, the gravest first.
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
    CAVEAT: "unsure",
    "Dark spells": "unsure",
    "Fallbacks": "unsure",
    "Also": "unsure",
    "Assumed": "unsure",
    "Islanding": "unsure",
    "Note": "unsure",
    "Passed": "good",
}


def verdict_of(summary: Summary, lines: Sequence[Line], tone: Tone) -> Verdict:
    """From lines as `headlines` gives them. Whatever the tone, a grave warning or a caveat is not good."""
    notes = note_lines(summary)
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [("Note", f"and {len(notes) - MAX_NOTES} more in summary.json")]
    lines = [*lines, *notes]
    alerts = [
        (own_tone, label, text)
        for wanted, own_tone in _ALERTS.items()
        for label, text in lines
        if label == wanted
    ]
    if tone == "good" and any(own_tone == "bad" or label == CAVEAT for own_tone, label, _ in alerts):
        tone = "unsure"
    text = dict(lines).get("Verdict", "none, as nothing has finished")
    text = text.replace("none, as", "no verdict, as")
    figures = [line for line in lines if line[0] != "Verdict" and line[0] not in _ALERTS]
    if summary.get("intervals") == 0 and "drill" not in summary:  # its zeros would read as good news
        figures = []
    return Verdict(text[:1].upper() + text[1:], tone, figures, alerts)


def page_of(
    folder: Folder,
    kind: str,
    verdict: Verdict,
    sections: Sequence[Section],
    badges: Sequence[str] = (),
    time_axis: dict[str, Any] | None = None,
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
