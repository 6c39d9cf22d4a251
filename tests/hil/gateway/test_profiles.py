"""Profiles for devices on MQTT, against messages and mocks in each device's own form."""

import json
import math

import pytest
import yaml
from benches import Spy, until
from mocks.desk import TOPICS, desk
from mocks.nodes import EsphomeSupply, Tasmota, Venus

from feederlab.scenario.bench import PROFILES
from hil.errors import Halted, SetupError
from hil.gateway.meter import Meter
from hil.gateway.profile import parse_profile
from hil.gateway.settings import Setting
from hil.protocol import Rejected

VARIABLES = {
    "esphome": {"prefix": "bms"},
    "esphome-supply": {"prefix": "psu", "max_a": "2"},
    "tasmota": {"topic": "t"},
    "victron": {"portal": "c0"},
}
BMS = {
    "bms/sensor/total_voltage/state": "13.00",
    "bms/sensor/current/state": "0.50",
    "bms/sensor/state_of_charge/state": "61",
}
SUPPLY = {"psu/sensor/output_voltage/state": "48.0", "psu/sensor/output_current/state": "0.25"}
INA219 = {"stat/t/STATUS10": json.dumps({"StatusSNS": {"INA219": {"Voltage": 12.5, "Current": 0.4}}})}
GX = {"N/c0/system/0/Dc/Battery/Power": '{"value": 7.5}', "N/c0/system/0/Dc/Battery/Soc": '{"value": 80}'}

# A user's copy of the first release's esphome-supply.
RELEASED = yaml.safe_load("""
readings:
  v: {topic: psu/sensor/output_voltage/state, max_age_s: 15}
  a: {topic: psu/sensor/output_current/state, max_age_s: 15}
  battery_w: {product: [v, a]}
writes:
  - {topic: psu/number/current_setting/command, setpoint: battery_w, per: bus_v, min: 0, max: 0.3, safe: 0}
  - {topic: psu/switch/output/command, setpoint: battery_w, above: 0.1, payload: ON, safe: OFF}
""")


def bundled(name):
    return parse_profile(yaml.safe_load(PROFILES[name].read_text()), VARIABLES[name], name)


def hear(meter, now_s, messages):
    for name, source in meter.sources.items():
        if source.topic in messages:
            meter.take(name, messages[source.topic].encode(), now_s)


def supply_desk(url, **variables):
    return desk(url, "esphome-supply", variables=VARIABLES["esphome-supply"] | variables, write_gap_s=0.1)


@pytest.mark.parametrize(
    ("name", "messages", "expected"),
    [
        ("esphome", BMS, [-6.5, 0.61]),
        ("esphome-supply", SUPPLY, [12]),
        ("tasmota", INA219, [5]),
        ("victron", GX, [-7.5, 0.8]),
    ],
)
def test_signs_and_scales(name, messages, expected):
    meter = Meter(profile := bundled(name))
    assert next(iter(messages)) in meter.missing(0)
    hear(meter, 0, messages)
    assert [meter.value(reading, 0) for reading in profile.reported] == pytest.approx(expected)
    assert bool(meter.missing(61)) == (name != "esphome")  # which reports once a minute by default
    assert meter.missing(100)


@pytest.mark.parametrize(
    ("name", "messages", "bad"),
    [("esphome", BMS, bad) for bad in ("nan", "None", "", "inf")]
    + [("victron", GX, bad) for bad in ('{"value": null}', "", '{"value": true}', "{", "[]")],
)
def test_an_unreadable_value_is_missing_and_never_zero(name, messages, bad):
    meter = Meter(bundled(name))
    hear(meter, 0, messages)
    with pytest.raises(Rejected):
        hear(meter, 1, {next(iter(messages)): bad})
    assert math.isnan(meter.power_w(1))


def test_a_heartbeat_vouches_for_unchanged_values_until_one_is_missed():
    meter = Meter(bundled("victron"))
    hear(meter, 0, GX)
    assert [now_s for now_s in range(3, 100, 3) if meter.beat(now_s)] == [3]
    assert meter.power_w(100) == -7.5
    assert meter.beat(105)
    assert meter.missing(105)


def test_a_retained_value_counts_for_nothing(url):
    with Spy(url) as spy:
        for topic, payload in BMS.items():
            spy.publish(topic, payload, retain=True)
        with desk(url, "esphome", variables=VARIABLES["esphome"], armed=False) as bench:
            until(lambda: bench.peer.behind)
            with pytest.raises(SetupError, match=r"no fresh battery_v on bms/.*at least every 75 s"):
                bench.bridge.preflight(0.2)
            spy.publish("bms/sensor/current/state", "nan")
            until(lambda: "message_not_finite" in bench.kinds)


@pytest.mark.parametrize("gap", ["heartbeats", "connection"])
def test_victron_is_asked_for_everything_after_a_gap(url, embedded, gap):
    quick = {"heartbeat": {"topic": "N/c0/heartbeat", "every_s": 0.2}} if gap == "heartbeats" else {}
    options = {
        "variables": VARIABLES["victron"],
        "armed": False,
        "limit_w": 500,
        "own_broker": embedded.address,
    }
    with Venus(embedded.address, 300, 0.2) as venus, desk(url, "victron", **options, **quick) as bench:
        assert until(lambda: bench.ask(0)).battery_w == pytest.approx(-300)
        venus.gap = True
        venus.change("Power", 20)
        if gap == "connection":
            embedded.stop()
            embedded.start()
            until(lambda: venus.connections == 2)
        else:
            bench.keep_asking(0, lambda: bench.peer.behind.age_s > 0.3)
        venus.gap = False
        bench.keep_asking(0, lambda: bench.peer.latest and bench.peer.latest.battery_w == -20)


def test_tasmota_gives_its_decimals_and_is_switched_only_if_armed(url):
    with Tasmota(url) as node:
        with desk(url, "tasmota", variables=VARIABLES["tasmota"], armed=False) as bench:
            until(lambda: bench.ask(5))
        assert node.payloads("cmnd/t/POWER") == node.payloads("cmnd/t/PulseTime1") == []
        with desk(url, "tasmota", variables=VARIABLES["tasmota"], ttl_s=2.5) as bench:
            bench.reach(3.45, node, tolerance=1e-6)
            assert node.settings["PULSETIME1"] == 25
        assert node.power_w == 0


@pytest.mark.parametrize("load", [{"ohm": 12}, {"sink_v": 12.8}])
def test_a_supply_goes_on_only_after_its_limit_and_gives_the_power_asked(url, load):
    with EsphomeSupply(url, "output_current", **load) as node:
        with supply_desk(url, current_limit="output_current") as bench:
            bench.reach(0.49, node)
            assert max(node.reports_w) < 0.52
            bench.keep_asking(-5, lambda: not node.on)
        assert node.switched_on[0] == 0.008


@pytest.mark.parametrize("profile", ["esphome-supply", RELEASED], ids=["bundled", "released"])
def test_a_supply_whose_limit_has_another_name_is_never_switched_on(url, profile):
    variables = VARIABLES["esphome-supply"] if isinstance(profile, str) else {}
    with EsphomeSupply(url, "output_current") as node, desk(url, profile, variables=variables) as bench:
        bench.keep_asking(0.49, lambda: len(node.reports_w) > 5 and "kept off" in str(bench.peer.behind))
        with pytest.raises(SetupError, match=r"^h1: it is kept off: psu/number/current_setting/command"):
            bench.bridge.preflight(0.1)
    assert not node.switched_on


def test_a_released_profile_still_drives_a_supply_that_fits_it(url):
    with EsphomeSupply(url, sink_v=47.9) as node, desk(url, RELEASED) as bench:
        bench.reach(12, node)
        bench.keep_asking(19, lambda: node.limit_a == 0.3)


def test_a_supply_that_stops_taking_its_limit_is_an_emergency(url):
    with EsphomeSupply(url) as node, supply_desk(url, max_age_s="1") as bench:
        bench.reach(2, node)
        node.deaf = True
        with pytest.raises(Halted, match="was set to"):
            bench.keep_asking(4, lambda: False)
        until(lambda: not node.on)


@pytest.mark.parametrize("gain", [2, 20])
def test_a_supply_that_delivers_too_much_is_off_within_two_reports(url, gain):
    with EsphomeSupply(url, every_s=1e6) as node, supply_desk(url) as bench, Spy(url) as spy:
        until(lambda: (node.report(), bench.ask(2), node.power_w > 1.9)[2])
        node.gain = gain
        node.report()
        node.report()  # and no more until it is off
        until(lambda: not node.on and spy.payloads(TOPICS.stop))
        until(lambda: node.report() or not bench.peer.live)


def test_a_supply_that_is_not_seen_is_not_driven_and_rejoins(url):
    with EsphomeSupply(url) as node, supply_desk(url, max_age_s="0.5") as bench:
        bench.reach(2, node)
        node.mute = True
        bench.keep_asking(2, lambda: not node.on and "kit_stale" in bench.kinds)
        node.mute = False
        bench.reach(2, node)


def test_a_slow_readback_keeps_up_with_a_setpoint_that_moves():
    setting = Setting(bundled("esphome-supply").writes[0])
    for now_s, payload in enumerate(["0", "0.1", "0.2", "0.3"]):
        setting.sent(payload, now_s)
    setting.shows(0, 4)
    assert not setting.holds  # zero may be what its panel had anyway
    setting.shows(0.199, 5)
    assert (setting.holds, setting.overdue(17), setting.overdue(19)) == (True, False, True)


@pytest.mark.parametrize(
    ("text", "variables", "fault"),
    [
        ("[]", {}, "not a device profile"),
        ("{variables: {a: }}", {}, "'a' has no value"),
        ("{variables: {a: 1}}", {"b": "2"}, "no variable 'b'"),
        ("{readings: {soc: {topic: $a}}}", {}, r"\$a is not a variable"),
        ("{readings: {soc: {topic: a/#}}}", {}, "readings.soc.topic: 'a/#' is not one plain topic"),
        ("{readings: {soc: {topic: a, scal: 2}}}", {}, "readings.soc.scal: there is no such key"),
        ("{readings: {power: {topic: a}}}", {}, "has none of battery_w"),
        ("{readings: {battery_w: {product: [v, i]}}}", {}, "needs a reading 'v'"),
        (
            "{readings: {soc: {topic: a}}, writes: [{topic: b, setpoint: pv_w, safe: 0}]}",
            {},
            "needs its limits",
        ),
        ("{readings: {soc: {topic: a, modbus: 1}}}", {}, "give one of topic"),
        ("{readings: {soc: {topic: a}, pv_w: {modbus: 1}}}", {}, "an instrument has one interface"),
        ("{readings: {soc: {modbus: 1, instrument: a}}}", {}, "must list each one"),
        ("{readings: {soc: {modbus: 1}}, setup: [{modbus: 2}]}", {}, "give a number"),
        ("{readings: {soc: {scpi: a}}, setup: [{scpi: b, expect: (}]}", {}, "not a regular expression"),
        (
            "{readings: {soc: {scpi: a}}, writes: [{scpi: b, setpoint: pv_w, min: 0, max: 1}]}",
            {},
            "safe is missing",
        ),
    ],
)
def test_a_bad_profile_is_explained(text, variables, fault):
    with pytest.raises(SetupError, match=f"^mine.yaml.*{fault}"):
        parse_profile(yaml.safe_load(text), variables, "mine.yaml")
