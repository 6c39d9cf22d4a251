"""What the batteries really do, learnt from their gauges and the power that was measured.

A gauge moves by −a × discharged + b × charged − c × hours, with a = 1/(capacity × η), b = η/capacity and
c = standby/capacity. Least squares gives all three. A gauge that reads high shows itself in two ways: energy comes out
while it stays at 100 %, and the battery cuts off before the gauge reaches the minimum charge.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plant.arrays import Flags, Floats, Shared, clip
from plant.curves import BATTERY_GAIN, EVEN_GAIN
from plant.signals import Command
from plant.village import Village

MEMORY_H = 30 * 24.0
REVIEW_H = 6.0  # a new estimate has the plans compiled again, so it comes seldom
# The nameplate counts for one charge and one discharge of this share of it, and for one rest of so many hours.
PRIOR_SHARE, PRIOR_H = 0.015, 0.25
MOST_OFFSET = 0.35  # a battery that gives nothing at a higher reading has some other fault
CLEAR_ASK = 0.1  # of the rating. A sound kit may ignore less, in a dead band
GAUGE_NOISE = 0.02
CUT_OFF_ROOM = 0.005  # kept above the reading at which a battery cuts off
# Smaller changes are not acted on: of capacity, of efficiency, and of standby as a share of the capacity an hour.
NOTICED = (0.03, 0.015, 0.001)


class KitReadings(NamedTuple):
    """Of one control interval: a row for each plant step, and a column for each household."""

    power_w: Floats
    soc: Floats  # as reported, at the end of the step
    voltage_v: Floats  # zero on a dead feeder
    max_discharge_w: Floats  # zero for a battery that has failed or is silent


@dataclass(frozen=True, eq=False)
class BatteryEstimate(Shared):
    """The batteries as they have shown themselves to be, and never better than their nameplate."""

    revision: int
    village: Village
    capacity: Floats  # as a share of the nameplate
    offset: Floats  # by how much the gauge reads high
    standby_w: Floats
    beyond_gauge: Floats  # how far above 100 % the gauge would be, if it could. It changes within a revision

    def stored_wh(self, reported_soc: Floats) -> Floats:
        soc = reported_soc + self.beyond_gauge * (reported_soc == 1) - self.offset
        return soc * self.village.battery_wh


class BatteryLearner:
    """Follows every battery of a village.

    Attributes:
        estimate: None while the batteries do as their nameplate says.
    """

    def __init__(self, village: Village, interval_h: float) -> None:
        self.village, self.interval_h = village, interval_h
        self.estimate: BatteryEstimate | None = None
        count, efficiency = len(village), village.battery_efficiency
        self._size_wh = np.maximum(village.battery_wh, 1e-3)
        self._nameplate = np.array([1 / efficiency, efficiency, 0.0])
        self._rates = np.tile(self._nameplate, (count, 1))  # a, b and c by household
        self._sums = np.zeros((count, 3, 4))  # the normal equations, with their right-hand side last
        self._soc = np.full(count, np.nan)
        self._offset, self._has_cut_off = np.zeros(count), np.zeros(count, dtype=bool)
        self._unseen_wh = np.zeros(count)  # given out since it was last full, with the gauge still at 100 %
        self._beyond, self._since_review_h = np.zeros(count), 0.0

    def observe(self, readings: KitReadings, command: Command) -> None:
        """An interval is over. `command` was in force at its end."""
        power_w, step_h = readings.power_w, self.interval_h / len(readings.power_w)
        soc, before = np.where(readings.max_discharge_w.all(axis=0), readings.soc[-1], np.nan), self._soc
        # Discharged and charged energy, and hours, each with the sign of what it does to the gauge. Then the gauge.
        row = np.empty((len(soc), 4))
        row[:, 0] = -step_h * np.add.reduce(np.maximum(power_w, 0.0))
        row[:, 1] = -step_h * np.add.reduce(power_w) - row[:, 0]
        row[:, 2], row[:, 3] = -self.interval_h, (soc - before) * self._size_wh
        self._soc = soc

        cut_off = self._find_cut_offs(readings, command)
        highest = np.maximum(soc, before)
        if highest.max() < min(self.village.soc_max + GAUGE_NOISE, 1):  # no gauge is near its top
            self._unseen_wh = self._beyond = np.zeros(len(soc))
        else:
            self._find_offsets(before, -np.add.reduce(row[:, :3] * self._rates, axis=1))
        # Standby stops at the cut-off, and a gauge at 100 % may not move at all.
        lowest = self.village.soc_min + self._offset + GAUGE_NOISE
        row[~((np.minimum(soc, before) > lowest) & (highest < 1))] = 0.0
        self._sums = math.exp(-self.interval_h / MEMORY_H) * self._sums + row[:, :3, None] * row[:, None]
        self._since_review_h += self.interval_h
        if cut_off or self._since_review_h >= REVIEW_H:
            self._review()
        if self.estimate:
            self.estimate = replace(self.estimate, beyond_gauge=self._beyond)

    def _find_cut_offs(self, readings: KitReadings, command: Command) -> bool:
        """Whether a battery has stopped at a reading that was thought to be safe."""
        village, soc = self.village, self._soc
        if not (soc < village.soc_min + MOST_OFFSET).any():
            return False
        # Below its planned voltage, a battery's droop adds to the setpoint, by at least the even part of the gain.
        sag_pu = (command.planned_v - readings.voltage_v[-1]) / village.feeder.voltage_v
        asked_w = command.battery_w + EVEN_GAIN * BATTERY_GAIN * village.battery_rating_w * sag_pu
        asked_w = np.minimum(asked_w, readings.max_discharge_w[-1]) * (sag_pu >= 0)
        refused = (asked_w > CLEAR_ASK * village.battery_rating_w) & (
            abs(readings.power_w[-1]) < 0.1 * asked_w
        )
        live = readings.voltage_v > 0
        collapsed = live[0] & ~live[-1]  # which a feeder does only when no battery has anything left
        stopped: Flags = (refused & live[-1] | collapsed) & (soc < village.soc_min + MOST_OFFSET)
        shown = np.maximum(soc - village.soc_min, 0.0)
        self._offset = np.where(stopped, shown, np.fmin(self._offset, shown))
        self._has_cut_off |= stopped
        return bool((stopped & (self._offset > self._planned_offset() + CUT_OFF_ROOM / 2)).any())

    def _find_offsets(self, before: Floats, drained_wh: Floats) -> None:
        """Counts what happens above the top of the gauge. That tells the offset until a cut-off does."""
        unseen_wh = np.where(before == 1, np.maximum(self._unseen_wh + drained_wh, 0.0), 0.0)
        self._unseen_wh = unseen_wh * (self._soc == 1)
        # What the gauge would have shown at its highest, if it went beyond 100 %, less what a full battery holds.
        shown = self._soc + (unseen_wh - self._unseen_wh) / self._size_wh - self.village.soc_max
        higher = (shown > self._offset + GAUGE_NOISE) & ~self._has_cut_off
        self._offset = np.where(higher, np.minimum(shown, MOST_OFFSET), self._offset)
        beyond = np.fmax(before + self._beyond - drained_wh / self._size_wh - 1, 0.0) * (self._soc == 1)
        self._beyond = np.minimum(beyond, np.maximum(self.village.soc_max + self._planned_offset() - 1, 0.0))

    def _planned_offset(self) -> Floats | float:
        return self.estimate.offset if self.estimate else 0.0

    def _review(self) -> None:
        village, last, self._since_review_h = self.village, self.estimate, 0.0
        prior = np.array([PRIOR_SHARE * self._size_wh] * 2 + [np.full(len(village), PRIOR_H)]).T ** 2
        known = self._sums[..., 3] + prior * self._nameplate
        rates = np.linalg.solve(self._sums[..., :3] + prior[:, None] * np.eye(3), known[..., None])[..., 0]
        self._rates = np.maximum(rates, [0.1, 0.01, 0.0])
        falls, rises, leaks_w = self._rates.T
        # Plans have one efficiency. Each capacity goes with it, so that what a battery can deliver comes out right.
        efficiency = float(np.average(np.sqrt(rises / falls), weights=self._size_wh))
        efficiency = min(max(efficiency, 0.3), village.battery_efficiency)
        capacity = clip(1 / (falls * efficiency), 0.01, 1.0)
        standby_w = leaks_w * capacity
        offset = np.where(self._offset > CUT_OFF_ROOM / 2, self._offset + CUT_OFF_ROOM, 0.0)

        changes = (
            abs(capacity / (last.capacity if last else 1.0) - 1).max(),
            abs(efficiency - (last.village if last else village).battery_efficiency),
            abs((standby_w - (last.standby_w if last else 0.0)) / self._size_wh).max(),
        )
        moved = abs(offset - self._planned_offset()).max() > CUT_OFF_ROOM
        if moved or np.greater(changes, NOTICED).any():
            measured = replace(
                village, battery_wh=village.battery_wh * capacity, battery_efficiency=efficiency
            )
            revision = last.revision + 1 if last else 1
            self.estimate = BatteryEstimate(revision, measured, capacity, offset, standby_w, self._beyond)
