"""The league's statistics, on bills whose truth is known."""

import numpy as np
import pytest
from scipy.stats import permutation_test

from feederlab.studies.league.paired import Anchors, estimate

TRIALS = 400


def drawn_cases(rng, cases, seeds):
    """Anchors, and the noise of a controller's bill. Hard weeks are rare, and have most of both gap and noise."""
    hardness = rng.lognormal(0, 1.5, (cases, seeds)) * 10.0 ** np.arange(cases)[:, None]
    anchors = [Anchors(3 * row, 2 * row) for row in hardness]
    return anchors, hardness


def scores_of(anchors, bills):
    return np.array([each.scores(row) for each, row in zip(anchors, bills, strict=True)])


@pytest.mark.parametrize(("cases", "seeds"), [(6, 8), (6, 1), (1, 8)], ids=["whole", "quick", "one case"])
def test_controllers_that_differ_by_their_own_luck_are_seldom_called_different(cases, seeds):
    rng, called = np.random.default_rng(1), 0
    for _ in range(TRIALS):
        anchors, hardness = drawn_cases(rng, cases, seeds)
        first, second = (scores_of(anchors, hardness * (2 + rng.pareto(1.5, hardness.shape))) for _ in "ab")
        called += estimate(first - second, [each.shares for each in anchors]).clear
    assert 0.01 <= called / TRIALS <= 0.08


def test_a_true_score_is_found_and_lies_in_its_interval():
    rng, covered, clear = np.random.default_rng(2), 0, 0
    for _ in range(TRIALS):
        anchors, hardness = drawn_cases(rng, 6, 8)
        scores = scores_of(anchors, hardness * (3 - rng.normal(0.4, 0.3, hardness.shape)))
        found = estimate(scores, [each.shares for each in anchors])
        covered, clear = covered + (found.low <= 0.4 <= found.high), clear + found.clear
    assert 0.92 <= covered / TRIALS <= 0.98
    assert clear / TRIALS > 0.95


def test_the_interval_ends_where_scipys_exact_test_changes_its_mind():
    rng = np.random.default_rng(3)
    shares = rng.uniform(0.5, 1.5, 8)
    differences = rng.normal(0.5, 0.4, 8)
    found = estimate(differences, shares / shares.mean())

    def rejected(score):
        rest = differences - score * shares / shares.mean()
        return permutation_test([rest], np.mean, permutation_type="samples").pvalue <= 0.05

    near = [found.low - 1e-6, found.low + 1e-6, found.high - 1e-6, found.high + 1e-6]
    assert list(map(rejected, near)) == [True, False, False, True]


def test_a_seed_on_which_the_anchors_agree_or_cross_does_not_swamp_the_score():
    backup = np.full(8, 2.0)
    oracle = np.array([2.0, 2.0 - 1e-9, 2.01, *[0.398] * 5])
    anchors = Anchors(backup, oracle)
    assert anchors.scores(backup).tolist() == [0] * 8
    assert anchors.scores(oracle).mean() == pytest.approx(1)
    found = estimate(anchors.scores(backup - 0.25), anchors.shares)
    assert found.mean == pytest.approx(0.25)
    assert 0 < found.low < 0.25 < found.high <= 5


@pytest.mark.parametrize("oracle", [2.0, 1.999, 2.5])
def test_where_foresight_saves_next_to_nothing_a_twentieth_of_the_bill_is_the_unit(oracle):
    anchors = Anchors(np.full(8, 2.0), np.full(8, oracle))
    assert anchors.too_close
    assert estimate(anchors.scores(np.full(8, 1.95)), anchors.shares) == pytest.approx((0.5, 0.5, 0.5))


def test_rounding_and_too_few_seeds_show_no_difference():
    assert not estimate(np.full(48, 1e-12), np.ones(48)).clear
    assert estimate(np.ones(5), np.ones(5)) == (1, None, None)
    assert not estimate(np.ones(5), np.ones(5)).clear
    assert estimate(-np.ones(6), np.ones(6)).clear
