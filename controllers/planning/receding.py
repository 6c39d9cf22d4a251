"""The receding-horizon controller: solve for the next 24 hours, apply the first step, and keep the rest."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Protocol

import numpy as np

from controllers.interface import ExplainedPlan, Observation, by_section, interval_start_s, join_sections
from controllers.planning.horizon import Horizon, Outlook, Schedule
from controllers.planning.margins import Margin, NetLoadMargin
from controllers.solving.solvers import SolveFailed
from plant.arrays import Floats, clip
from plant.village import Village

LAST_PLAN_H = 2.0  # an older plan knows less than the rule-based controller does
COVER_TOLERANCE_W = 0.01


class Planner(Protocol):
    """Plans one connected village."""

    def schedule(self, outlook: Outlook) -> Schedule: ...


class RecedingHorizon:
    """Plans each connected part of the feeder on its own. When no solver answers, the last plan stands in."""

    def __init__(
        self,
        planner_for: Callable[[Village], Planner],
        horizon: Horizon,
        ride_through_h: float,
        margin: Margin | None = None,
    ) -> None:
        self.planner_for, self.horizon = planner_for, horizon
        self.ride_through_h, self.margin = ride_through_h, margin
        self.planners: dict[Village, Planner] = {}
        self.schedules: dict[Village, Schedule] = {}
        self._uneven: set[Village] = set()
        self._safe_down_to: tuple[datetime, float] | None = None  # when it was planned, and the PV in W

    def plan(self, observation: Observation) -> ExplainedPlan:
        self._learn(observation)
        plans = [(section, self._plan_part(part)) for section, part in by_section(observation)]
        plan = join_sections(len(observation.village), plans)
        self._safe_down_to = (observation.time, float(np.sum(np.asarray(plan.pv_w) - plan.reserve_w)))
        return plan

    def _learn(self, observation: Observation) -> None:
        if self.margin is None or self._safe_down_to is None:
            return
        planned_at, safe_w = self._safe_down_to
        if self._intervals_since(planned_at, observation) != 1:
            return
        if isinstance(self.margin, NetLoadMargin):
            self.margin.learn(observation.last_firm is False)
        elif observation.last_pv_w is not None:
            self.margin.learn(observation.last_pv_w < safe_w - COVER_TOLERANCE_W)

    def _outlook(self, observation: Observation, loss_w: Floats | float) -> Outlook:
        return Outlook.of(observation, self.horizon, self.ride_through_h, loss_w)

    def _schedule(self, outlook: Outlook) -> Schedule:
        """Most villages can hold their floor anywhere. One that shows that it cannot gets the rows for that."""
        village = outlook.observation.village
        if village not in self._uneven:
            schedule = self.planners[village].schedule(outlook)
            if not schedule.neglects_floor(self.horizon.hours):
                return schedule
            self._uneven.add(village)
        return self.planners[village].schedule(replace(outlook, deliverable=True))

    def _plan_part(self, observation: Observation) -> ExplainedPlan:
        village = observation.village
        if village not in self.planners:
            self.planners[village] = self.planner_for(village)
        last = self.schedules.get(village)
        age = self._intervals_since(last.outlook.observation.time, observation) if last else 0
        if age * observation.interval_h > LAST_PLAN_H:
            last = None
        outlook = self._outlook(observation, last.loss_w(village) if last else 0.0)
        try:
            schedule = self.schedules[village] = self._schedule(outlook)
        except SolveFailed as failure:
            if (
                last is None
                or age >= len(self.horizon.step_of)
                or last.outlook.observation.grid_up != observation.grid_up
            ):
                raise
            return step_as_plan(last, self.horizon.step_of[age], observation, failure=str(failure))
        return step_as_plan(schedule, 0, observation)

    @staticmethod
    def _intervals_since(then: datetime, observation: Observation) -> int:
        first_s, last_s = (
            interval_start_s(time, observation.interval_h) for time in (then, observation.time)
        )
        return round((last_s - first_s) / 3600 / observation.interval_h)


def step_as_plan(
    schedule: Schedule, step: int, now: Observation, failure: str | None = None
) -> ExplainedPlan:
    wanted_w = schedule.outlook.flexible_w[step]
    allowed = np.divide(schedule.flexible_w[step], wanted_w, out=np.ones_like(wanted_w), where=wanted_w > 0)
    return ExplainedPlan(
        battery_w=clip(schedule.battery_w[step], -now.charge_limit_w, now.discharge_limit_w),
        reserve_w=schedule.reserve_w[step],
        pv_w=schedule.pv_w[step],
        flexible_allowed=allowed,
        extra_load_w=float(schedule.extra_w[step]) * now.grid_up,
        # In a blackout the floor is being spent, which is what it is for.
        unkept=schedule.unkept if now.grid_up else schedule.unkept - {"ride_through"},
        retries=(failure,) if failure else schedule.retries,
        from_last_plan=failure is not None,
    )
