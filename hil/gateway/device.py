"""Driving a device by its profile, whatever carries the messages.

Nothing is switched on before the timer and every limit have been read back, and a device that cannot be seen
is not driven. An output that the gateway did not switch off itself stays off until a person clears that.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from hil.errors import Problem
from hil.gateway.limits import Limits
from hil.gateway.meter import Meter
from hil.gateway.parts import Write
from hil.gateway.profile import Profile
from hil.gateway.record import Record
from hil.gateway.settings import Setting, Terminals
from hil.gateway.voltage import ImposedVoltage
from hil.protocol import VOLTAGE, Setpoint


@dataclass(frozen=True)
class Hookup:
    """One device, and what it may do."""

    household: str
    profile: Profile
    armed: bool
    limit_w: float  # the most that it is asked for
    rated_w: float  # well above this is an emergency
    by_voltage: bool = False  # it imposes the bus voltage on a kit, and is asked for no power

    @property
    def drives(self) -> tuple[str, ...]:
        return (VOLTAGE,) if self.by_voltage else self.profile.drives


class Demand(NamedTuple):
    setpoint: Setpoint
    ttl_s: float


class GatewayDevice(ABC):
    """One thread calls `serve` again and again. The gateway sets the callables and the record."""

    log: Callable[[str, str], None]  # an event's kind and detail
    alarm: Callable[[str], None]  # an emergency; the device has been sent its safe values
    wanted: Callable[[], bool]  # whether the demand still holds, after a wait for the device
    wake: Callable[[], None]  # something has come in; for any thread
    attend: Callable[[], None]  # lets the gateway hear and report during a long wait for the device
    record: Record
    identity: str  # tells it from the bench's other devices

    def __init__(self, hookup: Hookup) -> None:
        self.hookup, self.profile, self.meter = hookup, hookup.profile, Meter(hookup.profile)
        self.live = False  # it has been driven, and has not been seen safe since
        self.held = False  # the bench is stopped or ending, so nothing but safe values may be written
        self.timer_due_s = math.inf  # from then on, a test of its own timer may have switched it off
        self.settings = [Setting(write) for write in self.profile.writes if hookup.armed]
        self.timers = [setting for setting in self.settings if setting.write.is_timer]
        self.switches = [setting for setting in self.settings if setting.write.is_switch]
        self.numbers = [s for s in self.settings if s not in (*self.timers, *self.switches)]
        # What says whether it is on: its switches, or with none its setpoints.
        driven = "bus_v" if hookup.by_voltage else "battery_w"
        self.outputs = self.switches or [s for s in self.numbers if s.write.setpoint == driven]
        drives = hookup.drives if hookup.armed else ()
        self._limits = Limits(self.profile, hookup.limit_w, hookup.rated_w, drives, time.monotonic())
        self._voltage = ImposedVoltage(self.profile, self.meter, self.settings) if VOLTAGE in drives else None
        self._terminals = {write: Terminals(write.max_v) for write in self.profile.writes if write.max_v}
        self._refresh_s = min(1.0, (self.profile.dead_man_s or math.inf) / 3)
        self._reported_s = self._lapsed_s = -math.inf
        self._safe_since_s = math.inf
        self._proven = False  # its safe values have been read back since it was last lost

    def __enter__(self) -> Self:
        return self

    @abstractmethod
    def __exit__(self, *_: object) -> None: ...

    @abstractmethod
    def serve(self, demand: Demand | None) -> None:
        """Drive the device, or with no demand make it safe, and take in its readings."""

    @abstractmethod
    def listen(self) -> None:
        """Take in its readings, and write no setting."""

    @abstractmethod
    def keep_quiet(self) -> None:
        """In place of `serve`: do nothing that would restart the device's own timer."""

    @abstractmethod
    def _send(self, setting: Setting, payload: str) -> None: ...

    def reset(self) -> None:
        """What the device holds is no longer known."""
        self.meter.forget()
        self._unprove()

    def clear_trip(self) -> None:
        """A person has cleared the stop."""
        self.record.clear()

    def _unprove(self) -> None:
        self._proven, self._safe_since_s = False, math.inf
        for setting in self.settings:
            setting.forget()

    def problem(self, now_s: float) -> Problem | None:
        """What keeps the device from being driven."""
        name = self.hookup.household
        if missing := self.meter.missing(now_s):
            remedy = (
                f"Check its power, its link and the profile's variables, and that it reports at least every "
                f"{self.profile.max_age_s:g} s."
            )
            return Problem(name, missing, remedy)
        if not self._proven:
            for setting in self.numbers:
                if not setting.confirmed:
                    return Problem(name, f"it is kept off: {setting.complaint()}", _remedy(setting.write))
        return None

    def is_settling(self, demand: Demand, now_s: float) -> bool:
        """Whether its readings are not yet those at the voltage that was asked for."""
        return self._voltage is not None and not self._voltage.has_reached(demand.setpoint.bus_v, now_s)

    def is_idle(self, now_s: float) -> bool:
        seen_off = bool(self.switches) and all(s.source and s.is_safe and s.confirmed for s in self.switches)
        return self._limits.is_idle(self.meter.power_w(now_s), seen_off)

    def make_safe(self) -> None:
        self._put_safe([*reversed(self.switches), *reversed(self.numbers)])
        self._safe_since_s = min(self._safe_since_s, time.monotonic())

    def _put_safe(self, settings: Iterable[Setting]) -> None:
        for setting in settings:
            watched = setting.confirmed and not setting.write.topic  # an instrument is read back all the time
            self._put(setting, str(setting.write.safe), math.inf if watched else self._refresh_s)

    def _drive(self, demand: Demand | None) -> None:
        now_s = time.monotonic()
        if self._proven and self.meter.missing(now_s):
            self._unprove()
        if demand is None or self.problem(now_s):
            self._limits.asked(0.0, now_s)
            self.make_safe()
            return
        numbers = self.numbers
        if self._voltage:
            bus_v = self._voltage.ramp(demand.setpoint.bus_v, now_s)
            demand = demand._replace(setpoint=demand.setpoint._replace(battery_w=0.0, bus_v=bus_v))
            numbers = self._voltage.in_order(numbers)
        self._limits.asked(demand.setpoint.battery_w, now_s)
        self._proven, refresh_s = True, min(self._refresh_s, demand.ttl_s / 4)
        payloads = {setting: self._payload(setting, demand, now_s) for setting in self.settings}
        for timer in self.timers:
            # Some converters restart a reversion timer only when it is written.
            stays = timer.source and timer.confirmed and timer.write != self.profile.reverting_timer
            self._put(timer, payloads[timer], math.inf if stays else refresh_s)
        idle = all(payloads[setting] == setting.write.safe for setting in (*self.numbers, *self.switches))
        if idle and self._awaits_report(now_s):
            self._put_safe(self.numbers)
            return
        if idle or not all(timer.confirmed for timer in self.timers):
            self.make_safe()
            return
        self._put_safe(switch for switch in self.switches if payloads[switch] == switch.write.safe)
        for number in numbers:
            self._put_live(number, payloads[number], refresh_s)
        if any(number.is_safe and payloads[number] != number.payload for number in self.numbers):
            return  # it waits for its turn in the device's queue
        for switch in self.switches:
            if payloads[switch] != switch.write.safe and (not switch.is_safe or self._may_switch_on()):
                # Repeating ON would undo a trip, so it is repeated only if the switch is not read back, or to
                # restart the timer of a device on MQTT.
                repeats = not switch.source or (switch.write.topic and self.profile.has_timer)
                self._put_live(switch, payloads[switch], refresh_s if repeats else math.inf)

    def _awaits_report(self, now_s: float) -> bool:
        """Whether its switches stay on at a setpoint of zero, since the gateway's OFF would hide a trip before it."""
        return False

    def _may_switch_on(self) -> bool:
        off = [switch for switch in self.switches if switch.is_safe]
        return all(number.holds for number in self.numbers) and all(s.confirmed or s.write.topic for s in off)

    def _put_live(self, setting: Setting, payload: str, refresh_s: float) -> None:
        if not self.wanted():
            self.make_safe()
            return
        if setting.write.is_switch or not self.switches:
            self.live = True
        self._safe_since_s = math.inf
        self._put(setting, payload, refresh_s)

    def _put(self, setting: Setting, payload: str, refresh_s: float) -> None:
        now_s, gap_s, is_safe = time.monotonic(), self.profile.gap_s, payload == setting.write.safe
        if payload != setting.payload:
            # Nothing delays the first safe value.
            wait_s = 0.0 if is_safe or setting.write.is_switch else gap_s
        elif gap_s and not self.profile.has_timer:  # repeats would fill its queue, ahead of the next stop
            shown = setting.source and setting.confirmed
            wait_s = math.inf if shown else max(refresh_s, gap_s * len(self.settings))
        else:
            wait_s = refresh_s
        if now_s - setting.sent_s >= wait_s:
            self._notice_lapse(now_s)
            self._send(setting, payload)

    @property
    def _timer_s(self) -> float:
        """What the device's own timer is set to; before that is known, the least that it can be."""
        writes = [(timer.write, timer.payload) for timer in self.timers]
        set_s = ((write.level(sent) if sent else write.min) / write.scale for write, sent in writes)
        return min(set_s, default=self.profile.dead_man_s or math.inf)

    def _notice_lapse(self, now_s: float) -> None:
        """Whether a setpoint has gone unrepeated for so long that the device's timer may have acted."""
        fed = [s for s in self.outputs if s.payload and not s.is_safe]
        fed += [timer for timer in self.timers if fed and timer.write == self.profile.reverting_timer]
        if any(now_s - setting.sent_s >= 0.7 * self._timer_s for setting in fed):
            self._lapsed_s = now_s

    def _found_off(self, output: Setting) -> None:
        """The device shows that an output is off, which the gateway had not asked for."""
        now_s, where = time.monotonic(), output.write.where
        if where not in self.record.on:
            return
        self._notice_lapse(now_s)
        assert output.source is not None
        lapsed = not output.write.is_switch and now_s - self._lapsed_s <= output.source.max_age_s
        tested = now_s >= self.timer_due_s and not any(each.watchdog for each in self.profile.protections)
        if not (lapsed or tested):
            self._went_off(f"{where} went off by itself: a protection tripped, or someone switched it")
            return
        self.record.mark(where, on=False)
        if not tested:
            self.log("instrument_watchdog", f"its timer zeroed {where} while the gateway was silent")

    def _went_off(self, why: str) -> None:
        """The safe values follow in the gateway's next turn."""
        if not self.record.tripped:
            try:
                self.record.trip(why)
            finally:
                self.alarm(why)
                self.wake()

    def _mark_on(self, setting: Setting) -> None:
        """Called before the write, so that a killed gateway cannot leave an output on with no record of it."""
        if setting in self.outputs and setting.source and setting.write.where not in self.record.on:
            self.timer_due_s = math.inf
            self.record.mark(setting.write.where, on=True)

    def _payload(self, setting: Setting, demand: Demand, now_s: float) -> str:
        write, setpoint = setting.write, demand.setpoint
        value = demand.ttl_s if write.is_timer else getattr(setpoint, write.setpoint)
        if write.per and value:
            if write in self._terminals:
                divisor = self._terminals[write].volts_at(value)
            else:
                divisor = setpoint.bus_v if write.per == "bus_v" else self.meter.value(write.per, now_s)
            if not divisor > 0:
                return str(write.safe)
            value /= divisor
        return setting.payload_for(write.value_for(value))

    def _judge(self) -> None:
        """After anything has been heard."""
        now_s = time.monotonic()
        danger = self._limits.excess(self.meter, now_s)
        if self.meter.measured_s > self._reported_s and not self.meter.missing(now_s):
            self._reported_s, power_w = self.meter.heard_s, self.meter.power_w(now_s)
            if self._voltage:
                danger = self._voltage.danger(now_s) or danger
            else:
                danger = danger or self._limits.disobedience(power_w, now_s)
            if short := self._limits.shortfall(power_w):
                self._fell_short(short)
            for write, terminals in self._terminals.items():
                terminals.learn(self.meter.value(str(write.per), now_s), power_w)
            # A kit at rest draws no power even if its supply is still on, so the output must be seen off.
            is_off = not self._voltage or all(output.confirmed for output in self.outputs)
            if self.meter.measured_s > self._safe_since_s and self.is_idle(now_s) and is_off:
                self.live = False
        for setting in self.settings:
            # Timed by the device's last report, so that a silent device counts as stale and not as disobedient.
            # A switch on MQTT is never overdue, since it reports only its changes.
            overdue = setting.overdue(self.meter.measured_s)
            if self._proven and overdue and not (setting.write.topic and setting.write.is_switch):
                danger = danger or f"{setting.complaint()}. {_remedy(setting.write)}"
        if danger:
            self.live = self.live or (self.hookup.armed and not self.is_idle(now_s))
            self._trip(danger)

    def _fell_short(self, how: str) -> None:
        """No emergency, since a full battery does the same."""
        if any(entry.clears for entry in self.profile.setup):  # the next start would lift a trip unseen
            self._went_off(f"{how}, so a protection may have tripped")
        else:
            self.log("kit_not_following", f"{how}; check its wiring, its mode and its battery")

    def _trip(self, why: str) -> None:
        try:
            self.make_safe()
        finally:
            self.alarm(why)


def _remedy(write: Write) -> str:
    return (
        write.remedy or "Check that the profile fits this model, and that the device takes remote commands."
    )
