"""Stands between any controller and the plant, so that every interval has a sound command."""

import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from controllers.interface import Controller, ExplainedPlan, Observation, Plan
from controllers.rule import Rule
from plant.arrays import Floats, clip
from plant.signals import Command
from plant.village import Village

ABSURD_W = 1e9
_UNEXPLAINED = ExplainedPlan(0.0)


@dataclass(frozen=True, eq=False)
class Decision:
    """A plan with nothing left to defaults, and the command that carries it out."""

    command: Command
    reserve_w: Floats
    pv_w: Floats  # counted on
    fallback: str = ""  # what stood in for the controller, and why
    retries: tuple[str, ...] = ()
    unkept: frozenset[str] = field(default_factory=frozenset)
    took_ms: float | None = None

    @classmethod
    def idle(cls, village: Village) -> "Decision":
        """What devices do before they have heard from any controller: droop around nominal voltage."""
        ones = np.ones(len(village))
        return cls(
            Command(0 * ones, ones / len(village), ones * village.feeder.voltage_v, ones, 0.0),
            0 * ones,
            0 * ones,
        )


class Supervisor:
    """Asks the controller, and asks the rule-based one if it raises or answers nonsense."""

    def __init__(self, controller: Controller, name: str, ride_through_h: float) -> None:
        self.controller, self.name, self.rule = controller, name, Rule(ride_through_h)

    def decide(self, observation: Observation, setpoint_w: Mapping[int, float] | None = None) -> Decision:
        """`setpoint_w` replaces the plan for some households' batteries, and import is scheduled for that."""
        started, fallback = time.perf_counter(), ""
        try:
            plan = self.controller.plan(observation)
            arrays = _checked(plan, observation)
        except (Exception, SystemExit) as error:  # a user's controller may do anything
            fallback = f"rule in place of {self.name}: {_describe(error)}"
            plan = self.rule.plan(observation)
            arrays = _checked(plan, observation)
        told = plan if isinstance(plan, ExplainedPlan) else _UNEXPLAINED
        if told.from_last_plan:
            fallback = f"last plan of {self.name}: {'; '.join(told.retries)}"
        battery_w, reserve_w, pv_w, allowed, extra_w = arrays
        if setpoint_w:
            battery_w[list(setpoint_w)] = list(setpoint_w.values())
        reserve_w, pv_w = np.maximum(reserve_w, 0.0), np.maximum(pv_w, 0.0)
        command = command_for(
            observation, battery_w, reserve_w, pv_w, allowed, max(float(extra_w[0]), 0.0), told.busbar_pu
        )
        took_ms = (time.perf_counter() - started) * 1000
        return Decision(
            command, reserve_w, pv_w, fallback, () if fallback else told.retries, told.unkept, took_ms
        )


class BadPlan(ValueError):
    """A controller's answer is not a usable plan."""


def _checked(plan: Plan, observation: Observation) -> Floats:
    """The plan's fields as the rows of one array."""
    if not isinstance(plan, Plan):
        raise BadPlan(f"it returned {type(plan).__name__}, not a feederlab.Plan")
    count = len(observation.village)
    fields = {
        "battery_w": plan.battery_w,
        "reserve_w": plan.reserve_w,
        "pv_w": observation.pv_w[0] if plan.pv_w is None else plan.pv_w,
        "flexible_allowed": plan.flexible_allowed,
        "extra_load_w": plan.extra_load_w,
    }
    if np.ndim(plan.extra_load_w):
        raise BadPlan("extra_load_w is not one number for the whole feeder")
    rows = np.empty((len(fields), count))
    for row, (name, given) in zip(rows, fields.items(), strict=True):
        values = np.asarray(given, dtype=float)
        if values.shape not in ((), (count,)):
            raise BadPlan(f"{name} has shape {values.shape}, not one number or ({count},)")
        row[:] = values
    if not np.abs(rows).max() < ABSURD_W:
        name = list(fields)[int(np.argmin((np.abs(rows) < ABSURD_W).all(axis=1)))]
        raise BadPlan(f"{name} holds NaN, infinity or an absurd value")
    return rows


def _describe(error: BaseException) -> str:
    said = str(error)[:300]
    if isinstance(error, BadPlan):
        return said
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(__file__).parent in Path(frame.filename).parents
    place = "" if ours else f" ({Path(frame.filename).name}, line {frame.lineno})"
    return f"{type(error).__name__}: {said}{place}"


def command_for(
    seen: Observation,
    battery_w: Floats,
    reserve_w: Floats,
    pv_w: Floats,
    allowed: Floats,
    extra_w: float = 0.0,
    busbar_pu: ArrayLike = 1.0,
) -> Command:
    """Droop shares, and the voltages and grid import that the plan implies with no reserve deployed."""
    village = seen.village
    load_w = seen.critical_w[0] + village.port_standby_w + seen.flexible_w[0] * clip(allowed, 0.0, 1.0)
    surplus_w = pv_w + clip(battery_w, -village.battery_rating_w, village.battery_rating_w) - load_w
    injection_w = clip(village.injection_w(surplus_w), -village.converter_w, village.converter_w)
    share, planned_v, grid_w = np.zeros(len(village)), np.zeros(len(village)), 0.0
    for section, part in village.parts(seen.cut_lines):
        homes = section.households
        if not len(homes):
            continue
        weight, own_w = reserve_w[homes], injection_w[homes]
        if not (total := weight.sum()):
            weight = np.sign(seen.max_discharge_w[homes])
            total = weight.sum()
        share[homes] = weight / total if total else 1 / len(homes)
        # Voltages that are all k times as high carry k² times the power.
        root_pu = float(np.asarray(busbar_pu).take(homes[0], mode="clip"))
        bus_v = root_pu * part.feeder.flow_v(own_w / root_pu**2)
        planned_v[homes] = bus_v[part.feeder.household_bus]
        if section.has_busbar and seen.grid_up:
            grid_w = max(part.feeder.line_loss_w(bus_v) - float(own_w.sum()) + extra_w, 0.0)
    return Command(battery_w, share, planned_v, allowed, min(grid_w, village.grid_w))
