"""A bench run's own section: how each kit did."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feederlab.bench.summary import bench_headlines, by_voltage, low_capacity
from feederlab.report.parts.marks import (
    BLUE,
    EMPTY_CELL,
    GREEN,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    axis,
    bars,
    limit,
    rows_height_px,
)
from feederlab.report.parts.page import Chart, Row, Section, Table, number
from feederlab.report.parts.tables import Folder
from feederlab.report.parts.time_axis import Series, TimeAxis
from feederlab.report.sections.households import Households
from feederlab.results.headlines import Line, counted
from feederlab.scenario.bench import EMULATED
from feederlab.units import DAY_S
from plant.arrays import Floats

MAX_KITS_DRAWN = 16
MAX_KITS_UNFOLDED = 3
ROWS_FOR_ALL_KITS = 40_000
SHARE_TOLERANCE = 0.1  # of the power asked

Kit = dict[str, Any]  # an entry of the summary's `bench.kits`


def badges(kits: Sequence[Kit]) -> list[str]:
    emulated = sum(kit["kind"] == EMULATED for kit in kits)
    counts = {"emulated kit": emulated, "outside device": len(kits) - emulated}
    return [counted(count, noun) for noun, count in counts.items() if count]


def kits_to_draw(kits: Sequence[Kit]) -> list[str]:
    """Where there are too many for a chart each: outside devices, and those that did worst."""

    def concern(kit: Kit) -> tuple[bool, bool, bool, float]:
        return kit["kind"] != EMULATED, low_capacity(kit), kit["stale_steps"] > 0, kit["tracking_rms_w"] or 0

    by_error = sorted(kits, key=lambda kit: kit["tracking_rms_w"] or 0, reverse=True)[: MAX_KITS_DRAWN // 4]
    chosen = dict.fromkeys(kit["household"] for kit in [*by_error, *sorted(kits, key=concern, reverse=True)])
    return list(chosen)[:MAX_KITS_DRAWN]


def with_delivery(kits: Sequence[Kit], households: Households) -> list[Kit]:
    """Each kit with the share of the power asked that it delivered; those in trouble first."""
    share = households.totals["delivered_share"]
    known = [
        kit | {"delivered_share": np.nan if kit["tracking_rms_w"] is None else float(share[kit["household"]])}
        for kit in kits
    ]
    return sorted(known, key=lambda kit: (not (_off_target(kit) or low_capacity(kit)), not _findings(kit)))


def kit_lines(bench: dict[str, Any], kits: Sequence[Kit]) -> list[Line]:
    lines = bench_headlines(bench)
    if off := [f"{k['household']} delivered {k['delivered_share']:.0%}" for k in kits if _off_target(k)]:
        more = f"; {len(off) - 5} more missed it too" * (len(off) > 5)
        lines.append(("Off target", f"{', '.join(off[:5])} of the power asked{more}"))
    return lines


def kits_section(kits: Sequence[Kit], charts: Sequence[Chart] = ()) -> Section:
    columns = (
        *("Kit", "Kind", "Finding", "Tracking error, W RMS", "Largest error, W", "Round trip, median ms"),
        *("Round trip, p99 ms", "Commands lost", "Commands sent", "Messages rejected", "Stale steps"),
    )
    rows = [
        Row(
            (
                *(kit["household"], _kind(kit), _findings(kit) or "none"),
                *(number(kit[key], 3) for key in ("tracking_rms_w", "tracking_max_w")),
                *(number(kit[key]) for key in ("round_trip_ms_median", "round_trip_ms_p99")),
                *(number(kit[key], 0) for key in ("lost", "commands", "rejected", "stale_steps")),
            ),
            "bad" if _findings(kit) else "",
        )
        for kit in kits
    ]
    title = "Each kit, those in trouble first"
    blocks: list[Chart | Table | str] = [
        Table("kits", title, columns, rows, (0, 1, 2), folded=len(rows) > 30, source="summary.json")
    ]
    if any(kit["kind"] == EMULATED for kit in kits):
        blocks.insert(0, "An emulated kit is a software model behind the real protocol, not hardware.")
    if len(kits) > MAX_KITS_DRAWN and charts:
        blocks.append(f"The charts show {MAX_KITS_DRAWN} of the kits; households.csv has them all.")
    return Section("Kits", [*blocks, *charts])


def kit_charts(
    folder: Folder, time_axis: TimeAxis, kits: Sequence[Kit], households: Households
) -> list[Chart]:
    drawn = [kit for kit in kits if kit["household"] in households.kits]
    power = [kit["delivered_share"] for kit in drawn]
    capacity = [(kit["apparent_capacity_wh"] or np.nan) / (kit["capacity_wh"] or np.nan) for kit in drawn]
    charts = [
        _shares("power", "Power delivered", "Measured, as a share of what was asked.", drawn, power),
        _shares(
            "capacity",
            "Apparent capacity",
            "Fitted to the reported SoC, against the rating.",
            drawn,
            capacity,
        ),
    ]
    efficiency = folder.settings["battery"]["efficiency"]
    for place, kit in enumerate(drawn):
        own = households.kits[kit["household"]]
        out = np.where(own["stale"] > 0, np.nan, 1.0)  # a stale kit has reported nothing
        rated = _soc_as_rated(time_axis, own["soc"], own["battery_w"], kit["capacity_wh"], efficiency)
        lower = {"yaxis": "y2"}
        series = [
            Series(
                "In the plant" if by_voltage(kit) else "Asked",
                "W",
                own["asked_w"],
                ORANGE,
                {"line": {"width": 3}},
            ),
            Series("Measured", "W", own["battery_w"] * out, INK, {"line": {"width": 1.1}}),
            Series("SoC at rated capacity", "%", _at_ends(rated), GREY, lower | {"line": {"dash": "dot"}}),
            Series("SoC reported", "%", _at_ends(own["soc"] * out), GREEN, lower | {"line": {"width": 2}}, 3),
        ]
        layout = {
            "hoversubplots": "axis",
            "xaxis": {"anchor": "y2"},
            "yaxis": axis("W", domain=[0.5, 1]),
            "yaxis2": axis("SoC, %", domain=[0, 0.42], range=[0, 104]),
        }
        title = f"{kit['household']} ({_kind(kit)}){': ' * bool(_findings(kit))}{_findings(kit)}"
        caption = (
            "Discharging is positive. The dotted line is what the measured power would do to a battery of "
            f"{kit['capacity_wh']:g} Wh, from the reported SoC each midnight."
        )
        charts.append(
            time_axis.chart(
                (f"kit-{place}", title, caption),
                series,
                layout,
                budget=ROWS_FOR_ALL_KITS // max(len(drawn), 2),
                height_px=380,
                folded=place > 0 and (place >= MAX_KITS_UNFOLDED or not _findings(kit)),
            )
        )
    return charts


def _shares(name: str, title: str, caption: str, kits: Sequence[Kit], shares: Sequence[float]) -> Chart:
    percent = 100 * np.array(shares)
    off = [_off_target(kit) if name == "power" else low_capacity(kit) for kit in kits]
    figure = bars(
        [kit["household"] for kit in kits], "%", [(title, BLUE, percent)], shapes=[limit(100, on="x")]
    )
    figure["data"][0] |= {
        "marker": {"color": [VERMILION if bad else BLUE for bad in off]},
        "texttemplate": "%{x:.0f} %",
        "insidetextanchor": "start",
        "insidetextfont": {"color": EMPTY_CELL},  # plotly's own choice is grey on the dark theme's blue
    }
    caption += " No bar: the battery moved too little to tell." * bool(np.isnan(percent).any())
    return Chart(f"kits-{name}", title, caption, figure, rows_height_px(len(kits)) - 30, half=True)


def _soc_as_rated(
    time_axis: TimeAxis, soc: Floats, battery_w: Floats, capacity_wh: float, efficiency: float
) -> Floats:
    """Started afresh each day, or a converter's small losses would add up to look like a fault."""
    drain_w = np.maximum(battery_w / efficiency, battery_w * efficiency)
    fall = np.cumsum(drain_w, dtype=float) * time_axis.interval_h / (capacity_wh or np.nan)
    _, firsts, day = np.unique(time_axis.edges_s[:-1] // DAY_S, return_index=True, return_inverse=True)
    return (soc + fall)[firsts[day]] - fall


def _at_ends(soc: Floats) -> Floats:
    return 100 * np.append(np.nan, soc)


def _kind(kit: Kit) -> str:
    kind = EMULATED if kit["kind"] == EMULATED else f"outside, {kit['kind']}"
    return kind + ", on a voltage" * by_voltage(kit)


def _off_target(kit: Kit) -> bool:
    return abs(kit.get("delivered_share", 1.0) - 1) > SHARE_TOLERANCE


def _findings(kit: Kit) -> str:
    found = ["did not confirm 0 W"] if kit.get("left_on") else []
    if _off_target(kit):
        found.append(f"delivered {kit['delivered_share']:.0%} of the power asked")
    if low_capacity(kit):
        found.append(f"holds {kit['apparent_capacity_wh']:.0f} of {kit['capacity_wh']:g} Wh")
    if kit.get("unsettled_steps"):
        found.append(f"oscillated in {counted(kit['unsettled_steps'], 'step')}")
    if kit.get("voltage_limited_steps"):
        found.append(f"was held at a voltage limit for {counted(kit['voltage_limited_steps'], 'step')}")
    if kit["stale_steps"]:
        found.append(f"out of the loop for {counted(kit['stale_steps'], 'step')}")
    return "; ".join(found)
