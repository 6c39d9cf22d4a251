"""The moments at which the charge is known, which are what the model is fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feederlab.fitting.gauge import Gauge, clipped
from feederlab.fitting.log import previous
from plant.arrays import Flags, Floats, Ints

# With few and long blocks, the intervals reflect a slow drift from the model, and the gauge's rounding averages out.
_BLOCKS = 80
_BLOCKS_IN_A_STRETCH = 6


@dataclass(frozen=True, eq=False)
class Marks:
    """Known charges, averaged in blocks of neighbours.

    Attributes:
        row, soc, weight, block: For each mark: its row, which may lie between two; the charge; and its share
            of the block that it belongs to.
        count: For each block, how many independent marks it has.
        linked: For each block, whether the model holds all the way from the block before.
    """

    row: Floats
    soc: Floats
    weight: Floats
    block: Ints
    count: Floats
    linked: Flags

    def mean(self, by_row: Floats) -> Floats:
        """A quantity that is given for each row of the log, for each block."""
        return self._by_block(np.interp(self.row, np.arange(len(by_row)), by_row))

    def _by_block(self, by_mark: Floats) -> Floats:
        return np.bincount(self.block, self.weight * by_mark).astype(float)

    @cached_property
    def mean_soc(self) -> Floats:
        return self._by_block(self.soc)

    @cached_property
    def mean_row(self) -> Floats:
        return self._by_block(self.row)

    def rows_between(self, length: int) -> Flags:
        """Which rows of the log lie between two linked blocks."""
        return np.append(self.linked, False)[np.searchsorted(self.mean_row, np.arange(length))]

    def without(self, links: Ints) -> "Marks":
        linked = self.linked.copy()
        linked[links] = False
        return replace(self, linked=linked)


def gauge_marks(gauge: Gauge, modelled: Flags) -> Marks:
    """`modelled` says of each row whether the model holds since the row before.

    A reading in whole per cents is off by the same amount for many rows on end. But when it ticks from one to
    the next, the charge is half way between them, so each tick is one precise and independent mark.
    """
    stretch = np.cumsum(~modelled, dtype=np.intp)
    rows = np.flatnonzero(~np.isnan(gauge.soc))
    soc, change = gauge.soc[rows], np.diff(gauge.soc[rows], prepend=np.nan)
    same_stretch = np.diff(stretch[rows], prepend=-1) == 0
    changed = same_stretch & (change != 0)
    readable = ~clipped(gauge)[rows]
    turns = np.sign(change[changed])
    if (turns != previous(turns)).sum() > 0.2 * len(rows):
        # With so much noise, the rounding errors are independent anyway.
        rows = rows[readable]
        return in_blocks(rows.astype(float), soc[readable], stretch[rows], np.arange(len(rows)))
    tick = np.abs(change) < 1.5 * gauge.resolution
    changed &= tick | readable
    row = np.where(tick, (rows + previous(rows)) / 2, rows)[changed]
    soc = np.where(tick, soc - change / 2, soc)[changed]
    stretch = stretch[rows][changed]
    # A gauge that flickers between two readings says one thing, however often it does so.
    new = (np.abs(np.diff(soc, prepend=np.inf)) > 1e-9) | (stretch != previous(stretch))
    return in_blocks(row, soc, stretch, np.cumsum(new) - 1)


def in_blocks(row: Floats, soc: Floats, stretch: Ints, group: Ints) -> Marks:
    """`stretch` numbers the unbroken parts of the log. The marks of one `group` count as one."""
    _, first, inverse = np.unique(stretch, return_index=True, return_inverse=True)
    long_stretches = (np.bincount(inverse) >= _BLOCKS_IN_A_STRETCH).sum()
    size = group.max(initial=0) // max(_BLOCKS, _BLOCKS_IN_A_STRETCH * long_stretches) + 1
    place = (group - group[first][inverse]) // size
    new_stretch = np.diff(stretch, prepend=-1) != 0
    # Averaging over a rest would blur what it says of standby.
    after_a_lull = (row - previous(row) > row.max(initial=0) / _BLOCKS) & (group != previous(group))
    starts = new_stretch | after_a_lull | (place != previous(place))
    block = np.cumsum(starts) - 1
    weight = 1 / np.bincount(group)[group]
    count = np.bincount(block, weight).astype(float)
    return Marks(row, soc, weight / count[block], block, count, ~new_stretch[starts])
