"""Random outages, at the count and the mean length that were asked for.

A grid can only fail while it is up, so it must fail faster then than `per_month` says. All of a scenario's random
entries share one grid, and none of their outages overlaps another. Times are hours on the local clock, from the
midnight at which the run starts with the grid up.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feederlab.scenario.events import Outage
from feederlab.scenario.values import clock_minutes, minutes_between
from feederlab.units import DAY_MIN
from plant.arrays import Floats

MONTH_H = 730.5
LEAST_UP = 0.02  # the share of the time that the grid stays up, however many outages are asked for
SLOT_MIN = 5  # the rates are worked out on a day in such slots
SLOTS = DAY_MIN // SLOT_MIN
TAIL_DAYS = 7  # what outages last beyond this is taken to fall evenly round the clock


class Drawn(NamedTuple):
    entry: int  # its place among those that were given
    at_h: float
    hours: float


class _Entry:
    def __init__(self, outage: Outage) -> None:
        assert outage.per_month and outage.mean_hours
        self.outage, self.per_day, self.mean_h = outage, outage.per_month * 24 / MONTH_H, outage.mean_hours
        opens, closes = outage.between or ("00:00", "00:00")
        self.opens_min, self.open_min = clock_minutes(opens), minutes_between(opens, closes)
        # Of the logarithm of the length, whose mean is the median times exp(σ²/2).
        self.sigma = math.sqrt(2 * math.log(self.mean_h / (outage.median_hours or self.mean_h)))

    def open_h(self) -> Floats:
        """By slot: the hours in which its outages may start."""
        is_open = (np.arange(DAY_MIN) - self.opens_min) % DAY_MIN < self.open_min
        return is_open.reshape(SLOTS, SLOT_MIN).sum(axis=1) / 60

    def shadow(self) -> Floats:
        """For an outage that starts in one slot (a column): the share of each slot (a row) that it takes away."""
        minutes = np.arange(TAIL_DAYS * DAY_MIN)
        lasting = [self._outlasts((minute + 0.5) / 60) for minute in minutes.tolist()]
        down_min = np.bincount((minutes + SLOT_MIN // 2) // SLOT_MIN % SLOTS, lasting)
        down_min += (self.mean_h * 60 - down_min.sum()) / SLOTS
        return down_min[np.subtract.outer(np.arange(SLOTS), np.arange(SLOTS)) % SLOTS] / SLOT_MIN

    def _outlasts(self, hours: float) -> float:
        median_h = self.outage.median_hours
        if median_h is None:
            return math.exp(-hours / self.mean_h)
        return math.erfc(math.log(hours / median_h) / max(self.sigma * math.sqrt(2), 1e-9)) / 2

    def length_h(self, rng: np.random.Generator) -> float:
        median_h = self.outage.median_hours
        return rng.exponential(self.mean_h) if median_h is None else median_h * rng.lognormal(0, self.sigma)

    def after(self, at_h: float, wait_h: float) -> float:
        """The time at which `wait_h` have passed, counting only the hours in which its outages may start."""
        opens_h, open_h = self.opens_min / 60, self.open_min / 60
        day, into_h = divmod(at_h - opens_h, 24)
        more_days, into_h = divmod(min(into_h, open_h) + wait_h, open_h)
        return opens_h + 24 * (day + more_days) + into_h


class RandomOutages:
    """Each entry fails the grid at a steady rate, while the grid is up and the time is within its `between`.

    Attributes:
        per_month: By entry, the count in the long run. It is less than was asked for where that cannot fit.
    """

    def __init__(self, outages: Sequence[Outage]) -> None:
        self._entries = [_Entry(outage) for outage in outages]
        wanted = np.array([entry.per_day for entry in self._entries])
        open_h = np.array([entry.open_h() for entry in self._entries])
        shadows = np.array([entry.shadow() for entry in self._entries])
        # By entry, the share of its open hours in which the grid is up. With no `between`, this first guess is exact.
        up = np.full(len(wanted), 1 - wanted @ [entry.mean_h for entry in self._entries] / 24)
        for _ in range(300):
            assumed = np.maximum(up, LEAST_UP)
            self._per_hour = wanted / (assumed * open_h.sum(axis=1))
            # A slot is up unless an outage that started in a slot that was up still lasts.
            lost = np.einsum("ers,es->rs", shadows, self._per_hour[:, None] * open_h)
            up = open_h @ np.linalg.solve(np.eye(SLOTS) + lost, np.ones(SLOTS)) / open_h.sum(axis=1)
            if np.allclose(np.maximum(up, LEAST_UP), assumed, rtol=5e-4, atol=0):
                break
        self.per_month: Floats = wanted * up / assumed * MONTH_H / 24

    def draw(self, rngs: Sequence[np.random.Generator], days: int) -> Iterator[Drawn]:
        """With a generator for each entry. They come in order of time, so a longer run starts with the same."""

        def next_start_h(number: int, from_h: float) -> float:
            return self._entries[number].after(from_h, rngs[number].exponential(1 / self._per_hour[number]))

        starts_h = [next_start_h(number, 0.0) for number in range(len(rngs))]
        while (at_h := min(starts_h)) < days * 24:
            first = starts_h.index(at_h)
            hours = self._entries[first].length_h(rngs[first])
            yield Drawn(first, at_h, hours)
            end_h = at_h + hours
            starts_h = [
                due_h if due_h > end_h else next_start_h(number, end_h)
                for number, due_h in enumerate(starts_h)
            ]
