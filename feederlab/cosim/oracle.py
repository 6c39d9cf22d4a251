"""Perfect foresight: the one place where a controller is shown the future."""

from dataclasses import replace

import numpy as np

from controllers.interface import Foresight, Observation
from controllers.ride_through import ALLOWANCE
from feederlab.setup.prepare import Setup
from feederlab.setup.spans import OUTAGE, Timeline
from plant.arrays import Floats

SEEN_DAYS = 2  # a plan covers one, and must leave what the lights need on the next
SURE_CHARGE = 0.7  # of what sun and grid could store


class Oracle:
    """Replaces the forecasts in an observation by the sun, loads and outages that will really come.

    It also knows when the run ends, and keeps nothing for the days after.
    """

    def __init__(self, setup: Setup, timeline: Timeline, last_tick: int) -> None:
        self.environment, self.timeline, self.clock = setup.environment, timeline, setup.clock
        self._end = max(self.clock.intervals, -(-last_tick // self.clock.per_interval))
        self._outages = Timeline(
            replace(span, announced=True) for span in timeline.spans if span.kind == OUTAGE
        )
        self._means_w: dict[int, Floats] = {}

    def reveal(self, observation: Observation, interval: int) -> Foresight:
        clock, day = self.clock, slice(self.clock.per_day)
        ahead = range(interval, interval + SEEN_DAYS * clock.per_day)
        self._means_w = {i: self._means_w[i] if i in self._means_w else self._mean_w(i) for i in ahead}
        pv_w, critical_w, flexible_w = np.stack(list(self._means_w.values()), axis=1)
        running = np.array(ahead) < self._end
        outages = (
            self._outages.notices(interval * clock.per_interval, clock.per_interval, len(ahead)) * running
        )
        truth = {
            "pv_w": pv_w[day],
            "critical_w": critical_w[day],
            "flexible_w": flexible_w[day],
            "announced_outage": outages[day],
            "outage_end_known": not observation.grid_up,
            "import_per_kwh": np.where(
                running[day], observation.import_per_kwh, observation.import_per_kwh.mean()
            ),
            "need_wh": (_need_wh(observation, (critical_w - pv_w).sum(axis=1), outages) * running)[day],
        }
        return Foresight(**vars(observation) | truth)

    def _mean_w(self, interval: int) -> Floats:
        if interval >= self._end:
            return np.zeros((3, len(self.environment.village)))
        true = self.environment.at(interval).conditions()
        power_w = np.stack([true.pv_w, true.critical_w, true.flexible_w], axis=1)
        first = interval * len(power_w)
        for span in self.timeline.during(first, first + len(power_w)):
            if span.kind == "panel_failure":
                power_w[max(span.start - first, 0) : span.end - first, 0, span.targets] = 0.0
        return power_w.mean(axis=0)


def _need_wh(seen: Observation, short_w: Floats, outages: Floats) -> Floats:
    """At the end of each interval: the least usable energy from which no critical load need be lost."""
    village, efficiency = seen.village, seen.village.battery_efficiency
    short_w = short_w + village.port_standby_w * len(village) - village.grid_w * (outages == 0)
    drained_w = short_w * ALLOWANCE / (efficiency * village.port_efficiency**2)
    stored_w = SURE_CHARGE * efficiency * np.maximum(short_w, -seen.max_charge_w.sum())
    spent_wh = np.cumsum(np.where(short_w > 0, drained_w, stored_w)) * seen.interval_h
    return np.maximum.accumulate(spent_wh[::-1])[::-1] - spent_wh
