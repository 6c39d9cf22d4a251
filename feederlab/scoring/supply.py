"""Running totals of what each household got, and the summary's `service` section."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from feederlab.keys import NOT_FIRM
from feederlab.scoring.scorer import Score
from feederlab.scoring.service import share
from feederlab.scoring.verdicts import Figure, judge_service
from feederlab.setup.prepare import Setup


class SupplyTally:
    def __init__(self, setup: Setup) -> None:
        self.scenario, self.village, self.clock = setup.scenario, setup.village, setup.clock
        count = len(setup.village)
        self._intervals = 0
        # A pair for each of lit, served, firm and firm in daylight, and then the steady intervals.
        self._by_day = np.zeros((setup.clock.intervals // setup.clock.per_day + 1, 9))
        self._unserved_wh, self._demand_wh = np.zeros((2, count)), np.zeros(count)
        self._dark, self._interruptions = np.zeros((1, count), dtype=bool), 0
        self._not_firm: Counter[str] = Counter()
        self._v_pu = [np.inf, -np.inf]

    def add(self, score: Score) -> None:
        row, home, hours = score.row, score.means.home, score.hours
        unserved_wh = hours * np.array([home["critical_unserved_w"], home["flexible_unserved_w"]])
        # No forecast can be held to weather that was made up for a gap. Light and energy count all the same.
        scored = not row["weather_filled"]
        daylight = scored and row["daylight"]
        lost_w = row["critical_unserved_w"] + row["flexible_unserved_w"]
        self._by_day[self._intervals // self.clock.per_day] += (
            *(row["dark"] * hours, row["wanting_light"] * hours, lost_w * hours, row["demand_w"] * hours),
            *(scored and row["firm"], scored, daylight and row["firm"], daylight),
            scored and row["steady"],
        )
        if scored and score.not_firm:
            self._not_firm.update(score.not_firm)
        self._demand_wh += hours * home["demand_w"]
        self._unserved_wh += unserved_wh
        if row["dark"]:
            dark = score.light.dark
            self._interruptions += int((dark & ~np.vstack([self._dark, dark[:-1]])).sum())
        self._dark = score.light.dark[-1:]
        self._v_pu = [min(self._v_pu[0], row["v_min_pu"]), max(self._v_pu[1], row["v_max_pu"])]
        self._intervals += 1

    def section(self, complete: bool, failures: Sequence[str] = ()) -> dict[str, Any]:
        scenario, names = self.scenario, self.village.households
        dark, wanting, unserved, demand, firm, scored, firm_by_day, daylight, steady = self._by_day.T
        seed, promise = scenario.seed, scenario.controller.reliability
        figures = {
            "lit": Figure.of_amounts(dark, wanting, scenario.targets.lit, seed, self._intervals),
            "served": Figure.of_amounts(unserved, demand, scenario.targets.served, seed, self._intervals),
            "firm": Figure.of_intervals(firm, scored, promise, seed),
            "firm_daylight": Figure.of_intervals(firm_by_day, daylight, promise, seed),
            "steady": Figure.of_intervals(
                steady, scored, 0.0, seed
            ),  # it is never below firm, so needs no target
        }
        unserved_wh = np.round(self._unserved_wh, 6)
        worst = int(np.lexsort(unserved_wh[::-1])[-1])  # by critical energy first
        served = list(map(share, self._unserved_wh.sum(axis=0).tolist(), self._demand_wh.tolist()))
        if scenario.targets.least_served is not None:
            least = min(served) if self._intervals else None
            figures["least_served"] = Figure(least, None, scenario.targets.least_served)
        critical_wh, flexible_wh = self._unserved_wh.sum(axis=1).round(6).tolist()
        return judge_service(figures, scenario.days, complete, failures) | {
            "not_firm": {cause: self._not_firm[cause] for cause in NOT_FIRM},
            "least_served": min(served),
            "least_served_household": names[int(np.argmin(served))] if min(served) < 1 else None,
            "critical_unserved_wh": critical_wh + 0.0,
            "flexible_unserved_wh": flexible_wh + 0.0,
            "saidi_h": round(float(dark.sum()) / self.village.household_count, 9),
            "saifi": self._interruptions / self.village.household_count,
            "worst_household": names[worst] if unserved_wh.any() else None,
            "worst_household_unserved_wh": float(unserved_wh[:, worst].sum()),
            "v_min_pu": self._v_pu[0] if self._intervals else None,
            "v_max_pu": self._v_pu[1] if self._intervals else None,
        }
