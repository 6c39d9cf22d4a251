"""Section V-C: a fixed plan meets drawn forecast errors in the non-linear plant, and the scorer judges it."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from controllers.interface import Observation, Plan
from controllers.planning.horizon import Schedule
from controllers.planning.receding import step_as_plan
from controllers.supervisor import Supervisor
from feederlab.scoring.families import violations
from feederlab.studies.paper.design import Tested
from plant.arrays import Floats
from plant.model import Plant
from plant.signals import Batteries, Conditions, Faults


def draw_errors(
    pool: Floats, days: int, households: int, correlation: float, rng: np.random.Generator
) -> Floats:
    """[test day, interval, household], from a `pool` of [held-out day, interval] that has NaN for no sample.

    Each household gets its error from a different day. With probability √correlation it takes a common day's
    instead, which gives every pair that correlation and leaves each household's distribution as it was.
    """
    errors = np.zeros((days, pool.shape[1], households))
    for interval, column in enumerate(pool.T):
        samples = column[np.isfinite(column)]
        for day in range(days if len(samples) else 0):
            # An interval at dawn or dusk may have seen daylight on too few days to go round.
            common, *own = rng.choice(samples, households + 1, replace=len(samples) <= households)
            errors[day, interval] = np.where(rng.random(households) < np.sqrt(correlation), common, own)
    return errors


@dataclass
class _Step:
    """A controller that reads one step of a schedule."""

    schedule: Schedule
    step: int

    def plan(self, observation: Observation) -> Plan:
        return step_as_plan(self.schedule, self.step, observation)


def replay(schedule: Schedule, shortfall_w: Floats) -> Tested:
    """`shortfall_w` is forecast less available PV, by [test day, step, household]. Steps are one interval long.

    As in the paper, each interval is a test of its own, which starts from the planned state of charge.
    """
    seen = schedule.outlook.observation
    village, hours = seen.village, seen.interval_h
    plant = Plant(village, seen.soc, hours * 3600)
    ok, families, stored_wh = np.ones(shortfall_w.shape[:2], dtype=bool), Counter[str](), seen.stored_wh
    for step in range(shortfall_w.shape[1]):
        forecasts = {name: getattr(seen, name)[step:] for name in ("pv_w", "critical_w", "flexible_w")}
        now = replace(seen, stored_wh=stored_wh, **forecasts)
        decision = Supervisor(_Step(schedule, step), "the study's plan", 0.0).decide(now)
        before = Batteries(stored_wh, seen.max_discharge_w, seen.max_charge_w)
        available_w = np.maximum(now.pv_w[0] - shortfall_w[:, step], 0.0)
        distinct_w, which = np.unique(available_w, axis=0, return_inverse=True)  # at night there is just one
        plant.batteries = before
        for number, pv_w in enumerate(distinct_w):
            conditions = Conditions(pv_w[None], now.critical_w[:1], now.flexible_w[:1])
            measured = plant.propose(decision.command, conditions, Faults())
            broken = {found.family for found in violations(village, decision, before, measured, hours)}
            ok[which == number, step] = not broken
            families.update(dict.fromkeys(broken, int(np.sum(which == number))))
        stored_wh = stored_wh - village.drain_w(decision.command.battery_w) * hours
    return Tested(ok, dict(sorted(families.items())))
