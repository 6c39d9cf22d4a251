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
        "has_battery": (village.battery_wh > 0).tolist(),
        "has_grid": bool(village.grid_w),
        "nominal_v": village.feeder.voltage_v,
        "band_pu": [village.v_min_pu, village.v_max_pu],
        "rows": _diagram(village),
    }


def _diagram(village: Village) -> list[dict[str, Any]]:
    """The tree as rows from the busbar down. Where it forks, the branches step aside, but for one long one."""
    feeder = village.feeder
    homes, children, size = defaultdict(list), defaultdict(list), np.ones(len(feeder.buses))
    for home, bus in enumerate(feeder.household_bus.tolist()):
        homes[bus].append(home)
    for near, far in feeder.line_ends[::-1].tolist():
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
    beyond_w = np.bincount(feeder.household_bus, -home["injection_w"], len(feeder.buses))
    for near, far in feeder.line_ends[::-1].tolist():
        beyond_w[near] += beyond_w[far]
    arrays = {
        "bus_v": step.bus_v[0],
        "line_w": beyond_w,
        "drawn_w": -home["injection_w"],
        "load_w": home["critical_w"] + home["flexible_w"],
        "soc": village.soc(home["stored_wh"]),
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
