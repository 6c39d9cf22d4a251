"""A run's bill, and what a kWh costs once the equipment is paid for."""

from typing import Any

import numpy as np

from controllers.prices import Tariff
from feederlab.keys import BILL_TERMS
from feederlab.scoring.battery_life import CHEMISTRIES, YEAR_H, Duty
from feederlab.scoring.scorer import Score
from feederlab.setup.prepare import Setup
from plant.arrays import Floats
from plant.kit import as_built


def annuity(years: Floats | float, rate: float) -> Floats | float:
    """What each unit of an investment costs a year."""
    return rate / (1 - (1 + rate) ** -years) if rate > 1e-9 else 1 / years


class Ledger:
    def __init__(self, setup: Setup, tariff: Tariff) -> None:
        self.scenario, self.village, self.tariff = setup.scenario, setup.village, tariff
        self._batteries = np.flatnonzero(setup.village.battery_wh)
        chemistry = CHEMISTRIES[setup.scenario.battery.chemistry]
        self._duty = Duty(chemistry, setup.soc_start[self._batteries], setup.clock.control_s / 3600)
        self._terms, self._hours, self._served_wh = np.zeros(len(BILL_TERMS)), 0.0, 0.0
        self._stored_wh = self._start_wh = float(
            setup.soc_start @ as_built(setup.village, setup.kits).battery_wh
        )
        self.handover_wh = 0.0  # what kits held beyond the model's charge when they took its place

    def add(self, score: Score) -> None:
        self._terms += score.bill_terms
        self._hours += score.hours
        self._served_wh += (score.means.total["critical_w"] + score.means.total["flexible_w"]) * score.hours
        self.handover_wh += score.means.total["handover_wh"] * len(score.interval.steps)
        self._stored_wh = score.row["stored_wh"]
        soc = score.interval.steps.home["soc"][-1]
        self._duty.add(soc[self._batteries], score.interval.sky.temp_air_c)

    @property
    def borrowed_wh(self) -> float:
        """A controller that ends with emptier batteries has borrowed that energy."""
        return self._start_wh + self.handover_wh - self._stored_wh

    def bill(self) -> dict[str, Any]:
        terms = dict(zip(BILL_TERMS, self._terms.tolist(), strict=True))
        terms["stored_energy"] = self.borrowed_wh / 1000 * float(self.tariff.import_by_minute.mean())
        total = sum(terms.values())
        per_day = total * 24 / self._hours if self._hours else None
        return {"currency": self.scenario.prices.currency, "total": total, "per_day": per_day, **terms}

    def equipment(self) -> dict[str, float | None]:
        scenario, village = self.scenario, self.village
        prices, capacity_wh = scenario.prices, village.battery_wh[self._batteries]
        per_year = (
            prices.pv_per_w * village.pv_rated_w.sum() * annuity(scenario.pv.life_years, prices.discount_rate)
        )
        mean_years = least_years = None
        if self._hours and len(capacity_wh):
            given = scenario.battery.life_years
            years = np.full(len(capacity_wh), given) if given else self._duty.life_years()
            per_wh = prices.battery_per_wh
            if per_wh is None:
                per_wh = self._duty.chemistry.price_per_wh * (prices.per_usd or 1.0)
            per_year += per_wh * np.sum(capacity_wh * annuity(years, prices.discount_rate))
            mean_years, least_years = float(np.average(years, weights=capacity_wh)), float(years.min())
        bill = self.bill()
        # Borrowed energy has to be bought back. Energy that is left over was not served, and earns nothing.
        bought = bill["import"] + bill["off_schedule"] + max(bill["stored_energy"], 0.0)
        spent = per_year * self._hours / YEAR_H + bought
        return {
            "battery_life_years": mean_years,
            "shortest_battery_life_years": least_years,
            "per_year": float(per_year),
            "price_per_kwh": float(spent / self._served_wh * 1000) if self._served_wh > 1e-6 else None,
        }
