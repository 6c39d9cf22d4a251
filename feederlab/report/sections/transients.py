"""The first half second: the worst waveform, and the events that came closest to failing."""

import pandas as pd

from feederlab.keys import FAILED_TRANSIENTS
from feederlab.report.parts.marks import BLUE, CRITICAL, GREEN, SKY, axis, faint, limit
from feederlab.report.parts.page import Chart, Row, Section, Table, number
from feederlab.report.parts.tables import Folder
from feederlab.report.parts.time_axis import wall_text

TITLE = "The first half second"
MAX_LISTED = 200

_COLUMNS = {
    "time": "Time",
    "event": "Event",
    "household": "Worst household",
    "outcome": "Outcome",
    "v_min_pu": "Lowest, p.u.",
    "v_max_pu": "Highest, p.u.",
    "settle_ms": "Settled after, ms",
    "dark_ms": "Lights starved, ms",
    "damping": "Least damping",
    "delay_limit_ms": "Longest stable delay, ms",
}
_DECIMALS = (3, 3, 1, 1, 2, 2)


def transients_section(folder: Folder) -> Section:
    section = folder.summary["transients"]
    if not section["events"]:
        return Section(
            TITLE, ["No event was played, as the grid, the lines and the batteries did not change."]
        )
    about = (
        "Each event was played in an averaged model, with no switching, short circuits or fuses. "
        "The rest of this report does not include what happens here."
    )
    waveform = [_waveform(folder)] if section["worst"] else []
    return Section(TITLE, [about, *waveform, _events(folder.table("transients.csv", tuple(_COLUMNS)))])


def _waveform(folder: Folder) -> Chart:
    worst, band = folder.summary["transients"]["worst"], folder.settings["feeder"]
    wave = folder.table("worst_transient.csv", ("after_ms", "v_min_pu", "v_max_pu"))
    traces = [
        {
            "name": name,
            "mode": "lines",
            "x": wave["after_ms"],
            "y": wave[column],
            "line": {"color": colour, "width": 1.5},
            "hovertemplate": "%{y:.4f} p.u.",
        }
        for name, column, colour in (
            ("Highest household", "v_max_pu", SKY),
            ("Lowest household", "v_min_pu", BLUE),
        )
    ]
    shaded_band = limit(band["v_min_pu"], "Voltage band") | {
        "type": "rect",
        "y1": band["v_max_pu"],
        "fillcolor": faint(GREEN, 0.12),
        "line": {"width": 0},
        "layer": "below",
    }
    dimming = limit(worst["dimming_pu"], "Lights dim")
    dimming["line"]["color"] = CRITICAL
    low_pu = min(wave["v_min_pu"].min(), band["v_min_pu"], worst["dimming_pu"])
    high_pu = max(wave["v_max_pu"].max(), band["v_max_pu"])
    layout = {
        "xaxis": axis("time after the event, ms", range=[0, _moving_ms(wave)], hoverformat=".2f"),
        "yaxis": axis("p.u.", range=[low_pu - 0.01, high_pu + 0.01]),
        "shapes": [shaded_band, dimming],
        "hovermode": "x unified",
    }
    caption = (
        f"{worst['event'].replace('_', ' ').capitalize()} at {worst['time'][:16].replace('T', ' ')}, "
        f"worst for {worst['household']}. The same event as a SPICE netlist is in worst_transient.cir."
    )
    return Chart("transient", "The worst transient", caption, {"data": traces, "layout": layout}, 340)


def _moving_ms(wave: pd.DataFrame) -> float:
    """The time to show at first. A transient that is soon over would be a sliver of the half second."""
    volts = wave[["v_min_pu", "v_max_pu"]]
    moving = ((volts - volts.iloc[-1]).abs() > 1e-4).any(axis=1)
    return float(min(max([20.0, *(1.5 * wave["after_ms"][moving])]), wave["after_ms"].max()))


def _events(events: pd.DataFrame) -> Table:
    events = events.assign(
        failed=events["outcome"].isin(FAILED_TRANSIENTS), short=events["outcome"] == "shortage"
    )
    listed = events.sort_values(["failed", "short", "v_min_pu"], ascending=[False, True, True])[:MAX_LISTED]
    rows = [
        Row(
            (
                time,
                event["event"].replace("_", " "),
                event["household"],
                event["outcome"],
                *map(number, (event[name] for name in list(_COLUMNS)[4:]), _DECIMALS),
            ),
            "bad" if event["failed"] else "",
        )
        for time, event in zip(wall_text(listed["time"]), listed.to_dict("records"), strict=True)
    ]
    return Table(
        "transients",
        "Events, the failed ones first and then by lowest voltage",
        tuple(_COLUMNS.values()),
        rows,
        words=range(4),
        folded=len(rows) > 12,
        source="transients.csv",
        total=len(events),
    )
