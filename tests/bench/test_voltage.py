"""Kits that answer an imposed voltage by their own law, against the exact solution of the same village."""

import math
import time
from contextlib import ExitStack

import numpy as np
import pytest
from mocks.sold import WIDE_CURVES, SoldKit, VoltageKit

import feederlab
from feederlab.fitting import fit_log

pytestmark = pytest.mark.filterwarnings("ignore::feederlab.Note")

ON_VOLTAGE = {"profile": "native", "couple": "voltage"}


def village(changes=None, ohm=5.0, kits=("h1",), curves=None):
    """A blackout from dusk, in which the batteries run empty. `curves` gives the kit file of some households."""
    households = [
        {"kit": {"curves": {"battery": curves[name]}}} if name in (curves or {}) else {} for name in NAMES
    ]
    settings = {
        "days": 1,
        "step.plant_s": 300,
        "controller.name": "local",
        "outages": [{"day": 1, "at": "15:00", "hours": 8}],
        "battery.capacity_wh": 40,
        "kit.curves": WIDE_CURVES,
        "feeder": {"households": households, "line_m": 100, "ohm_per_km": 10 * ohm},
        "feeder.v_min_pu": 0.75,
        "feeder.v_max_pu": 1.125,
        "bench": {"devices": dict.fromkeys(kits, ON_VOLTAGE), "speed": "max", "allow_speedup": True},
        "bench.ttl_s": 10,
        "bench.wait_s": 60,
    }
    return feederlab.load(None, settings | (changes or {}))


NAMES = ("h1", "h2", "h3", "h4")


def powers_w(result, names):
    return result.households[result.households.household.isin(names)].battery_w.to_numpy()


@pytest.mark.parametrize(
    ("loop_gain", "w_per_v", "names", "with_file", "hasty"),
    [
        (0.5, 40, NAMES[:1], False, False),
        (5, 40, NAMES[:1], True, True),
        (5, 240, NAMES[:1], False, False),  # its power moves in steps of 2.4 W
        (2.5, 40, NAMES[:3], False, False),
    ],
)
def test_the_bench_finds_the_exact_solution(mosquitto, loop_gain, w_per_v, names, with_file, hasty):
    """The gain of the loop is the line's resistance times the kit's droop in amperes a volt."""
    kits = {name: SoldKit(w_per_v, 47.7 + 0.2 * number, capacity_wh=40) for number, name in enumerate(names)}
    curves, ohm = {name: kit.curve for name, kit in kits.items()}, loop_gain * 48 / w_per_v
    exact = feederlab.run(village(ohm=ohm, kits=(), curves=curves))
    with ExitStack() as stack:
        for name, kit in kits.items():
            stack.enter_context(VoltageKit(mosquitto.address, kit, name, hasty=hasty))
        scenario = village(ohm=ohm, kits=names, curves=curves if with_file else None)
        bench = feederlab.run_bench(scenario, broker=str(mosquitto.address))
    true_w, found_w = powers_w(exact, names), powers_w(bench, names)
    assert true_w.max() > 8 and true_w.min() < -8 and exact["service.critical_unserved_wh"] > 1
    # The kit rounds its voltage to 10 mV and the exact solution does not, which matters for a stiff kit.
    rounding_rms_w = 0.01 * w_per_v / math.sqrt(12)
    assert math.sqrt(np.mean((found_w - true_w) ** 2)) < max(0.02 * 20, rounding_rms_w)
    assert bench["service.lit"] == pytest.approx(exact["service.lit"], abs=0.01)
    for kit in bench["bench.kits"]:
        assert kit["couple"] == "voltage" and kit["unsettled_steps"] == 0
        assert 0 < kit["tracking_rms_w"] < 0.2 + 0.001 * w_per_v and 1 < kit["exchanges_per_step"] < 2
    assert any("assumed droop" in note for note in bench["notes"]) != with_file
    assert bench["bench.zero_confirmed"] and bench["audit.max_balance_error_w"] < 1e-6


class Chatty(VoltageKit):
    """It reports once more after each answer, as any kit does now and then on a slow machine."""

    def on_message(self, message):
        super().on_message(message)
        self._report()


def test_a_bench_repeats_however_often_its_kit_reports(mosquitto):
    found_w = []
    for kind in (VoltageKit, Chatty):
        with kind(mosquitto.address, SoldKit(240, capacity_wh=40)):
            scenario = village({"bench.window": {"day": 1, "at": "18:00", "hours": 2}}, ohm=1.0)
            found_w.append(powers_w(feederlab.run_bench(scenario, broker=str(mosquitto.address)), ["h1"]))
    assert found_w[0][72:80].max() > 2 and found_w[0].tolist() == found_w[1].tolist()


def test_an_emulated_kit_on_a_voltage_repeats_the_offline_run_and_takes_no_orders():
    class Watcher(feederlab.Controller):
        def plan(self, seen):
            limits_w.add((seen.max_discharge_w[0], seen.max_charge_w[0], seen.max_discharge_w[1]))
            return feederlab.Plan(battery_w=np.zeros(4))

    limits_w, curves = set(), {"h1": SoldKit().curve}
    failure = [{"kind": "battery_failure", "households": "h1", "day": 1, "at": "18:00", "hours": 1}]
    changes = {"bench.devices.h1.profile": "emulated", "events": failure}
    scenario = village(changes, curves=curves)
    bench, offline = (
        feederlab.run_bench(scenario, controller=Watcher()),
        feederlab.run(scenario, controller=Watcher()),
    )
    assert powers_w(bench, ["h1"]) == pytest.approx(powers_w(offline, ["h1"]), abs=0.1)
    assert limits_w == {(0, 0, 20)}


class Swinging(VoltageKit):
    def answer_w(self, command, hours):
        if command.get("couple") and command["step"] in self.bad_steps:
            return 8.0 * (-1) ** len(self.commands)
        return super().answer_w(command, hours)


def test_a_step_in_which_a_kit_oscillates_is_an_event_and_three_end_the_run(mosquitto):
    with Swinging(mosquitto.address, SoldKit(capacity_wh=40)) as kit:
        kit.bad_steps = (3, 30, 31, 32)
        bench = feederlab.run_bench(village(), broker=str(mosquitto.address))
    assert (bench.events.kind == "kit_oscillation").sum() == 4
    assert not bench["complete"] and "h1: it oscillates" in bench["cut_short"]
    own = bench.households[bench.households.household == "h1"]
    assert own.stale.iloc[1] > 0 and own.stale.iloc[2] == 0
    assert own.battery_w.abs().iloc[:10].max() < 1


# Steps of 3 s on the clock.
PACED = {
    "bench.window": {"day": 1, "at": "19:00", "hours": "10 min"},
    "bench.speed": 100,
    "bench.devices.h1.settle_s": 0.2,
}


class Lagging(VoltageKit):
    """It answers each command at once, with a power that takes 0.1 s to follow."""

    swing_w, before_w, changed_s = 0.0, 0.0, 0.0

    def answer_w(self, command, hours):
        if (power_w := super().answer_w(command, hours)) != self.power_w:
            self.before_w, self.changed_s = self.power_w, time.monotonic()
        return power_w

    def fields(self):
        power_w = self.before_w if time.monotonic() - self.changed_s < 0.1 else self.power_w
        swinging = self.commands and "couple" in self.commands[-1] and time.monotonic() - self.changed_s > 0.5
        return super().fields(battery_w=power_w + self.swing_w * (-1) ** self.n * bool(swinging))


@pytest.mark.slow
def test_on_the_clock_a_kit_is_given_time_to_settle(mosquitto):
    kit = SoldKit(capacity_wh=40)
    with Lagging(mosquitto.address, kit, gauge=lambda soc: None) as lagging:
        bench = feederlab.run_bench(village(PACED), broker=str(mosquitto.address))
    (figures,) = bench["bench.kits"]
    last = [command for command in lagging.commands if "couple" in command][-1]
    assert kit.power_w(last["bus_v"]) > 2 and last["battery_w"] == 0
    assert figures["stale_steps"] == 0 and figures["tracking_max_w"] < 0.5
    assert bench["bench.zero_confirmed"]


def test_on_the_clock_a_power_that_swings_at_one_voltage_is_no_result(mosquitto):
    changes = PACED | {"bench.window.hours": "5 min"}
    with Lagging(mosquitto.address, SoldKit(capacity_wh=40)) as kit:
        kit.swing_w = 4.0
        bench = feederlab.run_bench(
            village(changes, curves={"h1": kit.kit.curve}), broker=str(mosquitto.address)
        )
    assert "swings between" in bench.events.query("kind == 'kit_oscillation'").detail.item()
    assert bench["bench.kits"][0]["stale_steps"] == 1


def test_a_bench_with_no_gauge_still_gives_the_kits_curve(mosquitto, tmp_path):
    with VoltageKit(mosquitto.address, SoldKit(4), gauge=lambda soc: None):
        feederlab.run_bench(village(), tmp_path / "bench", broker=str(mosquitto.address))
    fitted = fit_log(tmp_path / "bench", tmp_path / "kit.yaml")
    assert len(fitted.curve) >= 3 and fitted.capacity is None
    for volts, share in fitted.curve:
        assert 20 * share == pytest.approx(SoldKit(4).power_w(volts), abs=0.3)


class ShutsDown(SoldKit):
    def power_w(self, volts, hours=1e-6):
        return super().power_w(volts, hours) if volts > 42.5 else 0.0


@pytest.mark.parametrize("soc", [0.2, 0.6])
def test_a_kit_that_shuts_down_at_a_low_voltage_is_not_taken_for_empty(mosquitto, soc):
    """It starts empty and is then charged, or else it gives less than the assumed droop."""
    kit = ShutsDown(8, 46.5, capacity_wh=40, soc=soc)
    homes = [{"kit": {"curves": {"battery": kit.curve}}}]
    night = {
        "outages": [{"day": 1, "hours": 0.5}, {"day": 1, "at": "19:00", "hours": 1}],
        "battery.soc_start": soc,
    }
    exact = feederlab.run(village(night | {"feeder.households": homes}, kits=()))
    with VoltageKit(mosquitto.address, kit):
        bench = feederlab.run_bench(village(night | {"feeder.households": 1}), broker=str(mosquitto.address))
    assert powers_w(exact, ["h1"])[76] > 4
    assert powers_w(bench, ["h1"]) == pytest.approx(powers_w(exact, ["h1"]), abs=0.5)


def test_a_kit_that_falls_silent_counts_as_idle_and_rejoins(audited):
    silence = {"kind": "silence", "households": "h1", "day": 1, "at": "18:00", "hours": 0.5}
    devices = {name: {"profile": "emulated", "couple": "voltage"} for name in NAMES[:2]}
    bench = feederlab.run_bench(village({"bench.devices": devices, "bench.faults": [silence]}))
    silent, other = (powers_w(bench, [name])[71:75] for name in devices)
    assert [kit["stale_steps"] for kit in bench["bench.kits"]] == [6, 0]
    assert silent[1:3].tolist() == [0, 0] and min(silent[0], silent[3], *other) > 0.5
    assert bench["bench.kits"][1]["tracking_max_w"] < 0.5 and bench["audit.max_voltage_error_v"] < 1e-6
