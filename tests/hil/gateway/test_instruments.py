"""The gateway and its bundled instrument profiles, against mocks written from the instruments' side."""

import math
import sys

import pytest
from benches import Spy, until
from mocks.desk import TOPICS, desk
from mocks.modbus import Converter, Riden
from mocks.scpi import RigolPair, Rp7900

from hil.errors import Halted, SetupError

KINDS = {
    "keysight-rp7900": Rp7900,
    "rigol-dp800-dl3000": RigolPair,
    "riden-rd6006": Riden,
    "sunspec-storage": Converter,
}


def refusal(bench):
    """What the pre-flight check says, once the gateway has tried the instrument."""
    until(
        lambda: (
            bench.peer.behind and bench.peer.behind.fault and "being set up" not in bench.peer.behind.fault
        )
    )
    with pytest.raises(SetupError) as caught:
        bench.bridge.preflight(0.05)
    return str(caught.value)


@pytest.mark.parametrize("profile", KINDS)
def test_each_follows_its_setpoint_and_is_left_at_zero(url, profile):
    with KINDS[profile]() as device, desk(url, profile, device.address) as bench:
        bench.bridge.preflight()
        assert device.power_w == 0
        for watts in (12, 2) if profile.startswith("riden") else (12, -7, 2):
            bench.reach(watts, device)
        soc = bench.peer.latest.soc
        assert soc == pytest.approx(0.6) if profile.startswith("sunspec") else math.isnan(soc)
        bench.bridge.release()
        assert (device.power_w, bench.bridge.danger) == (0, None)


def test_the_timer_and_the_limits_are_in_place_before_the_output_goes_on(url):
    with Rp7900() as device, desk(url, "keysight-rp7900", device.address, ttl_s=4.5) as bench:
        bench.reach(10.8, device)
    first = device.switched_on[0]
    assert [first[key] for key in ("priority", "limit_v", "watchdog", "watchdog_s", "level_a")] == [
        *("CURR", 54, True, 4, pytest.approx(0.2))
    ]


def test_a_supply_and_its_load_are_never_on_together(url):
    with RigolPair() as pair, desk(url, "rigol-dp800-dl3000", pair.address) as bench:
        for watts in (5, -5, 5):
            bench.reach(watts, pair)
        pair.load.trouble = "timeout"  # its partner must not wait for it
        bench.keep_asking(5, lambda: not pair.supply.on)
        pair.load.trouble = None
    assert {then["partner_on"] for then in pair.supply.switched_on + pair.load.switched_on} == {False}


@pytest.mark.parametrize(
    ("load", "watts"), [({"ohm": 12}, 0.49), ({"sink_v": 12.8}, 0.49), ({"ohm": 1, "sink_v": 9}, 15)]
)
def test_the_current_follows_from_the_supply_s_own_voltage(url, load, watts):
    with Riden(**load) as device, desk(url, "riden-rd6006", device.address) as bench:
        seen_w = []
        bench.keep_asking(watts, lambda: seen_w.append(device.power_w) or abs(seen_w[-1] / watts - 1) < 0.02)
        assert max(seen_w) < 1.05 * watts


@pytest.mark.parametrize(
    ("make", "profile", "words"),
    [
        (lambda: Riden(ignored=[9]), "riden-rd6006", "register 9 was set to 0, but register 9 shows 5000"),
        (lambda: Riden(ignored=[8]), "riden-rd6006", "register 8 is '4800', not 1400"),
        (lambda: Riden(model=60181), "riden-rd6006", "register 0 is '60181'"),
        (lambda: Converter(ignored=["WSet"]), "sunspec-storage", "704.WSet shows 900"),
        (lambda: Converter(ignored=["WSetRvrt"]), "sunspec-storage", "704.WSetRvrt is '500.0', not 0"),
    ],
)
def test_one_that_ignores_a_setting_or_is_another_model_is_never_switched_on(url, make, profile, words):
    with make() as device, desk(url, profile, device.address) as bench:
        message = refusal(bench)
        assert message.startswith("h1: ") and words in message
        for _ in range(10):
            assert bench.ask(5) is None
        assert not device.switched_on if isinstance(device, Riden) else device.control.WSetEna.value == 0


@pytest.mark.parametrize("ignored", ["level_a", "watchdog_s"])
def test_one_whose_ignored_setting_happens_to_be_safe_is_caught_at_the_first_command(url, ignored):
    with Rp7900() as device, desk(url, "keysight-rp7900", device.address) as bench:
        device.ignored = [ignored]
        bench.bridge.preflight()
        with pytest.raises(Halted, match=r"emergency at h1: (CURR|OUTP:PROT:WDOG:DEL) was set to"):
            bench.keep_asking(5, lambda: False)
    assert not device.switched_on


@pytest.mark.parametrize(
    ("gain", "words"), [(10, "its limit is 20 W"), (3, "was asked for"), (-1, "was asked for")]
)
def test_one_that_delivers_too_much_is_switched_off_and_latches_the_stop(url, gain, words):
    with Rp7900() as device, desk(url, "keysight-rp7900", device.address) as bench:
        device.gain = gain
        with pytest.raises(Halted, match=words):
            bench.keep_asking(5, lambda: False)
        until(lambda: device.power_w == 0 and "kit_emergency" in bench.kinds)
        with Spy(url) as newcomer:
            assert b"emergency at h1" in until(lambda: newcomer.payloads(TOPICS.stop))[0]
        assert len(device.switched_on) == 1


@pytest.mark.parametrize("profile", ["keysight-rp7900", "sunspec-storage", "riden-rd6006"])
def test_each_trouble_is_a_named_event_and_no_wrong_move(url, profile):
    # On a serial line, a frame that fails its checksum is no answer.
    names = {"garbage": "timeout"} if profile.startswith("riden") else {}
    with KINDS[profile]() as device, desk(url, profile, device.address, ttl_s=1, timeout_s=0.25) as bench:
        seen_w = []

        def happened(kind):
            seen_w.append(device.power_w)
            return f"instrument_{kind}" in bench.kinds[before:]

        for trouble in ("timeout", "error", "garbage"):
            if trouble in names.values():
                continue
            bench.reach(6, device)
            before, device.trouble = len(bench.kinds), trouble
            bench.keep_asking(6, lambda: happened(names.get(trouble, trouble)) and device.power_w == 0)  # noqa: B023
            until(lambda: bench.ask(6) is None)
            device.trouble = None
            bench.keep_asking(6, lambda: happened("connected"))
        assert 0 <= min(seen_w) < max(seen_w) < 6.3
        if hasattr(device, "hang_up"):
            bench.reach(6, device)
            before = len(bench.kinds)
            device.hang_up()
            bench.keep_asking(6, lambda: happened("connected"))
            assert {"instrument_lost", "instrument_timeout"} & set(bench.kinds[before:])
        bench.reach(6, device)


def test_one_that_keeps_failing_under_power_is_given_up(url):
    with Rp7900() as device, desk(url, "keysight-rp7900", device.address, ttl_s=1) as bench:
        with pytest.raises(Halted, match="failed 5 times"):
            bench.keep_asking(6, lambda: device.on and setattr(device, "errors", ['-300,"Device error"']))
        until(lambda: not device.on)


def test_one_that_comes_back_unable_to_answer_is_still_switched_off(url, monkeypatch):
    monkeypatch.setattr("hil.gateway.instrument._SILENT_S", 1.0)
    with Rp7900() as device, desk(url, "keysight-rp7900", device.address, timeout_s=0.25) as bench:
        bench.reach(6, device)
        device.trouble = "deaf"  # so that the first attempt to switch it off is lost
        bench.keep_asking(6, lambda: "instrument_timeout" in bench.kinds)
        device.trouble = "timeout"
        bench.keep_asking(6, lambda: not device.on)
        device.trouble = None


def test_a_fault_of_the_gateway_s_own_ends_in_the_safe_values(url, monkeypatch):
    with Rp7900() as device, desk(url, "keysight-rp7900", device.address) as bench:
        bench.reach(6, device)
        with monkeypatch.context() as patch:
            patch.setattr(bench.gateway.device, "serve", lambda _: 1 / 0)
            with pytest.raises(Halted, match="its gateway failed"):
                bench.keep_asking(6, lambda: False)
            until(lambda: not device.on)


def test_a_lost_broker_leaves_it_safe(mosquitto):
    with Riden() as device, desk(mosquitto.address, "riden-rd6006", device.address, ttl_s=0.8) as bench:
        bench.reach(6, device)
        mosquitto.stop()
        until(lambda: device.power_w == 0 and not bench.gateway.device.live)


def test_a_setting_that_is_changed_on_the_panel_is_set_back_only_while_the_output_is_off(url):
    with Riden() as device, desk(url, "riden-rd6006", device.address) as bench:
        bench.bridge.preflight()
        device.registers[8] = 6000
        bench.keep_asking(0, lambda: "instrument_mismatch" in bench.kinds and device.registers[8] == 1400)
        bench.reach(5, device)
        device.registers[8] = 1200
        with pytest.raises(Halted, match="register 8 is '1200', not 1400"):
            bench.keep_asking(5, lambda: False)
        until(lambda: device.power_w == 0)
    assert device.registers[8] == 1200


def test_an_instrument_that_is_not_armed_is_never_written_to(url):
    with Riden() as device, desk(url, "riden-rd6006", device.address, armed=False) as bench:
        assert until(lambda: bench.ask(5)).battery_w == 0
    assert device.written == []


def test_a_user_s_profile_on_pyvisa_sim(url, tmp_path, monkeypatch):
    (tmp_path / "sim.yaml").write_text("""
spec: "1.1"
devices:
  source:
    eom: {ASRL INSTR: {q: "\\n", r: "\\n"}}
    error: {error_queue: [{q: "SYST:ERR?", default: '0,"No error"', command_error: '-100,"Command error"'}]}
    properties:
      power:
        default: 0
        getter: {q: "POW?", r: "{:.2f} W"}
        setter: {q: "POW {}"}
        specs: {min: -10, max: 10, type: float}
resources: {ASRL1::INSTR: {device: source}}
""")
    monkeypatch.setenv("PYVISA_LIBRARY", f"{tmp_path / 'sim.yaml'}@sim")
    profile = {
        "readings": {"battery_w": {"scpi": "POW?"}},
        "writes": [{"scpi": "POW", "setpoint": "battery_w", "min": -20, "max": 20, "safe": 0}],
    }
    with desk(url, profile, "ASRL1::INSTR") as bench:
        bench.keep_asking(-4.5, lambda: bench.peer.latest and bench.peer.latest.battery_w == -4.5)
        bench.keep_asking(15, lambda: "instrument_error" in bench.kinds)


@pytest.mark.parametrize(
    ("profile", "address", "words"),
    [
        ("keysight-rp7900", "127.0.0.1:5025", "not a VISA address"),
        ("rigol-dp800-dl3000", "ASRL1::INSTR", "the address of the supply and the load"),
        ("sunspec-storage", "127.0.0.1:502", "not a Modbus address"),
        ("sunspec-storage", "tcp://127.0.0.1:99999", "not a Modbus address"),
        ("riden-rd6006", "COM3?speed=9600", "not a Modbus address"),
    ],
)
def test_a_bad_address_is_explained(profile, address, words):
    with pytest.raises(SetupError, match=words), desk(None, profile, address):
        pass


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "hil.gateway.ports.scpi", raising=False)
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with (
        pytest.raises(SetupError, match=r"pyvisa.*\[instruments\]"),
        desk(None, "keysight-rp7900", "ASRL1::INSTR"),
    ):
        pass
