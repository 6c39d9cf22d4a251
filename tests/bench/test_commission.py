"""`feederlab commission` against sound and faulty kits."""

from contextlib import ExitStack

import pytest
from benches import Firmware, PlainKit, Spy, until
from commissioning import commission
from mocks.modbus import Converter
from mocks.scpi import Rp7900


def test_each_fault_is_found_and_sound_kits_pass(mosquitto, tmp_path):
    url, sound = mosquitto.address, {"dead_man": True, "stops": True}
    kits = {
        "h1": ({}, []),
        "h2": ({"share": -1}, ["sign"]),
        "h3": ({"share": 10}, ["scale"]),
        "h4": ({"share": 0.1}, ["scale"]),
        "h5": ({"share": 0.5}, ["scale"]),
        "h6": ({"dead_man": False}, ["dead-man timer"]),
        "h7": ({"stops": False}, ["stop"]),
    }
    with ExitStack() as stack:
        running = [stack.enter_context(PlainKit(url, name, **sound | own)) for name, (own, _) in kits.items()]
        no_timer, converter = stack.enter_context(Rp7900()), stack.enter_context(Converter())
        lagging = stack.enter_context(Rp7900())
        no_timer.has_watchdog, lagging.lag_s = False, 1.3
        kits["h10"] = (stack.enter_context(Firmware(url, tmp_path, "h10")), [])
        devices = {name: {} for name in kits} | {
            "h8": {"profile": "keysight-rp7900", "address": no_timer.address, "armed": True},
            "h11": {"profile": "keysight-rp7900", "address": lagging.address, "armed": True},
            "h9": {"profile": "sunspec-storage", "address": converter.address, "armed": True},
        }
        status, failed, reports = commission(tmp_path, url, devices)
        until(lambda: not any(kit.power_w or kit.stopped for kit in running))
        assert no_timer.power_w == converter.power_w == 0
        assert max(abs(command["battery_w"]) for command in running[0].json("feederlab/lab/h1/cmd")) == 2
    assert (status, failed) == (
        1,
        {name: kits[name][1] for name in kits} | {"h8": ["dead-man timer"], "h9": [], "h11": []},
    )
    assert "not tested" not in reports["h1"] + reports["h9"] + reports["h10"]
    assert "its own timer acts too" in reports["h11"]
    assert "power of ten" in reports["h3"] and "0.5 times" in reports["h5"]
    assert "its own timer does not act" in reports["h8"] and "its own timer acts too" in reports["h9"]


def test_an_absent_kit_fails_and_a_real_stop_is_left_latched(mosquitto, tmp_path):
    assert commission(tmp_path, mosquitto.address, {"h1": {}}, wait_s=0.1)[:2] == (1, {"h1": ["link"]})
    with Spy(mosquitto.address) as spy:
        spy.publish("feederlab/lab/stop", "smoke", retain=True)
        (tmp_path / "out/commission.txt").unlink()
        with pytest.raises(ValueError, match="smoke"):
            commission(tmp_path, mosquitto.address, {"h1": {}})
        assert spy.payloads("feederlab/lab/stop") == [b"smoke"]
