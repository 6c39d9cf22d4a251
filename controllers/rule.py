"""The baselines. `Rule` is also every other controller's last resort."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from controllers.interface import ExplainedPlan, Observation, by_section, join_sections
from controllers.ride_through import backup_at
from controllers.transfer_limits import transfer_limits
from plant.arrays import Floats, clip


class _SunFirst(ABC):
    """Sun first, then the batteries as far as they can be spared, then the grid. It holds no reserve."""

    @abstractmethod
    def _plan_part(self, seen: Observation) -> ExplainedPlan: ...

    def _flexible_w(self, seen: Observation, spare_w: float, left_w: float) -> float:
        """The most flexible load to allow. `left_w` is what sun and grid leave after the critical load."""
        return left_w + (max(spare_w, 0.0) if seen.grid_up else spare_w)

    def plan(self, observation: Observation) -> ExplainedPlan:
        plans = [(section, self._plan_part(part)) for section, part in by_section(observation)]
        return join_sections(len(observation.village), plans)

    def _pooled(self, seen: Observation, spare_wh: float) -> ExplainedPlan:
        """`spare_wh` is the stored energy that flexible load may have; negative where batteries want charging."""
        spare_w, efficiency = spare_wh / seen.interval_h, seen.village.battery_efficiency
        spare_w = min(spare_w * efficiency, spare_w / efficiency)
        return self._balanced(seen, spare_w, seen.discharge_limit_w, seen.charge_limit_w)

    def _balanced(
        self, seen: Observation, spare_w: float, discharge_w: Floats, charge_w: Floats
    ) -> ExplainedPlan:
        village = seen.village
        pv_w, flexible_w = float(seen.pv_w[0].sum()), float(seen.flexible_w[0].sum())
        critical_w = float(seen.critical_w[0].sum()) + village.port_standby_w * len(village)
        grid_w = village.grid_w if seen.grid_up else 0.0
        lowest_w, highest_w = -float(charge_w.sum()), float(discharge_w.sum())
        spare_w = min(max(spare_w, lowest_w), highest_w)
        served_w = min(max(self._flexible_w(seen, spare_w, pv_w + grid_w - critical_w), 0.0), flexible_w)
        short_w = critical_w + served_w - pv_w
        battery_w = min(max(min(short_w, spare_w), short_w - grid_w, lowest_w), highest_w)
        surplus_w = max(battery_w - short_w, 0.0)
        return ExplainedPlan(
            battery_w=_shared(battery_w, discharge_w if battery_w > 0 else charge_w),
            pv_w=seen.pv_w[0] - _shared(surplus_w, seen.pv_w[0]),
            flexible_allowed=served_w / flexible_w if flexible_w else 1.0,
        )


class Rule(_SunFirst):
    """Keeps the backup energy. Flexible load yields to it in an island, and else only to the grid's rating."""

    def __init__(self, ride_through_h: float = 0.0) -> None:
        self.ride_through_h = ride_through_h

    def _plan_part(self, seen: Observation) -> ExplainedPlan:
        backup = backup_at(seen, self.ride_through_h, np.zeros(1, dtype=np.intp))
        usable_wh = _usable_wh(seen)
        plan = self._pooled(seen, float(usable_wh.sum() - backup.need_wh[0]))
        if not backup.strands(usable_wh - seen.village.drain_w(np.asarray(plan.battery_w)) * seen.interval_h):
            return plan
        # Sharing by rating would leave energy where it cannot get out, so each battery gets a share of its own to hold.
        village, efficiency = seen.village, seen.village.battery_efficiency
        spare_w = (usable_wh - backup.shares_wh(village.full_wh - village.empty_wh)[0]) / seen.interval_h
        discharge_w, charge_w = _passable_w(seen)
        spare_w = clip(np.minimum(spare_w * efficiency, spare_w / efficiency), -charge_w, discharge_w)
        plan = self._balanced(seen, float(spare_w.sum()), discharge_w, charge_w)
        total_w = float(np.sum(plan.battery_w))
        if seen.grid_up or total_w <= 0:
            # In an island, moving energy from one battery to another would lose a tenth of it.
            highest_w = discharge_w if seen.grid_up else 0 * discharge_w
            return replace(
                plan, battery_w=_levelled(spare_w, village.battery_rating_w, -charge_w, highest_w, total_w)
            )
        # Those that would last longest go first, which keeps the most power available for the longest.
        left_w = (usable_wh - backup.least_wh[0]) / seen.interval_h
        return replace(plan, battery_w=_levelled(left_w, discharge_w, 0 * left_w, discharge_w, total_w))


class Backup(_SunFirst):
    """What inverters are sold with: hold `keep_soc` on the grid, and cut flexible load below `cut_soc` off it."""

    def __init__(self, keep_soc: float, cut_soc: float) -> None:
        self.keep_soc, self.cut_soc = keep_soc, cut_soc

    def _plan_part(self, seen: Observation) -> ExplainedPlan:
        return self._pooled(seen, self._spare_wh(seen))

    def _spare_wh(self, seen: Observation) -> float:
        level_wh = seen.village.battery_wh * (self.keep_soc if seen.grid_up else self.cut_soc)
        return float((seen.stored_wh - level_wh) @ (seen.max_discharge_w > 0))

    def _flexible_w(self, seen: Observation, spare_w: float, left_w: float) -> float:
        if not seen.grid_up and self._spare_wh(seen) < -1e-6:
            return 0.0
        return left_w + float(seen.discharge_limit_w.sum())


class Local:
    """No central control. It allows every load and asks nothing of the batteries, so the devices' curves decide."""

    def plan(self, observation: Observation) -> ExplainedPlan:
        return ExplainedPlan(battery_w=0.0)


def _shared(total_w: float, room_w: Floats) -> Floats:
    return room_w * (total_w / room_w.sum()) if total_w else np.zeros(len(room_w))


def _usable_wh(seen: Observation) -> Floats:
    return np.maximum(seen.stored_wh - seen.village.empty_wh, 0) * (seen.max_discharge_w > 0)


def _passable_w(seen: Observation) -> tuple[Floats, Floats]:
    """The batteries' limits to discharge and charge, less what converter and line would not pass."""
    village, own_w = seen.village, seen.critical_w[0] - seen.pv_w[0]
    through = transfer_limits(village, seen.critical_w.max(axis=0), seen.max_discharge_w)
    limits_w = (seen.discharge_limit_w, seen.charge_limit_w)
    passed_w = (
        through.export_w + np.maximum(own_w, 0),
        village.converter_w * village.port_efficiency - own_w,
    )
    discharge_w, charge_w = clip(np.array(passed_w), 0.0, np.array(limits_w))
    return discharge_w, charge_w


def _levelled(around: Floats, weight: Floats, low: Floats, high: Floats, total: float) -> Floats:
    """`around` plus the one multiple of `weight` that, within the limits, comes nearest to adding up to `total`."""
    moving = weight > 0
    corners = np.sort((np.array([low, high]) - around)[:, moving] / weight[moving], axis=None)
    if not len(corners):
        return clip(around, low, high)

    def at(level: float) -> Floats:
        return clip(around + level * weight, low, high)

    above = min(bisect_left(corners, total, key=lambda level: at(level).sum()), len(corners) - 1)
    ends = corners[[max(above - 1, 0), above]]
    return at(float(np.interp(total, [at(level).sum() for level in ends], ends)))
