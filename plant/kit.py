"""What a household's equipment really does. The plant and the scorer know it, and controllers know only `Village`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plant.curves import CRITICAL_PU, FLEXIBLE_PU, PV_PU, RESCUE_PU, Curve, Thresholds
from plant.village import Village

Ramp = tuple[float, float]  # the volts at which a device has all its power, and those at which it has none


class Dynamics(NamedTuple):
    """How fast a kit is. For a value that is None, the transient model has an assumption.

    Parameters
    ----------
    capacitance_uf
        Across the household's terminals.
    lag_ms, delay_ms
        The battery's power follows its curve as of `delay_ms` ago, through a first-order lag of `lag_ms`.
    hold_up_ms
        How long the lights can be starved before anybody sees it.
    """

    capacitance_uf: float | None = None
    lag_ms: float | None = None
    delay_ms: float | None = None
    hold_up_ms: float | None = None


@dataclass(frozen=True)
class Kit:
    """The defaults are an ideal kit, which is as good as its nameplate.

    Parameters
    ----------
    capacity
        What the battery holds, as a share of its nameplate.
    efficiency
        Each way between the household's bus and the stored energy, against the power as a share of the rating.
    standby_w
        Drawn from the battery while its charge is above the minimum.
    soc_error
        The reported state of charge less the true one.
    pv_v, flexible_v, critical_v
        Where the panels are curtailed, and where each kind of load gives way.
    battery
        Volts against discharge as a share of the rating. A battery with this curve follows no setpoint.
    reconnect_v
        What the sources must hold under load for a dead feeder to restart. By default, what the lights need.
    dynamics
        If any kit of a village has these, its transients are played.
    """

    capacity: float = 1.0
    efficiency: Curve | None = None
    standby_w: float = 0.0
    soc_error: float = 0.0
    pv_v: Ramp | None = None
    flexible_v: Ramp | None = None
    critical_v: Ramp | None = None
    battery: Curve | None = None
    reconnect_v: float | None = None
    dynamics: Dynamics | None = None

    def ramps_v(self, nominal_v: float) -> tuple[Ramp, Ramp, Ramp]:
        """Those of the panels, the flexible load and the critical load, with the defaults filled in."""

        def filled(given_v: Ramp | None, default_pu: Ramp) -> Ramp:
            return given_v or (default_pu[0] * nominal_v, default_pu[1] * nominal_v)

        return (
            filled(self.pv_v, PV_PU),
            filled(self.flexible_v, FLEXIBLE_PU),
            filled(self.critical_v, CRITICAL_PU),
        )

    def rescue_v(self, nominal_v: float) -> Ramp:
        """Where a battery leaves its setpoint, and where it is at full discharge. It moves with the loads' curves."""
        _, flexible_v, critical_v = self.ramps_v(nominal_v)
        shift_v = max(flexible_v[0], critical_v[0]) - FLEXIBLE_PU[0] * nominal_v
        return RESCUE_PU[0] * nominal_v + shift_v, max(RESCUE_PU[1] * nominal_v + shift_v, critical_v[0])

    def curves(self, nominal_v: float) -> dict[str, Curve]:
        """By device: volts against the share of the PV on offer, of the demand, or of the battery's rating."""
        ramps = zip(("pv", "flexible", "critical"), self.ramps_v(nominal_v), strict=True)
        curves: dict[str, Curve] = {
            name: sorted([(all_v, 1.0), (none_v, 0.0)]) for name, (all_v, none_v) in ramps
        }
        start_v, full_v = self.rescue_v(nominal_v)
        return curves | {"battery": self.battery or [(full_v, 1.0), (start_v, -1.0)]}


def thresholds_of(kits: Sequence[Kit], nominal_v: float) -> Thresholds:
    """The strictest of all the kits'."""
    rescue_v, critical_v, pv_v = np.array(
        [
            (kit.rescue_v(nominal_v)[0], kit.ramps_v(nominal_v)[2][0], kit.ramps_v(nominal_v)[0][0])
            for kit in set(kits)
        ]
    ).T
    return Thresholds(
        *(round(float(v) / nominal_v, 12) for v in (rescue_v.max(), critical_v.max(), pv_v.min()))
    )


def as_built(village: Village, kits: Sequence[Kit]) -> Village:
    """The village with the capacities that its batteries really have."""
    return replace(village, battery_wh=village.battery_wh * [kit.capacity for kit in kits])
