"""Drawing an episode's period: the same village on other days."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np

from feederlab.errors import bad_input
from feederlab.scenario.load import Scenario
from feederlab.setup.clock import SYNTHETIC_START, Clock
from feederlab.setup.control import ControllerChoice
from feederlab.setup.prepare import YEAR_DAYS, Setup, prepare, weather_of, whole_days
from feederlab.setup.random_outages import RandomOutages


class Periods:
    def __init__(self, scenario: Scenario, starts: Sequence[Any] | None) -> None:
        """`starts` is the first and the last day on which an episode may begin."""
        self._weather = weather_of(scenario, scenario.days) if scenario.weather.file else None  # read once
        self.own = prepare(scenario, "rule", weather=self._weather)
        self._scenario = scenario
        if starts is not None:
            if isinstance(starts, str) or len(starts) != 2:
                raise bad_input("starts", "it is not two dates", "Write starts=('2020-01-01', '2020-06-30').")
            self.first, self.last = (self.setup(day, None, "rule").clock.first_day for day in starts)
            if self.last < self.first:
                raise bad_input("starts", f"{self.last} is before {self.first}", "Put the earlier first.")
        elif self._weather:
            self.first, end = whole_days(self._weather)
            self.last = end - dt.timedelta(days=scenario.days)
        else:
            self.first = scenario.start or SYNTHETIC_START
            self.last = self.first + dt.timedelta(days=YEAR_DAYS - 1)

    def draw(self, rng: np.random.Generator, controller: ControllerChoice) -> Setup:
        later = dt.timedelta(days=int(rng.integers((self.last - self.first).days + 1)))
        return self.setup(self.first + later, rng, controller)

    def setup(self, start: Any, rng: np.random.Generator | None, controller: ControllerChoice) -> Setup:
        scenario = self._scenario.changed({"start": start})
        if rng and any(outage.per_month for outage in scenario.outages):
            scenario = scenario.changed({"outages": self._outages(scenario, rng)})
        return prepare(scenario, controller, weather=self._weather)

    def _outages(self, scenario: Scenario, rng: np.random.Generator) -> list[Any]:
        """Random ones would come at the same hours of every episode, as the scenario's seed draws them."""
        assert scenario.start is not None
        clock = Clock.of(scenario, scenario.start, self.own.clock.timezone)
        random = [outage for outage in scenario.outages if outage.per_month]
        drawn = [
            {
                "start": clock.time(clock.ticks_in(at_h)).isoformat(),
                "hours": hours,
                "announced": random[entry].announced,
            }
            for entry, at_h, hours in RandomOutages(random).draw([rng] * len(random), scenario.days + 1)
        ]
        return [*(outage for outage in scenario.outages if not outage.per_month), *drawn]
