"""Which constraints were violated, and at what time of day."""

import numpy as np
import pandas as pd

from feederlab.keys import FAMILIES
from feederlab.report.parts.marks import (
    EMPTY_CELL,
    GRAVE_CELL,
    MILD_CELL,
    VERMILION,
    axis,
    colour_bar,
    rows_axis,
)
from feederlab.report.parts.page import Chart, Row, Section, Table
from feederlab.report.parts.tables import Folder

NOT_FIRM = "not firm"
MEANINGS = {
    NOT_FIRM: "Voltage left its band, allowed load was lost, or import passed the plan",
    "reserve": "The solar shortfall was larger than the reserve held",
    "discharge": "Covering the shortfall would take a battery past its power rating",
    "charge": "A battery was told to charge past its rating or its room",
    "energy": "Covering the shortfall would take a battery below its lowest charge",
    "v_min": "A bus fell below the voltage band",
    "v_max": "A bus rose above the voltage band",
    "delivery": "Critical or planned load was lost, or a kit missed the power asked of it",
}


def violations_section(folder: Folder, intervals: pd.DataFrame) -> Section:
    parts = folder.parts("violations.csv", ("time", "family"))
    found = pd.concat(part.drop_duplicates() for part in parts).drop_duplicates()
    if "firm" in intervals:
        found = pd.concat([intervals[["time"]][intervals["firm"] == 0].assign(family=NOT_FIRM), found])
    scored = intervals["time"][intervals["weather_filled"] == 0]
    found = found[found["time"].isin(scored)]
    if found.empty:
        return Section("Violations", ["No constraint was violated in any scored interval."])
    families = [*[NOT_FIRM] * ("firm" in intervals), *FAMILIES]
    hours = found["time"].dt.hour
    counts = np.array([np.bincount(hours[found["family"] == name], minlength=24) for name in families])
    heatmap = {
        "type": "heatmap",
        "x0": 0.5,
        "z": counts,
        "zmin": 0,
        "colorscale": [[0, EMPTY_CELL], [1e-9, MILD_CELL], [0.7, VERMILION], [1, GRAVE_CELL]],
        "colorbar": colour_bar(dtick=1) if counts.max() < 5 else colour_bar(),
        "xgap": 2,
        "ygap": 2,
        "text": [[f"{hour:02}:00 to {hour + 1:02}:00" for hour in range(24)]] * len(families),
        "hovertemplate": "%{y}, %{text}<br>Violated intervals: %{z:,}<extra></extra>",
    }
    layout = {"xaxis": axis("hour of the day", dtick=3, zeroline=False), "yaxis": rows_axis(families)}
    caption = "Intervals that were not firm, and those that broke each of the paper's constraint families."
    rows = [
        Row((name, MEANINGS[name], f"{count:,}", f"{100 * count / len(scored):.2f}"))
        for name, count in zip(families, counts.sum(axis=1), strict=True)
        if count
    ]
    columns = ("Family", "Meaning", "Intervals", "% of intervals")
    return Section(
        "Violations",
        [
            "These are limits that were passed. They are not the causes of lost load.",
            Chart("violations", "By family and hour", caption, {"data": [heatmap], "layout": layout}, 290),
            Table("families", "What was violated", columns, rows, words=(0, 1)),
        ],
    )
