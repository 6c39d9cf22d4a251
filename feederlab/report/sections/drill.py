"""A drill's own sections: its worst case, and who goes dark, from which start, after how long."""

from itertools import compress

import numpy as np
import pandas as pd

from feederlab.display.diagram import Moment, wiring
from feederlab.display.figures import hours_lit
from feederlab.errors import bad_input
from feederlab.report.parts.marks import (
    BLUE,
    CALM_CELL,
    CRITICAL,
    FLEXIBLE,
    GRAVE_CELL,
    MILD_CELL,
    Spec,
    axis,
    colour_bar,
    rows_axis,
    rows_height_px,
)
from feederlab.report.parts.page import Chart, Drawing, Row, Section, Table, number
from feederlab.report.parts.tables import PART_ROWS, REMEDY, Folder
from feederlab.report.parts.time_axis import wall_text
from feederlab.report.sections.causes import causes_table
from feederlab.report.sections.moment import FAULTS, faults_during
from feederlab.results.headlines import counted
from feederlab.results.story import worst_case
from feederlab.scenario.controllers import CUSTOM
from plant.arrays import Floats
from plant.village import Village

MAX_MAP_ROWS = 40
MAX_MAP_COLUMNS = 1500
_COLUMNS = ("start", "hours", "critical_unserved_wh", "flexible_unserved_wh", "survived_h", "first_dark")
_LABELS = {"fault_at": "Fault at", "cause": "Cause"}


def drill_sections(folder: Folder) -> list[Section]:
    drill, sections = folder.summary["drill"], []
    if drill["worst"] and (
        table := causes_table(drill["worst"]["shortfalls"], "worst", "What it lost, by cause")
    ):
        replay = "To see it interval by interval, run: feederlab run FOLDER/worst.yaml"
        if folder.settings["controller"]["name"] == CUSTOM:  # which a scenario file cannot name
            replay += " --controller YOURS"
        sections.append(Section("The worst case", [table, replay]))
    return [*sections, _survival_section(folder)]


def worst_case_drawing(folder: Folder, village: Village, events: pd.DataFrame) -> Drawing | None:
    """A drill keeps no powers of its blackouts, so this shows what came of the whole of the worst."""
    drill = folder.summary["drill"]
    if not drill["worst_start"]:
        return None
    worst = drill["worst"] or {"start": drill["worst_start"], "fault_at": ""}
    start, place = pd.Timestamp(worst["start"]), worst["fault_at"]
    columns = ("start", "household", *_COLUMNS[2:5], *["fault_at"] * bool(place))
    homes = pd.concat(
        part[(part["start"] == start) & (part["fault_at"] == place if place else True)]
        for part in folder.parts("drill_households.csv", columns)
    )
    if tuple(homes["household"]) != village.households:
        return None
    faults, _ = faults_during(village, events, start, start + pd.Timedelta(hours=drill["hours"]))
    if place:
        home = village.households.index(place)
        faults.add(
            (drill["fault"], village.feeder.household_bus[home] if drill["fault"] == "line_cut" else home)
        )
    lit_h, lost_wh = homes["survived_h"].to_numpy(), homes[list(_COLUMNS[2:4])].sum(axis=1)
    dark = lit_h < _hours(folder) - 1e-6
    remarks = [
        f"lit for {hours_lit(hours)}" if went else f"{number(wh)} Wh lost" * (wh > 1e-6)
        for went, hours, wh in zip(dark, lit_h, lost_wh, strict=True)
    ]
    cut, batteries, panels = ({target for own, target in faults if own == kind} for kind in FAULTS)
    moment = Moment(False, dark, cut, batteries, panels, remarks=remarks)
    caption = "Under each household is how long its lights lasted, or else the energy that it went without."
    return Drawing(
        f"The worst case: {worst_case(drill | {'worst': worst})}", caption, wiring(village), moment.plain()
    )


def _hours(folder: Folder) -> float:
    """A blackout's length, which is a whole number of plant steps."""
    return float(next(folder.parts("drill.csv", ["hours"], 1))["hours"].max())


def _survival_section(folder: Folder) -> Section:
    drill = folder.summary["drill"]
    labels = ["fault_at"] * bool(drill["fault"]) + ["cause"] * bool(drill["worst"])
    starts = folder.table("drill.csv", (*_COLUMNS, *labels))
    if starts.empty:
        return Section("Survival", ["No blackout was finished."])
    # A column shows the worst of a start's faults. With too many starts for a column each, neighbours share one.
    number_of, distinct = pd.factorize(starts["start"])
    group = number_of // (width := -(-len(distinct) // MAX_MAP_COLUMNS))
    joined = f" Each column shows the worst of {width} starts." * (width > 1)
    joined += " Each start is shown with its worst fault." * bool(drill["fault"])
    times, noun = wall_text(distinct[::width]), "trial" if drill["fault"] else "start"
    step_ms = width * drill["every_h"] * 3.6e6
    time_axis = {"type": "date", "range": _padded(times, step_ms), **axis("start of the blackout")}
    names, survived_h, starts["together"] = _survival(folder, group)
    blocks: list[Chart | Table | str] = [
        _survival_curve(starts["survived_h"].to_numpy(), float(starts["hours"].max()), noun),
        _survival_map(names, survived_h, float(starts["hours"].max()), times, time_axis, joined),
    ]
    worst = starts[list(_COLUMNS[2:4])].groupby(group).max()
    failed = starts[(starts["first_dark"] != "") | (starts["critical_unserved_wh"] > 0)]
    for name, colour in (("critical", CRITICAL), ("flexible", FLEXIBLE)):
        if not (lost_wh := worst[f"{name}_unserved_wh"]).any():
            blocks.append(f"No {noun} loses {name} energy.")
            continue
        bars = {
            "type": "bar",
            "x": times,
            "y": lost_wh.round(3),
            "width": 0.85 * step_ms,
            "marker": {"color": colour},
            "hovertemplate": "%{y:,} Wh not served<extra></extra>",
        }
        count = int((starts[f"{name}_unserved_wh"] > 0).sum())
        caption = f"Lost from {count:,} of {counted(len(starts), noun)}, by all households together.{joined}"
        figure = {"data": [bars], "layout": {"xaxis": time_axis, "yaxis": axis("Wh"), "hovermode": "x"}}
        blocks.append(Chart(f"drill-{name}", f"{name.capitalize()} energy not served", caption, figure, 220))
    if not failed.empty:
        blocks.append(_failures(failed, len(names), labels, noun))
    return Section("Survival", blocks)


def _survival(folder: Folder, group: np.ndarray) -> tuple[list[str], Floats, list[int]]:
    """The households; the hours that each survived, by group of starts; how many went first, by start."""
    count, done = folder.summary["households"], 0
    names: list[str] = []
    together: list[int] = []
    survived_h = np.full((group[-1] + 1, count), np.inf)
    columns, rows = ("household", "survived_h"), max(PART_ROWS // count, 1) * count
    for part in folder.parts("drill_households.csv", columns, rows):
        names = names or list(part["household"][:count])
        starts = min(len(part) // count, len(group) - done)
        own_h = part["survived_h"].to_numpy()[: starts * count].reshape(starts, count)
        np.minimum.at(survived_h, group[done : done + starts], own_h)
        together += (own_h == own_h.min(axis=1, keepdims=True)).sum(axis=1).tolist()
        done += starts
    if done < len(group):
        fault = f"it has {done} of the {len(group)} starts in drill.csv"
        raise bad_input(folder.folder / "drill_households.csv", fault, REMEDY)
    lived_in = ~np.isin(names, folder.summary.get("shared", []))
    return list(compress(names, lived_in)), survived_h.T[lived_in], together


def _survival_curve(survived_h: Floats, hours: float, noun: str) -> Chart:
    lengths_h = np.unique([0.0, *survived_h, hours])
    survivors = len(survived_h) - np.searchsorted(np.sort(survived_h), lengths_h)
    line = {
        "mode": "lines",
        "x": lengths_h,
        "y": 100 * survivors / len(survived_h),
        "line": {"color": BLUE, "shape": "vh", "width": 2},
        "hovertemplate": f"%{{y:.1f}} % of {noun}s last %{{x:.2f}} h<extra></extra>",
    }
    layout = {"xaxis": axis("length of the blackout, h"), "yaxis": axis(f"% of {noun}s", range=[0, 104])}
    caption = f"The share of {noun}s in which every light stays on through a blackout of each length."
    return Chart(
        "survived", f"{noun.capitalize()}s survived", caption, {"data": [line], "layout": layout}, 250
    )


def _survival_map(
    names: list[str], survived_h: Floats, hours: float, times: list[str], time_axis: Spec, remark: str
) -> Chart:
    caption = f"Hours until a household's lights first go out. Blue: they stay on for all {hours:g} h."
    if len(names) > MAX_MAP_ROWS:
        order = np.lexsort((survived_h.mean(axis=1), survived_h.min(axis=1)))
        shown, rest = order[: MAX_MAP_ROWS - 1], order[MAX_MAP_ROWS - 1 :]
        names = [*(names[home] for home in shown), f"worst of {len(rest):,} others"]
        survived_h = np.vstack([survived_h[shown], survived_h[rest].min(axis=0)])
        caption += " The households that go dark soonest come first."
    # Rounded down, so that a loss in the last minute never reads as survival.
    shown_h = np.where(survived_h < hours, np.floor(survived_h * 100 + 1e-6) / 100, hours)
    # Any loss of supply, however late, must stand out from a blackout that was sat out.
    edge = (shown_h[shown_h < hours].max(initial=0.99 * hours) / hours + 1) / 2
    heatmap = {
        "type": "heatmap",
        "x": times if len(times) > 1 else time_axis["range"],
        "z": shown_h,
        "zmin": 0,
        "zmax": hours,
        "colorscale": [
            [0, GRAVE_CELL],
            [0.5, CRITICAL],
            [edge, MILD_CELL],
            [edge, CALM_CELL],
            [1, CALM_CELL],
        ],
        "colorbar": colour_bar(ticksuffix=" h"),
        "xgap": 1 if len(times) <= 120 else 0,
        "ygap": 1,
        "hovertemplate": f"%{{y}}<br>From %{{x}}<br>Survived %{{z}} of {hours:g} h<extra></extra>",
    }
    figure = {"data": [heatmap], "layout": {"xaxis": time_axis, "yaxis": rows_axis(names)}}
    return Chart("survival", "Survival map", caption + remark, figure, rows_height_px(len(names)) + 30)


def _failures(failed: pd.DataFrame, households: int, labels: list[str], noun: str) -> Table:
    failed = failed.sort_values("critical_unserved_wh", ascending=False, kind="stable")
    rows = [
        Row(
            (
                time,
                *(getattr(start, label) for label in labels),
                _first_dark(start.first_dark, start.together, households),
                number(start.survived_h, 2),
                number(start.critical_unserved_wh),
                number(start.flexible_unserved_wh),
            )
        )
        for time, start in zip(wall_text(failed["start"]), failed.itertuples(), strict=True)
    ]
    words = ("Start", *(_LABELS[label] for label in labels), "First in the dark")
    return Table(
        "failed-starts",
        f"{noun.capitalize()}s that lose critical energy, the worst first",
        (*words, "After, h", "Critical not served, Wh", "Flexible not served, Wh"),
        rows,
        range(len(words)),
        folded=len(rows) > 24,
        source="drill.csv",
    )


def _first_dark(name: str, together: int, households: int) -> str:
    if not name or together == 1:
        return name or "–"
    return "all at once" if together == households else f"{name} and {together - 1:,} more"


def _padded(times: list[str], step_ms: float) -> list[str]:
    half = pd.Timedelta(milliseconds=step_ms / 2)
    return [str(pd.Timestamp(times[0]) - half), str(pd.Timestamp(times[-1]) + half)]
