"""The bench's present state as plain data for the page."""

import math
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from feederlab.bench.status import KitStatus
from feederlab.errors import InputError
from feederlab.live.desk import Desk
from feederlab.results.headlines import headlines
from feederlab.results.result import read_summary
from feederlab.scoring.service import light
from plant.steps import Steps
from plant.village import Village

_TIE_LANES = 4  # more would not fit a phone
_SERVICE = ("Lights on", "Energy served", "Supply firm", "Not served", "Bill", "Lights out", "Also")


def layout(desk: Desk) -> dict[str, Any]:
    """What does not change during a run."""
    setup = desk.loop.setup
    village = setup.village
    return {
        "name": setup.scenario.name,
        "controller": setup.controller.label,
        "speed": desk.loop.status().speed,
        "households": village.households,
        "household_count": village.household_count,
        "has_battery": (village.battery_wh > 0).tolist(),
        "has_grid": bool(village.grid_w),
        "nominal_v": village.feeder.voltage_v,
        "band_pu": [village.v_min_pu, village.v_max_pu],
        "rows": _diagram(village),
    }


def _diagram(village: Village) -> list[dict[str, Any]]:
    """The feeder as rows from the busbar down. Where it forks, the branches step aside, but for one long one.

    Each line that closes a loop gets a row and a lane of its own at the end, and `ends` has the rows that it joins.
    """
    feeder = village.feeder
    homes, children, size = defaultdict(list), defaultdict(list), np.ones(len(feeder.buses))
    for home, bus in enumerate(feeder.household_bus.tolist()):
        homes[bus].append(home)
    tree = len(feeder.buses) - 1
    for near, far in feeder.line_ends[:tree][::-1].tolist():
        children[near].append(far)
        size[near] += size[far]
    rows: list[dict[str, Any]] = []
    waiting: list[tuple[int, int | None, int]] = [(0, None, 0)]
    while waiting:
        bus, above, lane = waiting.pop()
        here, alone = len(rows), bus > 0 and len(homes[bus]) == 1
        sole = homes[bus][0] if alone else None
        rows.append({"bus": bus, "name": feeder.buses[bus], "home": sole, "above": above, "lane": lane})
        if not alone:
            rows += [{"bus": None, "home": own, "above": here, "lane": lane + 1} for own in homes[bus]]
        branches = sorted(children[bus], key=lambda child: -size[child])
        straight = len(branches) == 1 or (len(branches) > 1 and size[branches[0]] > size[branches[1]])
        waiting += [(child, here, lane + (rank > 0 or not straight)) for rank, child in enumerate(branches)]
    row_of = {row["bus"]: number for number, row in enumerate(rows)}
    first_lane = max(row["lane"] for row in rows) + 1
    for tie, (near, far) in enumerate(feeder.line_ends[tree:].tolist()):
        name, lane = feeder.line_ids[tree + tie], first_lane + tie % _TIE_LANES
        ends = [row_of[near], row_of[far]]
        rows.append({"tie": tree + tie + 1, "name": name, "ends": ends, "lane": lane, "home": None})
    return rows


def state(desk: Desk, folder: Path) -> dict[str, Any]:
    setup, latest, points = desk.loop.setup, desk.latest, desk.points.copy()
    clock, inputs, status = setup.clock, desk.inputs, desk.loop.status()
    now: dict[str, Any] = {
        "cut": inputs.grid_up is False,
        "failed": sorted(inputs.failed_batteries),
        "kits": [_kit(kit) for kit in status.kits],
        "late_steps": status.late_steps,
        "points": [point._asdict() for point in points],
        "ends": [f"{clock.time(points[end].tick):%H:%M}" for end in (0, -1)] if points else [],
        "service": [],
        "over": status.danger,
    }
    if zero := desk.loop.zero():
        now["zero"] = {"words": zero.words, "safe": not zero.left_on}
    with suppress(InputError):  # before the first summary
        summary = read_summary(folder)
        now["over"] = "complete" if summary["complete"] else summary["cut_short"] or now["over"]
        if summary["intervals"]:
            now["service"] = [line for line in headlines(summary) if line[0] in _SERVICE]
    if latest:
        now |= {
            "time": f"{clock.time(latest[0]):%Y-%m-%d %H:%M:%S}",
            "plant": _plant(latest[1], setup.village),
        }
    return now


def _plant(step: Steps, village: Village) -> dict[str, Any]:
    home, faults, feeder = step.home[0], step.faults[0], village.feeder
    near_v, far_v = step.bus_v[0][feeder.line_ends.T]
    line_w = np.append(
        0.0, (near_v - far_v) * far_v / feeder.line_ohm
    )  # by the line's number, at its far end
    line_w[list(faults.lines)] = 0.0
    line_w[0] = step.feeder["grid_w"][0] - step.feeder["grid_loss_w"][0]
    arrays = {
        "bus_v": step.bus_v[0],
        "line_w": line_w,
        "drawn_w": -home["injection_w"],
        "load_w": home["critical_w"] + home["flexible_w"],
        "soc": home["soc"],
        **{name: home[name] for name in ("household_v", "pv_w", "battery_w")},
    }
    return {name: values.round(3).tolist() for name, values in arrays.items()} | {
        "dark": light(step).dark[0].tolist(),
        "grid_up": faults.grid_up,
        "grid_w": round(float(step.feeder["grid_w"][0]), 3),
        "failed": sorted(faults.batteries),
        "cut_lines": sorted(faults.lines),
    }


def _kit(kit: KitStatus) -> dict[str, Any]:
    """JSON has no NaN."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in kit._asdict().items()
    }
