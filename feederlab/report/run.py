"""The report of one run, to which a drill or a bench adds a section of its own."""

from dataclasses import replace

import pandas as pd

from feederlab.display.figures import run_figures
from feederlab.keys import Summary, credited
from feederlab.report.parts.page import Page, Section, Tone
from feederlab.report.parts.tables import Folder
from feederlab.report.parts.time_axis import TimeAxis
from feederlab.report.sections import bench, operation
from feederlab.report.sections.causes import causes_sections
from feederlab.report.sections.drill import drill_section
from feederlab.report.sections.events import event_marks, events_section
from feederlab.report.sections.households import households_section, read_households
from feederlab.report.sections.moment import village_of, worst_interval, worst_moment
from feederlab.report.sections.service import service_section
from feederlab.report.sections.transients import transients_section
from feederlab.report.sections.violations import violations_section
from feederlab.report.verdict import page_of, verdict_of
from feederlab.results.headlines import Line, headlines
from feederlab.results.story import story


def run_page(folder: Folder) -> Page:
    summary = folder.summary
    intervals = folder.table(
        "intervals.csv", (*operation.COLUMNS, *["firm"] * (summary["format_version"] > 1))
    )
    events = folder.table("events.csv", ("time", "kind", "household", "detail"))
    lines = [*headlines(summary), *_warnings(summary, intervals)]
    kits = summary["bench"]["kits"] if "bench" in summary else []
    first = [drill_section(folder)] if "drill" in summary else []
    first += [transients_section(folder)] if "transients" in summary else []
    shared, drawing, village = None, None, village_of(folder)
    if intervals.empty:
        sections = [Section("Operation", ["No step was finished, so there is nothing to draw."])]
        first += [bench.kits_section(kits)] if kits else []
    else:
        time_axis = TimeAxis(intervals, events, folder.settings["step"]["control_s"], summary.get("hours", 0))
        drawn = bench.kits_to_draw(kits)
        row, why = worst_interval(intervals)
        households = read_households(folder, time_axis.hours, drawn, row)
        if village and "drill" not in summary:
            hours = time_axis.hours[row]
            drawing = worst_moment(village, intervals.iloc[row], hours, why, households.at_moment, events)
        if kits:
            kits = bench.with_delivery(kits, households)
            first.append(bench.kits_section(kits, bench.kit_charts(folder, time_axis, kits, households)))
        sections = [
            service_section(summary),
            operation.operation_section(folder, time_axis, intervals, households, event_marks(events)),
            households_section(households),
            violations_section(folder, intervals),
        ]
        if "drill" in summary:  # lest they be read as what happened in the blackouts
            sections = [*causes_sections(folder), *sections]
            sections = [replace(section, title=f"{section.title}, undisturbed") for section in sections]
        else:
            first = [*causes_sections(folder), *first]
        shared = time_axis.shared()
    if kits:
        lines += bench.kit_lines(summary["bench"], kits)
    return page_of(
        folder,
        "Bench test" if kits else "Blackout drill" if "drill" in summary else "Run",
        verdict_of(summary, lines, _tone(summary), run_figures(summary), story(summary)),
        [*first, *sections, events_section(events)],
        bench.badges(kits),
        shared,
        drawing,
    )


def _tone(summary: Summary) -> Tone:
    service, drill = summary["service"], summary.get("drill")
    # A result with no verdict, as those of format 1, can still tell of time in the dark.
    missed = bool(service["saidi_h"]) if service["lit"] is None else not service["kept"]
    if drill:
        missed |= bool(drill["failed_starts"] or drill["failed_transients"]) or not credited(
            drill["own_share"]
        )
    if missed:
        return "bad"
    return "good" if (drill["starts"] if drill else service["sure"]) else "unsure"


def _warnings(summary: Summary, intervals: pd.DataFrame) -> list[Line]:
    lines = []
    if len(intervals) != summary["intervals"]:  # a kill comes between two summaries
        counts = f"cover {summary['intervals']:,} intervals, and the charts {len(intervals):,}"
        lines.append(("Incomplete", f"the figures at the top {counts}"))
    return lines
