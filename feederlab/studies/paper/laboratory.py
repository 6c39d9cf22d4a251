"""Carrying out one trial: plan the study day, then test the plan."""

import time
from dataclasses import replace

import numpy as np

from controllers.interface import Observation
from controllers.paper.allocation import even_split, search_split
from controllers.paper.cone import covariance
from controllers.paper.cone_model import ConeModel
from controllers.planning.horizon import SLACK_USED, Horizon, Outlook, Schedule
from controllers.planning.margins import MomentMargin
from controllers.planning.nested import NestedPlanner
from controllers.planning.objectives import PaperObjective
from controllers.prices import COST_DIVISOR, Prices
from feederlab.scenario.load import load
from feederlab.setup.control import prices_of
from feederlab.setup.equipment import build_equipment
from feederlab.setup.seeds import stream
from feederlab.studies.paper.case import Case
from feederlab.studies.paper.design import (
    BLACKOUTS_H,
    OVERCAST_BLACKOUT_H,
    SETS,
    THINNER,
    Day,
    Outcome,
    Trial,
)
from feederlab.studies.paper.replay import draw_errors, replay
from plant.arrays import Floats


class Laboratory:
    def __init__(self, case: Case) -> None:
        self.case, self.scenario = case, load(None, case.settings)
        self.village, self.prices = build_equipment(self.scenario).village, prices_of(self.scenario)
        self.objective = PaperObjective(self.prices)
        self.horizon = Horizon(case.seen["interval_h"], growing=False)
        # Every plan meets the same errors.
        self.independent_w, self.correlated_w = map(
            self._shortfall_w, (0.0, self.scenario.weather.correlation)
        )

    def run(self, trial: Trial) -> Outcome:
        """Raises `SolveFailed`."""
        design, seen = self.case.design, self._observation(trial)
        schedule, outcome = (self._nested if trial.method == "nested" else self._cone)(trial, seen)
        if trial.promise in design.promises and not (trial.repeat or trial.thin_lines):
            if not trial.knows_correlation:
                outcome.independent = replay(schedule, self.independent_w)
            if trial.ambiguity == SETS[0]:
                outcome.correlated = replay(schedule, self.correlated_w)
        if trial.method == "evolutionary" and trial.is_base and outcome.risks is not None:
            for hours in BLACKOUTS_H:
                _, islanded = self._coupled(trial, seen, outcome.risks, hours)
                outcome.blackout_costs.append(planned_cost(islanded, self.prices))
            if trial == Trial("evolutionary", design.promises[0]):
                dull = replace(seen, pv_w=np.outer(self.case.overcast_pu, self.village.pv_rated_w))
                both = self._coupled(trial, dull, outcome.risks, OVERCAST_BLACKOUT_H)
                outcome.overcast = [_day(schedule) for schedule in both]
        return outcome

    def _shortfall_w(self, correlation: float) -> Floats:
        case, rng = self.case, stream(self.scenario.seed, "paper", 0)
        errors = draw_errors(case.errors, case.design.test_days, len(self.village), correlation, rng)
        return errors * np.outer(case.unit_pu, self.village.pv_rated_w)

    def _correlation(self, trial: Trial) -> float:
        return self.scenario.weather.correlation if trial.knows_correlation else 0.0

    def _observation(self, trial: Trial) -> Observation:
        """The forecaster's deviation is one site's. Each household has that, and the total follows by (10)."""
        village = self.village
        if trial.thin_lines:
            village = replace(
                village, feeder=replace(village.feeder, line_ohm=village.feeder.line_ohm * THINNER)
            )
        seen = Observation(village=village, **self.case.seen)
        shape = covariance(village.pv_rated_w / village.pv_rated_w.sum(), self._correlation(trial))
        return replace(seen, error_std_w=seen.error_std_w * np.sqrt(shape.sum()))

    def _model(self, trial: Trial, seen: Observation) -> ConeModel:
        solver = self.scenario.controller.solver
        return ConeModel(
            seen.village, self.objective, self.horizon, trial.ambiguity, self._correlation(trial), solver
        )

    def _cone(self, trial: Trial, seen: Observation) -> tuple[Schedule, Outcome]:
        started, risk, generations = time.process_time(), 1 - trial.promise, None
        model, outlook = self._model(trial, seen), Outlook.of(seen, self.horizon, 0.0)
        risks = even_split(trial.method, risk)
        around_w = model.solve(outlook, risks).line_w
        if trial.method == "evolutionary":
            rng = stream(self.scenario.seed, "paper", 1, trial.repeat)
            search = search_split(
                model, outlook, risk, rng, around_w, risks if trial.knows_correlation else None
            )
            risks, generations = search.risks, search.fitness
        schedule = model.solve(outlook, risks, around_w)
        cost, cpu_s = planned_cost(schedule, self.prices), time.process_time() - started
        return schedule, Outcome(
            cost, cpu_s, int(schedule.strained.sum()), _day(schedule), risks, generations
        )

    def _nested(self, trial: Trial, seen: Observation) -> tuple[Schedule, Outcome]:
        started, margin = time.process_time(), MomentMargin(trial.ambiguity, 1 - trial.promise)
        planner = NestedPlanner(seen.village, self.objective, self.horizon, margin, "auto")
        lossless = planner.schedule(Outlook.of(seen, self.horizon, 0.0))
        schedule = planner.schedule(Outlook.of(seen, self.horizon, 0.0, lossless.loss_w(seen.village)))
        cost, cpu_s = planned_cost(schedule, self.prices), time.process_time() - started
        safe_w = np.maximum(seen.pv_w.sum(axis=1) - margin.shortfall_w(seen), 0.0)
        strained = (schedule.pv_w - schedule.reserve_w).sum(axis=1) > safe_w + SLACK_USED
        return schedule, Outcome(cost, cpu_s, int(strained.sum()), _day(schedule))

    def _coupled(
        self, trial: Trial, seen: Observation, risks: Floats, hours: tuple[int, int]
    ) -> list[Schedule]:
        connected = Outlook.of(seen, self.horizon, 0.0)
        hour = self.horizon.first * self.horizon.interval_h
        islanded = replace(connected, grid_w=connected.grid_w * ((hour < hours[0]) | (hour >= hours[1])))
        return [*self._model(trial, seen).solve_coupled(connected, islanded, risks)]


def planned_cost(schedule: Schedule, prices: Prices) -> float:
    """(1a) of a schedule whose steps are one interval long, whichever model made it."""
    outlook = schedule.outlook
    seen, shed_w = outlook.observation, outlook.flexible_w - schedule.flexible_w
    by_household = (
        prices.reserve * schedule.reserve_w**2
        + prices.curtailment * (outlook.pv_w - schedule.pv_w) ** 2
        + prices.degradation * (schedule.discharge_w + schedule.charge_w)
        + (prices.shedding * outlook.flexible_utility * shed_w + prices.flexible_per_wh) * shed_w
        + prices.critical_per_wh * (outlook.critical_w - schedule.critical_w)
    )
    grid = prices.grid * (schedule.grid_w / seen.village.grid_efficiency) ** 2
    return float(by_household.sum() + grid.sum()) * seen.interval_h / COST_DIVISOR


def _day(schedule: Schedule) -> Day:
    outlook, village = schedule.outlook, schedule.outlook.observation.village
    feeder = village.feeder
    return {
        "grid_w": schedule.grid_w,
        "pv_w": schedule.pv_w,
        "curtailed_w": outlook.pv_w - schedule.pv_w,
        "battery_w": schedule.battery_w,
        "reserve_w": schedule.reserve_w,
        "demand_w": outlook.critical_w + outlook.flexible_w,
        "served_w": schedule.critical_w + schedule.flexible_w,
        "voltage_pu": feeder.flow_v(schedule.injection_w.T)[feeder.household_bus].T / feeder.voltage_v,
    }
