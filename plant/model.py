"""The plant through time: the network solved step by step, and the batteries' energy carried along."""

from dataclasses import replace

import numpy as np

from plant.arrays import Floats, clip
from plant.network import Limits, Network
from plant.signals import Batteries, Command, Conditions, Faults, Flows, KitReports, Measurement
from plant.village import Village


class Plant:
    """A quasi-static DC feeder. With `reuse`, a step whose inputs have not changed is not solved again, and
    one in which only sun or load has changed starts from the last solution.
    """

    def __init__(self, village: Village, soc_start: Floats, step_s: float, reuse: bool = True) -> None:
        self.village, self.step_h, self.reuse = village, step_s / 3600, reuse
        self.batteries = Batteries(soc_start * village.battery_wh, village.battery_w, village.battery_w)
        self._network = Network(village)
        self._kit_discharge_w = self._kit_charge_w = village.battery_w
        self._charge_heard = np.zeros(len(village), dtype=bool)
        self._inputs: tuple = ()
        self._flows: Flows
        self._drain_wh: Floats
        self._steps_clear = 0.0  # how many more steps the last solution keeps every battery off its limits

    def propose(self, command: Command, conditions: Conditions, faults: Faults) -> Flows:
        """What would flow in the next step if every battery were the model's. Time does not advance."""
        inputs = (command, conditions, faults)
        if not (self.reuse and self._steps_clear >= 1 and inputs == self._inputs):
            limits = self._limits(faults)
            near = self._flows if self.reuse and self._inputs[::2] == inputs[::2] else None
            self._flows = self._network.solve(command, conditions, faults, limits, near=near)
            self._inputs = inputs
            self._drain_wh = self.village.drain_w(self._flows.battery_w) * self.step_h
            self._steps_clear = self._count_clear_steps()
        return self._flows

    def step(
        self, command: Command, conditions: Conditions, faults: Faults, reports: KitReports | None = None
    ) -> Measurement:
        """Advance one step. What kits report takes the place of the model's own values."""
        flows, handover_wh = self.propose(command, conditions, faults), None
        if reports is None:
            stored_wh = self.batteries.stored_wh - self._drain_wh
            self._steps_clear -= 1
        else:
            flows, stored_wh, handover_wh = self._follow_kits(command, conditions, faults, reports)
            self._steps_clear = 0
        self.batteries = Batteries(stored_wh, *self._ratings_w(faults))
        return Measurement(flows, self.batteries, faults, handover_wh)

    def _ratings_w(self, faults: Faults) -> tuple[Floats, Floats]:
        if not faults.batteries:
            return self._kit_discharge_w, self._kit_charge_w
        working = np.ones(len(self.village))
        working[list(faults.batteries)] = 0.0
        return self._kit_discharge_w * working, self._kit_charge_w * working

    def _limits(self, faults: Faults) -> Limits:
        discharge_w, charge_w = self._ratings_w(faults)
        stored_wh = self.batteries.stored_wh
        return Limits(
            np.minimum(discharge_w, self.village.discharge_room_w(stored_wh, self.step_h)),
            np.minimum(charge_w, self.village.charge_room_w(stored_wh, self.step_h)),
        )

    def _count_clear_steps(self) -> float:
        # A battery that leaves a limit was not held by it, so only the limit ahead can change things.
        drain_wh, stored_wh = self._drain_wh, self.batteries.stored_wh
        room_wh = np.where(drain_wh > 0, stored_wh - self.village.empty_wh, self.village.full_wh - stored_wh)
        moving = np.abs(drain_wh) > 1e-12
        return float((room_wh[moving] / np.abs(drain_wh[moving])).min(initial=np.inf))

    def _follow_kits(
        self, command: Command, conditions: Conditions, faults: Faults, reports: KitReports
    ) -> tuple[Flows, Floats, Floats]:
        village, proposed = self.village, self._flows
        battery_w = np.where(reports.stale, 0.0, reports.battery_w)
        conditions = _as_reported(conditions, proposed, reports)
        flows = self._network.solve(command, conditions, faults, self._limits(faults), (battery_w, proposed))
        modelled_wh = self.batteries.stored_wh - village.drain_w(flows.battery_w) * self.step_h
        stored_wh = np.where(np.isnan(reports.soc), modelled_wh, reports.soc * village.battery_wh)
        usable_w = np.where(reports.stale, 0.0, village.battery_w)
        self._kit_discharge_w = np.maximum(np.fmin(reports.max_discharge_w, usable_w), 0.0)
        self._kit_charge_w = np.maximum(np.fmin(reports.max_charge_w, usable_w), 0.0)
        stored_wh, first = (
            clip(stored_wh, 0.0, village.battery_wh),
            ~np.isnan(reports.soc) & ~self._charge_heard,
        )
        self._charge_heard |= first
        return replace(flows, stale=reports.stale), stored_wh, (stored_wh - modelled_wh) * first


def _as_reported(conditions: Conditions, proposed: Flows, reports: KitReports) -> Conditions:
    """The conditions that the kits' own panels and loads imply.

    A kit was told what is left after curtailment and shedding, so its report moves the offer and the demand
    by as much as it differs from that. Load goes missing from the flexible part first.
    """
    extra_pv_w = np.nan_to_num(reports.pv_w - proposed.pv_w)
    extra_load_w = np.nan_to_num(reports.load_w - proposed.critical_w - proposed.flexible_w)
    extra_flexible_w = clip(extra_load_w, -proposed.flexible_w, 0.0)
    return Conditions(
        np.maximum(conditions.pv_w + extra_pv_w, 0.0),
        np.maximum(conditions.critical_w + extra_load_w - extra_flexible_w, 0.0),
        conditions.flexible_w + extra_flexible_w,
    )
