"""How large a shortfall a plan must cover.

The calibrated solar margin has three steps. A quantile regression on the recent sky predicts the scale of the
next error. The margin is that scale times the 1 − a quantile of past errors, each divided by its own scale.
After each daylight interval, a moves by a small step times (aim − miss), where miss is 1 if the plan did not
cover the shortfall. The moves add up to the change in a. So while a stays bounded, misses cannot be more
frequent than the aim in the long run, whatever the weather.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from controllers.interface import Observation
from controllers.planning.ambiguity import safety_factor
from controllers.terms import Terms
from controllers.voltage_limits import voltage_limits
from plant.arrays import Floats, clip

AIM = 0.8  # of the allowed risk, for a margin that learns; the rest is for other causes and a run of finite length
DAYLIGHT_PU = 0.018
TOLERANCE_W = 0.01

MarginFunction = Callable[[Observation, float], ArrayLike]  # from the allowed risk to the shortfall in W


class Margin(ABC):
    @abstractmethod
    def shortfall_w(self, observation: Observation) -> Floats:
        """By interval: the shortfall that is exceeded with no more than the allowed risk."""

    def cover_w(self, observation: Observation) -> Floats:
        """No more sun can fail than is forecast."""
        return clip(self.shortfall_w(observation), 0.0, observation.pv_w.sum(axis=1))

    def exceeded(self, observation: Observation, safe_pv_w: float) -> bool | None:
        """In the last interval, whose plan held down to `safe_pv_w` of PV. None if it put the margin to no test."""
        return None if observation.last_pv_w is None else observation.last_pv_w < safe_pv_w - TOLERANCE_W

    def learn(self, exceeded: bool) -> None:  # noqa: B027 - most have nothing to learn
        """Called once after each interval that tests the margin."""


class MomentMargin(Margin):
    """μ + λ(ε)σ, which holds in each interval for every distribution of the ambiguity set."""

    def __init__(self, ambiguity: str, risk: float) -> None:
        self.factor = safety_factor(ambiguity, risk)

    def shortfall_w(self, observation: Observation) -> Floats:
        return observation.error_mean_w + self.factor * observation.error_std_w


class CalibratedMargin(Margin):
    """An adaptive conformal quantile, which holds as a long-run frequency whatever the weather does.

    Gibbs and Candès (2021), "Adaptive conformal inference under distribution shift".
    """

    STEP = 0.003

    def __init__(self, risk: float) -> None:
        self.aim = self.level = AIM * risk
        self._untrained = MomentMargin("moments", risk)

    def shortfall_w(self, observation: Observation) -> Floats:
        scores = observation.error_scores
        if len(scores) < 1 / self.aim:
            return self._untrained.shortfall_w(observation)
        rank = int(np.ceil((1 - self.level) * (len(scores) + 1)))
        shortfall_w = scores[min(max(rank, 1), len(scores)) - 1] * observation.error_scale_w
        if rank > len(scores):  # the level has run out: count on no sun at all until it recovers
            shortfall_w[0] = np.inf
        return shortfall_w

    def learn(self, exceeded: bool) -> None:
        # The cap keeps a long calm spell from banking risk that a later storm would spend all at once.
        self.level = min(self.level + self.STEP * (self.aim - exceeded), 4 * self.aim)


class RiskAccount:
    """The misses that the promise allows and that have not happened: of all intervals, and of those in daylight.

    Where lines are too thin for the whole margin, a plan spends them before it sheds load. Only low voltage can
    overdraw the account, since testing the voltage harder would prevent no other kind of miss.
    """

    AIM = 0.7  # of the allowed risk; the rest is for the overdraft
    MOST_MISSES = 3.0  # with so many to spare, none of the margin is tested
    LEAST_MISSES = -1.5  # any deeper, and plans would refuse all flexible load and be no firmer

    def __init__(self, risk: float) -> None:
        self._earned, self._spare = self.AIM * risk, [0.0, 0.0]

    def tested(self, daylight: bool) -> float:
        """The multiple of the margin at which the voltage must hold."""
        return 1 - min(self._spare[: 1 + daylight]) / self.MOST_MISSES

    def enter(self, daylight: bool, missed: bool, on_the_lines: bool) -> None:
        for kind, spare in enumerate(self._spare[: 1 + daylight]):
            least = self.LEAST_MISSES if on_the_lines else min(spare, 0.0)
            self._spare[kind] = min(max(spare + self._earned - missed, least), self.MOST_MISSES)


class NetLoadMargin(Margin):
    """μ + λσ of the net load in the interval's worst plant step, so that the promise is one of firm intervals.

    `calibrated` tracks λ, by day and by night apart: up after an interval that was not firm, and down a little
    after one that was. The steps add up to the change in λ, so misses cannot stay above their aim while it is bounded.
    """

    STEP = 0.1
    FACTORS = (0.5, 10.0)

    def __init__(self, ambiguity: str, risk: float) -> None:
        self.aim, self.learns = AIM * risk, ambiguity == "calibrated"
        self.factors = np.full(
            2, safety_factor("symmetric" if self.learns else ambiguity, risk) * (0.7 if self.learns else 1)
        )
        self.account, self._daylight = RiskAccount(risk), 0
        # A sag is the lines' doing if there was ample power for the critical load.
        self._sagged, self._had_power = False, True

    def shortfall_w(self, observation: Observation) -> Floats:
        return observation.net_error_mean_w + self._factor(observation) * observation.net_error_std_w

    def cover_w(self, observation: Observation) -> Floats:
        self._daylight = int(observation.clear_sky_pu[0] > DAYLIGHT_PU)
        supply_w = observation.discharge_limit_w.sum() + observation.village.grid_w * observation.grid_up
        self._had_power = supply_w > 2 * observation.critical_w[0].sum()
        return clip(self.shortfall_w(observation), 0.0, self._most_w(observation))

    def _most_w(self, observation: Observation) -> Floats | float:
        """All the sun that is forecast, and the load's own margin."""
        load_w = observation.load_error_mean_w + self._factor(observation) * observation.load_error_std_w
        return observation.pv_w.sum(axis=1) + np.maximum(load_w, 0.0)

    def risked_w(self, cover_w: float) -> float:
        """The part of the present interval's margin at which the voltage need not hold. It may be negative."""
        return cover_w * (1 - self.account.tested(bool(self._daylight)))

    def exceeded(self, observation: Observation, safe_pv_w: float) -> bool:
        self._sagged = 0 < observation.last_lowest_pu < voltage_limits(observation.village).lowest_pu
        return observation.last_firm is False

    def learn(self, exceeded: bool) -> None:
        self.account.enter(bool(self._daylight), exceeded, self._sagged and self._had_power)
        if self.learns:
            moved = self.factors[self._daylight] + self.STEP * (exceeded - self.aim)
            self.factors[self._daylight] = min(max(moved, self.FACTORS[0]), self.FACTORS[1])

    def _factor(self, observation: Observation) -> Floats:
        return np.where(observation.clear_sky_pu > DAYLIGHT_PU, self.factors[1], self.factors[0])


class OwnSolarMargin(Margin):
    """A user's function, in the place of `MomentMargin`."""

    def __init__(self, function: MarginFunction, risk: float) -> None:
        self._function, self._risk = function, risk

    def shortfall_w(self, observation: Observation) -> Floats:
        intervals = len(observation.clear_sky_pu)
        given_w = np.asarray(self._function(observation, self._risk), dtype=float)
        if given_w.shape not in ((), (intervals,)):
            raise ValueError(f"the margin has shape {given_w.shape}, not one number or ({intervals},)")
        if not np.isfinite(given_w).all():
            raise ValueError("the margin holds NaN or infinity")
        return np.broadcast_to(given_w, intervals)


class OwnNetLoadMargin(NetLoadMargin):
    """A user's function, in the place of μ + λσ. Nothing caps it, as a load can surprise by any amount."""

    def __init__(self, function: MarginFunction, risk: float) -> None:
        super().__init__("moments", risk)
        self._own = OwnSolarMargin(function, risk)

    def shortfall_w(self, observation: Observation) -> Floats:
        return self._own.shortfall_w(observation)

    def _most_w(self, observation: Observation) -> Floats | float:
        return np.inf


def margin_for(terms: Terms, own: MarginFunction | None = None) -> Margin:
    risk, net_load = 1 - terms.reliability, terms.margin == "net_load"
    if own is not None:
        return OwnNetLoadMargin(own, risk) if net_load else OwnSolarMargin(own, risk)
    if net_load:
        return NetLoadMargin(terms.ambiguity, risk)
    return CalibratedMargin(risk) if terms.ambiguity == "calibrated" else MomentMargin(terms.ambiguity, risk)
