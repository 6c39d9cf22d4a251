"""Spells of lost load, each with the limit that held in the plant, and the summary's `shortfalls`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from feederlab.keys import CAUSE_OF, CAUSES, LOADS
from feederlab.scoring.service import NOISE_W
from feederlab.setup.clock import Clock
from plant.arrays import Floats, Ints
from plant.kernel.limits import CUT_LINE, EMPTY, MOST, POWER
from plant.kernel.tables import LIMITS
from plant.steps import Steps

SERVED = -1  # in place of a limit
EPISODE_GAP_H = 1.0  # losses that are no further apart are told as one


class Spell(NamedTuple):
    """From one tick to another, one household lost one kind of load to one limit. The last three are indices."""

    start: int
    end: int
    wh: float
    load: int
    household: int
    limit: int


@dataclass
class _Episodes:
    """The stretches of time in which anybody lost one kind of load."""

    count: int = 0
    last: tuple[float, int, int] = (0.0, 0, 0)  # Wh, and the ticks of its start and end
    worst: tuple[float, int, int] = (0.0, 0, 0)

    def add(self, wh: float, start: int, end: int, gap: int) -> None:
        if self.count and start - self.last[2] <= gap:
            wh, start = wh + self.last[0], self.last[1]
        else:
            self.count += 1
        self.last = (wh, start, end)
        self.worst = max(self.worst, self.last)


class ShortfallLog:
    """Is given the plant's steps in order. Arrays are by load and household."""

    def __init__(self, clock: Clock, households: tuple[str, ...]) -> None:
        self.clock, self.households = clock, households
        shape = (len(LOADS), len(households))
        self._wh = np.zeros((*shape, len(LIMITS)))
        self._episodes = [_Episodes() for _ in LOADS]
        self._ended: list[Spell] = []
        # The spells under way. Each began at a tick, when the running total of its loss stood at some value.
        self._limit, self._start = np.full(shape, SERVED), np.zeros(shape, dtype=int)
        self._total_wh, self._start_wh = np.zeros(shape), np.zeros(shape)
        self._under_way, self._tick = False, 0

    def add(self, tick: int, steps: Steps) -> None:
        total = steps.means.total
        if max(total["critical_unserved_w"], total["flexible_unserved_w"]) > NOISE_W:
            self._add_losses(tick, steps)
        elif self._under_way:
            self.end_spells()
        self._tick = tick + len(steps)

    def _add_losses(self, tick: int, steps: Steps) -> None:
        lost_w = np.stack([steps.home[f"{load}_unserved_w"] for load in LOADS], axis=1)
        losing = lost_w > NOISE_W
        limits = np.where(losing, _limits(steps, lost_w)[:, None], SERVED)
        lost_wh = lost_w * losing * (self.clock.plant_s / 3600)
        total_wh = np.concatenate([self._total_wh[None], lost_wh]).cumsum(axis=0)  # before each step
        changes = limits != np.concatenate([self._limit[None], limits[:-1]])
        for step, load, home in np.argwhere(changes).tolist():
            at, so_far_wh = (load, home), total_wh[step, load, home]
            if self._limit[at] != SERVED:
                self._end(self._spell(load, home, tick + step, so_far_wh))
            self._limit[at], self._start[at] = limits[step, load, home], tick + step
            self._start_wh[at] = so_far_wh
        self._total_wh, self._under_way = total_wh[-1], True
        gap = self.clock.ticks_in(EPISODE_GAP_H)
        for episodes, by_step in zip(self._episodes, lost_wh.sum(axis=2).T.tolist(), strict=True):
            if ticks := [tick + step for step, wh in enumerate(by_step) if wh]:
                episodes.add(sum(by_step), ticks[0], ticks[-1] + 1, gap)

    def _spell(self, load: int, home: int, end: int, total_wh: float) -> Spell:
        at = (load, home)
        return Spell(int(self._start[at]), end, total_wh - self._start_wh[at], *at, int(self._limit[at]))

    def _end(self, spell: Spell) -> None:
        self._ended.append(spell)
        self._wh[spell.load, spell.household, spell.limit] += spell.wh

    def under_way(self) -> list[Spell]:
        """As if they ended now."""
        places = np.argwhere(self._limit != SERVED).tolist()
        return [self._spell(load, home, self._tick, self._total_wh[load, home]) for load, home in places]

    def end_spells(self) -> None:
        for spell in self.under_way():
            self._end(spell)
        self._limit[:], self._under_way = SERVED, False

    def take_ended(self) -> list[Spell]:
        """Each is handed out once."""
        ended, self._ended = self._ended, []
        return ended

    def section(self) -> dict[str, Any]:
        wh = self._wh.copy()
        for spell in self.under_way():
            wh[spell.load, spell.household, spell.limit] += spell.wh
        by_cause = dict.fromkeys(CAUSES, 0.0)
        for limit, limit_wh in zip(LIMITS, wh.sum(axis=(0, 1)).tolist(), strict=True):
            by_cause[CAUSE_OF[limit]] += limit_wh
        return {
            **{f"{cause}_wh": round(cause_wh, 6) for cause, cause_wh in by_cause.items()},
            **{load: self._loss(wh[index], self._episodes[index]) for index, load in enumerate(LOADS)},
        }

    def _loss(self, wh: Floats, episodes: _Episodes) -> dict[str, Any] | None:
        """Who lost one kind of load, when and why. `wh` is by household and limit."""
        if not (by_household := _largest_first(self.households, wh.sum(axis=1))):
            return None
        _, start, end = episodes.worst
        return {
            "wh": round(float(wh.sum()), 6),
            "limits": _largest_first(LIMITS, wh.sum(axis=0)),
            "households": by_household,
            "episodes": episodes.count,
            "worst_start": self.clock.time(start).isoformat(),
            "worst_end": self.clock.time(end).isoformat(),
        }


def _limits(steps: Steps, lost_w: Floats) -> Ints:
    """By step and household. The plant sees one island at a time, so it is here that a cut line is blamed."""
    limits = steps.home["limit"].astype(int)
    if steps.means.total["section"]:
        short = (limits == EMPTY) | (limits == POWER)
        helped = steps.feeder["spare_w"] > MOST * (lost_w.sum(axis=1) * short).sum(axis=1)
        limits[short & (helped & steps.home["section"].any(axis=1))[:, None]] = CUT_LINE
    return limits


def _largest_first(names: tuple[str, ...], wh: Floats) -> dict[str, float]:
    rounded = dict(zip(names, wh.round(6).tolist(), strict=True))
    return {name: rounded[name] for name in sorted(names, key=lambda name: -rounded[name]) if rounded[name]}
