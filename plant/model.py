"""The plant through time: the kernel's tables filled and solved, and the batteries' state carried along."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plant.arrays import Flags, Floats, clip
from plant.kernel.compiler import compiled
from plant.kernel.islands import Island, household_table, islands_of
from plant.kernel.limits import MOST
from plant.kernel.stepping import make_entry
from plant.kernel.tables import set_curve
from plant.kit import Kit, as_built
from plant.signals import Batteries, Command, Conditions, Faults, KitReports, MeasuredCurves
from plant.steps import Steps
from plant.village import Village


class Plant:
    """A quasi-static DC feeder: each step is a power flow, and only the batteries' energy links it to the next.

    Parameters
    ----------
    village
        The feeder and the ratings of its equipment.
    soc_start
        Each battery's true state of charge, from 0 to 1.
    step_s
        The length of a step, in seconds.
    kits
        What each household's equipment really does. By default it is ideal.
    dead
        The households that are at 0 V to begin with, and wait for a restart. By default none is.
    """

    def __init__(
        self,
        village: Village,
        soc_start: Floats,
        step_s: float,
        kits: Sequence[Kit] = (),
        dead: Flags | None = None,
    ) -> None:
        compiled(make_entry)  # now, and not in the first step of a bench that keeps to the clock
        self.village, self.step_h = village, step_s / 3600
        kits = kits or [Kit()] * len(village)
        self.as_built, self._homes = as_built(village, kits), household_table(village, kits)
        self.batteries = Batteries(
            soc_start * self.as_built.battery_wh, village.battery_rating_w, village.battery_rating_w
        )
        self._true_share = np.array([kit.capacity for kit in kits])
        self._dead = np.zeros(len(village), dtype=bool) if dead is None else dead
        self._faults = Faults()
        self._islands = islands_of(village, self._homes, self._faults.lines, self.step_h)
        self._kit_discharge_w = self._kit_charge_w = village.battery_rating_w
        self._charge_heard = np.zeros(len(village), dtype=bool)
        self._last_inputs: tuple = ()
        self._curves: MeasuredCurves = {}  # those that the islands' tables hold

    @property
    def reported(self) -> Batteries:
        """The batteries as a controller knows them: the reported share of the nameplate, and the power to command."""
        true, nameplate_wh, obeys = self.batteries, self.village.battery_wh, self._homes["obeys"]
        stored_wh = true.stored_wh / self._true_share + self._homes["soc_error"] * nameplate_wh
        return Batteries(
            clip(stored_wh, 0.0, nameplate_wh), true.max_discharge_w * obeys, true.max_charge_w * obeys
        )

    @property
    def islands(self) -> Sequence[Island]:
        """The kernel's tables as the last solution left them."""
        return self._islands

    def advance(
        self, command: Command, conditions: Conditions, faults: Faults, out: Steps | None = None
    ) -> Steps:
        """Take a step for each row of `conditions`, and return what was measured.

        Parameters
        ----------
        command, faults
            The setpoints, and what is out of order. Both hold for all the steps.
        conditions
            The PV on offer and the demand in W, with a row for each step and a column for each household.
        out
            Blank steps to fill, such as a slice of an interval's. By default new ones are made.
        """
        out = out or Steps.blank(self.village, len(conditions.pv_w))
        return self._keep(self._solve(command, conditions, faults, out, {}))

    def propose(
        self, command: Command, conditions: Conditions, faults: Faults, curves: MeasuredCurves | None = None
    ) -> Steps:
        """What `advance` would give, with some batteries on measured `curves`. Time stands still."""
        out = Steps.blank(self.village, len(conditions.pv_w))
        return self._solve(command, conditions, faults, out, curves or {})

    def follow(
        self,
        command: Command,
        conditions: Conditions,
        faults: Faults,
        reports: KitReports,
        out: Steps | None = None,
    ) -> Steps:
        """Take one step in which what kits report takes the place of the model's own values."""
        village, proposed = self.village, self.propose(command, conditions, faults, reports.curves)
        # Held at a fixed power, a kit with a droop would send the voltage to an extreme. So it stays on its curve.
        on_curve = np.isin(np.arange(len(village)), list(reports.curves)) & ~reports.stale
        battery_w = np.where(reports.stale, 0.0, np.where(on_curve, np.nan, reports.battery_w))
        conditions, out = _as_reported(conditions, proposed, reports), out or Steps.blank(village, 1)
        steps = self._solve(command, conditions, faults, out, reports.curves, battery_w, proposed)
        _take_limits(steps, proposed)
        home, heard = steps.home[0], ~np.isnan(reports.soc)
        home["asked_w"] = np.where(np.isnan(battery_w), home["battery_w"], proposed.home[0]["battery_w"])
        home["interface_error_w"][on_curve] = (home["battery_w"] - reports.battery_w)[on_curve]
        home["battery_w"][on_curve] = reports.battery_w[on_curve]
        # A gauge that stands at either end tells only that the true charge is beyond some value.
        told = reports.soc - self._homes["soc_error"]
        least, most = np.where(reports.soc > 0, told, 0.0), np.where(reports.soc < 1, told, 1.0)
        soc = clip(clip(home["soc"], least, most), 0.0, 1.0) * (village.battery_wh > 0)
        stored_wh = soc * self.as_built.battery_wh
        home["handover_wh"] = (stored_wh - home["stored_wh"]) * (heard & ~self._charge_heard)
        home["stored_wh"], home["soc"], home["stale"] = stored_wh, soc, reports.stale
        home["soc_reported"] = clip(soc + self._homes["soc_error"], 0.0, 1.0) * (village.battery_wh > 0)
        self._charge_heard |= heard
        usable_w = np.where(reports.stale, 0.0, village.battery_rating_w)
        self._kit_discharge_w = np.maximum(np.fmin(reports.max_discharge_w, usable_w), 0.0)
        self._kit_charge_w = np.maximum(np.fmin(reports.max_charge_w, usable_w), 0.0)
        home["max_discharge_w"] = _without(self._kit_discharge_w, faults.batteries)
        home["max_charge_w"] = _without(self._kit_charge_w, faults.batteries)
        return self._keep(steps)

    def _keep(self, steps: Steps) -> Steps:
        self.batteries, self._dead = steps.batteries, steps.home[-1]["household_v"] == 0
        return steps

    def _solve(
        self,
        command: Command,
        conditions: Conditions,
        faults: Faults,
        out: Steps,
        curves: MeasuredCurves,
        reported_w: Floats | float = np.nan,
        proposed: Steps | None = None,
    ) -> Steps:
        if faults.lines != self._faults.lines:
            self._islands = islands_of(self.village, self._homes, faults.lines, self.step_h)
        self._faults = out.faults[:] = faults
        discharge_w, charge_w = self._kit_discharge_w, self._kit_charge_w
        if curves or self._curves:
            self._set_curves(curves)
            discharge_w, charge_w = discharge_w.copy(), charge_w.copy()
            discharge_w[list(curves)] = charge_w[list(curves)] = (
                2 * self.village.battery_rating_w[list(curves)]
            )
        columns: dict[str, Any] = {
            "setpoint_w": command.battery_w,
            "droop_share": command.droop_share,
            "planned_v": command.planned_v,
            "flexible_allowed": command.flexible_allowed,
            "stored_wh": self.batteries.stored_wh,
            "max_discharge_w": _without(discharge_w, faults.batteries),
            "max_charge_w": _without(charge_w, faults.batteries),
            "panels": _without(np.ones(len(self.village)), faults.panels) if faults.panels else 1.0,
            "reported_w": reported_w,
            "dead": self._dead,
        }
        # Under the same command the search goes on from the last solution, however the steps are divided among calls.
        inputs = (command.battery_w.tobytes(), command.planned_v.tobytes(), command.grid_w, faults)
        changed, self._last_inputs = inputs != self._last_inputs, inputs
        for number, island in enumerate(self._islands):
            whole, homes = island.whole[0], island.homes
            for name, values in columns.items():
                homes[name] = values[homes["column"]] if faults.lines and np.ndim(values) else values
            fed = faults.grid_up and not number
            whole["grid_up"], whole["grid_rating_w"], whole["setpoint_w"] = (
                fed,
                self.village.grid_w * fed,
                command.grid_w,
            )
            if proposed:
                island.nodes["v"] = np.maximum(proposed.bus_v[0, island.nodes["bus"]], whole["nominal_v"] / 2)
            if proposed or changed:
                whole["warm"] = bool(proposed)
            compiled(make_entry)(
                *island,
                conditions.pv_w,
                conditions.critical_w,
                conditions.flexible_w,
                out.home,
                out.feeder,
                out.bus_v,
            )
        return out

    def _set_curves(self, curves: MeasuredCurves) -> None:
        """Writes measured curves into the islands' tables, and gives the model's battery back to the others."""
        changed, self._curves = [*curves, *self._curves], curves
        for island in self._islands:
            for row in np.flatnonzero(np.isin(island.homes["column"], changed)):
                column = int(island.homes["column"][row])
                for name in ("battery", "obeys", "empty_wh", "full_wh"):
                    island.homes[name][row] = self._homes[name][column]
                if column in curves:
                    home = island.homes[row]
                    set_curve(home["battery"], curves[column])
                    home["obeys"], home["empty_wh"], home["full_wh"] = 0, -np.inf, np.inf


def _take_limits(followed: Steps, proposed: Steps) -> None:
    """Held at its report, every kit seems to have no more power. So a loss that was foreseen keeps its cause."""
    lost_w, foreseen_w = (
        each.home["critical_unserved_w"] + each.home["flexible_unserved_w"] for each in (followed, proposed)
    )
    np.copyto(followed.home["limit"], proposed.home["limit"], where=foreseen_w > MOST * lost_w)
    followed.feeder["spare_w"] = proposed.feeder["spare_w"]


def _without(values: Floats, failed: frozenset[int]) -> Floats:
    if failed:
        values = values.copy()
        values[list(failed)] = 0.0
    return values


def _as_reported(conditions: Conditions, proposed: Steps, reports: KitReports) -> Conditions:
    """The conditions that the kits' own panels and loads imply.

    A kit was told what is left after curtailment and shedding, so its report moves the offer and the demand
    by as much as it differs from that. Load goes missing from the flexible part first.
    """
    told = proposed.home
    extra_pv_w = np.nan_to_num(reports.pv_w - told["pv_w"])
    extra_load_w = np.nan_to_num(reports.load_w - told["critical_w"] - told["flexible_w"])
    extra_flexible_w = clip(extra_load_w, -told["flexible_w"], 0.0)
    return Conditions(
        np.maximum(conditions.pv_w + extra_pv_w, 0.0),
        np.maximum(conditions.critical_w + extra_load_w - extra_flexible_w, 0.0),
        conditions.flexible_w + extra_flexible_w,
    )
