"""The planning horizon: the forecast gathered into steps, and the schedule that is solved over them."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from controllers.interface import HORIZON_H, Observation
from controllers.ride_through import ISLAND_GUARD_H, BackupEnergy, backup_at
from controllers.storage_value.program import StorageValue
from plant.arrays import Floats, Shared
from plant.village import Village

SLACK_USED = 0.05  # W or Wh
# Interior-point solvers call a feasible problem infeasible when a box has no width, as PV's has at night.
LEAST_WIDTH = 1e-3
# Only the first step is ever applied, so later ones can be coarse.
GROWING_ENDS_H = (0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 21, HORIZON_H)


class Horizon(Shared):
    """The coming hours in steps that are whole numbers of control intervals."""

    def __init__(self, interval_h: float, growing: bool, hours: float = HORIZON_H) -> None:
        self.interval_h = interval_h
        count = round(hours / interval_h)
        ends = np.ceil(np.array(GROWING_ENDS_H) / interval_h - 1e-9) if growing else np.arange(count + 1)
        edges = np.unique([0, 1, *ends]).astype(np.intp)
        self.first, self.last = edges[:-1], edges[1:] - 1  # each step's intervals
        self.hours = np.diff(edges) * interval_h
        self.ends_h = np.cumsum(self.hours)
        self.step_of = np.repeat(np.arange(len(self.hours)), np.diff(edges))  # by interval
        self._mean = (self.step_of == np.arange(len(self.hours))[:, None]) / np.diff(edges)[:, None]

    def __len__(self) -> int:
        return len(self.hours)

    def part(self, steps: slice) -> "Horizon":
        part = copy.copy(self)
        for name in ("first", "last", "hours", "ends_h", "_mean"):
            setattr(part, name, getattr(self, name)[steps])
        return part

    def mean(self, by_interval: Floats) -> Floats:
        return self._mean @ by_interval[: len(self.step_of)]


class BatteryState(NamedTuple):
    """At the start of a plan. Energies are counted from the minimum charge."""

    max_discharge_w: Floats
    max_charge_w: Floats
    start_wh: Floats
    ceiling_wh: Floats
    below_wh: Floats  # how far a battery is found below its minimum charge
    stuck_wh: Floats  # in a battery that does not work

    @classmethod
    def of(cls, seen: Observation) -> "BatteryState":
        start_wh = seen.stored_wh - seen.village.empty_wh
        ceiling_wh = np.maximum(seen.village.full_wh - seen.village.empty_wh, start_wh + LEAST_WIDTH)
        below_wh, stuck_wh = np.maximum(-start_wh, 0), start_wh * (seen.max_discharge_w == 0)
        return cls(seen.max_discharge_w, seen.max_charge_w, start_wh, ceiling_wh, below_wh, stuck_wh)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The data of one optimisation: a row per step, and a column per household where there is one."""

    observation: Observation
    pv_w: Floats
    critical_w: Floats  # with standby draw and each household's part of the expected losses
    flexible_w: Floats
    flexible_utility: Floats
    grid_w: Floats  # the most that the grid can supply
    batteries: BatteryState
    backup: BackupEnergy  # at the step's end
    deliverable: bool = False  # backup energy counts only where it can get out, and outranks flexible load
    storage_value: StorageValue | None = None  # of the energy that is left after the last step
    cover_w: Floats | float = 0.0  # the shortfall that the plan must cover
    risked_w: float = 0.0  # how much of that the voltage need not stand in the first step; it may be negative
    end_price: float = 0.0  # of a Wh that is left after the last step, in the objective's units

    @classmethod
    def of(
        cls,
        observation: Observation,
        horizon: Horizon,
        ride_through_h: float,
        loss_w: Floats | float = 0.0,
        guard_h: float = ISLAND_GUARD_H,
    ) -> "Outlook":
        """`loss_w` is the feeder's expected loss in each step."""
        village = observation.village
        connected = (
            np.maximum.reduceat(observation.announced_outage[: len(horizon.step_of)], horizon.first) == 0
        )
        if not observation.grid_up and not observation.outage_end_known:
            connected[:] = False
        connected[0] = observation.grid_up  # a change within the interval brings a new plan
        overhead_w = village.port_standby_w + np.asarray(loss_w).reshape(-1, 1) / len(village)
        return cls(
            observation,
            horizon.mean(observation.pv_w),
            horizon.mean(observation.critical_w) + overhead_w,
            horizon.mean(observation.flexible_w),
            horizon.mean(observation.flexible_utility),
            connected * village.grid_w,
            BatteryState.of(observation),
            backup_at(observation, ride_through_h, horizon.last, guard_h),
        )

    def part(self, steps: slice, **changes: Any) -> "Outlook":
        by_step = ("pv_w", "critical_w", "flexible_w", "flexible_utility", "grid_w")
        changes |= {name: getattr(self, name)[steps] for name in by_step}
        backup = BackupEnergy(*(each[steps] for each in vars(self.backup).values()))
        return replace(self, backup=backup, **changes)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A solved horizon: a row per step, and a column per household where there is one."""

    outlook: Outlook
    discharge_w: Floats
    charge_w: Floats
    reserve_w: Floats
    pv_w: Floats  # counted on
    flexible_w: Floats  # served
    critical_w: Floats
    grid_w: Floats
    extra_w: Floats  # scheduled for load beyond the forecast; it is part of `grid_w`
    unkept: frozenset[str]  # promises whose constraints needed slack in the first step
    retries: tuple[str, ...] = ()
    pooled: bool = False  # the later steps hold for clusters of households, and not for each
    busbar_pu: float = 1.0  # in the first step
    booked_w: float = 0.0  # import that is scheduled in that step only to lift the busbar

    @cached_property
    def battery_w(self) -> Floats:
        return self.discharge_w - self.charge_w

    @cached_property
    def injection_w(self) -> Floats:
        return self.pv_w + self.battery_w - self.flexible_w - self.critical_w

    def loss_w(self, village: Village) -> Floats:
        """By step: what lines and ports lose if the schedule is followed."""
        feeder, surplus_w = village.feeder, self.injection_w
        current_a = surplus_w.T / feeder.voltage_v
        line_w = (current_a * feeder.rise_v(current_a)[feeder.household_bus]).sum(axis=0)
        return line_w + (surplus_w - village.injection_w(surplus_w)).sum(axis=1)

    def stored_wh(self, hours: Floats) -> Floats:
        seen = self.outlook.observation
        return seen.stored_wh - (seen.village.drain_w(self.battery_w) * hours[:, None]).cumsum(axis=0)

    def neglects_backup(self, hours: Floats) -> bool:
        """Whether it holds energy that could not get out, or spends backup energy while the grid is up."""
        seen, backup = self.outlook.observation, self.outlook.backup
        if not backup.need_wh.any():
            return False
        spent = "ride_through" in self.unkept and seen.grid_up and self.discharge_w[0].sum() > SLACK_USED
        return spent or backup.strands(
            (self.stored_wh(hours) - seen.village.empty_wh) * (seen.max_discharge_w > 0)
        )

    def residual_w(self, hours: Floats) -> float:
        """The worst breach of the constraints that no slack softens, found without asking the solver."""
        seen, village = self.outlook.observation, self.outlook.observation.village
        battery_w = self.battery_w
        stored_wh = self.stored_wh(hours)[: 1 if self.pooled else None]
        breaches = (
            np.abs(self.injection_w.sum(axis=1) + self.grid_w - self.extra_w) / len(village),
            -self.grid_w,
            battery_w - seen.max_discharge_w,
            -battery_w - seen.max_charge_w,
            np.minimum(village.empty_wh, seen.stored_wh) - stored_wh,
            stored_wh - np.maximum(village.full_wh, seen.stored_wh),
        )
        return float(np.concatenate(breaches, axis=None).max())


def horizon_for(objective: str, steps: str, interval_h: float, foresight: bool = False) -> Horizon:
    """A plan for the bill has one interval, except the oracle's, which has the whole day that it sees."""
    if objective == "bill" and not foresight:
        return Horizon(interval_h, growing=False, hours=interval_h)
    return Horizon(interval_h, growing=steps == "growing")
