"""Kits that are worse than their nameplate: what the controller learns of them, and the promise that it keeps."""

import pytest
from support import run

import feederlab
from controllers.forecast.batteries import BatteryLearner
from feederlab.cosim import state
from feederlab.setup.prepare import prepare

QUICK = {"days": 3, "step": {"control_s": 1800, "plant_s": 600}, "feeder.households": 3}
WORN = {"capacity": 0.6, "efficiency": 0.8, "standby_w": 0.3, "soc_error": 0.12}


def last_estimate(changes):
    inner, estimates = prepare(feederlab.load(None, QUICK | changes)).build_controller(), []

    class Listening:
        def plan(self, seen):
            estimates.append(seen.battery_estimate)
            return inner.plan(seen)

    run(QUICK | changes, controller=Listening())
    return estimates[-1]


def test_it_learns_each_household_s_kit():
    estimate = last_estimate({"kit": WORN, "feeder.households": [{}, {}, {"kit": {"capacity": 0.3}}]})
    assert estimate.capacity == pytest.approx([0.6, 0.6, 0.3], rel=0.05)
    assert estimate.village.battery_efficiency == pytest.approx(0.8, abs=0.025)
    assert estimate.standby_w == pytest.approx(0.3, abs=0.07)
    assert estimate.offset == pytest.approx(0.12, abs=0.02)


def test_a_gauge_that_reads_in_whole_percents_teaches_as_much(monkeypatch):
    exact = state.kit_readings
    monkeypatch.setattr(state, "kit_readings", lambda s: exact(s)._replace(soc=exact(s).soc.round(2)))
    assert last_estimate({"kit": WORN}).capacity == pytest.approx(0.6, rel=0.08)


def test_a_sound_kit_keeps_its_nameplate_through_empty_batteries_and_a_failed_one():
    failure = {"kind": "battery_failure", "day": 1, "at": "20:00", "hours": 9, "households": ["h1"]}
    assert last_estimate({"grid.connected": False, "pv.rated_w": 8, "events": [failure]}) is None


def test_a_cut_off_shows_a_gauge_that_never_reaches_its_top():
    estimate = last_estimate({"kit": {"soc_error": 0.1}, "pv.rated_w": 5, "days": 1})
    assert estimate.offset == pytest.approx(0.105, abs=0.002)


@pytest.mark.parametrize(
    ("changes", "figure", "promised"),
    [
        ({"controller.objective": "bill", "loads.mix": {"comfort": 1}}, "service.firm", 0.95),
        (
            {"controller.ride_through_h": 3, "outages": [{"day": 3, "at": "19:00", "hours": 3}]},
            "service.lit",
            1,
        ),
    ],
)
def test_learning_keeps_a_promise_that_the_nameplate_would_break(monkeypatch, changes, figure, promised):
    changes = QUICK | {"kit": WORN} | changes
    assert run(changes)[figure] >= promised
    monkeypatch.setattr(BatteryLearner, "observe", lambda *_: None)
    assert run(changes)[figure] < promised - 0.03
