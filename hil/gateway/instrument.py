"""A device that answers only when asked: one instrument, or several that play one battery.

Connecting, watching the protections and switching on are all here, because together they keep a tripped output off.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from hil.errors import Problem
from hil.gateway.device import Demand, GatewayDevice, Hookup
from hil.gateway.parts import Place, SetupEntry, level
from hil.gateway.ports.connections import Connections
from hil.gateway.ports.port import PortFault, Unimplemented
from hil.gateway.reversion import Reversion
from hil.gateway.settings import Setting
from hil.gateway.setup import InstrumentSetup
from hil.gateway.statuses import ProtectionStatus
from hil.protocol import Rejected

POLL_S = 0.2
_RETRY_S = 0.5
_FAULTS, _FAULTS_WITHIN_S = 5, 60.0  # an output that keeps failing is not switched on for ever
_SILENT_S = 10.0  # after this, an instrument that does not answer is sent OFF as well as zero
_NO_TIMER = "It would stay on if this computer failed. To accept that, copy the profile without its timer."
_REMEDIES = {
    "mismatch": "Check that the profile and its variables fit this model, and that it takes remote commands.",
    "error": "Check the profile's variables against the instrument's range, and clear its alarms.",
    "garbage": "Check the cable, the serial settings, and that no other program talks to it.",
}


class Instrument(GatewayDevice):
    def __init__(self, hookup: Hookup, addresses: str, place: str) -> None:
        """`addresses` has one for each of the profile's instruments, with commas between."""
        super().__init__(hookup)
        self._ports = Connections(self.profile, addresses, place, lambda: self.attend())
        self._setup = InstrumentSetup(self.profile.setup, self._ports, hookup.armed)
        self.identity = self._ports.addresses
        self._known: set[str] = set()  # those that have been identified, and so may be written to
        self._fault: PortFault | None = None
        self._ready = self._is_set_up = False
        self._was_set_up = False  # by this gateway, since a person last cleared a trip
        self._due_s = self._answered_s = -math.inf
        self._statuses = [ProtectionStatus(each) for each in self.profile.protections if hookup.armed]
        self._watched_s = -math.inf  # when the protections were last read
        self._fell_silent = True  # the gateway did, for long enough to latch the instrument's watchdog
        self._reversion = self._reversion_of_profile()
        self._timer_failure: str | None = None
        self._timer_tried = False
        self._faults_s: deque[float] = deque(maxlen=_FAULTS)

    def __exit__(self, *_: object) -> None:
        self.reset()

    def serve(self, demand: Demand | None) -> None:
        with self._guarded():
            if self._ready and not (self._is_set_up or self.held):
                self._set_up()
            if self._ready:
                before = [setting.payload for setting in self.settings]
                self._drive(demand)
                if time.monotonic() >= self._due_s or before != [s.payload for s in self.settings]:
                    self._poll()
            elif time.monotonic() >= self._due_s:
                self._connect()

    def listen(self) -> None:
        with self._guarded():
            if self._ready:
                self._measure(lambda: None)

    def keep_quiet(self) -> None:
        """Even a query restarts some instruments' timers."""

    def reset(self) -> None:
        super().reset()
        self._ready, self._is_set_up, self._fell_silent = False, False, True
        self._ports.close()  # or an answer that comes late would be taken for the next one

    def clear_trip(self) -> None:
        super().clear_trip()
        self._is_set_up = self._was_set_up = False
        for status in self._statuses:
            status.clear()

    def problem(self, now_s: float) -> Problem | None:
        if self._ready and self._timer_failure and not self.held:
            return Problem(self.hookup.household, self._timer_failure, _NO_TIMER)
        if self._ready and (self._is_set_up or self.held):
            return super().problem(now_s)
        fault = self._fault or PortFault("lost", "the instrument is being set up")
        remedy = fault.remedy or _REMEDIES.get(fault.kind, "Check its power, its cable and its address.")
        return Problem(self.hookup.household, str(fault), remedy)

    def _reversion_of_profile(self) -> Reversion | None:
        for timer in self.timers:
            name, power = timer.write.instrument, self.meter.sources.get("battery_w")
            own = [s for s in self.numbers if (s.write.setpoint, s.write.instrument) == ("battery_w", name)]
            if own and timer.write == self.profile.reverting_timer:
                power = power if power and power.instrument == name else None
                return Reversion(self._ports.by_name[name], timer, own[0], power)
        return None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except PortFault as fault:
            self._fail(fault)

    def _fail(self, fault: PortFault) -> None:
        was_driven = self._ready and self.live
        self._shut_off(answers=fault.kind in ("error", "mismatch"))
        if self._fault is None or fault.kind != self._fault.kind:
            self.log(f"instrument_{fault.kind}", str(fault))
        self.reset()
        now_s = time.monotonic()
        self._fault, self._due_s = fault, now_s + (0 if was_driven else _RETRY_S)
        if was_driven:
            self._faults_s.append(now_s)
            if len(self._faults_s) == _FAULTS and now_s - self._faults_s[0] < _FAULTS_WITHIN_S:
                self.alarm(f"it failed {_FAULTS} times within a minute; the last time, {fault}")

    def _shut_off(self, answers: bool) -> None:
        """The instrument at fault comes last, so that it cannot hold up its partner."""
        faulty = self._ports.last_asked
        for name in sorted(self._known, key=lambda name: name == faulty):
            own = [s for s in (*self.switches, *self.numbers) if s.write.instrument == name]
            with suppress(PortFault):
                if answers or name != faulty:
                    for setting in own:
                        self._send(setting, str(setting.write.safe))
                    continue
            self._shut_off_blindly(own)

    def _shut_off_blindly(self, own: list[Setting]) -> None:
        """Writes the safe values without reading them back, since an instrument that does not answer may obey.

        Where a setpoint of zero stops the power, the switch is left on for a while. If the switch is off when the
        instrument answers again, the gateway then knows that a person or a protection did that.
        """
        zeroes = any(s.write.setpoint == "battery_w" and not s.write.is_switch for s in own)
        waits = zeroes and self.wanted() and time.monotonic() - self._answered_s < _SILENT_S
        for setting in own:
            if not (waits and setting.write.is_switch and setting.write.where in self.record.on):
                with suppress(PortFault):
                    self._ports.of(setting.write).write(setting.write, str(setting.write.safe), once=True)

    def _connect(self) -> None:
        faults = {}
        for name, port in self._ports.by_name.items():  # each one, so that those that answer are shut off
            try:
                port.open()
                self._setup.identify(name)
                self._known.add(name)
            except PortFault as fault:
                faults[name] = fault
        if faults:
            self._ports.last_asked = name = next(iter(faults))
            raise faults[name]
        # On a device with no switch, only a changed setup shows that someone else has taken control.
        enabled = not self.switches and bool(self.record.on or self._was_set_up)
        self._prove_safe(self.switches or self.numbers)
        for entry in self._setup.constants if enabled else ():
            self._check_constant(entry)
        self._check_protections()
        if not self.held:
            self._set_up()
        self.make_safe()
        self._poll()
        if self._fault:
            self.log("instrument_connected", "it answers again, and has been set up anew")
        self._fault, self._ready = None, True

    def _set_up(self) -> None:
        """With the output off, since only then may a mode change. A limit may be refused in the wrong mode."""
        self._check_protections()
        self._write_setup()
        self._prove_safe(self.numbers)
        if self._reversion and not self._timer_tried and not self.held:
            self._try_timer(self._reversion)
        self._is_set_up = self._was_set_up = not self.held

    def _write_setup(self) -> None:
        self._setup.write(may_clear=not self._was_set_up, is_held=lambda: self.held)

    def _try_timer(self, reversion: Reversion) -> None:
        def pause(seconds: float) -> None:
            end_s = time.monotonic() + seconds
            while time.monotonic() < end_s and not self.held:
                time.sleep(0.02)
                self.attend()

        self.live = True
        failure = reversion.failure(self.hookup.limit_w, pause)
        self._unprove()
        self._prove_safe(self.numbers)
        self._check_protections()
        if self.held:
            return
        self._timer_tried = True
        if changed := next(filter(None, map(self._setup.misfit, self._setup.constants)), None):
            failure = f"once it had run out, {changed}"
            reversion.disable()
            self._write_setup()
        self._timer_failure = failure and f"it is kept at 0 W, because its timer does not act: {failure}"
        self.record.note_timer(not failure)
        if self._timer_failure:
            self.log("timer_failed", f"{self._timer_failure}. {_NO_TIMER}")

    def _prove_safe(self, settings: Iterable[Setting]) -> None:
        for setting in settings:
            self._put_safe([setting])
            for _ in range(3):  # a setting may take a moment
                if not setting.confirmed:
                    time.sleep(0.05)
                    self._read_back(setting)
            if not setting.confirmed:
                raise PortFault("mismatch", f"it is kept off: {setting.complaint()}")

    def _constants_due(self) -> list[SetupEntry]:
        """The constants to read back in this poll, which reveals a restart or a change on the front panel.

        Each poll reads one in turn. On a device with no switch it reads all, since one of them enables the output.
        """
        if not self._is_set_up or self.record.tripped:
            return []
        self._setup.constants.rotate()
        return list(self._setup.constants)[: 1 if self.switches else None]

    def _check_constant(self, entry: SetupEntry) -> None:
        if self.switches and not self.record.on:
            self._setup.verify(entry)
        elif misfit := self._setup.misfit(entry):
            # To set it back and go on would override whoever changed it.
            self._went_off(f"{misfit}: it restarted, or someone changed that")

    def _check_protections(self) -> None:
        began_s = time.monotonic()
        latched = [
            status for status in self._statuses if self._read_status(status) & status.protection.watchdog
        ]
        self._fell_silent |= time.monotonic() - self._watched_s >= 0.9 * self._timer_s
        self._watched_s = began_s
        for status in latched:
            self._lift_watchdog(status)
        self._fell_silent &= bool(latched) and self.held  # during a stop, the latch is cleared only later

    def _read_status(self, status: ProtectionStatus) -> int:
        try:
            text = self._ports.of(status.protection).read(status.protection)
        except Unimplemented:
            return 0
        if not math.isfinite(value := level(text)):
            raise PortFault("garbage", f"{status.protection.where} is {text[:60]!r}")
        if why := status.trip(int(value), driven=bool(self.record.on)):
            self._went_off(why)
        return int(value)

    def _lift_watchdog(self, status: ProtectionStatus) -> None:
        protection = status.protection
        if not self._fell_silent:
            self._went_off(f"{protection.where} shows its watchdog, although the gateway was not silent")
        self._prove_safe(self.outputs)  # or the old setpoint would flow again
        self._read_status(status)  # the command would lift any other trip too
        if self.held:
            return
        port = self._ports.of(protection)
        port.write(Place(scpi=protection.clear), "")
        port.check()
        self.record.note_timer(True)
        self.log(
            "instrument_watchdog", "its watchdog latched while the gateway was silent, and has been cleared"
        )

    def _may_switch_on(self) -> bool:
        if not (super()._may_switch_on() and all(number.confirmed for number in self.numbers)):
            return False
        for entry in self._setup.constants:
            self._setup.verify(entry)
        self._check_protections()
        return self.wanted()

    def _send(self, setting: Setting, payload: str) -> None:
        write, is_safe = setting.write, payload == setting.write.safe
        if write.where in self.record.on:
            self._read_back(setting)  # first, or the write would hide that it has just gone off
            if is_safe:
                self.record.mark(write.where, on=False)
        if not is_safe:
            if self.record.tripped:
                return
            self._mark_on(setting)
        port = self._ports.of(write)
        if write.is_switch and not is_safe:
            self._switch_on(setting, payload)
        else:
            port.write(write, payload)
        setting.sent(payload, time.monotonic())
        port.check()
        setting.step = write.step or port.step(write)
        self._read_back(setting)

    def _switch_on(self, switch: Setting, payload: str) -> None:
        """If only the answer was lost, the output may have gone on and tripped. So it is not simply sent again."""
        assert switch.source is not None
        for _ in range(3):
            try:
                return self._ports.of(switch.write).write(switch.write, payload, once=True)
            except PortFault as fault:
                if fault.kind != "timeout":
                    raise
            self._check_protections()
            is_off = switch.is_off(level(self._ports.of(switch.write).read(switch.source)))
            if not (is_off and self.profile.protections and self.wanted()):
                break
        return None

    def _read_back(self, setting: Setting) -> None:
        assert setting.source is not None
        text = self._ports.of(setting.write).read(setting.source)
        if not math.isfinite(value := setting.source.scale * level(text)):
            raise PortFault("garbage", f"{setting.source.where} is {text[:60]!r}")
        reconnected = setting.payload is None and setting.write.is_switch
        changed = not setting.shows(value, time.monotonic())
        if (changed or reconnected) and setting in self.outputs and setting.is_off(value):
            self._found_off(setting)

    def _poll(self) -> None:
        self._due_s = time.monotonic() + POLL_S
        written = [setting for setting in self.settings if setting.payload is not None]
        places = [*self.meter.sources.values(), *(s.source for s in written if s.source)]
        constants = self._constants_due()
        places += [source for entry in constants if (source := entry.shown_at)]
        with self._ports.together([*places, *self.profile.protections]):
            self._check_protections()  # first, since it names the cause of an output that is off
            for entry in constants:
                self._check_constant(entry)
            for setting in written:
                self._stay_wanted()
                self._read_back(setting)
            self._measure(self._stay_wanted)
        self._answered_s = time.monotonic()
        if self._reversion and self.record.on and (stall := self._reversion.stall(self._answered_s)):
            self.record.note_timer(False)
            self._trip(stall)

    def _measure(self, between: Callable[[], None]) -> None:
        for name, source in self.meter.sources.items():
            between()
            try:
                self.meter.take(name, self._ports.of(source).read(source).encode(), time.monotonic())
            except Rejected as error:
                raise PortFault("garbage", f"{source.where}: {error}") from None
        self._judge()

    def _stay_wanted(self) -> None:
        """A slow instrument's round of queries must not hold back a stop or the dead-man timer."""
        if self.live and not self.wanted():
            self.make_safe()
