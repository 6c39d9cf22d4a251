"""Whole runs with kits that are not as good as their nameplates, on rings, and with a store at the busbar."""

import pickle

import gymnasium
import numpy as np
import pytest
from reports import Report
from support import assert_sound, run

import feederlab
from feederlab.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAMP = {"name": "lamp", "power_w": 5, "critical": True}
CELLAR = {
    "grid.connected": False,
    "feeder.households": 1,
    "pv.rated_w": 0,
    "battery.soc_start": 1,
    "loads": {"appliances": [LAMP], "size": 1},
    "controller.name": "rule",
}
POOR = {"capacity": "60%", "efficiency": [[0.1, 0.6], [0.5, 0.8]], "standby_w": 0.4, "soc_error": 0.08}
OWN_CURVE = {"curves": {"battery": [[45, 1], [47.5, 0], [48.5, 0], [49.5, -1]]}}
WIDE = {
    "kit.curves": {"pv_v": [50.5, 52], "flexible_v": [39, 38], "critical_v": [37, 36]},
    "feeder.v_min_pu": 0.75,
    "feeder.v_max_pu": 1.084,
}


@pytest.mark.parametrize("curves", [{}, OWN_CURVE])
def test_a_discharge_worked_out_by_hand(curves):
    result = run(CELLAR | {"kit": POOR | curves})
    # 5 W is a quarter of the rating, where the efficiency is 0.675.
    lasts_h = 0.8 * 0.6 * 60 / (5 / 0.675 + 0.4)
    assert 24 * result["service.lit"] == pytest.approx(lasts_h, rel=0.01)
    homes = result.households
    assert homes.soc.iloc[-1] == pytest.approx(0.2)
    assert homes.soc_reported.to_numpy() == pytest.approx(np.minimum(homes.soc + 0.08, 1), abs=2e-6)
    assert result["bill.stored_energy"] == pytest.approx(0.2 * 0.8 * 0.6 * 60 / 1000)


@pytest.mark.parametrize("kit", [POOR, POOR | {"soc_error": -0.1} | OWN_CURVE])
def test_a_poor_kit_does_the_same_on_a_bench(kit):
    changes = {"kit": kit, "feeder.households": 3, "step.plant_s": 300, "controller.name": "backup"}
    changes |= {"outages": [{"day": 1, "at": "13:00", "hours": 11}], "bench.ttl_s": 10, "bench.wait_s": 60}
    changes |= {"battery.capacity_wh": 40, "bench.window": {"day": 1, "at": "09:00", "hours": 15}}
    offline = run(changes)
    bench = feederlab.run_bench(feederlab.load(None, {"days": 1} | changes))
    assert offline["service.lit"] < 0.95
    assert bench["service.lit"] == pytest.approx(offline["service.lit"], abs=0.005)
    assert bench["bill.total"] == pytest.approx(offline["bill.total"], rel=0.005)
    assert (bench.households.soc - offline.households.soc).abs().max() < 1e-3


class Spy:
    def __init__(self):
        self.seen = []

    def plan(self, observation):
        self.seen.append(observation)
        return feederlab.Plan(battery_w=-20.0)


def everything_in(observation):
    """All that can be reached from it, the arrays that its own are views of included."""
    bases = [value.base for value in vars(observation).values() if isinstance(value, np.ndarray)]
    return pickle.dumps((observation, bases))


def test_no_controller_can_tell_the_truth_from_its_observation():
    """Two kits that report the same charge, and are unlike in every other way, give the same first observation."""
    spies = Spy(), Spy()
    run({"battery.soc_start": 0.5}, controller=spies[0])
    liar = POOR | {"soc_error": 0.25, "capacity": 0.5}
    result = run({"battery.soc_start": 0.25, "kit": liar}, controller=spies[1])
    assert everything_in(spies[0].seen[0]) == everything_in(spies[1].seen[0])
    reported = result.households.soc_reported.to_numpy().reshape(96, -1)
    assert np.array([seen.soc for seen in spies[1].seen[1:]]) == pytest.approx(reported[:-1], abs=1e-6)
    assert all(seen.stored_wh.base is None for seen in spies[1].seen)


def test_a_battery_with_its_own_curve_has_no_power_to_command_and_ignores_its_setpoint():
    spy = Spy()
    result = run({"feeder.households": 2, "feeder.households.h2.kit": OWN_CURVE}, controller=spy)
    assert all(seen.max_charge_w.tolist() == seen.max_discharge_w.tolist() == [20, 0] for seen in spy.seen)
    own = result.households.query("household == 'h2'")[:4]
    volts, shares = zip(*OWN_CURVE["curves"]["battery"], strict=True)
    assert own.battery_w.to_numpy() == pytest.approx(20 * np.interp(48 * own.v_pu, volts, shares), abs=0.3)


def test_gymnasium_plays_the_kit():
    def night(kit):
        with gymnasium.make(
            "feederlab.gym:Village-v0", scenario=feederlab.load(None, CELLAR | {"days": 1, "kit": kit})
        ) as env:
            env.reset(options={"start": "2026-01-01"})
            return sum(env.step(np.zeros(env.action_space.shape, np.float32))[1] for _ in range(24))

    assert night(POOR) < -0.3 < night(None)


@pytest.mark.parametrize("objective", ["paper", "bill"])
def test_a_wide_band_lets_the_planner_use_a_long_line(objective):
    changes = {
        "feeder.layout": "chain",
        "feeder.line_m": 150,
        "pv.rated_w": 5,
        "controller.objective": objective,
    }
    narrow, wide = run(changes), run(changes | WIDE)
    assert_sound(wide)
    assert wide["service.served"] > narrow["service.served"] + 0.2
    assert 0.75 < wide["service.v_min_pu"] < 0.9
    assert (
        wide["service.firm"] >= 0.95,
        wide["controller.fallbacks"],
        wide["service.clipped_intervals"],
    ) == (True, 0, 0)


@pytest.mark.parametrize("objective", ["paper", "bill"])
def test_drjcc_keeps_its_promise_on_a_ring_before_and_after_a_cut(objective):
    cut = {"kind": "line_cut", "day": 2, "lines": ["h10-busbar"]}
    changes = {"days": 2, "feeder.layout": "ring", "feeder.line_m": 50, "controller.objective": objective}
    result = run(changes | {"events": [cut]})
    assert_sound(result)
    assert (result["controller.fallbacks"], result["service.lit"]) == (0, 1)
    for day in (result.intervals[:96], result.intervals[96:]):
        assert day.firm[day.daylight == 1].mean() >= 0.95
    assert result.events.query("kind == 'line_cut'").detail.tolist() == ["line h10-busbar"]


def test_a_ring_that_is_open_at_one_end_runs_as_the_chain_does():
    cut = {"kind": "line_cut", "day": 1, "lines": ["h10-busbar"]}
    ring, chain = (
        run({"feeder.line_m": 100} | own).intervals
        for own in ({"feeder.layout": "ring", "events": [cut]}, {"feeder.layout": "chain"})
    )
    assert (ring - chain).drop(columns="time").abs().max().max() < 1e-3


def test_a_store_at_the_busbar_is_no_household(tmp_path):
    store = {"id": "store", "bus": "busbar", "appliances": [], "battery_wh": 100, "battery_w": 50}
    homes = [{"battery_wh": 0}, {"battery_wh": 0}, store]
    result = run(CELLAR | {"feeder.households": homes}, out=tmp_path / "run")
    assert result["shared"] == ["store"]
    assert_sound(result)
    assert result["service.saidi_h"] == pytest.approx(24 - 80 * 0.95 / 10, abs=0.05)
    assert result["service.saifi"] == 1
    report = Report(write_report(result.folder))
    assert "2 households and shared equipment" in report.top and "2 of 2 households went short" in report.body
    spy = Spy()
    feederlab.drill(
        feederlab.load(None, {"days": 1, "feeder.households": homes}),
        hours=1,
        every_h=12,
        controller=spy,
        out=tmp_path / "drill",
    )
    assert spy.seen[0].village.grid_w == 2 * 60
    assert Report(tmp_path / "drill/report.html").charts["survival"]["layout"]["yaxis"]["ticktext"] == [
        "h1",
        "h2",
    ]


def test_the_restoration_is_timed_and_waits_for_enough_sun():
    result = run(CELLAR | {"pv.rated_w": 30, "battery.soc_start": 0.2, "days": 1})
    events = result.events.set_index("kind")
    back, rows = events.time["restart"], result.intervals.set_index("time")
    assert result["service.restoration_h"] == pytest.approx(back.hour + back.minute / 60)
    assert events.detail["restart"] == f"restored after {back.hour} h {back.minute} min"
    assert 0 < rows.pv_available_w[:back].iloc[-2] < 5 < rows.pv_available_w[back]
    assert result["service.restarts"] == 1


def test_the_nanogrid_shares_by_its_curves_alone():
    result = run({"days": 4}, "nanogrid")
    assert_sound(result)
    homes = result.households
    assert not homes.setpoint_w.any()
    assert (
        homes.query("household == 'h3'").critical_unserved_w.max() == 0
    )  # no panel, no battery, and a line cut
    assert not [note for note in result["notes"] if "kit" in note]
