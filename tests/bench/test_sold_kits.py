"""The commands, with a kit as it is sold at the terminals of a supply."""

import json
from contextlib import ExitStack

import pytest
from commands import cli
from commissioning import commission
from mocks.sold import HoldingRigolPair, HoldingRp7900, SmartShunt, SoldKit, VoltageKit

import feederlab

LIMITS = {"min_v": 40, "max_v": 54, "max_a": 1}


def supplied(supply, profile="keysight-rp7900", **more):
    entry = {"profile": profile, "couple": "voltage", "address": supply.address, "armed": True}
    return entry | {"variables": LIMITS} | more


def lab(folder, device, **bench):
    settings = {
        "days": 1,
        "controller": {"name": "local"},
        "feeder": {"households": 2},
        "outages": [{"day": 1, "at": "19:00", "hours": 4}],
        "bench": {"devices": {"h1": device}, "wait_s": 60, "ttl_s": 5, **bench},
    }
    (folder / "lab.yaml").write_text(json.dumps(settings))
    return folder / "lab.yaml"


@pytest.mark.parametrize(
    ("fault", "words"),
    [(lambda volts: -volts / 0.05, "does not hold the voltage"), (lambda volts: 58 - volts, "up to 58 V")],
    ids=["short", "pushes up"],
)
def test_a_faulty_kit_ends_the_run_with_the_supply_off(mosquitto, tmp_path, fault, words):
    with HoldingRp7900(SoldKit(fault=fault)) as supply:
        done = cli(
            "bench", lab(tmp_path, supplied(supply)), "--broker", mosquitto.address, "--out", tmp_path / "out"
        )
        assert not supply.holds
    assert done.returncode in (2, 3) and words in " ".join((done.stdout + done.stderr).split())
    assert all(40 <= volts <= 54 for _, volts in supply.levels)


@pytest.mark.filterwarnings("ignore:.*timer is unproven")
def test_a_supply_and_a_monitor_put_a_kit_in_the_loop(mosquitto, tmp_path):
    kit, window = SoldKit(soc=0.43), {"day": 1, "at": "18:58", "hours": "5 min"}
    with HoldingRp7900(kit) as supply, SmartShunt(lambda: (supply.power_w, kit.soc)) as shunt:
        device = supplied(supply, monitor=shunt.address)
        scenario = lab(tmp_path, device, window=window, speed="max", allow_speedup=True)
        bench = feederlab.run_bench(
            feederlab.load(scenario, {"kit.curves.battery": kit.curve}), broker=str(mosquitto.address)
        )
        assert not supply.holds and not shunt.was_written_to
    (figures,) = bench["bench.kits"]
    assert bench["complete"] and bench["bench.zero_confirmed"] and figures["stale_steps"] == 0
    assert figures["tracking_max_w"] < 0.1 and figures["voltage_error_max_v"] < 0.01
    assert min(volts for _, volts in supply.levels) < 47.4  # the kit carries the village in the blackout
    assert "0.43" in bench.events.query("kind == 'charge_handover'").detail.item().replace("43 %", "0.43")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"variables": {}}, "'min_v' has no value"),
        ({"armed": False}, "Add armed: true"),
        ({"profile": "riden-rd6006"}, "cannot impose a voltage"),
        ({"variables": LIMITS | {"min_v": 60}}, "min no more than max"),
    ],
)
def test_a_supply_with_no_limits_or_no_leave_is_refused(tmp_path, change, words):
    device = {"profile": "keysight-rp7900", "couple": "voltage", "address": "TCPIP::127.0.0.1::1::SOCKET"}
    done = cli("check", lab(tmp_path, device | {"armed": True, "variables": LIMITS} | change))
    assert done.returncode == 2 and words in " ".join(done.stderr.split())


class Reversed(VoltageKit):
    def fields(self):
        return super().fields(battery_w=-self.power_w)


class LetsGo(VoltageKit):
    def answer_w(self, command, hours):
        return super().answer_w(command, hours) if "couple" in command else 0.0


@pytest.mark.slow
def test_commissioning_finds_the_voltages_and_holds_the_power_against_a_monitor(mosquitto, tmp_path):
    url, sound, quick = mosquitto.address, {"dead_man": True, "stops": True}, {"settle_s": 0}
    with ExitStack() as stack:
        supplies = [stack.enter_context(HoldingRp7900(SoldKit())) for _ in range(2)]
        pair = stack.enter_context(HoldingRigolPair(SoldKit()))
        shunts = [
            stack.enter_context(SmartShunt(lambda s=supply, gain=gain: (0.3 + gain * s.power_w, 0.5)))
            for supply, gain in zip(supplies, (1.02, 2), strict=True)
        ]
        stack.enter_context(LetsGo(url, SoldKit(), "h4", **sound))
        stack.enter_context(Reversed(url, SoldKit(), "h5", **sound))
        stack.enter_context(LetsGo(url, SoldKit(w_per_v=0), "h6", **sound))
        devices = {
            "h1": supplied(supplies[0], monitor=shunts[0].address, **quick),
            "h2": supplied(supplies[1], monitor=shunts[1].address, **quick),
            "h3": supplied(pair, "rigol-dp800-dl3000", **quick),
        } | {name: {"couple": "voltage", **quick} for name in ("h4", "h5", "h6")}
        status, failed, reports = commission(tmp_path, url, devices)
        assert not any(supply.holds for supply in (*supplies, pair)) and not pair.fought
    wrong = {"h2": ["second meter"], "h5": ["sign"], "h6": ["step response"]}
    assert status == 1 and failed == {name: wrong.get(name, []) for name in devices}, "\n".join(
        reports.values()
    )
    assert "its own timer acts too" in reports["h1"] and "W at the battery" in reports["h1"]
