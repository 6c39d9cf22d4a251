"""`objective: bill`. One interval is planned, and all that follows it is in the value of the energy left."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.interface import ExplainedPlan, Observation
from controllers.planning.horizon import Outlook
from controllers.planning.receding import Part, RecedingHorizon
from controllers.prices import Tariff
from controllers.ride_through import BackupEnergy, backup_at
from controllers.storage_value.estimator import ValueEstimator
from controllers.storage_value.outages import OutageRates
from controllers.storage_value.program import kernel
from plant.arrays import Floats

LOOK_AHEAD_H = (0.5, 1, 2, 3, 4.5, 6, 9, 12)  # for backup energy that takes a while to charge
SURE_CHARGE = 0.3  # of the batteries' rating; the rest is for lines and converters that cannot pass it all
OVERRUN_H = 1.0  # over which energy that was used beyond the plan is remembered


class BillController(RecedingHorizon):
    def __init__(self, tariff: Tariff, rates: OutageRates, *receding: Any) -> None:
        """`receding` holds the arguments of `RecedingHorizon`, with a horizon of one interval."""
        super().__init__(*receding)
        kernel()  # compiled now, and not in the first decision of a bench that keeps to the clock
        self.tariff, self.rates, self._grid_w_each = tariff, rates, 0.0
        self._ahead = np.unique([0, *(round(hours / self.horizon.interval_h) for hours in LOOK_AHEAD_H)])

    def plan(self, observation: Observation) -> ExplainedPlan:
        self.rates.observe(observation)
        self._grid_w_each = observation.village.grid_w / len(observation.village)
        return super().plan(observation)

    def _outlook(self, part: Part, observation: Observation, loss_w: Floats | float) -> Outlook:
        outlook = Outlook.of(observation, self.horizon, 0.0, loss_w, guard_h=0.0)
        if part.estimator is None:
            # Households that are cut off expect their share of the grid after the repair.
            village = observation.village
            part.estimator = ValueEstimator(self.tariff, village.grid_w or self._grid_w_each * len(village))
        if self.ride_through_h:
            outlook = replace(outlook, backup=self._backup(observation), deliverable=True)
        part.overrun_wh = _overrun_wh(part, observation)
        value = part.estimator.value(observation, self.rates)
        return replace(outlook, storage_value=value.less(part.overrun_wh) if part.overrun_wh > 0 else value)

    def _backup(self, seen: Observation) -> BackupEnergy:
        """In a blackout, for what is left of the ride-through. Before one, also what must be charged now for later."""
        if not seen.grid_up:
            left_h = max(self.ride_through_h - self.rates.grid.age_h, 0.0)
            return backup_at(seen, left_h, self._ahead[:1], guard_h=0.0)
        later = backup_at(seen, self.ride_through_h, self._ahead, guard_h=0.0)
        chargeable_wh = np.outer(self._ahead * seen.interval_h, SURE_CHARGE * seen.max_charge_w)
        own_wh = later.shares_wh(seen.village.full_wh - seen.village.empty_wh)
        least_wh = np.maximum(later.least_wh[0], (own_wh - chargeable_wh)[1:].max(axis=0, initial=0.0))
        return BackupEnergy(
            np.maximum(later.need_wh[:1], least_wh.sum()),
            least_wh[None],
            np.maximum(later.most_wh[:1], least_wh),
        )


def _overrun_wh(part: Part, seen: Observation) -> float:
    """What a blackout's last hour took from the batteries beyond the plans. A surge may well take as much again.

    What the sun fell short by is left out, as the value of stored energy allows for that already.
    """
    if part.last is None or seen.grid_up:
        return 0.0
    then = part.last.outlook.observation
    hours = (seen.time.timestamp() - then.time.timestamp()) / 3600
    if then.grid_up or hours > seen.interval_h + 1e-9:
        return 0.0
    planned_wh = then.stored_wh - seen.village.drain_w(part.last.battery_w[0]) * hours
    overrun_wh = (planned_wh - seen.stored_wh) @ (seen.max_discharge_w > 0)
    if seen.last_pv_w is not None:
        overrun_wh -= (
            max(part.last.pv_w[0].sum() - seen.last_pv_w, 0.0) * hours / seen.village.battery_efficiency
        )
    return part.overrun_wh * math.exp(-hours / OVERRUN_H) + float(overrun_wh)
