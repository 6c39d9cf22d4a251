"""Shares delivered against their targets, how sure they are, and that in words."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from feederlab.results.headlines import counted
from feederlab.results.story import listed
from feederlab.scoring.service import share
from feederlab.setup.seeds import stream
from plant.arrays import Floats

CONFIDENCE = 0.95
RESAMPLES = 2000
LEAST_DAYS = 90  # weather has seasons, and a shorter run has seen less than one

_SHORTFALLS = {
    "lit": "the lights were out too long",
    "served": "too little energy was served",
    "firm": "the supply was not firm often enough",
    "least_served": "a household got too little of its energy",
}


def confidence_interval(
    ok: Floats, scored: Floats, seed: int, trials: float | None = None
) -> list[float] | None:
    """From amounts by day, for periods like this one. Bad weather lasts, so runs of √days days are resampled.

    Resampling a run with no miss would claim certainty, so the result is widened to Wilson's interval for so
    many independent `trials`; by default the amounts count them.
    """
    ok, scored = ok[scored > 0], scored[scored > 0]
    if not (days := len(scored)):
        return None
    rng, tail, length = stream(seed, "bootstrap"), (1 - CONFIDENCE) / 2, round(days**0.5)
    # The run is closed into a ring, so that its first and last days count as often as the others.
    blocks = np.array([ok, scored])[:, (np.arange(days)[:, None] + np.arange(length)) % days].sum(axis=2)
    good, of = blocks[:, rng.integers(days, size=(RESAMPLES, days // length))].sum(axis=2)
    low, high = np.quantile(good / of, [tail, 1 - tail])
    count, z = trials or scored.sum(), NormalDist().inv_cdf(1 - tail)
    rate = min(max(ok.sum() / scored.sum(), 0.0), 1.0)
    middle, half = rate + z**2 / (2 * count), z * np.sqrt(rate * (1 - rate) / count + z**2 / (4 * count**2))
    wilson = np.array([middle - half, middle + half]) / (1 + z**2 / count)
    return np.clip([min(low, wilson[0]), max(high, wilson[1])], 0, 1).tolist()


class Figure(NamedTuple):
    value: float | None  # None where nothing was scored
    ci: list[float] | None
    target: float

    @classmethod
    def of_intervals(cls, ok: Floats, scored: Floats, target: float, seed: int) -> "Figure":
        value = float(ok.sum() / scored.sum()) if scored.any() else None
        return cls(value, confidence_interval(ok, scored, seed), target)

    @classmethod
    def of_amounts(cls, missed: Floats, wanted: Floats, target: float, seed: int, intervals: int) -> "Figure":
        value = share(float(missed.sum()), float(wanted.sum())) if intervals else None
        return cls(value, confidence_interval(wanted - missed, wanted, seed, intervals), target)

    @property
    def missed(self) -> bool:
        return self.value is not None and self.value < self.target


def _judged(figures: list[Figure], days: int, complete: bool) -> dict[str, Any]:
    scored = any(figure.value is not None for figure in figures)
    kept = scored and not any(figure.missed for figure in figures)
    known = [(figure.ci, figure.target) for figure in figures if figure.ci]
    decided = all(ci[0] >= aim for ci, aim in known) if kept else any(ci[1] < aim for ci, aim in known)
    return {"kept": kept, "sure": bool(scored and decided and complete and days >= LEAST_DAYS)}


def judge(target: float, by_day: Floats, seed: int, complete: bool) -> dict[str, Any]:
    """The paper's figure. `by_day` has the columns: scored intervals, those ok, scored daylight ones, those ok."""
    scored, ok, lit, lit_ok = by_day.T
    always, daylight = (
        Figure.of_intervals(*counts, target, seed) for counts in ((ok, scored), (lit_ok, lit))
    )
    outcome = _judged([always, daylight], int(np.count_nonzero(scored)), complete)
    verdict = "kept" if outcome["kept"] else "missed"
    if not outcome["sure"]:
        verdict += (
            ", but the run is too short to be sure" if complete else " so far, in a run that is incomplete"
        )
    return {
        "target": target,
        "delivered": always.value,
        "delivered_daylight": daylight.value,
        "ci": always.ci,
        "daylight_ci": daylight.ci,
        "intervals": int(scored.sum()),
        "daylight_intervals": int(lit.sum()),
        **outcome,
        "verdict": verdict if scored.any() else "none, as no interval has been scored",
    }


def judge_service(
    figures: Mapping[str, Figure], days: int, complete: bool, failures: Sequence[str] = ()
) -> dict[str, Any]:
    """`figures` are named as in the summary's `service`. The verdict speaks of this run's period alone.

    `failures` are other reasons to miss the targets, in words.
    """
    outcome = _judged(list(figures.values()), days, complete)
    outcome["kept"] &= not failures
    period = f"in this run's {counted(days, 'day')}" if complete else "so far, in a run that is incomplete"
    if figures["lit"].value is None:
        verdict = "none, as no interval has been scored"
    elif outcome["kept"]:
        doubt = "too short a time" if days < LEAST_DAYS else "but too narrowly"
        verdict = f"kept {period}" + f", {doubt} to be sure of others" * (complete and not outcome["sure"])
    else:
        why = (_SHORTFALLS[name.removesuffix("_daylight")] for name, own in figures.items() if own.missed)
        verdict = f"missed {period}: {listed([*dict.fromkeys([*why, *failures])])}"
    return {
        **{name: figure.value for name, figure in figures.items()},
        **outcome,
        "verdict": verdict,
        "targets": {name: figures[name].target for name in _SHORTFALLS if name in figures},
        "ci": {name: figure.ci for name, figure in figures.items()},
    }
