"""An output that the gateway did not switch off stays off, and only a latch of its own making is cleared."""

import time

import pytest
import yaml
from benches import Spy, until
from mocks.desk import TOPICS, Desk, bridge_to, desk
from mocks.modbus import Converter, Riden
from mocks.nodes import EsphomeSupply
from mocks.scpi import Rp7900

from feederlab.bench.stop import clear_stop
from feederlab.scenario.bench import PROFILES
from hil.errors import Halted, SetupError

SUPPLY = {"profile": "esphome-supply", "variables": {"prefix": "psu", "max_a": "2"}, "write_gap_s": 0}


def halts(bench, words):
    with pytest.raises(Halted, match=words):
        bench.keep_asking(5, lambda: False)


def clearings(device):
    return sum("PROT:CLE" in line for line in device.heard)


@pytest.mark.parametrize(
    ("profile", "make", "words"),
    [
        ("keysight-rp7900", Rp7900, "over-voltage"),
        ("riden-rd6006", Riden, "over-voltage"),
        ("sunspec-storage", Converter, "fault"),
    ],
)
def test_a_trip_is_named_and_a_latched_one_outlasts_a_cleared_stop(url, profile, make, words):
    with make() as device, desk(url, profile, device.address) as bench, Spy(url) as spy:
        bench.reach(5, device)
        device.trip()
        halts(bench, f"has tripped.*{words}")
        spy.publish(TOPICS.stop, "", retain=True)
        if make is Riden:  # which latches nothing, and shows its last trip until it is on again
            until(lambda: not bench.gateway.device.record.tripped)
            bench.bridge.release()
            with bridge_to(url) as again:
                Desk(again, bench.gateway).reach(5, device)
        else:
            until(lambda: bench.kinds.count("kit_emergency") == 2)
            assert device.power_w == 0 and (make is not Rp7900 or not clearings(device))


def test_a_gateway_with_no_record_still_leaves_a_latched_protection_alone(url):
    with Rp7900() as device:
        device.latched = 1 | 2048
        with desk(url, "keysight-rp7900", device.address) as bench:
            halts(bench, "over-voltage")
        assert not clearings(device) and not device.switched_on


@pytest.mark.parametrize(("profile", "make"), [("keysight-rp7900", Rp7900), ("riden-rd6006", Riden)])
def test_off_pressed_while_the_link_is_down_is_found_when_it_is_back(url, profile, make):
    with make() as device, desk(url, profile, device.address, timeout_s=0.1) as bench:
        bench.reach(5, device)
        device.trouble = "deaf"
        bench.keep_asking(5, lambda: "instrument_timeout" in bench.kinds)
        device.press_off()
        device.trouble = None
        halts(bench, "went off by itself")
    assert len(device.switched_on) == 1


def test_off_pressed_just_before_the_gateway_s_own_is_not_taken_for_that(url):
    with Rp7900() as device, desk(url, "keysight-rp7900", device.address) as bench:
        bench.reach(5, device)
        bench.gateway.device._poll = lambda: None
        time.sleep(0.1)  # for a poll that is under way
        device.press_off()
        with pytest.raises(Halted, match="went off by itself"):
            bench.keep_asking(0, lambda: False)
        del bench.gateway.device._poll


@pytest.mark.parametrize("point", ["WSetEna", "WSet"])
def test_a_converter_that_someone_takes_over_is_not_taken_back(url, point):
    with Converter() as device, desk(url, "sunspec-storage", device.address) as bench:
        bench.reach(5, device)
        device.control.points[point].value = 0
        halts(bench, f"704.{point} .*someone")
        assert device.control.points[point].value == 0
        device.control.WSetEna.value = 1  # so that it can be seen at 0 W


@pytest.mark.parametrize("watts", [2, 0])
def test_off_pressed_on_a_node_is_an_emergency_at_its_next_report_whatever_is_asked_by_then(url, watts):
    with EsphomeSupply(url, every_s=1e6) as node, desk(url, **SUPPLY) as bench:
        until(lambda: (node.report(), bench.ask(2), node.power_w > 1.9)[2])
        node.report()
        node.press_off()
        bench.keep_asking(watts, lambda: bool(node.limit_a) == bool(watts))
        node.report()  # and no more until the emergency
        halts(bench, "went off by itself")
        until(lambda: node.report() or not bench.peer.live)
    assert len(node.switched_on) == 1


@pytest.mark.parametrize("pressed", [False, True])
def test_a_node_that_was_away_rejoins_unless_its_output_went_off(url, pressed):
    with EsphomeSupply(url) as node, desk(url, **SUPPLY) as bench:
        bench.reach(2, node)
        node.mute, node._write, node.on = True, lambda message: None, not pressed
        time.sleep(0.05)  # for a report that is under way
        node.mute = False
        node.rejoin()
        del node._write
        if pressed:
            halts(bench, "went off by itself")
        else:
            bench.keep_asking(2, lambda: len(node.switched_on) == 2)
    assert len(node.switched_on) == 2 - pressed


def test_a_watchdog_is_cleared_only_after_the_gateway_s_own_silence(url):
    with Rp7900() as device, desk(url, "keysight-rp7900", device.address, ttl_s=1) as bench:
        bench.reach(5, device)
        assert not bench.peer.behind.timer
        bench.gateway.device.serve = lambda demand: None  # a freeze
        bench.keep_asking(5, lambda: device.power_w == 0)
        del bench.gateway.device.serve
        bench.reach(5, device)
        assert bench.kinds.count("instrument_watchdog") == clearings(device) == 1 and bench.peer.behind.timer
        device.latched = 2048
        halts(bench, "the gateway was not silent")
    assert clearings(device) == 1


def test_a_released_profile_that_clears_blindly_does_not_on_reconnecting(url):
    profile = yaml.safe_load(PROFILES["keysight-rp7900"].read_text())
    profile["setup"].append({"scpi": profile.pop("protections")[0]["clear"]})
    with Rp7900() as device, desk(url, profile, device.address) as bench:
        bench.reach(5, device)
        device.trip()
        device.hang_up()
        halts(bench, "a protection may have tripped")
        assert (device.latched, clearings(device)) == (1, 1)


@pytest.mark.parametrize("how", ["on the broker", "with no broker"])
def test_a_trip_that_is_cleared_while_no_gateway_runs_is_gone(mosquitto, url, how):
    with Riden() as device:
        with desk(url, "riden-rd6006", device.address) as bench:
            bench.reach(5, device)
            device.press_off()
            halts(bench, "went off by itself")
        if how == "on the broker":  # as from another computer
            with Spy(url) as spy:
                spy.publish(TOPICS.stop, "", retain=True)
        else:
            mosquitto.stop()
            assert "recorded on this computer" in clear_stop(str(url), "lab")
            mosquitto.start()
        with desk(url, "riden-rd6006", device.address) as bench:
            bench.reach(5, device)


@pytest.mark.parametrize("pressed", [False, True])
def test_after_a_crash_an_output_that_was_left_on_must_still_be_on(url, pressed):
    with Riden() as device:
        with desk(url, "riden-rd6006", device.address) as bench:
            bench.reach(5, device)
            bench.gateway.device.serve = lambda demand: None
            bench.bridge.release = lambda: None
        assert device.power_w > 4
        device.registers[18] = int(not pressed)
        with desk(url, "riden-rd6006", device.address) as bench:
            halts(bench, "went off by itself") if pressed else bench.reach(3, device)
        assert len(device.switched_on) == 2 - pressed


def test_a_record_that_cannot_be_kept_is_explained(url, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    with pytest.raises(SetupError, match="Set XDG_STATE_HOME"), desk(url, "riden-rd6006", "COM3"):
        pass
