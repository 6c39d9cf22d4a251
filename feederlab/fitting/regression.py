"""The plant's battery model, fitted to known charges, with what the data leave open.

A mark misses the model for two reasons: the gauge's own error, which is new at each mark, and the meter's error,
which adds up as a random walk. Least squares that ignored the second would give intervals several times too narrow.
The size of neither is known, so the fit is averaged over a grid of both, each weighted by how well it explains the
log. The parameters are the logarithms of the capacity and of each efficiency, the standby power, and any bends.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.ndimage import median_filter

from feederlab.fitting.log import Log, previous
from feederlab.fitting.marks import Marks
from plant.arrays import Floats

_DRAWS = 4000
# Standard deviations, as shares of the charge: of one mark, and of the walk in an hour.
_WHITE, _WALK = (
    grid.ravel() for grid in np.meshgrid(np.geomspace(5e-5, 0.03, 36), np.geomspace(2e-5, 0.05, 30))
)


@dataclass(frozen=True, eq=False)
class ModelForm:
    """What is chosen before a fit.

    Attributes:
        step_w: One of the log's timings.
        shares: The powers at which the efficiency has a point, as shares of the rating.
        bends: Shapes, by row, that the gauge may add to the charge. One that counts ampere-hours is not quite linear
            in energy. They are no part of the kit, and only keep that from passing for a loss.
    """

    log: Log
    step_w: Floats
    shares: tuple[float, ...] = (0.0,)
    bends: tuple[Floats, ...] = ()

    @property
    def standby_at(self) -> int:
        """Its place among the parameters, after the efficiencies and before the bends."""
        return 1 + len(self.shares)

    def fall(self, values: Floats) -> tuple[Floats, list[Floats]]:
        """By how much the charge has fallen at each row, and the derivative of the gauge's fall by each parameter."""
        log, step_w = self.log, self.step_w
        capacity_wh, *points = np.exp(values[: self.standby_at])
        # Noise around zero must not pass for flows both ways, with their losses. So a small reading takes its
        # direction from an earlier one, whose noise is not its own.
        earlier_w = previous(previous(step_w))
        small = np.maximum(np.abs(step_w), np.abs(earlier_w)) < 4 * log.noise_w
        direction = np.sign(np.where(small, earlier_w, step_w))
        share = np.abs(step_w) / log.plate.power_w
        parts = [np.interp(share, self.shares, point) for point in np.diag(points)]
        efficiency = np.sum(parts, axis=0)
        drain_w = step_w * efficiency**-direction

        def summed(watts: Floats | float) -> Floats:
            return np.cumsum(watts * log.step_h) / capacity_wh

        fall = summed(drain_w + values[self.standby_at])
        by_efficiency = [summed(-direction * drain_w * part / efficiency) for part in parts]
        return fall, [-fall, *by_efficiency, summed(1.0), *self.bends]

    def bend(self, values: Floats) -> Floats:
        return values[self.standby_at + 1 :] @ np.reshape(self.bends, (-1, len(self.log)))


@dataclass(frozen=True, eq=False)
class Model:
    form: ModelForm
    values: Floats
    draws: Floats  # rows of parameters, each as likely as the next
    evidence: float  # the logarithm of the log's likelihood under this form

    def fall(self) -> Floats:
        return self.form.fall(self.values)[0]

    def bend(self) -> Floats:
        return self.form.bend(self.values)

    def widened(self, deviations: Floats) -> "Model":
        """With at least these standard deviations of the parameters."""
        factors = np.maximum(deviations / self.draws.std(axis=0), 1)
        return replace(self, draws=self.values + factors * (self.draws - self.values))

    @property
    def capacity_wh(self) -> Floats:
        return np.exp(self.draws[:, 0])

    @property
    def efficiency(self) -> Floats:
        """A column for each of the form's shares."""
        return np.exp(self.draws[:, 1 : self.form.standby_at])

    @property
    def standby_w(self) -> Floats:
        return self.draws[:, self.form.standby_at]


class Regression:
    """Fits forms to one set of marks. `capacity_wh` is where the search starts."""

    def __init__(self, log: Log, marks: Marks, capacity_wh: float) -> None:
        self.log, self.marks, self.capacity_wh = log, marks, capacity_wh
        self._noises = [_independent(marks, clock_h) for clock_h in _clocks(log)]
        # The prior says that the walk is seldom much smaller than the meter's visible noise implies, and that
        # large errors are less likely than small ones. It matters only when there are few marks.
        self.meter_walk = log.noise_w * np.sqrt(log.step_h @ log.step_h / log.step_h.sum()) / capacity_wh
        self._log_prior = -np.log1p(
            (self.meter_walk / _WALK) ** 3 + (_WALK / 0.003) ** 2 + (_WHITE / 0.005) ** 2
        )

    def fit(self, form: ModelForm) -> Model:
        # These priors are wide. They matter only for what the log cannot tell, which then gets a wide interval.
        rating_w, points, bends = self.log.plate.power_w, len(form.shares), len(form.bends)
        centre = np.array(
            [np.log(self.capacity_wh), *[np.log(0.9)] * points, 0.01 * rating_w, *[0.0] * bends]
        )
        spread = np.array([2.0, *[0.15] * points, 0.05 * rating_w, *[0.015] * bends])
        values = centre
        for _ in range(12):  # Gauss-Newton, in units of `spread`
            fall, derivatives = form.fall(values)
            misses = -self.marks.mean_soc - self.marks.mean(fall + form.bend(values))
            slopes = np.column_stack([self.marks.mean(by_row) for by_row in derivatives]) * spread
            target = misses + slopes @ ((values - centre) / spread)
            solved = [_solve(rotate @ slopes, rotate @ target, walks) for rotate, walks in self._noises]
            means, precisions, likelihoods = (np.concatenate(parts) for parts in zip(*solved, strict=True))
            likelihoods += np.tile(self._log_prior, len(solved))
            weights = np.exp(likelihoods - likelihoods.max())
            step = centre + spread * np.average(means, axis=0, weights=weights) - values
            values = values + np.clip(step, -spread / 2, spread / 2)
            if np.abs(step / spread).max() < 0.01:
                break
        random = np.random.default_rng(0)
        picks = random.choice(len(weights), _DRAWS, p=weights / weights.sum())
        roots = np.linalg.cholesky(precisions[picks]).transpose(0, 2, 1)
        scatter = np.linalg.solve(roots, random.standard_normal((_DRAWS, len(values), 1)))[..., 0]
        draws = centre + spread * (means[picks] + scatter)
        return Model(form, values, draws, float(likelihoods.max() + np.log(weights.sum())))


def _clocks(log: Log) -> list[Floats]:
    """Two measures of the walk's time, in which it spreads evenly. Both run fast while the power is noisy or high.

    The second also leaps when the power changes, as the log may not show at what moment between two rows it did.
    """
    change_w = np.abs(np.diff(log.battery_w, prepend=log.battery_w[0]))
    flutter_w = np.maximum(median_filter(change_w, 15, mode="mirror"), log.noise_w)
    floor_w = 0.005 * np.abs(log.battery_w) + 0.001 * log.plate.power_w
    steady = log.step_h**2 * (flutter_w**2 + floor_w**2)
    rates = (steady, steady + (log.step_h * change_w) ** 2 / 12)
    return [np.cumsum(rate) * log.step_h.sum() / rate.sum() for rate in rates]


def _independent(marks: Marks, clock_h: Floats) -> tuple[sparse.csr_array, Floats]:
    """Combinations of the blocks whose errors are independent, and the walk's variance in each.

    The gauge's error has a variance of 1 in each. They are made of differences within a stretch, so the charge at
    which a stretch starts drops out.
    """
    mean_h = marks.mean(clock_h)
    # Averaging over a block smooths the walk: by a sixth of the block's length, which is 0.58 deviations.
    smoothed_h = 0.58 * np.sqrt(np.maximum(marks.mean(clock_h**2) - mean_h**2, 0))
    rotations, walks = [], []
    for blocks in np.split(np.arange(len(mean_h)), np.flatnonzero(~marks.linked)[1:]):
        differences = np.diff(np.eye(len(blocks)), axis=0)
        if len(blocks) == 1:
            rotations.append(differences)
            continue
        walk = np.minimum.outer(mean_h[blocks], mean_h[blocks]) - np.diag(smoothed_h[blocks])
        variances, vectors = linalg.eigh(
            differences @ walk @ differences.T, differences / marks.count[blocks] @ differences.T
        )
        rotations.append(vectors.T @ differences)
        walks.append(np.maximum(variances, 0))
    return sparse.block_diag([*map(sparse.coo_array, rotations)], format="csr"), np.concatenate(walks)


def _solve(slopes: Floats, target: Floats, walks: Floats) -> tuple[Floats, Floats, Floats]:
    """For each point of the grid, under a standard normal prior: the mean, the precision and the log-likelihood."""
    size = slopes.shape[1]
    weights = 1 / (_WHITE[:, None] ** 2 + _WALK[:, None] ** 2 * walks)
    products = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)
    precisions = (weights @ products).reshape(-1, size, size) + np.eye(size)
    pulls = weights @ (slopes * target[:, None])
    means: np.ndarray = np.linalg.solve(precisions, pulls[..., None])[..., 0]
    misfit = weights @ target**2 - (means * pulls).sum(axis=1)
    return means, precisions, (np.log(weights).sum(axis=1) - np.linalg.slogdet(precisions)[1] - misfit) / 2
