"""The bridge's side of one kit that speaks the feederlab protocol.

Telemetry counts only from a boot that has answered a command addressed to it. Until then the boot is a
candidate: it is sent commands, and the boot in the loop carries on. So a replayed or stray message can
neither move a battery nor lock the real kit out, and a real reboot costs one round trip.
"""

import math
from collections import deque
from dataclasses import dataclass, field, replace

from hil.bridge.peer import Fit, Order, Peer
from hil.errors import Problem
from hil.protocol import (
    LET_GO,
    NOISE_W,
    OFFLINE,
    ONLINE,
    VOLTAGE,
    Message,
    Rejected,
    Setpoint,
    Telemetry,
    Topics,
    decode_event,
    decode_telemetry,
    encode_command,
    excerpt,
)

_NUDGE_S = 0.25  # least time between commands that a candidate's own messages provoke
_LEAD = 0.015  # how far one command moves the voltage towards rest, for a kit at its full power
_REMEMBERED = 512  # commands that may be under way to one kit


@dataclass(eq=False)
class _Boot:
    """What is known of a kit from one restart to the next."""

    name: str | int
    n: int
    heard_s: float
    seq: int | None  # as it last reported; at first that may be left over from another run
    mode: str
    pending: dict[int, tuple[float, Order]] = field(default_factory=dict)  # seq: when sent, and what

    def take(self, telemetry: Telemetry, now_s: float) -> None:
        self.n, self.heard_s, self.seq, self.mode = telemetry.n, now_s, telemetry.seq, telemetry.mode


class NativeKit(Peer):
    def __init__(
        self, household: str, kind: str, fit: Fit, topics: Topics, run: str, ttl_s: float, watch: bool = True
    ) -> None:
        """With `watch`, commands that others publish for this kit are noticed and logged."""
        super().__init__(household, kind, fit)
        self._run, self._ttl_s, self._watch = run, ttl_s, watch
        self._command_topic = topics.command(household)
        self._telemetry_topic = topics.telemetry(household)
        self._status_topic = topics.status(household)
        self._event_topic = topics.event(household)
        self._trusted: _Boot | None = None
        self._candidate: _Boot | None = None
        self._past_boots: deque[str | int] = deque(maxlen=16)  # the last is the latest to have been trusted
        self._own_commands: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._seq = 0
        self._released = False
        self._last: Telemetry | None = None
        self._zero_seq = 0  # that of the first command for zero power
        self._answered_step = -1
        self._nudged_s = -math.inf
        self._last_rejection = ""

    def subscriptions(self) -> dict[str, int]:
        watched = {self._command_topic: 0} if self._watch else {}
        return {self._telemetry_topic: 0, self._status_topic: 1, self._event_topic: 0, **watched}

    def command(self, now_s: float) -> None:
        if self._trusted and self._candidate and now_s - self._candidate.heard_s > self._ttl_s:
            self._candidate = None
        for boot in (self._trusted, self._candidate):
            if boot:
                self._command(boot, now_s)

    def release(self, now_s: float) -> None:
        if (last := self.order) and not self._released:
            # As a new step, for a kit that takes its setpoint once a step.
            zero = Setpoint(bus_v=last.setpoint.rest_v or last.setpoint.bus_v)
            self.order, self.heeded = Order(last.step + 1, last.dt_s, zero, LET_GO), False
            self.answer, self._answered_step, self._released = None, last.step, True
            self.zero_asked_s, self._zero_seq = now_s, self._seq + 1
        elif self._last and self.zero_asked_s is None:  # never commanded, so its last report counts
            self.zero_asked_s = now_s
            self._confirm_zero(self._last)
        elif last and self._last and self.fit.by_voltage and not (self.at_zero or self.behind):
            # If the kit goes on answering the voltage, move that to where the kit gives no power.
            share = min(max(self._last.reading.battery_w / self.fit.limit_w, -1.0), 1.0)
            self.order = replace(last, setpoint=Setpoint(bus_v=last.setpoint.bus_v * (1 + _LEAD * share)))
        self.command(now_s)

    def not_ready(self, now_s: float) -> Problem | None:
        boot = self._candidate
        if boot is None or now_s - boot.heard_s > max(self._ttl_s, 2.0):
            remedy = "Power the kit, and check its id, its broker and the bench's name."
            if self._last_rejection:
                remedy = f"Its last message was rejected: {self._last_rejection}."
            return Problem(self.household, f"no telemetry on {self._telemetry_topic}", remedy)
        if self.behind and self.behind.fault:
            return Problem(self.household, self.behind.fault, self.behind.remedy)
        if self.behind and (VOLTAGE in self.behind.drives) != self.fit.by_voltage:
            remedy = "Give the scenario's `couple` and the gateway's --couple the same value."
            fault = f"its gateway imposes {'no' if self.fit.by_voltage else 'a'} voltage"
            return Problem(self.household, fault, remedy)
        if boot.mode == "stopped":
            remedy = "Release its own stop switch, or run `feederlab stop --clear` while the bench waits."
            return Problem(
                self.household, f"the kit says on {self._telemetry_topic} that it is stopped", remedy
            )
        return self.monitor.problem(now_s) if self.monitor else None

    def silence(self, now_s: float) -> str | None:
        boot = self._trusted or self._candidate
        if boot is None or now_s - boot.heard_s > self._ttl_s:
            return f"no valid telemetry on {self._telemetry_topic} for {self._ttl_s:g} s"
        if not self._trusted and any(now_s - sent_s > self._ttl_s for sent_s, _ in boot.pending.values()):
            return f"no answer to the commands on {self._command_topic} for {self._ttl_s:g} s"
        return None

    def go_stale(self, why: str, now_s: float) -> None:
        super().go_stale(why, now_s)
        if self._trusted:  # it must answer again before it is believed again
            self._trusted, self._candidate = None, self._candidate or self._trusted

    def _command(self, boot: _Boot, now_s: float) -> None:
        if self.order is None:
            return
        self._seq += 1
        if self._seq == boot.seq:  # telemetry names no run, so the old number would pass for an answer
            self._seq += 1
        payload = encode_command(
            self.fit.to_kit(self.order.setpoint),
            run=self._run,
            seq=self._seq,
            boot=boot.name,
            echo=boot.n,
            ttl_s=self._ttl_s,
            step=self.order.step,
            dt_s=self.order.dt_s,
            flag=self.order.flag if self.behind else None,
            by_voltage=self.fit.by_voltage and self.order.flag != LET_GO,
        )
        boot.pending[self._seq] = (now_s, self.order)
        if len(boot.pending) > _REMEMBERED:
            del boot.pending[next(iter(boot.pending))]
        self.tally.commands += 1
        self.tally.lost += 1  # until it is answered
        if self._watch:
            self._own_commands.append(payload)
        self.send(Message(self._command_topic, payload))

    def is_echo(self, message: Message) -> bool:
        if message.topic != self._command_topic or message.payload not in self._own_commands:
            return False
        self._own_commands.remove(message.payload)
        return True

    def _receive(self, message: Message, now_s: float) -> None:
        if message.topic == self._status_topic:
            self._status(message)
        elif message.topic == self._event_topic:
            if not message.retained:
                kind, detail = decode_event(message.payload)
                self.tally.rejected += kind.startswith("message_")
                self.log(kind, detail)
        elif message.topic == self._command_topic:
            kind = "retained" if message.retained else "foreign"
            raise Rejected(kind, f"a command that this bench did not just send: {excerpt(message.payload)}")
        else:
            try:
                if message.retained:
                    raise Rejected("retained", "retained telemetry is of unknown age")
                self._telemetry(decode_telemetry(message.payload, self.fit.needs_soc), now_s)
            except Rejected as error:
                self._last_rejection = str(error)
                raise

    def _status(self, message: Message) -> None:
        """A status is only ever logged: a will can come late, or never."""
        word = message.payload[:16].decode(errors="replace")
        if word not in (ONLINE, OFFLINE):
            raise Rejected("malformed" if word else "empty", f"not a status: {excerpt(message.payload)}")
        if self.order and not message.retained:
            self.log(f"kit_{word}", f"said so on {message.topic}")

    def _telemetry(self, telemetry: Telemetry, now_s: float) -> None:
        # Checked even in a message that is then rejected, since a false alarm costs less than a missed one.
        if excess := self.fit.excess(telemetry.reading.battery_w):
            self.alarm(excess)
        reading = self.fit.to_household(telemetry.reading)
        boot = self._boot_of(telemetry, now_s)
        self.behind = behind = telemetry.gateway
        self.heard_s, self._last = now_s, telemetry
        if self.zero_asked_s is not None:
            self._confirm_zero(telemetry)
        if behind and behind.fault:
            boot.take(telemetry, now_s)
            if self.order:
                self.go_stale(behind.fault, now_s)
            return
        sent = boot.pending.get(telemetry.seq) if telemetry.seq is not None else None
        if boot is self._trusted and sent is None and telemetry.seq != boot.seq:
            if telemetry.seq is None or telemetry.seq < (boot.seq or 0):
                raise Rejected("late", f"it answers seq {telemetry.seq}, after the answer to {boot.seq}")
            raise Rejected("foreign", f"it answers seq {telemetry.seq}, which this bench did not send")
        if sent is not None and now_s - sent[0] > self._ttl_s:
            if boot is self._trusted:
                raise Rejected("late", f"it answers seq {telemetry.seq} after {now_s - sent[0]:.1f} s")
            sent = None  # a returning kit still names the last command that it took
        boot.take(telemetry, now_s)

        answers = sent is not None and self._acknowledge(boot, *sent, now_s)
        if boot is self._trusted:
            if self.mode != boot.mode and self.mode in ("run", "safe", "stopped"):
                self.log("kit_mode", f"from {self.mode} to {boot.mode}")
            self.mode = boot.mode
            self._record(reading, now_s, answers, telemetry.settling)
        elif self.order and now_s - self._nudged_s > _NUDGE_S:
            self._nudged_s = now_s
            self._command(boot, now_s)

    def _confirm_zero(self, telemetry: Telemetry) -> None:
        """A report sent before the stop arrived confirms nothing, and a later report may undo a confirmation."""
        behind = telemetry.gateway
        heeded = telemetry.mode != "run" or (telemetry.seq or 0) >= self._zero_seq
        idle_w = max(NOISE_W, 0.02 * self.fit.limit_w)
        if behind:
            self.at_zero = heeded and not behind.live
        else:  # the band doubles once it has confirmed, or sensor noise would turn the warning on and off
            self.at_zero = heeded and abs(telemetry.reading.battery_w) <= idle_w * (1 + self.at_zero)

    def _boot_of(self, telemetry: Telemetry, now_s: float) -> _Boot:
        """The boot that a message belongs to; raises `Rejected` unless the message is that boot's newest."""
        name, n = telemetry.boot, telemetry.n
        for boot in (self._trusted, self._candidate):
            if boot is None or boot.name != name:
                continue
            if n > boot.n:
                return boot
            # After a silence the count may start anew, or one wrong n would shut the kit out for good.
            if boot is self._trusted or now_s - boot.heard_s <= self._ttl_s:
                raise Rejected("duplicate" if n == boot.n else "reordered", f"n is {n}, after {boot.n}")
        if self._trusted and name in self._past_boots:
            raise Rejected("late", f"it is from boot {name!r}, before the kit restarted")
        if self._past_boots and name != self._past_boots[-1]:
            self.log("kit_new_boot", f"boot {name!r} spoke; it is not believed until it answers a command")
        self._candidate = _Boot(name, n, now_s, telemetry.seq, telemetry.mode)
        return self._candidate

    def _acknowledge(self, boot: _Boot, sent_s: float, order: Order, now_s: float) -> bool:
        """Book the answer to a command. Returns whether that was a command of the current order."""
        boot.pending = {seq: sent for seq, sent in boot.pending.items() if seq > (boot.seq or 0)}
        self.tally.lost -= 1
        self.tally.round_trips_s.append(now_s - sent_s)
        if boot is not self._trusted:
            if self._past_boots and boot.name != self._past_boots[-1]:
                self.log("kit_rebooted", f"boot {boot.name!r} replaces {self._past_boots[-1]!r}")
            self._past_boots.append(boot.name)
            self._trusted, self._candidate = boot, None
        step = order.step
        if self.order and step != self.order.step and step > self._answered_step:
            self.log("message_late", f"the first answer for step {step} came after the step's end")
        self._answered_step = max(self._answered_step, step)
        return order is self.order
