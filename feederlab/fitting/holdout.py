"""Checking the model on parts of the log that it was not fitted to."""

from dataclasses import dataclass

import numpy as np

from feederlab.fitting.regression import Model, Regression
from plant.arrays import Floats, Ints

TOLERANCE = 0.02  # of the charge, RMS, beyond the gauge's noise
_PARTS = 4


@dataclass(frozen=True, eq=False)
class Check:
    """How the model did in the part where it did worst. `soc` is that model's charge at each row of the log."""

    error: float
    allowed: float
    from_h: float
    to_h: float
    soc: Floats

    @property
    def passed(self) -> bool:
        return self.error <= self.allowed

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
    checks = []
    for part in np.array_split(links, _PARTS):
        trained = Regression(log, marks.without(part), regression.capacity_wh).fit(model.form)
        start = _starts(regression, part[0] - 1)
        moves = slopes[part] - slopes[start[part - 1]]
        doubt, whole_doubt = (
            np.sqrt((moves @ each.draws[:300].T).var(axis=1).mean()) for each in (trained, model)
        )
        if doubt > max(TOLERANCE / 4, 3 * whole_doubt):
            continue  # this part has something that the others lack, such as the only charging
        level = marks.mean_soc + marks.mean(trained.fall())  # constant along a stretch, if the model is right
        error = float(np.sqrt(np.mean((level[part] - level[start[part - 1]]) ** 2)))
        soc = modelled_soc(regression, trained, part[0] - 1)
        checks.append(Check(error, TOLERANCE + noise, hours[part[0] - 1], hours[part[-1]], soc))
    return max(checks, key=lambda each: each.error, default=None)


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
