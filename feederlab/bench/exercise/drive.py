"""The steps of an exercise, by power or by voltage. Powers are the household's, as on any bench."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederlab.bench.exercise.plan import SWEEP, SWEEP_STEPS, ExercisePlan, Leg
from feederlab.bench.voltage.law import nearest_volts
from feederlab.cosim.kits import StopRun
from hil.protocol import Reading, Setpoint
from plant.curves import Curve

# The battery is at a cut-off if its power stays under the larger of these. A full one may still take its standby.
_NO_POWER = 0.03  # of the rating
_TRICKLE = 0.15  # of the most that has flowed in the leg
_STEPS_AT_A_CUT_OFF = 5
_MOST_ENERGY = 2.0  # times the nameplate's in one leg, which is the most that a kit file can say
_SOC_SLACK = 0.005  # a gauge may never quite show its last per cent


@dataclass(frozen=True)
class Bounds:
    """What a kit may be given: no more than a run of the scenario could give it."""

    rating_w: float
    capacity_wh: float
    soc: tuple[float, float]  # for a kit that is asked for a power
    nominal_v: float
    sweep_v: tuple[float, float]
    hold_v: tuple[float, float]  # the voltages for the kit's full discharge and its full charge


class Exercise:
    """`step` has the kit carry out a setpoint for one step. It returns None if the kit was out of the loop.

    `last` is the reading of the step before.
    """

    def __init__(
        self,
        plan: ExercisePlan,
        bounds: Bounds,
        step: Callable[[Setpoint], Reading | None],
        last: Reading | None,
    ) -> None:
        self._plan, self._bounds, self._step = plan, bounds, step
        self._curve: Curve | None = None  # once it has been swept
        self._usable_wh = bounds.capacity_wh  # until it has been seen
        self._last = last

    def carry_out(self, leg: Leg) -> None:
        """Raises `StopRun`."""
        if leg is SWEEP:
            self._sweep()
            return
        bounds, setpoint, sign = self._bounds, self._setpoint(leg.share), np.sign(leg.share)
        enough_wh = _MOST_ENERGY * bounds.capacity_wh if leg.to_end else leg.swing * self._usable_wh
        moved_wh, least_w, powerless = 0.0, _NO_POWER * bounds.rating_w, 0
        for _ in range(self._plan.most_steps(leg)):
            if self._last and sign and self._is_at_end(self._last, sign):
                break
            # No power is asked for before the charge is known again, after a silence.
            is_known = self._last is not None or self._plan.by_voltage
            self._last = reading = self._step(setpoint if is_known else self._setpoint(0.0))
            if not (reading and sign and is_known):
                continue
            moved_wh += sign * reading.battery_w * self._plan.step_s / 3600
            least_w = max(least_w, _TRICKLE * sign * reading.battery_w)
            powerless = powerless + 1 if sign * reading.battery_w < least_w else 0
            if powerless == _STEPS_AT_A_CUT_OFF or moved_wh >= enough_wh:
                break
        if moved_wh < -_NO_POWER * bounds.capacity_wh / 3:
            raise StopRun(f"the power had the wrong sign in the {leg.name}; run `feederlab commission`")
        if leg.to_end and sign > 0 and moved_wh > 0.1 * bounds.capacity_wh:
            self._usable_wh = moved_wh

    def _is_at_end(self, reading: Reading, sign: float) -> bool:
        """A kit on a voltage guards its own battery. One that is asked for a power may do whatever it is told."""
        if self._plan.by_voltage:
            return False
        if math.isnan(reading.soc):
            raise StopRun("the kit gives no state of charge, so its battery cannot be guarded; add a monitor")
        low, high = self._bounds.soc
        return reading.soc <= low if sign > 0 else reading.soc >= high - _SOC_SLACK

    def _setpoint(self, share: float) -> Setpoint:
        bounds = self._bounds
        if not self._plan.by_voltage:
            return Setpoint(share * bounds.rating_w, bus_v=bounds.nominal_v)
        if abs(share) == 1 or self._curve is None:
            bus_v = bounds.hold_v[share < 0]
        else:
            bus_v = nearest_volts(self._curve, share, bounds.nominal_v) if share else self._rest_v
        return Setpoint(bus_v=bus_v, rest_v=self._rest_v)

    @property
    def _rest_v(self) -> float:
        if self._curve is None:
            return self._bounds.nominal_v
        edges_v = (
            nearest_volts(self._curve, share, self._bounds.nominal_v) for share in (_NO_POWER, -_NO_POWER)
        )
        return sum(edges_v) / 2

    def _sweep(self) -> None:
        """Each side of the nominal voltage in turn, so that the charge moves little: outwards, and then inwards."""
        ends_v, nominal_v, points = self._bounds.sweep_v, self._bounds.nominal_v, []
        sides_v = [np.linspace(nominal_v, end_v, SWEEP_STEPS // 2) for end_v in ends_v]
        for bus_v in np.concatenate([v[::2] for v in sides_v] + [v[::-2] for v in sides_v]).tolist():
            if reading := self._step(Setpoint(bus_v=bus_v, rest_v=self._rest_v)):
                points.append((bus_v, reading.battery_w / self._bounds.rating_w))
        if points:
            volts, shares = np.transpose(sorted(points))
            # From the right, so that a kit that shuts down at the lowest voltages does not flatten the curve.
            falling = np.maximum.accumulate(shares[::-1])[::-1]
            self._curve = list(zip(volts.tolist(), falling.tolist(), strict=True))
