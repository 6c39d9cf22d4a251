"""Whole runs through mosaik: physics, scoring, causality and repeatability."""

import json

import numpy as np
import pandas as pd
import pytest
from support import TEMIXCO, assert_sound, needs_shared_data, run, write_weather

import feederlab
from feederlab.keys import SUMMARY_KEYS

TABLES = ("intervals.csv", "households.csv", "violations.csv", "events.csv")


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    return run({"days": 2}, "village", out=tmp_path_factory.mktemp("village"))


def test_the_village_rides_through_its_blackout(village):
    assert_sound(village)
    assert village["service.outage_h"] == 4
    assert village["service.critical_unserved_wh"] == 0
    assert village["controller.fallbacks"] == 0
    assert village["audit.islanded_steps"] > 0
    assert village["weather.source"] == "synthetic"


def test_the_folder_keeps_its_contract(village):
    names = {path.name for path in village.folder.iterdir()}
    assert names == {"scenario.yaml", "summary.json", "report.html", "shortfalls.csv", *TABLES}
    assert ", ".join(village.intervals.columns).startswith(
        "time, daylight, weather_filled, grid_up, pv_planned_w, pv_available_w, reserve_w, pv_w, battery_w, "
        "grid_w, load_w, loss_w, stored_wh, v_min_pu, v_max_pu, critical_unserved_w, flexible_unserved_w, ok"
    )
    assert list(village.households.columns[:5]) == ["time", "household", "battery_w", "soc", "v_pu"]
    assert list(village.violations.columns) == ["time", "family", "household", "value", "limit"]
    assert list(village.events.columns) == ["time", "kind", "household", "detail"]
    assert (
        (village.folder / "intervals.csv")
        .read_text()
        .splitlines()[1]
        .startswith("2026-01-01T00:00:00+03:00,0,0,1.0,")
    )
    for key in SUMMARY_KEYS:  # those that `expect` accepts
        if not key.startswith(("drill.", "transients.")):
            village[key]


def test_stored_energy_follows_battery_power():
    # With one plant step to an interval, no battery turns round inside a row.
    homes = run({"step.plant_s": 900, "outages": [{"day": 1, "at": 10, "hours": 12}]}).households
    power_w, soc = (
        homes.pivot(index="time", columns="household", values=name) for name in ("battery_w", "soc")
    )
    drained_wh = np.where(power_w > 0, power_w / 0.95, power_w * 0.95).cumsum(axis=0) / 4
    assert (soc * 60).to_numpy() == pytest.approx(36 - drained_wh, abs=1e-3)


def test_the_stored_scenario_gives_the_same_rows_again(village, tmp_path, monkeypatch, trees_grown_once):
    monkeypatch.setattr("controllers.forecast.predictors.Trees.__init__", trees_grown_once)  # train afresh
    feederlab.run(village.folder / "scenario.yaml", tmp_path)
    for name in TABLES:
        assert (tmp_path / name).read_bytes() == (village.folder / name).read_bytes()


def test_another_seed_gives_other_rows(village):
    other = run({"seed": 2, "controller.name": "rule"})
    assert not np.allclose(other.intervals.pv_available_w, village.intervals.pv_available_w[:96])


def test_a_command_applies_in_the_step_for_which_it_was_made():
    class Alternating:
        def plan(self, seen):
            return feederlab.Plan(battery_w=0.3 if seen.time.minute % 30 else -0.3)

    night = run(controller=Alternating).intervals.iloc[:16]
    assert night.battery_w.tolist() == pytest.approx([-3, 3] * 8, abs=1e-3)


@pytest.mark.parametrize("settings", [{}, {"controller.ambiguity": "calibrated"}, {"controller.name": "mpc"}])
def test_later_weather_changes_no_earlier_plan(tmp_path, settings):
    def darken(frame):
        frame.loc["2026-03-28 11:00":, ["ghi", "temp_air"]] *= 0.3

    def gap(frame):
        frame.loc["2026-03-28 10:00":"2026-03-28 10:59", "ghi"] = np.nan

    results = []
    for name, change in (("a", gap), ("b", lambda frame: (gap(frame), darken(frame)))):
        weather = write_weather(tmp_path / f"{name}.csv", change=change)
        results.append(run({**weather, "start": "2026-03-28", **settings}))
    assert results[0]["controller.forecaster"] == "gradient boosting"
    plans = [result.households.set_index("time")[["setpoint_w", "reserve_w"]] for result in results]
    pd.testing.assert_frame_equal(*(plan[:"2026-03-28 11:00"] for plan in plans), check_exact=True)
    assert not plans[0].equals(plans[1])
    assert results[0].intervals.weather_filled.sum() == 4
    assert results[0]["reliability.intervals"] == 92


def test_the_oracle_does_see_the_future():
    changes = {"controller.name": "oracle", "battery.soc_start": 0.2}
    calm = run(changes).intervals
    assert (calm.pv_planned_w <= calm.pv_available_w + 0.01).all()
    assert calm.ok.all()
    # Neither is announced, so a controller that cannot see them coming does the same in all three runs until 06:00.
    for surprise in (
        {"outages": [{"day": 1, "at": "06:00", "hours": 18}]},
        {"events": [{"kind": "storm", "day": 1, "at": "06:00", "sun": 0}]},
    ):
        warned = run(changes | surprise).intervals
        assert warned.stored_wh[23] > calm.stored_wh[23] + 20


def test_with_little_history_it_persists_and_says_so(tmp_path):
    result = run({**write_weather(tmp_path / "short.csv", days=2), "start": "2026-03-01", "days": 2})
    assert_sound(result)
    assert "persistence" in result["controller.forecaster"]
    assert any("persistence" in note for note in result["notes"])


def test_an_outside_forecast_takes_the_place_of_the_built_in_one(tmp_path):
    weather = write_weather(tmp_path / "station.csv", days=6)
    write_weather(tmp_path / "model.csv", days=6)
    rows = run(
        {
            **weather,
            "weather.forecast": tmp_path / "model.csv",
            "controller.name": "rule",
            "battery.capacity_wh": 900,
        }
    ).intervals
    assert rows.pv_planned_w.to_numpy() == pytest.approx(rows.pv_available_w, abs=0.01)


def test_households_share_their_clouds_as_far_as_asked():
    def spread(correlation):
        result = run({"weather.correlation": correlation, "controller.name": "rule", "pv.rated_w": 30})
        by_home = result.households.pivot(index="time", columns="household", values="pv_available_w")
        return by_home.std(axis=1).mean(), by_home.sum(axis=1).to_numpy()

    (none, total), (some, same_total), (more, _) = spread(1), spread(0.9), spread(0.5)
    assert none < 1e-6 < some < more
    assert total == pytest.approx(same_total, abs=1e-4)


def test_daylight_saving_gives_a_short_day_and_lights_by_the_wall_clock():
    site = {"latitude": 48.0, "longitude": 11.0, "timezone": "Europe/Berlin"}
    rows = run({"site": site, "start": "2026-03-29", "controller.name": "rule"}).intervals.set_index("time")
    assert len(rows) == 92
    assert rows.load_w["2026-03-29 22:15"] > 5 * rows.load_w["2026-03-29 22:30"]


@pytest.mark.parametrize(
    "changes",
    [
        {"feeder.households": 1},
        {"step": {"control_s": 3600, "plant_s": 3600}},
        {"step": {"control_s": 600, "plant_s": 10}},
        {
            "converter": {"efficiency": 0.9, "standby_w": 0.4, "rating_w": 25},
            "grid": {"efficiency": 0.9, "standby_w": 3},
        },
        {
            "feeder.households": [{"battery_wh": 0}, {"pv_w": 0}, {"appliances": []}],
            "feeder.voltage_v": 24,
            "feeder.line_m": 20,
        },
        {"loads.appliances": [], "pv.rated_w": 0, "battery.capacity_wh": 0},
        {
            "feeder": {
                "households": [{"bus": "busbar"}, {"bus": "x"}, {"bus": "x"}],
                "lines": [
                    {"from": "pole", "to": "x", "length_m": 30},
                    {"from": "pole", "to": "busbar", "length_m": 30},
                ],
            }
        },
        {
            "cost": dict.fromkeys(
                ("grid", "reserve", "curtailment", "degradation", "shedding", "flexible_per_wh"), 0
            )
        },
    ],
    ids=["one household", "hourly", "fine steps", "lossy", "unequal", "nothing at all", "poles", "free"],
)
def test_other_villages_run_without_a_fallback(changes):
    result = run(
        {"outages": [{"day": 1, "at": "15:00", "hours": 5}], "controller.ride_through_h": 5, **changes}
    )
    assert_sound(result)
    assert result["controller.fallbacks"] == 0


def test_nothing_overwrites_an_earlier_result(village):
    before = (village.folder / "summary.json").read_text()
    with pytest.raises(feederlab.InputError, match="--overwrite"):
        run(out=village.folder)
    assert json.loads(before) == feederlab.Result(village.folder).summary


@needs_shared_data
@pytest.mark.slow
def test_on_measured_weather_the_promise_is_kept_at_a_fair_price():
    changes = {**TEMIXCO, "days": 10, "controller.ride_through_h": 4}
    robust, plain = run(changes), run({**changes, "controller.name": "mpc"})
    assert robust["reliability.delivered_daylight"] >= 0.95
    assert robust["controller.fallbacks"] == 0
    assert plain["reliability.delivered_daylight"] < 0.75
    assert robust["energy.pv_counted_on"] >= 0.7
    assert robust["cost.total"] <= 3 * plain["cost.total"]
