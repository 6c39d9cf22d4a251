"""The bridge and emulated kits on both brokers."""

import time
from contextlib import contextmanager

import pytest
from benches import PlainKit, Spy, until

from hil.bridge.bridge import Bridge
from hil.bridge.native import NativeKit
from hil.bridge.pace import LOCKSTEP, Timing
from hil.bridge.peer import Fit
from hil.emulator.fleet import Fleet
from hil.emulator.kit import EmulatedKit, Fault
from hil.emulator.storage import KitStorage, Nameplate
from hil.errors import Halted, SetupError
from hil.protocol import Setpoint, Topics
from plant.kit import Kit

TOPICS = Topics("lab")


def emulated(name="h1", faults=()):
    return EmulatedKit(name, TOPICS, KitStorage(Nameplate(60, 20, 0.6, 1.0), Kit(), 20, (0, 1)), 20, faults)


def bridge_to(address, names=("h1",), speed=LOCKSTEP, ttl_s=10, wait_s=60):
    peers = {NativeKit(name, "native", Fit(20), TOPICS, "run", ttl_s): address for name in names}
    return Bridge(address, TOPICS, peers, Timing(speed, 0.1, ttl_s, wait_s))


@contextmanager
def running(address, kits, **timing):
    with Fleet(address, kits), bridge_to(address, [kit.household for kit in kits], **timing) as bridge:
        bridge.preflight()
        yield bridge


def ask(bridge, step, watts, dt_s=60, **options):
    setpoints = {peer.household: Setpoint(watts) for peer in bridge.peers}
    return bridge.exchange(step, dt_s, setpoints, **options)


def kinds(bridge):
    return [event.kind for event in bridge.take_events()]


def test_each_step_is_answered_and_leaving_sends_zero(broker):
    kits = [emulated(name) for name in ("h1", "a/b", "+", "#", "<script>")]
    with Fleet(broker.address, kits):
        with bridge_to(broker.address, [kit.household for kit in kits]) as bridge:
            bridge.preflight()
            for step in range(30):
                readings = ask(bridge, step, 12)
            assert [r[:2] for r in readings.values()] == [pytest.approx((12, 0.5))] * 5
            assert not [kind for kind in kinds(bridge) if kind.startswith("message")]
        until(lambda: all(kit.power_w == 0 for kit in kits))
        assert {kit.guard.mode for kit in kits} == {"run"}  # told so, not timed out


def test_commands_repeat_while_the_caller_is_busy_and_cease_when_it_hangs(broker, monkeypatch):
    kit = emulated()
    with Spy(broker.address) as spy, running(broker.address, [kit], ttl_s=1) as bridge:
        until(lambda: ask(bridge, 0, 6)["h1"])
        until(lambda: len(spy.payloads(TOPICS.command("h1"))) >= 5)
        commands = spy.json(TOPICS.command("h1"))
        assert len({command["seq"] for command in commands}) == len(commands)
        assert kit.storage.readings(0)["soc"] == pytest.approx(0.6 - 0.1 / 60)

        monkeypatch.setattr("hil.bridge.bridge.OVERDUE_S", 0.2)
        ask(bridge, 1, 6)
        until(lambda: "bench_overdue" in kinds(bridge))
        until(lambda: (kit.guard.mode, kit.power_w) == ("safe", 0))


def test_preflight_names_each_missing_kit_and_its_topic(broker):
    with Spy(broker.address) as spy:
        fields = {"v": 1, "boot": "a", "n": 1, "seq": None, "mode": "safe", "battery_w": 0, "soc": 0.5}
        spy.publish(TOPICS.telemetry("h2"), fields, retain=True)
        spy.publish(TOPICS.status("h2"), "online", retain=True)
    with bridge_to(broker.address, ["h1", "h2"], wait_s=0.3) as bridge, pytest.raises(SetupError) as caught:
        bridge.preflight()
    assert [problem.place for problem in caught.value.problems] == ["h1", "h2"]
    assert "feederlab/lab/h2/telemetry" in caught.value.problems[1].fault


def test_a_stop_latches_the_bench_and_the_kits(broker):
    kit = emulated()
    with Spy(broker.address) as spy, Fleet(broker.address, [kit]):
        with bridge_to(broker.address) as bridge:
            bridge.preflight()
            ask(bridge, 0, 6)
            spy.publish(TOPICS.stop, "smoke", retain=True)
            until(lambda: spy.json(TOPICS.command("h1"))[-1]["battery_w"] == 0)
            with pytest.raises(Halted, match="smoke"):
                ask(bridge, 1, 6)
        until(lambda: (kit.guard.mode, kit.power_w) == ("stopped", 0))
        with bridge_to(broker.address) as bridge, pytest.raises(SetupError, match="smoke"):
            bridge.preflight()
        spy.publish(TOPICS.stop, "", retain=True)
        until(lambda: kit.guard.mode == "safe")


def test_a_stop_names_each_kit_that_does_not_show_zero_until_it_does(mosquitto):
    url = mosquitto.address
    with (
        PlainKit(url, "h1", stops=True),
        PlainKit(url, "h2") as silent,
        PlainKit(url, "h3") as welded,
        bridge_to(url, ["h1", "h2", "h3"]) as bridge,
    ):
        bridge.preflight()
        ask(bridge, 0, 6)
        assert bridge.unconfirmed() is None
        silent.silent, welded.fields = True, lambda: PlainKit.fields(welded, battery_w=6)  # it still answers
        bridge.emergency("", "smoke")
        until(lambda: bridge.unconfirmed() == ["h2", "h3"])  # before the caller has taken any notice
        del welded.fields
        bridge.release()
        assert bridge.unconfirmed() == ["h2"]
        assert [event.household for event in bridge.take_events() if "cut its power" in event.detail] == [
            "h2"
        ]


def test_a_kit_above_its_limit_latches_the_stop(broker):
    with PlainKit(broker.address, share=10) as kit, bridge_to(broker.address) as bridge:
        bridge.preflight()
        with pytest.raises(Halted, match="emergency at h1: it reports 60 W"):
            until(lambda: ask(bridge, 0, 6) is None)
        until(lambda: kit.power_w == 0)
        with Spy(broker.address) as newcomer:
            assert b"h1" in until(lambda: newcomer.payloads(TOPICS.stop))[0]


def test_lockstep_waits_out_a_broker_restart(broker):
    with running(broker.address, [emulated()]) as bridge:
        ask(bridge, 0, 6)
        broker.stop()
        until(lambda: "broker_lost" in kinds(bridge))
        broker.start()
        assert ask(bridge, 1, 7)["h1"].battery_w == 7
        assert "broker_reconnected" in kinds(bridge)


def test_lockstep_names_a_broker_that_stays_away(broker):
    with PlainKit(broker.address), bridge_to(broker.address, wait_s=0.3) as bridge:
        ask(bridge, 0, 6)
        broker.stop()
        with pytest.raises(Halted, match=str(broker.address)):
            ask(bridge, 1, 7)


@pytest.mark.parametrize("speed", [1, LOCKSTEP])
def test_a_silent_kit_goes_stale_and_rejoins(broker, speed):
    steps = iter(range(10**6))
    with PlainKit(broker.address) as kit, bridge_to(broker.address, speed=speed, ttl_s=0.6) as bridge:

        def reading():
            return ask(bridge, next(steps), 4, dt_s=0.05)["h1"]

        bridge.preflight()
        until(reading)
        kit.silent = True
        until(lambda: reading() is None)
        kit.reboot()
        kit.silent = False
        assert until(reading).battery_w == pytest.approx(4)
        assert {"kit_stale", "kit_rebooted", "kit_rejoined"} <= set(kinds(bridge))


def test_no_step_ends_before_its_deadline(mosquitto):
    with running(mosquitto.address, [emulated()], speed=600) as bridge:
        began_s = time.monotonic()
        for step in range(5):
            ask(bridge, step, 6)
        assert time.monotonic() - began_s >= 0.5


def test_scripted_faults(broker):
    faults = [
        Fault("silence", 120, 240),
        Fault("reboot", 360, 360),
        Fault("loss", 480, 720, 0.4),
        Fault("delay", 780, 840, 0.05),
    ]
    kit = emulated(faults=faults)
    with running(broker.address, [kit]) as bridge:
        readings = [ask(bridge, k, 6, away=["h1"] * (k in (2, 3)))["h1"] for k in range(15)]
        tally = bridge.peers[0].tally
        assert [k for k, reading in enumerate(readings) if reading is None] == [2, 3]
        assert readings[-1].soc == pytest.approx(0.6 - 13 * 0.1 / 60)
        assert tally.lost > 3  # more than the silence and the reboot explain
        assert max(tally.round_trips_s) >= 0.05
        assert kinds(bridge).count("kit_rebooted") == 1


def test_a_fast_paced_run_does_not_coast_on_old_samples_while_the_broker_is_down(mosquitto):
    with running(mosquitto.address, [emulated()], speed=6000) as bridge:
        until(lambda: ask(bridge, 0, 6)["h1"])
        mosquitto.stop()
        until(lambda: "broker_lost" in kinds(bridge))
        assert ask(bridge, 1, 6)["h1"] is None
