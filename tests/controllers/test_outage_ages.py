"""The value of stored energy in outages that are mostly short and sometimes very long."""

from dataclasses import replace

import numpy as np
import pytest
from support import observation, run

from controllers.prices import Tariff
from controllers.storage_value import estimator
from controllers.storage_value.outages import OutageRates
from controllers.storage_value.restoration import Restoration

BILL = {"step": {"control_s": 1800, "plant_s": 600}, "feeder.households": 3, "controller.objective": "bill"}
TARIFF = Tariff(np.full(1440, 0.2), 0.1, 2.0, 40.0)


def taught(lengths_h, guess_h=2.0):
    restoration = Restoration(guess_h)
    for hours in lengths_h:
        restoration.observe(hours, was_down=True, restored=True)
    return restoration


def hours_left(restoration, age_h, step_h=0.25):
    """The mean of what is left of an outage of that age, by the chain."""
    chain = restoration.chain(step_h)
    moves = np.diag(1 - chain.returns - chain.grows_older) + np.diag(chain.grows_older[:-1], 1)
    steps = np.linalg.solve(np.eye(len(moves)) - moves, np.ones(len(moves)))
    return step_h * steps[chain.at(age_h)]


def test_it_learns_what_is_left_of_an_outage_by_its_age():
    rng = np.random.default_rng(0)
    steady, fixed = taught(rng.exponential(3, 400)), taught([4.0] * 200)
    mixed = taught(np.where(rng.random(400) < 0.85, 0.3, 11.0))
    assert [hours_left(steady, age_h) for age_h in (0, 1, 3)] == pytest.approx([3] * 3, rel=0.2)
    assert [hours_left(fixed, age_h) for age_h in (0, 1, 3)] == pytest.approx([4, 3, 1], abs=0.2)
    assert hours_left(mixed, 0) < 2.5 and hours_left(mixed, 1) == pytest.approx(10, abs=1)
    assert hours_left(fixed, 0, step_h=1.0) == pytest.approx(4, abs=0.2)


def test_until_it_has_seen_long_outages_it_expects_one_that_has_lasted_to_last():
    assert hours_left(taught([]), 0) == pytest.approx(2, rel=0.05)
    assert hours_left(taught([]), 4) > 4 and hours_left(taught([0.2] * 50), 4) > 4
    assert hours_left(taught([4.5] * 50), 4) < 1


def test_an_outage_that_is_still_under_way_counts_as_far_as_it_has_got():
    whole, pieces = Restoration(2.0), Restoration(2.0)
    whole.observe(9.0, was_down=True, restored=False)
    for _ in range(36):
        pieces.observe(0.25, was_down=True, restored=False)
    assert whole.age_h == pieces.age_h == 9
    assert hours_left(whole, 0) == pytest.approx(hours_left(pieces, 0), rel=0.01)
    assert hours_left(whole, 0) > hours_left(taught([9.0]), 0) > 1.5 * hours_left(taught([]), 0)


def test_energy_is_worth_more_once_an_outage_has_outlasted_the_short_ones():
    dark = replace(observation(BILL, hour=18), grid_up=False)
    rates, values = OutageRates(70, 2), estimator.ValueEstimator(TARIFF, dark.village.grid_w)
    rates.grid = taught(([0.2] * 19 + [14.0]) * 10)
    young = values.value(dark, rates).premium
    rates.grid.observe(1.0, was_down=True, restored=False)
    assert values.value(dark, rates).premium[10] > 5 * young[10] > 0


def test_a_battery_of_many_days_has_its_value_at_the_first_decision(monkeypatch):
    seen, rates = observation(BILL | {"battery.capacity_wh": 2000, "pv.rated_w": 10}), OutageRates(10, 30)

    def first_value():
        value = estimator.ValueEstimator(TARIFF, seen.village.grid_w).value(seen, rates)
        return value.premium + value.beyond

    used = first_value()
    monkeypatch.setattr(estimator, "CONVERGED", 1e-6)
    assert used == pytest.approx(first_value(), rel=0.1)
    monkeypatch.setattr(estimator, "MOST_PASSES", 4)
    assert used != pytest.approx(first_value(), rel=0.1)


def test_a_household_that_is_cut_off_expects_the_repair_and_one_with_no_grid_expects_nothing():
    dull = BILL | {"feeder.households": 1, "pv.rated_w": 5, "battery": {"capacity_wh": 600, "soc_start": 1}}
    cut = run(dull | {"events": [{"kind": "line_cut", "day": 1, "households": ["h1"]}]})
    alone = run(dull | {"grid.connected": False})
    assert cut["service.served"] > 0.95 and alone["service.served"] < 0.5


def test_a_surge_that_drains_the_batteries_is_taken_to_go_on():
    surge = {"kind": "load_surge", "day": 1, "at": "16:20", "hours": 3, "factor": 2}
    changes = {
        "days": 2,
        "grid.connected": False,
        "step": {"control_s": 3600, "plant_s": 600},
        "events": [surge],
    }
    result = run(
        BILL | changes | {"battery": {"efficiency": 0.85, "soc_start": 1}, "converter.standby_w": 0.3}
    )
    assert result["service.lit"] == 1
