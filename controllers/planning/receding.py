"""The receding-horizon controller: solve for the next 24 hours, apply the first step, and keep the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Protocol

import numpy as np

from controllers.interface import (
    ExplainedPlan,
    Observation,
    as_measured,
    by_section,
    interval_start_s,
    join_sections,
)
from controllers.planning.horizon import Horizon, Outlook, Schedule
from controllers.planning.margins import Margin
from controllers.planning.solvers import SolveFailed
from controllers.storage_value.estimator import ValueEstimator
from plant.arrays import Floats, clip
from plant.village import Village

LAST_PLAN_H = 2.0  # an older plan knows less than the rule-based controller does


class Planner(Protocol):
    """Plans one connected village."""

    def schedule(self, outlook: Outlook) -> Schedule: ...


@dataclass
class Part:
    """What is remembered of one connected part of the feeder."""

    planner: Planner
    last: Schedule | None = None
    deliverable: bool = False  # it has shown that its backup energy cannot be held just anywhere
    # These two are for the controller that plans for the bill.
    estimator: ValueEstimator | None = None
    overrun_wh: float = 0.0


@dataclass(eq=False)
class RecedingHorizon:
    """Plans each connected part of the feeder on its own. When no solver answers, the last plan stands in."""

    planner_for: Callable[[Village], Planner]
    horizon: Horizon
    ride_through_h: float
    margin: Margin | None = None

    def __post_init__(self) -> None:
        self.parts: dict[tuple[frozenset[int], tuple[str, ...]], Part] = {}  # by cut lines and households
        self._safe_down_to: tuple[datetime, float] | None = None  # when it was planned, and the PV in W
        self._battery_revision = 0

    def plan(self, observation: Observation) -> ExplainedPlan:
        self._learn(observation)
        estimate = observation.battery_estimate
        if estimate and estimate.revision != self._battery_revision:  # the programs hold the old batteries
            self.parts, self._battery_revision = {}, estimate.revision
        plans = []
        for section, seen in by_section(as_measured(observation)):
            key = (observation.cut_lines, seen.village.households)
            if key not in self.parts:
                self.parts[key] = Part(self.planner_for(seen.village))
            plans.append((section, self._plan_part(self.parts[key], seen)))
        plan = join_sections(len(observation.village), plans)
        self._safe_down_to = (
            observation.time,
            float(np.subtract(np.asarray(plan.pv_w), plan.reserve_w).sum()),
        )
        return plan

    def _learn(self, observation: Observation) -> None:
        if self.margin is None or self._safe_down_to is None:
            return
        planned_at, safe_w = self._safe_down_to
        exceeded = self.margin.exceeded(observation, safe_w)
        if exceeded is not None and self._intervals_since(planned_at, observation) == 1:
            self.margin.learn(exceeded)

    def _outlook(self, part: Part, observation: Observation, loss_w: Floats | float) -> Outlook:
        return Outlook.of(observation, self.horizon, self.ride_through_h, loss_w)

    def _schedule(self, part: Part, outlook: Outlook) -> Schedule:
        """Most villages can hold their backup energy anywhere, and need no constraints on where it is."""
        if not part.deliverable:
            schedule = part.planner.schedule(outlook)
            if not schedule.neglects_backup(self.horizon.hours):
                return schedule
            part.deliverable = True
        return part.planner.schedule(replace(outlook, deliverable=True))

    def _plan_part(self, part: Part, observation: Observation) -> ExplainedPlan:
        last = part.last
        age = self._intervals_since(last.outlook.observation.time, observation) if last else 0
        if age * observation.interval_h > LAST_PLAN_H:
            last = None
        outlook = self._outlook(part, observation, last.loss_w(observation.village) if last else 0.0)
        try:
            schedule = part.last = self._schedule(part, outlook)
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
    allowed = np.divide(schedule.flexible_w[step], wanted_w, out=np.ones(len(wanted_w)), where=wanted_w > 0)
    return ExplainedPlan(
        battery_w=clip(schedule.battery_w[step], -now.charge_limit_w, now.discharge_limit_w),
        reserve_w=schedule.reserve_w[step],
        pv_w=schedule.pv_w[step],
        flexible_allowed=allowed,
        extra_load_w=(float(schedule.extra_w[step]) + schedule.booked_w * (step == 0)) * now.grid_up,
        busbar_pu=schedule.busbar_pu if step == 0 else 1.0,
        # In a blackout backup energy is being spent, which is what it is for.
        unkept=schedule.unkept if now.grid_up else schedule.unkept - {"ride_through"},
        retries=(failure,) if failure else schedule.retries,
        from_last_plan=failure is not None,
    )
