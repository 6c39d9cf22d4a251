"""How long batteries would last if a run's duty went on. It is an estimate after the run: the plant does not age.

Each model turns a stretch of duty into two amounts of ageing that add up over time, one from the calendar and
one from cycles, and those into a life that ends at 80 % of the capacity.
"""

from typing import Protocol

import numpy as np
import rainflow

from plant.arrays import Floats

YEAR_H = 8766.0
COUNTED_DAYS = 30  # cycles are counted in stretches, so that memory does not grow with the run


class Chemistry(Protocol):
    price_per_wh: float  # our assumption, in USD

    def calendar(self, soc: Floats, temp_c: Floats, hours: float) -> float:
        """From the state of charge and temperature in each interval of `hours`."""
        ...

    def cycling(self, depth: Floats, count: Floats, c_rate: float) -> float: ...

    def lifetimes(self, calendar: Floats, cycling: Floats) -> Floats:
        """The part of a life that so much ageing uses up."""
        ...


class LiFePO4:
    """Naumann et al. 2018 (calendar, J. Energy Storage) and 2020 (cycles, J. Power Sources), with the
    coefficients that TUM's SimSES gives for them.

    Both losses of capacity go with a square root, of time and of full cycles, so their squares add up.
    """

    price_per_wh = 0.35

    def calendar(self, soc: Floats, temp_c: Floats, hours: float) -> float:
        by_heat = 1.2571e-5 * np.exp(-17126 / 8.3144598 * (1 / (temp_c + 273.15) - 1 / 298.15))
        by_charge = 2.8575 * (soc - 0.5) ** 3 + 0.60225
        return float(np.sum((by_heat * by_charge) ** 2)) * hours * 3600

    def cycling(self, depth: Floats, count: Floats, c_rate: float) -> float:
        percent = (0.0630 * c_rate + 0.0971) * (4.0253 * (depth - 0.6) ** 3 + 1.0923)
        return float((percent / 100) ** 2 @ (depth * count))

    def lifetimes(self, calendar: Floats, cycling: Floats) -> Floats:
        return ((np.sqrt(calendar) + np.sqrt(cycling)) / 0.2) ** 2


class LeadAcid:
    """The ratings of Victron's AGM Deep Cycle range. It ends by its cycles or its float life, whichever is first."""

    price_per_wh = 0.2
    DEPTHS, CYCLES = np.array([0.3, 0.5, 0.8]), np.array([1500, 600, 400])

    def calendar(self, soc: Floats, temp_c: Floats, hours: float) -> float:
        life_years = 8 / 2 ** (np.maximum(temp_c - 20, 0) / 10)  # 4 years at 30 °C, and 2 at 40 °C
        return float(np.sum(hours / YEAR_H / life_years))

    def cycling(self, depth: Floats, count: Floats, c_rate: float) -> float:
        # Outside the table, a life passes as much energy as at the nearest depth in it.
        return float(depth * count @ (1 / np.interp(depth, self.DEPTHS, self.DEPTHS * self.CYCLES)))

    def lifetimes(self, calendar: Floats, cycling: Floats) -> Floats:
        return np.maximum(calendar, cycling)


CHEMISTRIES: dict[str, Chemistry] = {"lifepo4": LiFePO4(), "lead_acid": LeadAcid()}


class Duty:
    """Each battery's state of charge at the end of each interval, as it is logged, and the air's temperature."""

    def __init__(self, chemistry: Chemistry, soc_start: Floats, interval_h: float) -> None:
        self.chemistry, self.interval_h = chemistry, interval_h
        self._soc, self._temp_c = [soc_start], list[float]()
        self._aged, self._intervals = np.zeros((2, len(soc_start))), 0

    def add(self, soc: Floats, temp_c: float) -> None:
        self._soc.append(soc)
        self._temp_c.append(temp_c)
        self._intervals += 1
        if len(self._temp_c) * self.interval_h >= 24 * COUNTED_DAYS:
            self._aged += self._ageing()
            self._soc, self._temp_c = [soc], []

    def life_years(self) -> Floats:
        """There must have been an interval."""
        return (
            self._intervals
            * self.interval_h
            / YEAR_H
            / self.chemistry.lifetimes(*self._aged + self._ageing())
        )

    def _ageing(self) -> Floats:
        aged, temp_c = np.zeros_like(self._aged), np.array(self._temp_c)
        for battery, soc in enumerate(np.array(self._soc).T):
            moved = np.abs(np.diff(soc))
            # The rate at which most of the charge moves; rests between do not slow a cycle.
            c_rate = moved @ moved / max(moved.sum(), 1e-12) / self.interval_h
            depth, count = np.reshape(rainflow.count_cycles(_as_loop(soc)), (-1, 2)).T
            aged[:, battery] = (
                self.chemistry.calendar((soc[1:] + soc[:-1]) / 2, temp_c, self.interval_h),
                self.chemistry.cycling(depth, count, c_rate),
            )
        return aged


def _as_loop(soc: Floats) -> list[float]:
    """From the highest charge round to it again. The duty repeats, so what a stretch leaves open closes in the next."""
    top = int(soc.argmax())
    return [*soc[top:].tolist(), *soc[: top + 1].tolist()]
