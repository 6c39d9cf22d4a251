"""How often the grid fails and how soon it returns, learnt from the unannounced outages lived through."""

import math
from datetime import datetime

import numpy as np

from controllers.forecast.time_of_day import sharing
from controllers.interface import Observation
from plant.arrays import Floats

MONTH_H = 730.5
PRIOR_OUTAGES = 1.0  # what the rates that it starts with count for
EVEN_OUTAGES = 4.0  # around one time of day, before that time is believed to differ from the others
NEIGHBOURS_H = 2.0
MEMORY_H = 120 * 24.0

_KERNEL = sharing(24, NEIGHBOURS_H)


class OutageRates:
    def __init__(self, per_month: float, mean_hours: float) -> None:
        self._prior_gap_h, self._prior_length_h = MONTH_H / max(per_month, 1e-6), mean_hours
        self._starts, self._up_h = np.zeros(24), np.zeros(24)  # by hour of the day
        self._ends, self._down_h = 0.0, 0.0
        self._last: tuple[datetime, bool, bool] | None = None
        self._down_since_s = 0.0

    def observe(self, seen: Observation) -> None:
        down = not seen.grid_up and not seen.outage_end_known
        then, was_up, was_down = self._last or (seen.time, False, False)
        hours = (seen.time.timestamp() - then.timestamp()) / 3600
        fade = math.exp(-hours / MEMORY_H)
        self._starts, self._up_h = fade * self._starts, fade * self._up_h
        self._up_h[then.hour] += hours * was_up
        self._starts[seen.time.hour] += was_up and down
        self._ends = fade * self._ends + (was_down and not down)
        self._down_h = fade * self._down_h + hours * was_down
        if not was_down:
            self._down_since_s = seen.time.timestamp()
        self._last = (seen.time, seen.grid_up, down)

    @property
    def down_for_h(self) -> float:
        """How long the present unannounced outage has lasted."""
        return (
            (self._last[0].timestamp() - self._down_since_s) / 3600 if self._last and self._last[2] else 0.0
        )

    @property
    def mean_hours(self) -> float:
        return (self._down_h + PRIOR_OUTAGES * self._prior_length_h) / (self._ends + PRIOR_OUTAGES)

    def per_hour(self, hours_of_day: Floats) -> Floats:
        """The rate at which a grid that is up fails."""
        # A start that is far too hopeful must not outweigh months of evidence.
        prior_h = min(PRIOR_OUTAGES * self._prior_gap_h, MONTH_H / 2)
        overall = (self._starts.sum() + prior_h / self._prior_gap_h) / (self._up_h.sum() + prior_h)
        relative = (_KERNEL @ self._starts + EVEN_OUTAGES) / (overall * _KERNEL @ self._up_h + EVEN_OUTAGES)
        return overall * np.interp(hours_of_day, np.arange(24) + 0.5, relative, period=24)
