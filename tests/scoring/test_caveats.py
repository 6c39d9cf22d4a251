"""A verdict says what it rests on, and a controller gets no credit for what it did not do."""

import warnings

import numpy as np
import pytest
from reports import Report
from support import run

import feederlab
from feederlab import Note, Plan
from feederlab.results.headlines import headlines
from feederlab.results.studies import comparison_verdict
from feederlab.scenario.library import bundled
from feederlab.setup.prepare import prepare

SMALL = {"days": 1, "feeder.households": 2, "controller.name": "rule"}
SUNLESS = {"grid.connected": False, "pv.rated_w": 0, "battery.capacity_wh": 2000}


class FailsFrom:
    def __init__(self, hour):
        self.hour = hour

    def plan(self, seen):
        if seen.time.hour >= self.hour:
            raise ValueError(f"lost at {seen.time:%H:%M}")
        return Plan(0.0, extra_load_w=1e3)


class FailsInTheDark:
    def plan(self, seen):
        assert seen.grid_up
        return Plan(0.0, extra_load_w=1e3)


def caveats(changes, controller=None, scenario=None):
    return prepare(feederlab.load(scenario, {"days": 1} | changes), controller).caveats()


@pytest.mark.parametrize(("hour", "kept"), [(11, False), (12, True)])
def test_a_controller_keeps_a_target_only_with_half_of_its_decisions(hour, kept, tmp_path):
    with pytest.warns(Note, match=f"ValueError: lost at {hour}:00"):
        result = feederlab.run(feederlab.load(None, SMALL), tmp_path, controller=FailsFrom(hour))
    assert result["controller.own_share"] == pytest.approx(hour / 24)
    assert result["service.lit"] == result["service.served"] == 1 and result["service.firm_daylight"] > 0.95
    assert result["service.kept"] is kept
    lines = dict(headlines(result.summary))
    assert ("rests on decisions by a fallback" if kept else f"lost at {hour}:00") in lines["Verdict"]
    assert ("by FailsFrom" in lines["Supply firm"]) is kept
    assert "Rests on FailsFrom made" in Report(tmp_path / "report.html").top


def test_a_controller_that_made_no_decision_wins_no_comparison():
    free_wear = feederlab.load(None, SMALL | {"prices.wear_per_kwh": 0})
    with pytest.warns(Note, match="with FailsFrom: "):
        rows = feederlab.compare(free_wear, only="backup", controller=FailsFrom(0))
    assert rows["bill.total"].idxmin() == 1 and rows["caveats"].tolist() == ["", "fallbacks"]
    assert "FailsFrom" not in comparison_verdict(rows.to_dict("records"))[1]
    assert comparison_verdict(rows[1:].to_dict("records"))[1].startswith("none")


def test_a_drill_gives_no_credit_for_blackouts_that_the_fallback_carried(tmp_path):
    with pytest.warns(Note, match="0.0 % of its decisions in the blackouts"):
        feederlab.drill(feederlab.load(None, SMALL), tmp_path, hours=1, every_h=12, controller=FailsInTheDark)
    result = feederlab.Result(tmp_path)
    assert result["drill.failed_starts"] == result["controller.fallbacks"] == 0
    assert "credited to nobody" in dict(headlines(result.summary))["Verdict"]


def test_a_village_with_no_source_rests_on_its_starting_charge_and_pays_for_it():
    result = run(SMALL | SUNLESS | {"prices.battery_per_wh": 0})
    assert result["service.verdict"].endswith("rests on the starting charge")
    assert result["caveats.starting_charge"] in result["notes"]
    assert result["equipment.price_per_kwh"] == pytest.approx(0.2 / 0.95, rel=0.01)


@pytest.mark.parametrize("source", [{"grid.connected": True}, {"pv.rated_w": 200, "battery.soc_start": 1}])
def test_a_fall_in_charge_that_grid_or_sun_could_make_up_is_no_caveat(source):
    result = run(SMALL | SUNLESS | source)
    assert result["bill.stored_energy"] > 0 and not result["caveats"]


KETTLE = {"power_w": 50, "from": "07:00", "to": "07:05"}
LINES = [{"from": "busbar", "to": "h1", "length_m": 9}]


@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [
        ({"weather.clouds": True, "step.plant_s": 900}, "plant_step", "swings of the weather"),
        ({"loads.appliances": [KETTLE], "step.plant_s": 900}, "plant_step", "plant_s to 300"),
        ({"loads.mix": {"shop": 1}, "step.plant_s": 300}, "plant_step", "the appliances"),
        ({"bench.emulator.standby_w": 2}, "ignored_settings", "under `kit`"),
        ({"bench.devices.h1": {}}, "ignored_settings", "bench.devices has no effect"),
        ({"controller.cut_soc": 0.5}, "ignored_settings", "cut_soc has no effect on drjcc"),
        ({"controller": {"name": "backup", "ride_through_h": 4}}, "ignored_settings", "ride_through_h"),
        ({"controller.outages.per_month": 9}, "ignored_settings", "controller.outages"),
        ({"pv.azimuth_deg": 90}, "ignored_settings", "flat panels"),
        ({"feeder": {"households": 1, "lines": LINES, "layout": "ring"}}, "ignored_settings", "layout"),
        ({"events": [{"kind": "storm", "day": 1, "factor": 0.3}]}, "ignored_settings", "events.0.factor"),
        (
            {"prices": {"currency": "KES", "pv_per_w": 99}},
            "currency",
            "critical_lost_per_kwh, battery_per_wh",
        ),
        ({"prices.import_per_kwh": 300}, "currency", "a blackout lowers the bill"),
        ({"prices.per_usd": 130}, "currency", "labelled USD"),
    ],
)
def test_what_is_known_before_the_run(changes, kind, words):
    found = caveats(changes)
    assert list(found) == [kind] and words in found[kind]


def test_a_bench_reads_its_own_settings():
    setup = prepare(feederlab.load(None, SMALL | {"bench.emulator.standby_w": 2}))
    assert setup.caveats() and not setup.caveats(bench=True)


@pytest.mark.parametrize("name", bundled())
def test_no_bundled_scenario_has_a_caveat_before_it_runs(name):
    assert not caveats({}, scenario=name)


def test_trying_another_controller_or_comparing_them_is_no_caveat():
    assert not caveats({"controller.objective": "bill"}, "backup")
    assert not caveats({"controller.name": "backup"}, scenario="weak-grid")
    assert caveats({"controller.name": "backup", "controller.margin": "solar"}, scenario="weak-grid")
    with warnings.catch_warnings():
        warnings.simplefilter("error", Note)
        feederlab.compare(feederlab.load(None, SMALL | {"controller.cut_soc": 0.5}), only="backup")


class Books:
    def __init__(self, extra_w, starved=0):
        self.extra_w, self.starved = extra_w, starved

    def plan(self, seen):
        allowed = np.arange(len(seen.soc)) >= self.starved
        return Plan(0.0, flexible_allowed=allowed, extra_load_w=self.extra_w)


def test_booking_the_whole_converter_buys_firmness_but_no_steadiness_and_has_a_price():
    changes = SMALL | {
        "battery.power_w": 1,
        "pv.rated_w": 15,
        "weather.clouds": True,
        "prices.off_schedule_per_kwh": 0.1,
    }
    changes |= {"outages": [{"day": 1, "at": "00:07", "hours": 2}], "grid.efficiency": 0.9}
    honest, greedy = (run(changes, controller=Books(extra_w)) for extra_w in (0, 1e6))
    assert honest["service.firm"] < greedy["service.firm"] == greedy["service.steady"]
    assert honest["service.steady"] == greedy["service.steady"] == greedy.intervals.steady.mean()
    drawn_wh = 0.9 * greedy["energy.grid_wh"]
    assert greedy["energy.unused_import_wh"] == pytest.approx(2 * 60 * 22 - drawn_wh)
    for result in (honest, greedy):
        off_wh = result["energy.unused_import_wh"] + result["energy.unscheduled_import_wh"]
        assert result["bill.off_schedule"] == pytest.approx(0.1 * off_wh / 1000) and off_wh > 1
        assert result["bill.total"] == pytest.approx(
            result.intervals.bill.sum() + result["bill.stored_energy"]
        )


def test_a_target_for_the_least_served_fails_a_controller_that_starves_one_household():
    lax, strict = (
        run({"targets": targets}, controller=Books(1e6, starved=1))
        for targets in ({"served": 0.8}, {"served": 0.8, "least_served": "80%"})
    )
    assert lax["service.kept"] and not strict["service.kept"]
    assert strict["service.verdict"].endswith("a household got too little of its energy")
