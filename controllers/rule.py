"""The rule-based baseline, which is also every other controller's last resort."""

import numpy as np

from controllers.interface import ExplainedPlan, Observation, by_section, join_sections
from controllers.ride_through import floor_wh
from plant.arrays import Floats


class Rule:
    """Sun first, then the batteries down to the ride-through floor, then the grid. It holds no reserve."""

    def __init__(self, ride_through_h: float = 0.0) -> None:
        self.ride_through_h = ride_through_h

    def plan(self, observation: Observation) -> ExplainedPlan:
        plans = [(section, self._plan_part(part)) for section, part in by_section(observation)]
        return join_sections(len(observation.village), plans)

    def _plan_part(self, seen: Observation) -> ExplainedPlan:
        village, efficiency = seen.village, seen.village.battery_efficiency
        discharge_w, charge_w = seen.discharge_limit_w, seen.charge_limit_w
        pv_w, flexible_w = float(seen.pv_w[0].sum()), float(seen.flexible_w[0].sum())
        critical_w = float(seen.critical_w[0].sum()) + village.port_standby_w * len(village)
        grid_w = village.grid_w if seen.grid_up else 0.0

        usable_wh = np.maximum(seen.stored_wh - village.empty_wh, 0) @ (seen.max_discharge_w > 0)
        spare_w = (usable_wh - floor_wh(seen, self.ride_through_h)[0]) / seen.interval_h
        spare_w = min(spare_w * efficiency, spare_w / efficiency)  # negative: the floor wants charging
        spare_w = min(max(spare_w, -charge_w.sum()), discharge_w.sum())

        # Flexible load yields to the floor in an island, and otherwise only to the grid converter's rating.
        supply_w = pv_w + grid_w + (max(spare_w, 0.0) if seen.grid_up else spare_w)
        served_w = min(max(supply_w - critical_w, 0.0), flexible_w)
        short_w = critical_w + served_w - pv_w
        battery_w = min(max(min(short_w, spare_w), short_w - grid_w, -charge_w.sum()), discharge_w.sum())
        surplus_w = max(battery_w - short_w, 0.0)
        return ExplainedPlan(
            battery_w=_shared(battery_w, discharge_w if battery_w > 0 else charge_w),
            pv_w=seen.pv_w[0] - _shared(surplus_w, seen.pv_w[0]),
            flexible_allowed=served_w / flexible_w if flexible_w else 1.0,
        )


def _shared(total_w: float, room_w: Floats) -> Floats:
    return room_w * (total_w / room_w.sum()) if total_w else np.zeros_like(room_w)
