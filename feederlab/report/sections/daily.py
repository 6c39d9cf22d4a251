"""A long run day by day, where single intervals are too narrow to give an overview."""

import numpy as np

from feederlab.report.parts.marks import BLUE, GREY, ORANGE, UNSERVED, Spec, axis
from feederlab.report.parts.page import Chart
from feederlab.report.parts.time_axis import TimeAxis
from feederlab.units import DAY_S
from plant.arrays import Floats


def daily_chart(time_axis: TimeAxis, column: dict[str, Floats]) -> Chart:
    days, day = np.unique(time_axis.edges_s[:-1] // DAY_S, return_inverse=True)

    def bars(label: str, values: Floats, unit: str, colour: str, panel: str) -> Spec:
        return {
            "type": "bar",
            "name": label,
            "x0": f"{np.datetime64(int(days[0]), 'D')} 12:00",
            "dx": 1000 * DAY_S,
            "y": np.bincount(day, values).round(2),
            "yaxis": panel,
            "marker": {"color": colour, "opacity": 1 if panel == "y" else 0.7},
            "hovertemplate": f"{label}: %{{y:,}} {unit}<extra></extra>",
        }

    hours = time_axis.hours
    data = [
        bars("Solar", column["pv_w"] * hours, "Wh", ORANGE, "y3"),
        bars("Grid", column["grid_w"] * hours, "Wh", BLUE, "y3"),
        bars("Violated intervals", time_axis.violated * (1 - column["weather_filled"]), "", GREY, "y2"),
        *(bars(label, column[name] * hours, "Wh", colour, "y") for label, name, colour in UNSERVED),
    ]
    panel = {"rangemode": "nonnegative", "fixedrange": True}
    layout = {
        "barmode": "stack",
        "bargap": 0.2 if len(days) <= 120 else 0,
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "xaxis": {"type": "date", "hoverformat": "%a %-d %b %Y"},
        "yaxis3": axis("supply, Wh", domain=[0.62, 1], **panel),
        "yaxis2": axis("intervals", domain=[0.33, 0.56], **panel),
        "yaxis": axis("unserved, Wh", domain=[0, 0.27], **panel),
    }
    figure = {"data": data, "layout": layout, "picks_day": True}
    return Chart("daily", "Day by day", "Click a day to see it in the charts below.", figure, 420)
