"""The bridge's side of the protocol, with no broker and a clock of the test's own."""

import json
import math

import pytest

from hil.bridge.journal import EVENTS_PER_STEP, Journal
from hil.bridge.native import NativeKit
from hil.bridge.pace import LOCKSTEP, Pace
from hil.bridge.peer import Fit, Order
from hil.protocol import Message, Setpoint, Topics

TELEMETRY = "feederlab/lab/h1/telemetry"


def telemetry(**changes):
    fields = {"v": 1, "boot": "a", "n": 3, "seq": 1, "mode": "run", "battery_w": 19, "soc": 0.1}
    return Message(TELEMETRY, json.dumps(fields | changes).encode())


def joined(fit=Fit(20, port_w=100), first_seq=None):  # noqa: B008
    """A kit that has been heard, and has its first command."""
    kit = NativeKit("h1", "native", fit, Topics("lab"), "run", ttl_s=3)
    kit.sent, kit.events = [], []
    kit.send = lambda message: kit.sent.append(json.loads(message.payload))
    kit.log = lambda kind, detail: kit.events.append(kind)
    kit.alarm = kit.events.append
    kit.receive(telemetry(n=1, seq=first_seq, mode="safe", battery_w=0), 0)
    kit.open_step(Order(0, 60, Setpoint(5, 21.3, 8, 48.2)), 0)
    return kit


@pytest.fixture
def kit():
    kit = joined()
    kit.receive(telemetry(n=2, battery_w=5, soc=0.6), 0)
    return kit


def test_a_command_has_the_specified_fields(kit):
    assert kit.sent == [
        {"v": 1, "run": "run", "seq": 1, "boot": "a", "echo": 1, "ttl_s": 3, "step": 0, "dt_s": 60}
        | {"battery_w": 5, "pv_w": 21.3, "load_w": 8, "bus_v": 48.2}
    ]


def test_ids_stay_one_topic_level():
    assert Topics("a/b").command("x/+#%\n<é >") == "feederlab/a%2Fb/x%2F%2B%23%25%0A<é >/cmd"


@pytest.mark.parametrize(
    ("message", "event"),
    [
        (telemetry()._replace(retained=True), "retained"),
        (telemetry(n=2), "duplicate"),
        (telemetry(n=1), "reordered"),
        (telemetry(seq=None), "late"),
        (telemetry(seq=999), "foreign"),
        (Message(TELEMETRY, b""), "empty"),
        (telemetry(battery_w=math.nan), "not_finite"),
        (telemetry(soc=math.inf), "not_finite"),
        (telemetry(battery_w=10**400), "not_finite"),
        (telemetry(padding="x" * 5000), "oversized"),
        (Message(TELEMETRY, b'{"v":1,'), "malformed"),
        (Message(TELEMETRY, b"\xff\xfe"), "malformed"),
        (Message(TELEMETRY, b"[" * 4000), "malformed"),
        (Message(TELEMETRY, b"[1]"), "malformed"),
        (telemetry(v=2), "malformed"),
        (telemetry(battery_w="19"), "malformed"),
        (telemetry(battery_w=True), "malformed"),
        (telemetry(soc=None), "malformed"),
        (telemetry(mode=["run"]), "malformed"),
        (telemetry(soc=61), "out_of_range"),
        (telemetry(soc=None, gateway={"armed": 1}), "malformed"),
        (Message("feederlab/lab/h1/event", b'{"kind": "cut_short", "detail": ""}'), "malformed"),
        (telemetry(load_w=-5), "out_of_range"),
        (Message("feederlab/lab/h1/cmd", b"{}", retained=True), "retained"),
        (Message("feederlab/lab/h1/status", b"up"), "malformed"),
    ],
)
def test_a_bad_message_is_logged_and_changes_nothing(kit, message, event):
    kit.receive(message, 1)
    kit.command(1)
    assert kit.events == [f"message_{event}"]
    assert kit.tally.rejected == 1
    assert kit.sent[-1]["echo"] == 2
    assert kit.close_step(2, speed=1)[:2] == (5, 0.6)


@pytest.mark.parametrize("changes", [{}, {"n": 1}, {"boot": "stray"}, {"soc": 61}, {"battery_w": -1e6}])
def test_a_power_above_the_limit_is_an_alarm_whatever_else_is_wrong(kit, changes):
    kit.receive(telemetry(**{"battery_w": 25} | changes), 1)
    assert "its limit is 20 W" in kit.events[0]


def test_a_device_s_own_rating_bounds_its_readings_and_not_the_household_s():
    kit = joined(Fit(limit_w=800, scale=0.025, rated_w=3000))
    kit.receive(telemetry(battery_w=2000), 0)
    assert (kit.answer.battery_w, kit.events) == (50, [])


def test_a_reading_from_before_the_run_gives_no_tracking_figure():
    kit = joined()
    kit.receive(telemetry(battery_w=5, soc=None, gateway={"armed": True, "age_s": 3, "modelled": ["soc"]}), 1)
    assert kit.close_step(2, speed=60).battery_w == 5
    assert not kit.tally.errors_w


def test_a_stray_boot_neither_counts_nor_displaces_the_kit(kit):
    kit.receive(telemetry(boot="stray"), 1)
    kit.receive(telemetry(boot="stray", n=4), 1.1)
    assert kit.close_step(2, speed=1).battery_w == 5
    kit.sent.clear()
    kit.open_step(Order(1, 60, Setpoint(6)), 2)
    assert kit.sent[0]["boot"] == "a"
    assert kit.events == ["kit_new_boot"]


def test_a_reboot_costs_one_round_trip_and_retires_the_old_boot(kit):
    kit.open_step(Order(1, 60, Setpoint(6)), 1)
    kit.receive(telemetry(boot="b", n=1, seq=None, mode="safe", battery_w=0), 1.1)
    assert (kit.sent[-1]["boot"], kit.sent[-1]["echo"], kit.sent[-1]["battery_w"]) == ("b", 1, 6)
    kit.receive(telemetry(boot="b", n=2, seq=kit.sent[-1]["seq"], battery_w=6), 1.2)
    kit.receive(telemetry(n=50), 1.3)
    assert kit.close_step(2, LOCKSTEP).battery_w == 6
    assert kit.events == ["kit_new_boot", "kit_rebooted", "message_late"]
    assert (kit.tally.commands, kit.tally.lost) == (3, 1)


def test_a_seq_left_from_an_earlier_run_is_no_answer():
    kit = joined(first_seq=1)
    kit.receive(telemetry(n=2, seq=1), 0.1)
    assert kit.sent[0]["seq"] == 2
    assert kit.answer is None


def test_one_wrong_count_does_not_shut_a_kit_out_for_good(kit):
    kit.receive(telemetry(n=10**6, battery_w=5), 0)
    kit.go_stale(kit.silence(3.5), 3.5)
    kit.receive(telemetry(n=7, mode="safe"), 4)
    kit.receive(telemetry(n=8, seq=kit.sent[-1]["seq"]), 4)
    assert kit.sent[-1]["echo"] == 7
    assert kit.events == ["kit_stale", "kit_rejoined"]


def test_real_time_weights_each_sample_by_how_long_it_stood(kit):
    kit.open_step(Order(1, 4, Setpoint(9)), 1)
    kit.receive(telemetry(n=3, seq=2, battery_w=9, soc=0.5), 2)
    assert kit.close_step(5, speed=1)[:2] == ((5 + 3 * 9) / 4, 0.5)
    assert kit.close_step(5, speed=60).battery_w == 9
    assert list(kit.tally.round_trips_s) == [0, 1]


def test_an_answer_to_the_step_before_is_not_taken_in_lockstep(kit):
    kit.open_step(Order(1, 60, Setpoint(6)), 1)
    kit.open_step(Order(2, 60, Setpoint(7)), 2)
    kit.receive(telemetry(seq=2, battery_w=6), 2.1)
    assert kit.close_step(3, LOCKSTEP) is None
    assert kit.events == ["message_late"]


def test_a_kit_of_another_size_is_scaled_both_ways_and_clamped():
    kit = joined(Fit(limit_w=40, scale=0.1))
    assert (kit.sent[0]["battery_w"], kit.sent[0]["load_w"], kit.sent[0]["bus_v"]) == (40, 80, 48.2)
    kit.receive(telemetry(battery_w=30, soc=0.7, load_w=70, max_charge_w=10), 0)
    assert kit.answer == pytest.approx((3, 0.7, math.nan, 7, 4, 1, math.nan), nan_ok=True)


def test_a_late_step_does_not_move_later_deadlines():
    pace = Pace(speed=60)
    for began_s in (100, 101.7, 102):
        pace.begin(60, began_s, began_s + 0.01)
    assert pace.due_s == 103
    assert (pace.late_steps, pace.lateness_max_s, pace.lateness_last_s) == pytest.approx((1, 0.71, 0.01))


def test_a_flood_of_events_is_counted_and_not_listed():
    journal = Journal()
    for _ in range(EVENTS_PER_STEP + 7):
        journal.event("message_empty", "h1", "")
    events = journal.take_events()
    assert len(events) == EVENTS_PER_STEP + 1
    assert events[-1].detail == "and 7 more in this step"
