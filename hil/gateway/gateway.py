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
from hil.gateway.device import Demand, Device
from hil.mqtt.address import Address
from hil.mqtt.client import Link, Network
from hil.protocol import (
    LET_GO,
    OFFLINE,
    ONLINE,
    TEST_TIMER,
    Behind,
    Message,
    Setpoint,
    Topics,
    compact_json,
    emergency_text,
)

HEARTBEAT_S = 0.4  # below the shortest ttl_s
_TICK_S = 0.05


class Gateway:
    """Serves on a thread of its own while it is open. Leaving waits up to `linger_s` to see the device safe."""

    def __init__(
        self,
        device: Device,
        broker: Address,
        topics: Topics,
        say: Callable[[str, str], None] = lambda kind, detail: None,
        patience_s: float = 0.0,
        linger_s: float = 20.0,
    ) -> None:
        self.device, self.household = device, device.hookup.household
        self.emergency: str | None = None
        self.failure: Exception | None = None
        self._topics, self._say, self._linger_s = topics, say, linger_s
        self._guard = Guard(secrets.token_hex(4), device.hookup.limit_w)
        self._demand: Demand | None = None
        self._inbox: deque[tuple[Message, float]] = deque()
        self._outbox: deque[Message] = deque(maxlen=200)  # waits while the broker is away
        self._unsent_stop: Message | None = None  # apart, so that no flood of events can push it out
        self._stop_heard = False
        self._timer_test_s: float | None = None  # when the device's own timer must have acted
        self._reported: tuple = ()
        self._report_s = 0.0
        self._give_up_s: float | None = None  # set on leaving
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="gateway", daemon=True)
        self._will = Message(topics.status(self.household), OFFLINE.encode(), retained=True)
        wanted = {topics.stop: 1, topics.command(self.household): 0}
        self._link = Link(broker, wanted, self._receive, self._changed, self._will)
        self._network = Network([self._link], patience_s)
        device.log, device.alarm, device.wanted, device.wake = (
            self._log,
            self._alarm,
            self._wanted,
            self._woken.set,
        )

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            try:
                stack.enter_context(self._network)
            except SetupError:
                if not self._give_up_s:  # one that is only to make its device safe needs no bench
                    raise
            stack.enter_context(self.device)
            self._stack = stack.pop_all()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.let_go()
        with self._stack:
            self._thread.join()
            if self.device.hookup.armed and not self.device.live:
                self._link.publish(Message(self._topics.armed(self.household), b"", retained=True))
            self._link.publish_confirmed(self._will, timeout_s=1)  # no will follows a proper goodbye

    def let_go(self) -> None:
        """Obey nothing more, and make the device safe. For any thread."""
        self._give_up_s = self._give_up_s or time.monotonic() + self._linger_s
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
                self.device.reset()  # which frees its port for the next run, whatever else is waited for
                return
            self._woken.wait(_TICK_S)
            self._woken.clear()

    def _turn(self) -> None:
        answer = self._take_messages()
        if self._timer_test_s is not None and self._guard.mode != "stopped" and not self._give_up_s:
            self._test_timer(self._timer_test_s)
        else:
            self._timer_test_s = None
            self.device.serve(self._demand if self._wanted() else None)
        self._flush()
        self._report(answer)

    def _wanted(self) -> bool:
        self._guard.expire(_milliseconds(time.monotonic()))
        return self._guard.mode == "run" and not (self._stop_heard or self._give_up_s)

    def _take_messages(self) -> bool:
        """Returns whether one calls for an answer."""
        answer, self._stop_heard = False, False
        for _ in range(len(self._inbox)):
            message, heard_s = self._inbox.popleft()
            if message.topic == self._topics.stop:
                self._guard.stop(message.payload)
                answer = True
                if not message.payload:
                    self.emergency = None
                    self._mark_armed()
                continue
            with suppress(ValueError):
                fields = self._guard.command(message.payload, _milliseconds(heard_s))
                others = (fields[key] if is_number(fields.get(key)) else 0.0 for key in Setpoint._fields[1:])
                ttl_s = min(fields["ttl_s"], MAX_TTL_MS / 1000)
                self._demand, answer = Demand(Setpoint(self._guard.battery_w, *others), ttl_s), True
                self._timer_test_s = None
                if fields.get(LET_GO) is True:
                    self._demand = None
                elif fields.get(TEST_TIMER) is True and self.device.profile.has_timer:
                    self._timer_test_s = heard_s + (self.device.profile.dead_man_s or ttl_s) + 1
        return answer

    def _test_timer(self, due_s: float) -> None:
        """Leave the device as a killed gateway would, and then see whether it has let go by itself."""
        device, now_s = self.device, time.monotonic()
        self._wanted()
        if now_s < due_s:
            device.keep_quiet()
            return
        device.listen()
        fresh = device.meter.measured_s >= due_s
        if fresh or now_s > due_s + device.profile.max_age_s:
            now_s = time.monotonic()
            verdict = "timer_acted" if fresh and device.is_idle(now_s) else "timer_failed"
            self._log(verdict, f"left alone, it reports {device.meter.power_w(now_s):g} W")
            self._timer_test_s = self._demand = None
            device.reset()  # which also clears the protection that the timer has latched

    def _report(self, answer: bool) -> None:
        device, now_s = self.device, time.monotonic()
        hookup, profile, problem = device.hookup, device.profile, device.problem(now_s)
        readings = {name: device.meter.value(name, now_s) for name in profile.reported}
        state = (self._guard.mode, device.live, problem, device.meter.measured_s)
        if not (answer or state != self._reported or now_s >= self._report_s):
            return
        self._reported, self._report_s = state, now_s + HEARTBEAT_S
        behind = Behind(
            armed=hookup.armed,
            live=device.live,
            timer=profile.has_timer,
            reads_back=profile.reads_back,
            drives=profile.drives,
            modelled=tuple(name for name in ("battery_w", "soc") if name not in readings),
        )
        if problem:
            behind = replace(behind, fault=problem.fault[:1000], remedy=problem.remedy[:1000])
        elif math.isfinite(device.meter.measured_s):
            behind = replace(behind, age_s=round(now_s - device.meter.measured_s, 3))
        if hookup.armed:
            readings = dict.fromkeys(("max_discharge_w", "max_charge_w"), hookup.limit_w) | readings
        fields = json.loads(self._guard.telemetry(_milliseconds(now_s), readings))
        self._link.publish(
            _json(self._topics.telemetry(self.household), fields | {"gateway": asdict(behind)})
        )

    def _alarm(self, why: str) -> None:
        if self.emergency is None:
            self.emergency = why
            self._log("kit_emergency", why)
            stop = emergency_text(self.household, why).encode(errors="replace")
            self._unsent_stop = Message(self._topics.stop, stop, retained=True)
        self._guard.stop(b"emergency")

    def _log(self, kind: str, detail: str) -> None:
        self._outbox.append(_json(self._topics.event(self.household), {"kind": kind, "detail": detail[:600]}))
        self._say(kind, detail)

    def _flush(self) -> None:
        while self._outbox and self._link.up:
            self._link.publish(self._outbox.popleft())
        if self._unsent_stop and self._link.up:
            self._link.publish(self._unsent_stop)
            self._unsent_stop = None

    def _receive(self, message: Message) -> None:
        self._inbox.append((message, time.monotonic()))
        if message.topic == self._topics.stop and message.payload:
            self._stop_heard = True
        self._woken.set()

    def _changed(self, up: bool) -> None:
        if up:
            self._link.publish(self._will._replace(payload=ONLINE.encode()))
            self._mark_armed()

    def _mark_armed(self) -> None:
        """So that `feederlab stop` misses the device if this process is killed."""
        if self.device.hookup.armed:
            self._link.publish(Message(self._topics.armed(self.household), b"armed", retained=True))


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)


def _json(topic: str, fields: dict) -> Message:
    return Message(topic, compact_json(fields).encode())
