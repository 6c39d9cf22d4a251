"""How often the grid fails, and how soon it and a cut line return, learnt from what has been lived through."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from controllers.forecast.time_of_day import sharing
from controllers.interface import Observation
from controllers.storage_value.restoration import MEMORY_H, PRIOR_OUTAGES, Restoration
from plant.arrays import Floats

MONTH_H = 730.5
EVEN_OUTAGES = 4.0  # around one time of day, before that time is believed to differ from the others
NEIGHBOURS_H = 2.0
REPAIR_H = 24.0  # the first guess of how long a line stays cut, on average

_KERNEL = sharing(24, NEIGHBOURS_H)


class _Supply(NamedTuple):
    time: datetime
    up: bool = False
    down: bool = False  # unannounced
    cut: bool = False


class OutageRates:
    """Announced outages teach it nothing.

    Attributes:
        grid, lines: How soon the grid returns, and how soon cut lines are repaired.
    """

    def __init__(self, per_month: float, mean_hours: float) -> None:
        self.grid, self.lines = Restoration(mean_hours), Restoration(REPAIR_H)
        down_h = min(per_month * mean_hours, 0.98 * MONTH_H)  # in which it cannot fail again
        self._prior_gap_h = (MONTH_H - down_h) / max(per_month, 1e-6)
        self._starts, self._up_h = np.zeros(24), np.zeros(24)  # by hour of the day
        self._last: _Supply | None = None

    def observe(self, seen: Observation) -> None:
        down = not seen.grid_up and not seen.outage_end_known
        now, then = (
            _Supply(seen.time, seen.grid_up, down, bool(seen.cut_lines)),
            self._last or _Supply(seen.time),
        )
        hours = (now.time.timestamp() - then.time.timestamp()) / 3600
        fade = math.exp(-hours / MEMORY_H)
        self._starts, self._up_h = fade * self._starts, fade * self._up_h
        self._up_h[then.time.hour] += hours * then.up
        self._starts[now.time.hour] += then.up and now.down
        self.grid.observe(hours, then.down, restored=now.up)
        self.lines.observe(hours, then.cut, restored=not now.cut)
        self._last = now

    def per_hour(self, hours_of_day: Floats) -> Floats:
        """The rate at which a grid that is up fails."""
        # A start that is far too hopeful must not outweigh months of evidence.
        prior_h = min(PRIOR_OUTAGES * self._prior_gap_h, MONTH_H / 2)
        overall = (self._starts.sum() + prior_h / self._prior_gap_h) / (self._up_h.sum() + prior_h)
        relative = (_KERNEL @ self._starts + EVEN_OUTAGES) / (overall * _KERNEL @ self._up_h + EVEN_OUTAGES)
        return overall * np.interp(hours_of_day, np.arange(24) + 0.5, relative, period=24)
