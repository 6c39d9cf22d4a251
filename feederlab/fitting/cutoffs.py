"""Where the kit would give or take no more, and what that says of its gauge."""

from dataclasses import dataclass

import numpy as np

from feederlab.fitting.findings import Estimate
from feederlab.fitting.gauge import Gauge
from feederlab.fitting.log import Log, latched, previous
from feederlab.fitting.marks import Marks, in_blocks
from feederlab.fitting.regression import Model
from plant.arrays import Flags, Floats

_NEAR_THE_END = 0.05  # a refusal further than this from the gauge's extreme reading is a trip, not a cut-off


@dataclass(frozen=True, eq=False)
class CutOffs:
    """The rows in which the battery is known to be empty, and full."""

    empty: Flags
    full: Flags

    @property
    def staying(self) -> Flags:
        """The rows that follow two at the same cut-off. A row's power may be that of the step after it."""
        either = self.empty | self.full
        return either & previous(either) & previous(previous(either))


def find_cutoffs(log: Log, wanted_w: Floats, gauge: Gauge | None) -> CutOffs:
    """`wanted_w` is what the kit was asked for, or what its law says."""
    refusals = []
    for sign in (1, -1):
        wanted = sign * wanted_w > max(0.1 * log.plate.power_w, 2 * log.idle_w)
        # In the first row of a new demand, the kit may just not have answered yet.
        refused = wanted & previous(wanted) & (sign * log.battery_w < sign * wanted_w / 4)
        if gauge and refused.any():
            rows = np.flatnonzero(~np.isnan(gauge.soc))
            level = sign * np.interp(np.arange(len(log)), rows, gauge.soc[rows])
            refused &= level < np.quantile(level, 0.002) + _NEAR_THE_END + gauge.resolution
        refusals.append(refused)
    # An empty battery stays so while it rests, but a full one feeds its standby.
    return CutOffs(latched(refusals[0], (np.abs(log.battery_w) > log.idle_w) | ~log.joined), refusals[1])


def cutoff_marks(log: Log, cutoffs: CutOffs) -> Marks:
    """For a kit with no usable gauge: the charge is 0 when it is empty and 1 when it is full."""
    stretch = np.cumsum(~log.joined | cutoffs.staying, dtype=np.intp)
    either = cutoffs.empty | cutoffs.full
    last = either & ~np.append(either[1:], False)
    arrived = either & ~cutoffs.staying & np.append(cutoffs.staying[1:], False)
    rows = np.flatnonzero(last | arrived)
    return in_blocks(
        rows.astype(float), cutoffs.full[rows].astype(float), stretch[rows], np.arange(len(rows))
    )


def reading_at(cut_off: Flags, log: Log, gauge: Gauge, marks: Marks, model: Model) -> Estimate | None:
    """What the gauge would read at a cut-off if it did not clip: its last marks, carried on by the model."""
    fall, stretch = model.fall(), np.cumsum(~(log.joined & gauge.steady))
    level, mark_rows = marks.mean_soc + marks.mean(fall), marks.mean_row.astype(int)
    readings, carried = [], [0.0]
    goes_on = np.append(cut_off[1:], False)
    for first in np.flatnonzero(cut_off & ~previous(cut_off)):
        row = first + goes_on[first]  # the first may still have some power to come
        blocks = np.flatnonzero((mark_rows <= row) & (stretch[mark_rows] == stretch[row]))[-3:]
        # After an earlier stay at a cut-off the model has drifted, as it knows nothing of that stay.
        if len(blocks) and not cut_off[mark_rows[blocks[0]] : first].any():
            readings.append(level[blocks].mean() - fall[row])
            carried.append(abs(readings[-1] - marks.mean_soc[blocks].mean()))
    if not readings:
        return None
    # A gauge may round down and not to the nearest, and the model's slope is not exact.
    doubt = gauge.resolution / 2 + 0.002 + gauge.noise + 0.03 * max(carried) + 2 * float(np.std(readings))
    middle = float(np.median(readings))
    return Estimate(middle, middle - doubt, middle + doubt)
