"""What stands behind an emulated kit: a converter and a battery that the controller knows nothing of."""

import math
import random
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Protocol

import numpy as np

from plant.kernel.battery import deliver, power_range_w, state_of_charge
from plant.kit import Kit

# The usual shape of a LiFePO4 cell's open-circuit voltage: long and flat, with a knee at each end.
_SOC = (0.0, 0.05, 0.1, 0.2, 0.4, 0.7, 0.9, 0.97, 1.0)
_CELL_V = (2.5, 3.0, 3.15, 3.22, 3.28, 3.31, 3.34, 3.40, 3.60)
_CELLS = 4
NOMINAL_V = 3.27 * _CELLS  # the curve's mean, so that the pack holds its rated energy
CUT_OFF_V = 2.9 * _CELLS
CHARGE_V = 3.6 * _CELLS
_SUBSTEP_S = 60.0  # the knees are too sharp for one long step


@dataclass(frozen=True)
class Nameplate:
    capacity_wh: float
    power_w: float
    soc: float
    efficiency: float  # each way; `CellStorage` works its losses out instead


@dataclass(frozen=True)
class Imperfections:
    converter_efficiency: float
    standby_w: float
    current_limit: float  # as a multiple of the current that gives the rated power at nominal voltage
    sag: float  # the voltage lost in the battery's resistance at one capacity an hour, as a fraction
    noise_w: float  # standard deviations of the sensors
    noise_soc: float


class Storage(Protocol):
    soc: float
    health: float  # the fraction of the rated capacity that is left

    def advance(self, asked_w: float, dt_s: float) -> float:
        """Run for `dt_s` and return the mean power at the household's bus."""

    def readings(self, power_w: float) -> dict[str, float]:
        """Telemetry while `power_w` flows."""


class KitStorage:
    """The plant's own battery model, so that a kit does the same on a bench as in an offline run.

    It cuts off outside `soc_range`, and its efficiency is read against `rating_w`.
    """

    def __init__(
        self, nameplate: Nameplate, kit: Kit, rating_w: float, soc_range: tuple[float, float]
    ) -> None:
        self.health, self.soc = 1.0, nameplate.soc
        self._capacity_wh, self._soc_range = nameplate.capacity_wh * kit.capacity, soc_range
        corners = np.array(kit.efficiency or [(0.0, nameplate.efficiency)])
        # In place of a row of the plant's table, whose fields Python reads far more slowly.
        self._battery = SimpleNamespace(
            rating_w=rating_w,
            standby_w=kit.standby_w,
            soc_error=kit.soc_error,
            efficiency=SimpleNamespace(length=len(corners), corners=corners),
        )

    def _row(self) -> SimpleNamespace:
        battery, capacity_wh = self._battery, self._capacity_wh * self.health
        battery.capacity_wh, battery.stored_wh = capacity_wh, self.soc * capacity_wh
        battery.empty_wh, battery.full_wh = (soc * capacity_wh for soc in self._soc_range)
        return battery

    def advance(self, asked_w: float, dt_s: float) -> float:
        battery = self._row()
        if not battery.capacity_wh:
            return 0.0
        battery.max_charge_w, battery.max_discharge_w = max(-asked_w, 0.0), max(asked_w, 0.0)
        power_w = float(sum(power_range_w(battery, dt_s / 3600)))  # one of the two is zero
        deliver(battery, power_w, dt_s / 3600)
        self.soc = float(state_of_charge(battery)[0])
        return power_w

    def readings(self, power_w: float) -> dict[str, float]:
        return {"battery_w": power_w, "soc": state_of_charge(self._row())[1]}


class CellStorage:
    """A LiFePO4 pack, as a voltage curve behind a resistance, and a converter that feeds itself from it."""

    def __init__(self, nameplate: Nameplate, flaws: Imperfections, noise: random.Random) -> None:
        self.health = 1.0
        self.soc = nameplate.soc
        self._plate, self._flaws, self._noise = nameplate, flaws, noise
        self._max_a = flaws.current_limit * nameplate.power_w / NOMINAL_V
        self._volts = self._open_circuit_v
        self._dt_s = _SUBSTEP_S
        self._errors = (0.0, 0.0)

    @property
    def _capacity_ah(self) -> float:
        return self.health * self._plate.capacity_wh / NOMINAL_V

    @property
    def _ohm(self) -> float:
        return self._flaws.sag * NOMINAL_V / self._capacity_ah  # so it rises as the pack fades

    @property
    def _open_circuit_v(self) -> float:
        return _CELLS * _on_curve(self.soc, _SOC, _CELL_V)

    def advance(self, asked_w: float, dt_s: float) -> float:
        # One draw a step, so that a run repeats however many messages its steps took.
        self._errors = (
            self._noise.gauss(0, self._flaws.noise_w),
            self._noise.gauss(0, self._flaws.noise_soc),
        )
        count = math.ceil(dt_s / _SUBSTEP_S)
        self._dt_s = dt_s / count
        return sum(self._substep(asked_w) for _ in range(count)) / count

    def readings(self, power_w: float) -> dict[str, float]:
        charge_a, discharge_a = self._current_range_a()
        error_w, error_soc = self._errors
        return {
            "battery_w": round(power_w + error_w, 4) if power_w else 0.0,  # an idle converter reads zero
            "soc": round(min(max(self.soc + error_soc, 0.0), 1.0), 5),
            "battery_v": round(self._volts, 3),
            "max_discharge_w": round(min(max(self._bus_w(discharge_a), 0.0), self._plate.power_w), 3),
            "max_charge_w": round(min(-self._bus_w(charge_a), self._plate.power_w), 3),
        }

    def _substep(self, asked_w: float) -> float:
        efficiency, volts, ohm = self._flaws.converter_efficiency, self._open_circuit_v, self._ohm
        terminal_w = max(asked_w / efficiency, asked_w * efficiency) + self._flaws.standby_w
        # The smaller root of (volts - ohm × amps) × amps = terminal_w.
        amps = 2 * terminal_w / (volts + math.sqrt(max(volts**2 - 4 * ohm * terminal_w, 0.0)))
        charge_a, discharge_a = self._current_range_a()
        amps = min(max(amps, charge_a), discharge_a)
        power_w = self._bus_w(amps)
        self._volts = volts - ohm * amps
        self.soc -= amps * self._dt_s / 3600 / self._capacity_ah
        # At its cut-off the converter is off, and does not feed itself from the bus instead.
        return power_w if power_w * asked_w > 0 else 0.0

    def _current_range_a(self) -> tuple[float, float]:
        """Charging tapers at CHARGE_V and discharging ends at CUT_OFF_V, both at the substep's end."""
        one_soc_a = self._capacity_ah * 3600 / self._dt_s  # the current that would move the SoC by 1
        ohm = self._ohm
        ends_v = [
            _CELLS * cell_v - ohm * (self.soc - soc) * one_soc_a
            for soc, cell_v in zip(_SOC, _CELL_V, strict=True)
        ]
        low_a = (self.soc - _on_curve(CHARGE_V, ends_v, _SOC)) * one_soc_a
        high_a = (self.soc - _on_curve(CUT_OFF_V, ends_v, _SOC)) * one_soc_a
        return min(max(low_a, -self._max_a), 0.0), max(min(high_a, self._max_a), 0.0)

    def _bus_w(self, amps: float) -> float:
        efficiency = self._flaws.converter_efficiency
        spare_w = (self._open_circuit_v - self._ohm * amps) * amps - self._flaws.standby_w
        return min(spare_w * efficiency, spare_w / efficiency)


def _on_curve(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """As numpy.interp, which for one point spends most of its time on making arrays."""
    right = bisect_right(xs, x)
    if right in (0, len(xs)):
        return ys[-1] if right else ys[0]
    left = right - 1
    return (ys[right] - ys[left]) / (xs[right] - xs[left]) * (x - xs[left]) + ys[left]
