"""A device as a native kit: the firmware's own rules for commands, with a profile in place of pins."""

import json
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from typing import Self

from hil.errors import SetupError
from hil.firmware.guard import MAX_TTL_MS, Guard, is_number
from hil.gateway.device import Demand, GatewayDevice
from hil.gateway.record import Record
from hil.mqtt.address import Address
from hil.mqtt.client import Link, Network
from hil.protocol import (
    CUT_ITS_POWER,
    LET_GO,
    OFFLINE,
    ONLINE,
    TEST_TIMER,
    VOLTAGE,
    Behind,
    Message,
    Setpoint,
    Topics,
    compact_json,
    emergency_text,
    zero_is_overdue,
)

HEARTBEAT_S = 0.4  # below the shortest ttl_s
_TICK_S = 0.05
_RETAINED_S = 0.1  # the wait for a retained stop, before the device is first written to
_LAG_S = 5.0  # the least that a device's power is given to fall, once its timer is due


class Gateway:
    """Serves on a thread of its own while it is open. Leaving waits up to `linger_s` to see the device safe."""

    def __init__(
        self,
        device: GatewayDevice,
        broker: Address,
        topics: Topics,
        say: Callable[[str, str], None] = lambda kind, detail: None,
        patience_s: float = 0.0,
        linger_s: float = 20.0,
        known_as: Address | None = None,
    ) -> None:
        """`known_as` is the address that was asked for, where an embedded broker has had to take another."""
        self.device, self.household = device, device.hookup.household
        self.emergency: str | None = None
        self.failure: Exception | None = None
        self._topics, self._say, self._linger_s = topics, say, linger_s
        self._guard = Guard(secrets.token_hex(4), device.hookup.limit_w)
        self._demand: Demand | None = None
        self._inbox: deque[tuple[Message, float]] = deque()
        self._outbox: deque[Message] = deque(maxlen=200)  # waits while the broker is away
        self._unsent_stop: Message | None = None  # not in the outbox, where many events could push it out
        self._stop_heard = self._clear_heard = self._owes_answer = False
        self._starts_s: float | None = math.inf  # None once the retained messages have had their time
        self._broker_has_stop = False
        self._zero_asked_s: float | None = None  # since when a stop or the end has waited for the device
        self._timer_test_s: float | None = None  # when the device's own timer must have acted
        self._reported: tuple = ()
        self._report_s = 0.0
        self._give_up_s: float | None = None  # set on leaving
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="gateway", daemon=True)
        self._will = Message(topics.status(self.household), OFFLINE.encode(), retained=True)
        device.record = record = Record(known_as or broker, topics.bench, device.identity)
        if device.hookup.armed:
            record.open()
        wanted = {topics.stop: 1, topics.command(self.household): 0}
        if record.tripped:
            wanted[topics.tripped(self.household)] = 1
        self._link = Link(broker, wanted, self._receive, self._changed, self._will)
        self._network = Network([self._link], patience_s)
        device.log, device.alarm, device.wanted = self._log, self._alarm, self._wanted
        device.wake, device.attend = self._woken.set, self._attend

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            try:
                stack.enter_context(self._network)
            except SetupError:
                if not self._give_up_s:  # a gateway that only has to make its device safe needs no broker
                    raise
            stack.enter_context(self.device)
            self._stack = stack.pop_all()
        self._starts_s = time.monotonic() + _RETAINED_S * (5 if self.device.record.tripped else 1)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.let_go()
        with self._stack:
            self._thread.join()
            if self.device.hookup.armed and not self.device.live:
                self._link.publish(Message(self._topics.armed(self.household), b"", retained=True))
            self._link.publish_confirmed(self._will, timeout_s=1)  # a clean disconnect sends no last will

    def let_go(self) -> None:
        """Obey nothing more, and make the device safe. For any thread."""
        self._give_up_s = self._give_up_s or time.monotonic() + self._linger_s
        self.device.held = True
        self._woken.set()

    def _serve(self) -> None:
        while True:
            leaving = self._give_up_s is not None
            try:
                self._turn()
            except Exception as error:  # whatever it is, the device must still be made safe
                self.failure = self.failure or error
                with suppress(Exception):
                    self.device.make_safe()
                self._alarm(f"its gateway failed ({type(error).__name__}: {error})")
                self._flush()
            if leaving and (not self.device.live or time.monotonic() > (self._give_up_s or 0)):
                self.device.reset()  # frees its port for the next run, even if other gateways linger
                return
            self._woken.wait(_TICK_S)
            self._woken.clear()

    def _turn(self) -> None:
        self._take_messages()
        if self._starts_s is not None:
            if time.monotonic() < self._starts_s and not self._give_up_s:
                return
            self._start()
        if self._clear_heard and self.device.record.tripped:
            self.device.clear_trip()
            self._mark_trip("")
        self._clear_heard = False
        self._hold()
        if self._timer_test_s is not None and not self.device.held:
            self._test_timer(self._timer_test_s)
        else:
            self._timer_test_s = None
            self.device.serve(self._demand if self._wanted() else None)
        self._watch_zero()
        self._flush()
        answer, self._owes_answer = self._owes_answer, False
        self._report(answer)

    def _start(self) -> None:
        self._starts_s, record = None, self.device.record
        if record.tripped and not self._clear_heard:
            name = f" --name {record.bench}" * (record.bench != "lab")
            command = f"feederlab stop --clear --broker {record.broker}{name}"
            self._alarm(f"it stays off until `{command}`, because earlier {record.tripped}")

    def _attend(self) -> None:
        self._take_messages()
        self._hold()
        self._watch_zero()
        self._flush()
        if time.monotonic() >= self._report_s:
            self._report(answer=False)

    def _hold(self) -> None:
        stopped = self._guard.mode == "stopped" or self._stop_heard
        self.device.held = stopped or bool(self._give_up_s or self.device.record.tripped)

    def _wanted(self) -> bool:
        self._guard.expire(_milliseconds(time.monotonic()))
        self._hold()
        return self._guard.mode == "run" and self._demand is not None and not self.device.held

    def _watch_zero(self) -> None:
        device, now_s = self.device, time.monotonic()
        if not (device.held and device.live):
            self._zero_asked_s = None
            return
        self._zero_asked_s = asked_s = self._zero_asked_s or now_s
        reports = device.profile.over_mqtt and not device.problem(now_s)
        if zero_is_overdue(now_s - asked_s, now_s - device.meter.measured_s if reports else 0.0):
            self._zero_asked_s = math.inf  # it is said once
            self._log("kit_left_on", f"it has not confirmed 0 W; {CUT_ITS_POWER}")

    def _take_messages(self) -> None:
        self._stop_heard = False
        for _ in range(len(self._inbox)):
            message, heard_s = self._inbox.popleft()
            if message.topic == self._topics.stop:
                self._take_stop(message.payload)
            elif message.topic == self._topics.tripped(self.household):
                self._take_trip_mark(message)
            else:
                with suppress(ValueError):  # a command that the firmware's rules refuse
                    self._take_command(message.payload, heard_s)

    def _take_stop(self, payload: bytes) -> None:
        """An empty payload clears the stop."""
        self._guard.stop(payload)
        self._owes_answer, self._broker_has_stop = True, bool(payload)
        self._clear_heard = not payload
        if self._clear_heard:
            self.emergency = None
            self._mark_armed()

    def _take_trip_mark(self, message: Message) -> None:
        """If the broker has kept a trip's mark but not the stop sent with it, a person has cleared that stop."""
        ours = message.retained and message.payload.decode(errors="replace") == self.device.record.trip_id
        self._clear_heard |= ours and self._starts_s is not None and not self._broker_has_stop

    def _take_command(self, payload: bytes, heard_s: float) -> None:
        device, fields = self.device, self._guard.command(payload, _milliseconds(heard_s))
        others = (fields[key] if is_number(fields.get(key)) else 0.0 for key in Setpoint._fields[1:])
        ttl_s = min(fields["ttl_s"], MAX_TTL_MS / 1000)
        self._demand = Demand(Setpoint(self._guard.battery_w, *others), ttl_s)
        self._owes_answer = True
        if self._timer_test_s is not None:
            self._timer_test_s, device.timer_due_s = None, math.inf
        by_voltage = fields.get("couple") == VOLTAGE
        if fields.get(LET_GO) is True or by_voltage != device.hookup.by_voltage:
            self._demand = None
        elif fields.get(TEST_TIMER) is True and device.profile.has_timer:
            timer_s = device.profile.dead_man_s or ttl_s
            self._timer_test_s = heard_s + timer_s + 1
            # The device's timer was last restarted up to a third of its length ago, so it may act early.
            device.timer_due_s = heard_s + 0.6 * timer_s

    def _test_timer(self, due_s: float) -> None:
        """Leave the device as a killed gateway would, and then see whether it has let go by itself."""
        device, now_s = self.device, time.monotonic()
        self._wanted()
        if now_s < due_s:
            device.keep_quiet()
            return
        device.listen()
        now_s = time.monotonic()
        acted = device.meter.measured_s >= due_s and not device.meter.missing(now_s) and device.is_idle(now_s)
        if acted or now_s > due_s + max(device.profile.max_age_s, _LAG_S):
            device.record.note_timer(acted)
            seen = f"it reports {device.meter.power_w(now_s):g} W {now_s - due_s + 1:.1f} s after its timer was due"
            self._log("timer_acted" if acted else "timer_failed", f"left alone, {seen}")
            self._timer_test_s = self._demand = None
            device.reset()  # which also clears the watchdog's latch

    def _report(self, answer: bool) -> None:
        device, now_s = self.device, time.monotonic()
        hookup, profile, problem = device.hookup, device.profile, device.problem(now_s)
        readings = {name: device.meter.value(name, now_s) for name in profile.reported}
        demand = self._demand if self._guard.mode == "run" else None
        settling = demand is not None and device.is_settling(demand, now_s)
        state = (self._guard.mode, device.live, problem, device.meter.measured_s, settling)
        if not (answer or state != self._reported or now_s >= self._report_s):
            return
        self._reported, self._report_s = state, now_s + HEARTBEAT_S
        behind = Behind(
            armed=hookup.armed,
            live=device.live,
            left_on=self._zero_asked_s == math.inf,
            timer=profile.has_timer and device.record.timer_seen,
            timer_in_profile=profile.has_timer,
            reads_back=profile.reads_back,
            drives=hookup.drives,
            modelled=tuple(name for name in ("battery_w", "soc") if name not in readings),
        )
        if hookup.by_voltage:
            (min_v, max_v), reads_back = profile.range_v, profile.reads_back and "bus_v" in readings
            behind = replace(behind, min_v=min_v, max_v=max_v, reads_back=reads_back)
        if problem:
            behind = replace(behind, fault=problem.fault[:1000], remedy=problem.remedy[:1000])
        elif math.isfinite(device.meter.measured_s):
            behind = replace(behind, age_s=round(now_s - device.meter.measured_s, 3))
        if hookup.armed:
            readings = dict.fromkeys(("max_discharge_w", "max_charge_w"), hookup.limit_w) | readings
        fields = json.loads(self._guard.telemetry(_milliseconds(now_s), readings))
        fields |= {"gateway": asdict(behind)} | ({"settling": True} if settling else {})
        self._link.publish(_json(self._topics.telemetry(self.household), fields))

    def _alarm(self, why: str) -> None:
        if self.emergency is None:
            self.emergency = why
            self._log("kit_emergency", why)
            stop = emergency_text(self.household, why).encode(errors="replace")
            self._unsent_stop = Message(self._topics.stop, stop, retained=True)
        self._guard.stop(b"emergency")
        self._clear_heard, self.device.held = False, True

    def _log(self, kind: str, detail: str) -> None:
        self._outbox.append(_json(self._topics.event(self.household), {"kind": kind, "detail": detail[:600]}))
        self._say(kind, detail)

    def _flush(self) -> None:
        while self._outbox and self._link.up:
            self._link.publish(self._outbox.popleft())
        if self._unsent_stop and self._link.up:
            self._link.publish(self._unsent_stop)
            self._unsent_stop = None
            if trip_id := self.device.record.trip_id:
                self._mark_trip(trip_id)

    def _receive(self, message: Message) -> None:
        self._inbox.append((message, time.monotonic()))
        if message.topic == self._topics.stop and message.payload:
            self._stop_heard = True
        self._woken.set()

    def _changed(self, up: bool) -> None:
        if up:
            self._link.publish(self._will._replace(payload=ONLINE.encode()))
            self._mark_armed()

    def _mark_trip(self, trip_id: str) -> None:
        self._link.publish(Message(self._topics.tripped(self.household), trip_id.encode(), retained=True))

    def _mark_armed(self) -> None:
        """So that `feederlab stop` names the device as silent if this process is killed."""
        if self.device.hookup.armed:
            self._link.publish(Message(self._topics.armed(self.household), b"armed", retained=True))


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)


def _json(topic: str, fields: dict) -> Message:
    return Message(topic, compact_json(fields).encode())
