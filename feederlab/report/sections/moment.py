"""The feeder's one-line diagram at the worst moment of a run."""

from collections import Counter

import numpy as np
import pandas as pd
from pydantic import ValidationError

from feederlab.display.diagram import Moment, wiring
from feederlab.errors import InputError
from feederlab.report.parts.page import Drawing
from feederlab.report.parts.tables import Folder
from feederlab.scenario.load import Scenario
from feederlab.scoring.service import DARK_FRACTION
from feederlab.setup.equipment import build_equipment
from plant.arrays import Floats
from plant.village import Village

_NOISE_W = 1e-6  # the tables' last decimal
_FAULTS = ("line_cut", "battery_failure", "panel_failure")

Fault = tuple[str, int]  # its kind, and the household's index or the line's number


def village_of(folder: Folder) -> Village | None:
    """Built again from scenario.yaml, which holds every household and line. Kits may be files that are gone."""
    settings = {key: folder.settings[key] for key in ("seed", "feeder", "pv", "battery", "converter", "grid")}
    if isinstance(households := settings["feeder"]["households"], list):
        settings["feeder"] = settings["feeder"] | {"households": [own | {"kit": None} for own in households]}
    try:
        scenario = Scenario.model_validate(settings)
        village = None if scenario.feeder.names_files else build_equipment(scenario).village
    except (ValidationError, InputError):  # the rest of the report does not need it
        return None
    return village if village and len(village) == folder.summary["households"] else None


def worst_interval(intervals: pd.DataFrame) -> tuple[int, str]:
    """Its row, and why it is the worst. Of those with equal losses, it is the one that left least charge."""
    for load in ("critical", "flexible"):
        if (lost_w := intervals[f"{load}_unserved_w"]).max() > _NOISE_W:
            most = intervals["stored_wh"].where(lost_w >= lost_w.max() - _NOISE_W)
            return int(most.argmin()), f"The most {load} load was lost"
    islanded = intervals["grid_up"] < 1
    if islanded.any() and intervals["stored_wh"].any():
        row = int(intervals["stored_wh"].where(islanded).argmin())
        return row, "Nothing was lost. Without the grid, the batteries were emptiest"
    return int(intervals["v_min_pu"].argmin()), "Nothing was lost. The voltage was lowest"


def worst_moment(
    village: Village, interval: pd.Series, hours: float, why: str, homes: pd.DataFrame, events: pd.DataFrame
) -> Drawing:
    """`interval` is a row of intervals.csv that covers so many `hours`, and `homes` are its households' rows."""
    start, end = interval["time"], interval["time"] + pd.Timedelta(hours=hours)
    home = {name: homes[name].to_numpy(dtype=float) for name in homes.columns.drop("household")}
    faults, steady = faults_during(village, events, start, end)
    cut, batteries, panels = ({target for own, target in faults if own == kind} for kind in _FAULTS)
    lost_w, load_w = home["critical_unserved_w"], home["critical_w"] + home["flexible_w"]
    injection_w = village.injection_w(home["pv_w"] + home["battery_w"] - load_w - village.port_standby_w)
    cut_lines = [line for line in cut if line]
    moment = Moment(
        grid_up=bool(interval["grid_up"] == 1),
        dark=lost_w > DARK_FRACTION * (lost_w + home["critical_w"]) + _NOISE_W,
        cut_lines=cut_lines,
        failed_batteries=batteries,
        failed_panels=panels,
        grid_w=float(interval["grid_w"]),
        line_w=_line_w(village, cut_lines, injection_w * (home["v_pu"] > 0)) if steady else None,
        household_v=home["v_pu"] * village.feeder.voltage_v,
        pv_w=home["pv_w"],
        battery_w=home["battery_w"],
        soc=home["soc"],
        load_w=load_w,
        unserved_w=lost_w + home["flexible_unserved_w"],
    )
    caption = f"{why} in this interval. Powers and voltages are its means"
    caption += ", and the lines' flows leave out losses." if steady else "; a line was cut or mended in it."
    title = f"The worst moment: {start:%H:%M} to {end:%H:%M} on {start.day} {start:%b %Y}"
    return Drawing(title, caption, wiring(village), moment.plain())


def faults_during(
    village: Village, events: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[set[Fault], bool]:
    """The faults that held at some time between the two, and whether the lines stayed as they were."""
    feeder, index = village.feeder, {name: home for home, name in enumerate(village.households)}
    lines = {name: bus for bus, name in enumerate(feeder.buses)}
    lines |= dict(zip(village.households, feeder.household_bus.tolist(), strict=True))
    by_id = {f"line {name}": number for number, name in enumerate(feeder.line_ids, 1)}
    lasting, begun, steady = Counter[Fault](), set(), True
    own = events[events["kind"].str.removesuffix("_over").isin(_FAULTS) & (events["time"] < end)]
    for time, event, name, detail in own[["time", "kind", "household", "detail"]].itertuples(index=False):
        kind = event.removesuffix("_over")
        if kind == "line_cut":
            targets = [lines.get(name, 0) if name else by_id.get(detail, 0)]
        else:
            targets = [index[name]] if name in index else [*index.values()] * (not name)
        for target in targets:
            if time <= start:
                lasting[kind, target] += 1 if kind == event else -1
            elif kind == event:
                begun.add((kind, target))
        steady &= time <= start or kind != "line_cut"
    return {*+lasting, *begun}, steady


def _line_w(village: Village, cut_lines: list[int], injection_w: Floats) -> Floats:
    """By line, from a linear flow in each island."""
    feeder = village.feeder
    rise_v = np.zeros(len(feeder.buses))
    for section in feeder.split(cut_lines):
        rise_v[section.buses] = section.feeder.rise_v(injection_w[section.households] / feeder.voltage_v)
    near_v, far_v = rise_v[feeder.line_ends.T]
    line_w = (near_v - far_v) / feeder.line_ohm * feeder.voltage_v
    line_w[np.array(cut_lines, dtype=int) - 1] = 0.0
    return line_w
