"""Devices and links that do less than a profile might assume."""

import itertools

import pytest
from benches import until
from mocks.desk import desk
from mocks.modbus import Converter, Riden
from mocks.nodes import EsphomeSupply
from mocks.scpi import RigolPair

from hil.errors import Halted, SetupError
from hil.gateway.profile import parse_profile
from hil.gateway.settings import Setting


def fault(bench, words):
    until(lambda: bench.peer.behind and words in bench.peer.behind.fault)
    return bench.peer.behind.remedy


@pytest.mark.parametrize(("profile", "make"), [("riden-rd6006", Riden), ("sunspec-storage", Converter)])
def test_lost_modbus_replies_cut_nothing(url, profile, make):
    frames, lost = itertools.count(1), []
    with make() as device, desk(url, profile, device.address, timeout_s=0.1) as bench:
        bench.reach(5, device)
        device.loses = lambda request: next(frames) % 9 < 2 and not lost.append(request)  # two in a row
        seen_w = []
        bench.keep_asking(5, lambda: seen_w.append(device.power_w) or len(lost) >= 8)
        device.loses = lambda request: False
        assert min(seen_w) > 4.5 and not [kind for kind in bench.kinds if kind.startswith("instrument")]


def test_an_on_whose_reply_is_lost_is_not_repeated_into_a_trip(url):
    with Riden() as device, desk(url, "riden-rd6006", device.address, timeout_s=0.1) as bench:
        device.loses = lambda request: request[0] != 3 and device.registers[18] and not device.trip()
        with pytest.raises(Halted, match="over-voltage"):
            bench.keep_asking(5, lambda: False)
    assert len(device.switched_on) == 1


def test_a_gateway_warns_at_a_stop_while_it_still_waits_for_its_instrument(url):
    with Riden() as device, desk(url, "riden-rd6006", device.address, timeout_s=0.7) as bench:
        bench.reach(5, device)
        device.trouble = "deaf"
        bench.bridge.emergency("", "smoke")
        until(lambda: bench.bridge.unconfirmed() == ["h1"])
        assert "kit_left_on" in bench.kinds and "instrument_timeout" not in bench.kinds
        device.trouble = None


def test_a_riden_is_read_in_one_block_and_its_protections_are_set_but_never_loosened(url):
    with Riden() as device:
        device.registers[83], requests = 1500, []
        with desk(url, "riden-rd6006", device.address) as bench:
            bench.reach(5, device)
            device.loses = requests.append
            bench.keep_asking(5, lambda: len(requests) > 10)
    assert [device.switched_on[0][register] for register in (82, 83)] == [1540, 1500]
    assert b"\3\0\x09\0\x0a" in requests and b"\3\0\x0a\0\1" not in requests[:10]


def test_a_converter_s_battery_is_told_from_its_grid_connection(url):
    with (
        Converter(house_w=115, lacks=["WSetRvrtRem"]) as device,  # the countdown is not needed
        desk(url, "sunspec-storage", device.address, limit_w=1000) as bench,
    ):
        bench.reach(500, device, tolerance=0.001)


def test_a_point_that_a_converter_lacks_is_named_and_the_cable_not_blamed(url):
    with Converter(lacks=["WSetRvrt"]) as device, desk(url, "sunspec-storage", device.address) as bench:
        assert "cable" not in fault(bench, "does not implement 704.WSetRvrt")


def test_a_countdown_that_stops_under_power_is_an_emergency(url):
    with (
        Converter(timer="own write") as device,
        desk(url, "sunspec-storage", device.address, ttl_s=2) as bench,
    ):
        bench.reach(5, device)
        device.ignored, device.timer = ["WSetRvrtTms"], "cosmetic"
        with pytest.raises(Halted, match="its timer does not run"):
            bench.keep_asking(5, lambda: False)
        until(lambda: device.power_w == 0)


def test_over_vxi11_a_silent_supply_holds_up_neither_its_load_nor_the_gateway(url):
    with RigolPair(vxi11=True) as pair, desk(url, "rigol-dp800-dl3000", pair.address, timeout_s=0.2) as bench:
        bench.reach(-5, pair)
        port, pair.supply.trouble = bench.gateway.device._ports.by_name["supply"], "deaf"
        bench.keep_asking(-5, lambda: not pair.load.on and bench.peer.behind.fault)
        assert not port._last.done()  # PyVISA-py is still waiting
        pair.supply.trouble = None
        pair.supply.hang_up()


def test_a_load_in_list_mode_is_set_to_its_fixed_mode_or_refused(url):
    with RigolPair() as pair:
        pair.load.source, pair.load.ignored = "LIST", ["source"]
        with desk(url, "rigol-dp800-dl3000", pair.address) as bench:
            assert "switched off and on" in fault(bench, "MODE? of the load is 'LIST'")
            assert not pair.load.switched_on
            pair.load.ignored = ()
            bench.reach(-15, pair)


def test_a_load_spares_a_flat_battery_and_that_is_an_event(url):
    quick = {
        "readings": {
            "battery_w": {"instrument": "load", "scpi": ":MEAS:CURR?", "scale": -12.8, "max_age_s": 0.3}
        }
    }
    quick["readings"]["load_v"] = {"instrument": "load", "scpi": ":MEAS:VOLT?", "max_age_s": 0.3}
    with RigolPair() as pair, desk(url, "rigol-dp800-dl3000", pair.address, **quick) as bench:
        bench.reach(-15, pair)
        pair.load.bus_v = 10.4
        bench.keep_asking(-15, lambda: "kit_not_following" in bench.kinds)
        assert pair.load.on and pair.power_w == 0


def test_a_node_s_queue_stays_short_under_a_setpoint_that_keeps_moving(url):
    variables = {"prefix": "psu", "max_a": "2"}
    # Five times as fast as a real one.
    with EsphomeSupply(url, every_s=0.4, frame_s=0.09, sink_v=12.8) as node:
        with desk(url, "esphome-supply", variables=variables, write_gap_s=0.2) as bench:
            bench.reach(2, node)
            for step in range(60):
                bench.ask(2 + step / 20)
            assert node.power_w > 3
        assert node.longest_queue <= 4 and len(node.switched_on) == 1


def json_write(safe):
    write = {
        "topic": "set",
        "setpoint": "battery_w",
        "payload": '{"id": 1, "w": $value}',
        "min": -9,
        "max": 9,
    }
    write |= {"safe": safe, "readback": {"topic": "state"}}
    return parse_profile(
        {"readings": {"battery_w": {"topic": "w"}}, "writes": [write]}, {}, "mine.yaml"
    ).writes[0]


@pytest.mark.parametrize("safe", ['{"id":1,"w":0}', '{ "w": 0.0, "id": 1 }'])
def test_a_safe_payload_is_compared_as_json(safe):
    setting = Setting(json_write(safe))
    assert (setting.write.level(safe), setting.payload_for(0), setting.payload_for(2)) == (
        0,
        safe,
        '{"id": 1, "w": 2}',
    )


@pytest.mark.parametrize("safe", ['{"id": 2, "w": 0}', '{"id": 1, "watts": 0}', '{"id": 1, "w": 0'])
def test_a_safe_payload_of_another_form_is_explained(safe):
    with pytest.raises(SetupError, match=r'mine.yaml, writes.0: safe is \{"id".* with a number for \$value'):
        json_write(safe)
