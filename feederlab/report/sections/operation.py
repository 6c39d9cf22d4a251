"""The run over time: power, charge, voltage and reserve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from feederlab.report.parts.marks import BLUE, GREEN, INK, ORANGE, SKY, UNSERVED, VERMILION, Spec, axis, limit
from feederlab.report.parts.page import Chart, Section
from feederlab.report.parts.tables import Folder
from feederlab.report.parts.time_axis import Series, TimeAxis, band, stacked, wall
from feederlab.report.sections.daily import daily_chart
from feederlab.report.sections.households import Households
from plant.arrays import Floats

COLUMNS = (
    *("time", "weather_filled", "ok", "pv_planned_w", "pv_available_w", "reserve_w", "pv_w", "battery_w"),
    *("grid_w", "load_w", "v_min_pu", "v_max_pu", "critical_unserved_w", "flexible_unserved_w"),
    *("grid_up", "stored_wh"),
)
DAILY_FROM_DAYS = 15
MAX_RINGS = 40


def operation_section(
    folder: Folder,
    time_axis: TimeAxis,
    intervals: pd.DataFrame,
    households: Households,
    marks: Sequence[Spec],
) -> Section:
    column = {name: intervals[name].to_numpy() for name in COLUMNS[1:]}
    settings = folder.settings
    charts = [_power(time_axis, column, marks)]
    if not np.isnan(households.soc).all():
        charts.append(_charge(time_axis, households.soc, settings["battery"]))
    charts += [_voltage(time_axis, column, settings["feeder"]), _reserve(time_axis, column)]
    if len(intervals) * time_axis.interval_h >= 24 * DAILY_FROM_DAYS:
        charts.insert(0, daily_chart(time_axis, column))
    return Section("Operation", charts)


def _power(time_axis: TimeAxis, column: dict[str, Floats], marks: Sequence[Spec]) -> Chart:
    battery_w = column["battery_w"]
    series = [
        Series("Solar", "W", column["pv_w"], ORANGE, stacked(ORANGE, "in", 0.55)),
        Series("Discharging", "W", np.maximum(battery_w, 0), GREEN, stacked(GREEN, "in")),
        Series("Grid", "W", column["grid_w"], BLUE, stacked(BLUE, "in")),
        Series("Charging", "W", np.minimum(battery_w, 0), SKY, stacked(SKY, "out", 0.6)),
    ]
    for label, name, colour in UNSERVED:
        if column[name].any():
            series.append(Series(label, "W", column[name], colour, stacked(colour, "in", 1)))
    series.append(Series("Load served", "W", column["load_w"], INK, {"line": {"width": 1.1}}))
    layout: Spec = {"yaxis": axis("W")}
    if marks:
        layout["yaxis2"] = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    caption = "Sources stack above zero and charging lies below; what is left meets the load and line losses."
    return time_axis.chart(("power", "Power balance", caption), series, layout, extra=marks, height_px=360)


def _charge(time_axis: TimeAxis, soc: Floats, battery: dict[str, float]) -> Chart:
    # A row holds the charge at its interval's end, and none holds the run's start.
    lowest, mean, highest = 100 * np.pad(soc, ((0, 0), (1, 0)), constant_values=np.nan)
    series = [
        Series("Emptiest", "%", lowest, GREEN, {"line": {"width": 0.7}}, 3),
        Series("Fullest", "%", highest, GREEN, band(GREEN), 3),
        Series("Mean", "%", mean, INK, digits=3),
    ]
    limits = [limit(100 * battery["soc_min"], "Limits"), limit(100 * battery["soc_max"])]
    layout = {"yaxis": axis("%", range=[0, 104]), "shapes": limits}
    caption = "The band runs from the emptiest battery to the fullest."
    return time_axis.chart(("soc", "State of charge", caption), series, layout, height_px=250)


def _voltage(time_axis: TimeAxis, column: dict[str, Floats], feeder: dict[str, float]) -> Chart:
    lowest, highest = column["v_min_pu"], column["v_max_pu"]
    series = [
        Series("Lowest", "p.u.", lowest, BLUE, {"line": {"width": 0.7}}),
        Series("Highest", "p.u.", highest, BLUE, band(BLUE), 5),
    ]
    caption = f"The extremes of any bus within each interval; 1 p.u. is {feeder['voltage_v']:g} V."
    if not lowest.all():
        caption += " Where the band drops off the chart, the feeder had collapsed to 0 V."
    low_pu, high_pu = feeder["v_min_pu"], feeder["v_max_pu"]
    view = [lowest[lowest > 0].min(initial=low_pu) - 0.01, highest.max(initial=high_pu) + 0.01]
    layout = {"yaxis": axis("p.u.", range=view), "shapes": [limit(low_pu, "Limits"), limit(high_pu)]}
    return time_axis.chart(("voltage", "Voltage", caption), series, layout, height_px=250)


def _reserve(time_axis: TimeAxis, column: dict[str, Floats]) -> Chart:
    shortfall_w = np.maximum(column["pv_planned_w"] - column["pv_available_w"], 0)
    covered_w = np.minimum(shortfall_w, column["reserve_w"])
    series = [
        Series("Shortfall covered", "W", covered_w, SKY, stacked(SKY, "shortfall")),
        Series(
            "Beyond the reserve", "W", shortfall_w - covered_w, VERMILION, stacked(VERMILION, "shortfall", 1)
        ),
        Series("Reserve held", "W", column["reserve_w"], INK, {"line": {"width": 1.1}}),
    ]
    caption = (
        "Shortfall is solar power that the plan counted on and did not get. It should stay under the line."
    )
    layout = {"yaxis": axis("W", rangemode="nonnegative")}
    # A miss of a fraction of a watt would go unseen, so rare ones are ringed.
    missed = np.flatnonzero(time_axis.violated & (shortfall_w > column["reserve_w"]))
    rings = {
        "name": "Missed",
        "mode": "markers",
        "x": wall(time_axis.edges_s[missed] + round(1800 * time_axis.interval_h)),
        "y": shortfall_w[missed],
        "marker": {"symbol": "circle-open", "size": 10, "color": VERMILION, "line": {"width": 2}},
        "hoverinfo": "skip",
    }
    extra = [rings] * (0 < len(missed) <= MAX_RINGS)
    names = ("reserve", "Reserve against shortfall", caption)
    return time_axis.chart(names, series, layout, extra=extra, height_px=270)
