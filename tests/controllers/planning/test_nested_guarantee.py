"""The nested plan against the worst errors that each ambiguity set allows, in the plant and before the scorer."""

from statistics import NormalDist

import numpy as np
import pytest
from days import HOURLY, PAPER, outlook
from villages import star

from controllers.planning.margins import MomentMargin
from controllers.planning.nested import NestedPlanner
from feederlab.studies.paper.replay import replay

# One draw from each of 1,000 equal slices of probability, so that a rate is right to 0.1 % whatever the seed.
DRAWS = (np.arange(1000) + np.random.default_rng(0).uniform(0.25, 0.75, 1000)) / 1000


# Quantile functions with mean 0 and deviation 1 that put as much weight beyond k as their set allows.
def two_points(u, k):
    return np.where(u > k**2 / (1 + k**2), k, -1 / k)


def three_points(u, k):
    return k * np.sign(u - 0.5) * (np.abs(u - 0.5) > 0.5 - 0.5 / k**2)


def spike_on_a_slab(u, k):
    reach = 1.5 * k
    side = 1.5 / reach**2
    return np.interp(u, [0, side, 1 - side, 1], [-reach, 0, 0, reach])


def slab_to_one_side(u, k):
    reach = 1.5 * k
    return np.interp(u, [0, reach**2 / (reach**2 + 3), 1], [-3 / reach, 0, reach])


def bell(u, k):
    return np.array([NormalDist().inv_cdf(each) for each in u])


WORST = {
    "moments": two_points,
    "symmetric": three_points,
    "unimodal_symmetric": spike_on_a_slab,
    "unimodal": slab_to_one_side,
    "gaussian": bell,
}
CASES = [*((name, 0.05) for name in WORST), ("unimodal", 0.02), ("symmetric", 0.1)]


def attack(ambiguity, risk, margin_scale):
    """The joint violation rate of the first interval, and the families that were violated."""
    village = star(3, battery_rating_w=np.array([4.0, 6.0, 20.0]))
    # The fans outdo the sun, so every battery works at a limit: two at their rating, one at its energy.
    ahead = outlook(
        village,
        sun=1.0 * (np.arange(24) < 1),
        error=0.04,
        flexible_w=55.0,
        stored_wh=np.array([50.0, 50.0, 22.0]),
    )
    margin = MomentMargin(ambiguity, risk)
    margin.factor *= margin_scale
    plan = NestedPlanner(village, PAPER, HOURLY, margin, "auto").schedule(ahead)
    assert not plan.unkept

    # The adversary sees the plan, and aims just beyond the shortfall that it covers.
    mean_w, std_w = ahead.observation.error_mean_w[0], ahead.observation.error_std_w[0]
    covered_w = (plan.reserve_w + ahead.pv_w - plan.pv_w)[0].sum()
    errors = WORST[ambiguity](DRAWS, 1.02 * (covered_w - mean_w) / std_w)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.02)
    shortfall_w = np.multiply.outer(mean_w + std_w * errors, np.full((1, 3), 1 / 3))
    tested = replay(plan, shortfall_w)
    return np.count_nonzero(~tested.ok) / len(DRAWS), set(tested.violations)


@pytest.mark.parametrize(("ambiguity", "risk"), CASES)
def test_all_families_together_stay_within_the_risk(ambiguity, risk):
    rate, families = attack(ambiguity, risk, 1.0)
    assert 0.8 * risk <= rate <= risk
    # Boole's inequality would have charged for each of these.
    assert families >= {"reserve", "discharge", "energy"}


@pytest.mark.parametrize(("ambiguity", "risk"), CASES)
def test_a_third_less_margin_breaks_the_promise(ambiguity, risk):
    rate, _ = attack(ambiguity, risk, 2 / 3)
    assert rate > 1.5 * risk
