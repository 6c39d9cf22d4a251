"""Checking the model on parts of the log that it was not fitted to."""

from dataclasses import dataclass

import numpy as np

from feederlab.fitting.log import Log
from feederlab.fitting.marks import Marks
from feederlab.fitting.regression import Model, Regression
from plant.arrays import Floats, Ints

TOLERANCE = 0.02  # of the charge, RMS, beyond the noise of the gauge and the meter
_PARTS = 4


@dataclass(frozen=True, eq=False)
class Check:
    """How the model did in the part where it did worst. `soc` is that model's charge at each row of the log."""

    error: float
    allowed: float
    from_h: float
    to_h: float
    soc: Floats
    loose: bool  # the kit does something that neither the model nor a bent gauge explains
    shifts: Floats  # a row for each part: by how much the parameters move when it is left out

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.allowed)

    def __str__(self) -> str:
        return (
            f"{'passed' if self.passed else 'FAILED'}: fitted without the part from {self.from_h:.1f} to "
            f"{self.to_h:.1f} h, the model misses the charge there by {100 * self.error:.2f} points RMS, where "
            f"{100 * self.allowed:.1f} are allowed"
        )


def check(regression: Regression, model: Model, noise: float) -> Check | None:
    """Leaves out each quarter in turn. None if no quarter can be predicted from the others."""
    log, marks = regression.log, regression.marks
    links = np.flatnonzero(marks.linked)
    if len(links) < _PARTS:
        return None
    slopes = np.column_stack([marks.mean(by_row) for by_row in model.form.fall(model.values)[1]])
    hours = marks.mean(log.elapsed_h)
    trials, loose = [], False
    for part in np.array_split(links, _PARTS):
        others = marks.without(part)
        if len(model.form.shares) > 1 and _resting_h(log, others) < _resting_h(log, marks) / 2:
            continue  # without its rests, a curve of efficiency can stand in for any standby
        trained = Regression(log, others, regression.capacity_wh).fit(model.form)
        start = _starts(regression, part[0] - 1)
        moves = slopes[part] - slopes[start[part - 1]]
        doubt, whole_doubt = (
            np.sqrt((moves @ each.draws[:300].T).var(axis=1).mean()) for each in (trained, model)
        )
        if doubt > max(TOLERANCE / 20, 3 * whole_doubt):
            continue  # this part has something that the others lack, such as the only charging
        error, unexplained = (
            # This sum stays the same along a stretch, if the model is right.
            _rms(marks.mean_soc + marks.mean(fall), part, start[part - 1])
            for fall in (trained.fall(), trained.fall() + trained.bend())
        )
        chance = noise + regression.meter_walk * np.sqrt(min(hours[part[-1]] - hours[part[0] - 1], 24))
        loose |= unexplained > TOLERANCE / 3 + chance + doubt
        trials.append((error, TOLERANCE + chance, part, trained))
    if not trials:
        return None
    shifts = np.array([trained.values - model.values for *_, trained in trials])
    error, allowed, part, trained = max(trials, key=lambda trial: trial[0] / trial[1])
    soc = modelled_soc(regression, trained, part[0] - 1)
    return Check(error, allowed, hours[part[0] - 1], hours[part[-1]], soc, loose, shifts)


def _resting_h(log: Log, marks: Marks) -> float:
    return float(log.step_h[marks.rows_between(len(log)) & (np.abs(log.battery_w) < log.idle_w)].sum())


def _rms(level: Floats, blocks: Ints, starts: Ints) -> float:
    return float(np.sqrt(np.mean((level[blocks] - level[starts]) ** 2)))


def modelled_soc(regression: Regression, model: Model, first_left_out: int = 0) -> Floats:
    """At each row of the log, or NaN where the model does not hold."""
    marks, rows, fall = regression.marks, len(regression.log), model.fall()
    level = (marks.mean_soc + marks.mean(fall))[_starts(regression, first_left_out)]
    before = np.maximum(np.searchsorted(marks.mean_row, np.arange(rows)) - 1, 0)
    return np.where(marks.rows_between(rows), level[before] - fall, np.nan)


def _starts(regression: Regression, first_left_out: int) -> Ints:
    """For each block, the one from whose charge the model runs: the first of its stretch, part or day."""
    marks = regression.marks
    hours = marks.mean(regression.log.elapsed_h)
    days = (hours - hours[first_left_out]) // 24
    starts = ~marks.linked | (np.diff(days, prepend=days[0]) != 0)
    return np.maximum.accumulate(np.where(starts, np.arange(len(starts)), 0))
