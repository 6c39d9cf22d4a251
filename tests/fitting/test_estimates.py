"""Capacity, efficiency, standby and the gauge's error, from kits that share no code with the plant."""

import numpy as np
import pytest
import yaml
from logged_kits import DAY, Kit, assert_near, held, log_of, random_day

STORAGE = {"capacity", "efficiency", "standby_w"}
TO_THE_CUT_OFFS = held([(3, -20), (2, 0), (3, 20), (1, 0), (10, -6), (1, 0), (8, 6), (1, 0), (3, -20)])
ROW = np.arange(1440)
SUN = np.maximum(np.sin((ROW / 60 - 6) / 12 * np.pi), 0)


def unasked(plan=DAY, kit=None, **logger):
    return log_of(kit or Kit(), held(plan), **logger).drop(columns="asked_w")


def written(fitted):
    return yaml.safe_load(fitted.kit_file.read_text()).keys() - {"version", "description"}


def test_the_intervals_hold_the_truth_as_often_as_they_say_and_are_no_wider_than_need_be(fit):
    covered, misses = [], []
    for seed in range(20):
        kit, log = random_day(seed, noise_w=(0.1, 0.4)[seed % 2])
        fitted = fit(log)
        assert_near(fitted, kit)
        assert fitted.passed
        found = (fitted.capacity, fitted.efficiency[0][1], fitted.standby_w)
        for estimate, truth in zip(found, (kit.capacity_wh / 60, kit.efficiency, kit.standby_w), strict=True):
            covered.append(estimate.low <= truth <= estimate.high)
            misses.append((estimate.value - truth) / estimate.doubt)
    assert np.mean(covered) >= 0.88
    assert np.std(misses) > 0.3  # 0.51 if the intervals are exact


@pytest.mark.parametrize(
    ("plan", "soc", "told", "words"),
    [
        ([(3, 4), (4, 0), (1, 10), (3, 0)], 0.95, set(), "no charging"),
        ([(3, -4), (4, 0), (1, -10), (3, 0)], 0.3, set(), "no discharging"),
        ([(0.1, 5), (0.15, -5)] * 30, 0.7, set(), "swings too little"),
        ([(2, 10), (2.6, -10)] * 5, 0.85, {"capacity"}, "no rests and only one power"),
        ([(1.2, 16), (1.5, -16), (2, 8), (2.7, -8)] * 2, 0.85, {"capacity"}, "no rests and no low power"),
    ],
)
def test_what_a_log_cannot_tell_is_left_out_and_named(fit, plan, soc, told, words):
    fitted = fit(unasked(plan, Kit(soc=soc)))
    assert written(fitted) == told
    assert all(words in fitted.untold[key] for key in STORAGE - told)
    assert not told or fitted.capacity.low < 0.8 < fitted.capacity.high


@pytest.mark.parametrize(
    "plan",
    [[(1.2, 16), (1.5, -16), (4, 4), (6, -4.5)] * 2, [(2.3, 10), (3, 0), (3, -10), (3, 0)]],
    ids=["two powers and no rests", "one power and rests at the turns"],
)
def test_either_rests_or_a_second_power_tell_standby(fit, plan):
    kit = Kit(soc=0.85, standby_w=0.1)
    assert_near(fit(unasked(plan, kit)), kit)


def test_a_reversed_sign_is_said_and_put_right(fit):
    log = unasked()
    fitted = fit(log.assign(battery_w=-log.battery_w))
    assert_near(fitted, Kit())
    assert "sign of battery_w is reversed" in fitted.notes[0]


def test_no_energy_is_counted_over_a_gap(fit):
    # Each gap hides the whole of a spell, and the power is the same at both of its ends.
    log = unasked([(2, 6), (1, 0), (0.3, -15), *DAY[1:4], (0.2, 16), *DAY[3:]])
    fitted = fit(log.drop([*range(170, 210), *range(640, 670)]))
    assert_near(fitted, Kit())
    assert fitted.passed
    assert ["2 gaps" in note for note in fitted.notes] == [True]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda soc: soc - 0.08 * (ROW > 700), "1 jump"),
        (lambda soc: soc.where(ROW % 500 != 77, 0), "6 jumps"),
        (lambda soc: soc.where((ROW < 580) | (ROW > 650)).ffill(), "stuck for 1.2 h"),
        (lambda soc: soc.where(ROW % 15 == 0).ffill(), None),
        (lambda soc: (soc * 20).round() / 20, None),
    ],
    ids=["recalibrates", "drops out", "sticks", "updates seldom", "counts in fives"],
)
def test_a_poor_gauge_does_not_spoil_the_values(fit, spoil, words):
    log = unasked()
    fitted = fit(log.assign(soc=spoil(log.soc)))
    assert_near(fitted, Kit())
    assert [words in note for note in fitted.notes] == [True] * bool(words)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda log: log.assign(soc=0.55), "stuck near 55%"),
        (lambda log: log.drop(columns="soc"), "no state of charge"),
        (lambda log: log.assign(soc=1 - log.soc), "seems to gain energy"),
        (lambda log: log.assign(battery_w=log.battery_w.abs()), "without its sign"),
        (lambda log: unasked(kit=Kit(soc=0.6), sun_w=2 * SUN), "behind the meter"),
        (lambda log: log_of(Kit(), TO_THE_CUT_OFFS, sun_w=6 * np.tile(SUN, 2)), "behind the meter"),
        (lambda log: unasked([(24, 2)], Kit(soc=0.6), sun_w=8 * SUN)[::15], "behind the meter"),
    ],
)
def test_a_gauge_that_does_not_follow_the_power_gives_no_number(fit, make, words):
    fitted = fit(make(unasked()))
    assert written(fitted) == set()
    assert all(words in fitted.untold[key] for key in STORAGE)


def test_a_model_that_fails_its_check_says_so_and_gives_no_number(fit):
    log = unasked()
    by_voltage = 0.5 + 0.35 * np.tanh(5 * (log.soc - 0.5)) - 0.004 * log.battery_w
    fitted = fit(log.assign(soc=by_voltage.round(2)))
    assert fitted.passed is False
    assert written(fitted) == set()
    assert "The model fails" in fitted.report.read_text()


def test_a_slight_misfit_widens_the_intervals(fit):
    exact, sunlit = (fit(unasked(kit=Kit(soc=0.6), sun_w=peak_w * SUN)) for peak_w in (0, 0.6))
    assert sunlit.capacity.doubt > 4 * exact.capacity.doubt
    assert "only loosely" in sunlit.notes[0]


def test_a_gauge_that_counts_ampere_hours_does_not_pass_for_a_loss(fit):
    class Cell(Kit):
        reading = property(lambda kit: kit.soc + 0.1 * kit.soc * (1 - kit.soc))

    fitted = fit(unasked(kit=Cell()))
    assert_near(fitted, Kit())
    assert fitted.efficiency[0][1].doubt < 0.01
    assert "not linear in energy" in fitted.notes[0]


def test_efficiency_is_a_curve_where_the_log_shows_one(fit):
    kit = Kit(soc=0.85, efficiency=lambda share: np.interp(share, [0.15, 0.8], [0.82, 0.94]))
    fitted = fit(unasked([(1.2, 16), (2, 0), (1.8, -16), (2, 0), (6, 3), (9, -3)], kit))
    points = yaml.safe_load(fitted.kit_file.read_text())["efficiency"]
    assert np.array(points) == pytest.approx(np.array([[0.15, 0.82], [0.8, 0.94]]), abs=0.015)


@pytest.mark.parametrize("error", [0.08, -0.06])
def test_a_cut_off_shows_the_error_of_a_gauge_even_one_that_clips(fit, error):
    kit = Kit(soc_error=error, empty=0.2)
    fitted = fit(log_of(kit, TO_THE_CUT_OFFS), soc_min=0.2, soc_max=1)
    assert_near(fitted, kit)
    assert fitted.soc_error.low < error < fitted.soc_error.high
    assert fitted.soc_error.doubt < 0.02
    assert not fitted.notes


def test_a_limit_of_the_kits_own_is_no_error_of_its_gauge(fit):
    fitted = fit(log_of(Kit(empty=0.1, full=0.9), TO_THE_CUT_OFFS))
    assert written(fitted) == STORAGE
    assert "reads 10% and 90%" in fitted.untold["soc_error"]


def test_a_night_spent_empty_does_not_lower_standby(fit):
    kit = Kit(empty=0.2, soc=0.9)
    assert_near(fit(unasked([(2, 0), (3, 12), (9, 0), (3, -12), (2, 0), (4, 4)], kit)), kit)


def test_without_a_gauge_the_cut_offs_tell_the_values(fit):
    kit = Kit(empty=0.2)
    log = log_of(kit, TO_THE_CUT_OFFS).assign(soc=np.nan)
    assert_near(fit(log, soc_min=0.2), kit)
    assert "holds 38." in fit(log).untold["capacity"]
