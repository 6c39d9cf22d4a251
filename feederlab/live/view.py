"""The bench's present state as plain data for the page."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from feederlab.bench.status import KitStatus
from feederlab.display.diagram import Moment, wiring
from feederlab.display.figures import run_figures
from feederlab.display.names import short_labels
from feederlab.errors import InputError
from feederlab.keys import Summary
from feederlab.live.desk import Desk
from feederlab.results.headlines import headlines
from feederlab.results.result import read_summary
from feederlab.results.story import story
from feederlab.scoring.service import light
from feederlab.setup.clock import Clock
from plant.steps import Steps
from plant.village import Village

_LABEL_CHARACTERS = 24


def layout(desk: Desk, folder: Path) -> dict[str, Any]:
    """What does not change during a run."""
    setup = desk.loop.setup
    village = setup.village
    return {
        "name": setup.scenario.name,
        "controller": setup.controller.label,
        "speed": desk.loop.status().speed,
        "folder": str(folder.absolute()),
        "households": village.households,
        "labels": short_labels(village.households, _LABEL_CHARACTERS),
        "household_count": village.household_count,
        "band_pu": [village.v_min_pu, village.v_max_pu],
        "wiring": wiring(village),
    }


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
        "over": status.danger,
    }
    if zero := desk.loop.zero():
        now["zero"] = {"words": zero.words, "safe": not zero.left_on}
    with suppress(InputError):  # before the first summary
        summary = read_summary(folder)
        now["over"] = "complete" if summary["complete"] else summary["cut_short"] or now["over"]
        if summary["intervals"]:
            now["top"] = _top(summary, clock)
    if latest:
        tick, step = latest
        scripted = desk.scripted(tick)
        now |= {
            "time": f"{clock.time(tick):%Y-%m-%d %H:%M:%S}",
            "plant": _moment(step, setup.village).plain(),
            "scripted": {"outage": not scripted.grid_up, "failed": sorted(scripted.batteries)},
        }
    return now


def _top(summary: Summary, clock: Clock) -> dict[str, Any]:
    """The summary is some seconds older than the plant's state, so the verdict says how far it reaches."""
    service, lines = summary["service"], dict(headlines(summary))
    verdict = lines.pop("Verdict")
    if not summary["complete"]:
        until = clock.time(clock.ticks_in(summary["hours"]))
        verdict = verdict.replace("so far, in a run that is incomplete", f"up to {until:%H:%M}")
        del lines["Incomplete"]
    settled = "good" if service["sure"] and not summary["caveats"] else "unsure"
    return {
        "verdict": verdict[:1].upper() + verdict[1:],
        "tone": "bad" if not service["kept"] else settled if summary["complete"] else "",
        "story": story(summary),
        "figures": [[f.label, f.value, f.note, f.missed] for f in run_figures(summary)],
        "details": list(lines.items()),
    }


def _moment(step: Steps, village: Village) -> Moment:
    home, faults, feeder = step.home[0], step.faults[0], village.feeder
    near_v, far_v = step.bus_v[0][feeder.line_ends.T]
    line_w = (near_v - far_v) * np.minimum(near_v, far_v) / feeder.line_ohm  # as it arrives
    line_w[[line - 1 for line in faults.lines]] = 0.0
    return Moment(
        grid_up=faults.grid_up,
        dark=light(step).dark[0],
        cut_lines=faults.lines,
        failed_batteries=faults.batteries,
        failed_panels=faults.panels,
        grid_w=round(float(step.feeder["grid_w"][0]), 3),
        line_w=line_w,
        household_v=home["household_v"],
        pv_w=home["pv_w"],
        battery_w=home["battery_w"],
        soc=home["soc"],
        load_w=home["critical_w"] + home["flexible_w"],
        unserved_w=home["critical_unserved_w"] + home["flexible_unserved_w"],
    )


def _kit(kit: KitStatus) -> dict[str, Any]:
    """JSON has no NaN."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in kit._asdict().items()
    }
