"""What passes between the operator and the run. The run only reads and replaces references, so it never waits."""

from collections import deque
from contextlib import suppress
from dataclasses import replace
from threading import Lock
from typing import Any, NamedTuple

from feederlab.bench.loop import BenchLoop
from feederlab.cosim.kits import StopRun
from feederlab.cosim.outside import AS_MODELLED, Inputs
from plant.signals import Faults
from plant.steps import Steps

SHOWN_H = 6
MAX_POINTS = 360


class Point(NamedTuple):
    """One plant step in the charts."""

    tick: int
    grid_up: bool
    scripted_outage: bool
    pv_w: float
    load_w: float
    battery_w: float
    grid_w: float
    unserved_w: float
    soc: float
    v_min_pu: float
    v_max_pu: float


class Desk:
    """Implements `feederlab.cosim.outside.Outside`."""

    every = 1

    def __init__(self, loop: BenchLoop) -> None:
        self.loop, self.inputs = loop, AS_MODELLED
        self.latest: tuple[int, Steps] | None = None  # one step, with the tick at its end
        shown = loop.setup.clock.ticks_in(SHOWN_H)
        self._stride = -(-shown // MAX_POINTS)
        self.points: deque[Point] = deque(maxlen=shown // self._stride)
        self._among_browsers = Lock()

    def exchange(self, tick: int, steps: Steps | None) -> Inputs:
        if steps:
            self.latest = tick, steps[-1:]
            if not tick % self._stride:
                self.points.append(self._point(tick, steps[-1:]))
        return self.inputs

    def scripted(self, tick: int) -> Faults:
        """The scenario's own faults in the step that ends at `tick`."""
        return self.loop.setup.timeline.status(tick - 1).faults

    def _point(self, tick: int, step: Steps) -> Point:
        total, village = step.means.total, self.loop.setup.village
        v_pu = step.home["household_v"] / village.feeder.voltage_v
        values = (
            total["pv_w"],
            total["critical_w"] + total["flexible_w"],
            total["battery_w"],
            total["grid_w"],
            total["critical_unserved_w"] + total["flexible_unserved_w"],
            step.home["soc"][0] @ village.battery_wh / max(village.battery_wh.sum(), 1e-9),
            v_pu.min(),
            v_pu.max(),
        )
        grid = step.faults[0].grid_up, not self.scripted(tick).grid_up
        return Point(tick, *grid, *(round(float(value), 4) for value in values))

    def act(self, action: Any, household: Any = None) -> None:
        """A button. Raises `ValueError`."""
        names = self.loop.setup.village.households
        with self._among_browsers:
            if action == "stop":
                with suppress(StopRun):  # the bench is over already
                    self.loop.station.emergency("stopped from the live page")
            elif action in ("cut", "restore"):
                # Never True: that would void the scenario's own outages, and the drill could not be replayed.
                self.inputs = replace(self.inputs, grid_up=False if action == "cut" else None)
            elif action not in ("fail", "repair"):
                raise ValueError("action is one of cut, restore, fail, repair and stop")
            elif household not in names:
                raise ValueError("household is none of the scenario's ids")
            else:
                failed, own = self.inputs.failed_batteries, {names.index(household)}
                self.inputs = replace(
                    self.inputs, failed_batteries=failed | own if action == "fail" else failed - own
                )
