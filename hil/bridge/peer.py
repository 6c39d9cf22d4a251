"""One household's device as the bridge sees it: its steps and samples. native.py adds the protocol.

A peer does no I/O and reads no clock: it is handed messages and the time, and it calls `send`.
"""

import math
from abc import ABC, abstractmethod
from array import array
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from hil.bridge.monitor import Monitor
from hil.errors import Problem
from hil.protocol import (
    NOISE_W,
    Behind,
    Message,
    Reading,
    Rejected,
    Setpoint,
    checked_soc,
    is_above,
    zero_is_overdue,
)

_SWING = 0.1  # of the rating: a power that goes back and forth by more than this, at one voltage, oscillates
_UNSETTLED_STEPS, _WITHIN_STEPS = 3, 10  # three oscillating steps within ten end the run
_OFF_VOLTAGE = 0.05  # terminals further than this share from the imposed voltage are an emergency


@dataclass(frozen=True)
class Fit:
    """How a kit stands in for its household."""

    limit_w: float  # the most that the kit is ever asked for, in its own watts
    scale: float = 1.0  # household watts per kit watt
    port_w: float = math.inf  # the household's converter, which bounds a believable PV or load reading
    rated_w: float | None = None  # the device's own limit, if that is not limit_w
    by_voltage: bool = False  # it is given the bus voltage, and asked for no power
    settle_s: float = 0.0  # from a new voltage to the reading that counts as its answer
    needs_soc: bool = True  # its telemetry must have one

    @property
    def most_w(self) -> float:
        return self.limit_w if self.rated_w is None else self.rated_w

    def excess(self, battery_w: float) -> str | None:
        if is_above(battery_w, self.most_w, NOISE_W):
            return f"it reports {battery_w:g} W, and its limit is {self.most_w:g} W"
        return None

    def to_kit(self, setpoint: Setpoint) -> Setpoint:
        battery_w, pv_w, load_w, bus_v, _ = (value if math.isfinite(value) else 0.0 for value in setpoint)
        battery_w = 0.0 if self.by_voltage else min(max(battery_w / self.scale, -self.limit_w), self.limit_w)
        return Setpoint(battery_w, pv_w / self.scale, load_w / self.scale, bus_v)

    def to_household(self, reading: Reading) -> Reading:
        """Raises `Rejected` for what no kit of this size could measure."""
        rating_w = self.limit_w * self.scale
        battery_w, _, pv_w, load_w, *limits_w, _ = (value * self.scale for value in reading)
        for name, watts in (("pv_w", pv_w), ("load_w", load_w)):
            if watts < -1 or watts > 10 * self.port_w:
                raise Rejected("out_of_range", f"{name} is {watts / self.scale:g}")
        # max() keeps a NaN that comes first, so PV and load stay unreported.
        limits_w = [rating_w if math.isnan(watts) else min(max(watts, 0.0), rating_w) for watts in limits_w]
        powers_w = (max(pv_w, 0.0), max(load_w, 0.0), *limits_w)
        return Reading(battery_w, checked_soc(reading.soc), *powers_w)._replace(bus_v=reading.bus_v)


@dataclass
class LinkCounts:
    """A peer's record over the run."""

    commands: int = 0
    lost: int = 0
    rejected: int = 0
    stale_steps: int = 0
    unsettled_steps: int = 0  # those of the stale steps in which a kit on a voltage oscillated
    round_trips_s: array = field(default_factory=lambda: array("f"))
    errors_w: array = field(default_factory=lambda: array("f"))  # measured less asked, one per step


@dataclass(frozen=True, eq=False)
class Order:
    """One step's work for one household. Another order for the same step replaces it."""

    step: int
    dt_s: float
    setpoint: Setpoint
    flag: str | None = None  # LET_GO or TEST_TIMER, for a gateway


class Peer(ABC):
    send: Callable[[Message], None]  # the bridge sets all three
    log: Callable[[str, str], None]  # an event's kind and detail
    alarm: Callable[[str], None]  # an emergency

    def __init__(self, household: str, kind: str, fit: Fit) -> None:
        self.household, self.kind, self.fit = household, kind, fit
        self.monitor: Monitor | None = None  # on its battery, and then the only source of its charge
        self._monitor_lost = False
        self.tally = LinkCounts()
        self.order: Order | None = None
        self.latest: Reading | None = None
        self.behind: Behind | None = None  # what its gateway says of the device, if it has one
        self.measured_s = -math.inf  # when `latest` was measured
        self.heard_s = -math.inf  # its last sound report, also from a boot that is not in the loop
        self.zero_asked_s: float | None = None  # when it was told to stop
        self.at_zero = False  # it has confirmed that since
        self.mode = "waiting"
        self.stale_since_s: float | None = None
        self.answer: Reading | None = None  # the first reading that follows from this step's order
        self.heeded = False  # it has taken this order, though its answer may still have to settle
        self.unsettled: str | None = None  # why this step's reading is no result
        self._unsettled_steps: deque[int] = deque(maxlen=_UNSETTLED_STEPS)
        self._settled_s = math.inf  # from when a reading answers the order's voltage
        self._prompted = False
        self._samples: list[tuple[float, Reading]] = []
        self._was_stale = False
        self._joined_s = math.inf

    @abstractmethod
    def subscriptions(self) -> dict[str, int]:
        """Topics and their QoS."""

    @abstractmethod
    def command(self, now_s: float) -> None:
        """Send the current order, for the first time or again."""

    @abstractmethod
    def release(self, now_s: float) -> None:
        """Ask for zero power."""

    @abstractmethod
    def not_ready(self, now_s: float) -> Problem | None:
        """What keeps the run from starting."""

    @abstractmethod
    def silence(self, now_s: float) -> str | None:
        """What has not been heard for too long."""

    @abstractmethod
    def _receive(self, message: Message, now_s: float) -> None:
        """Raises `Rejected` for a message that must not be used."""

    def is_echo(self, message: Message) -> bool:
        """Whether the broker is only handing back what this peer sent."""
        return False

    def receive(self, message: Message, now_s: float) -> None:
        try:
            self._receive(message, now_s)
        except Rejected as error:
            self._reject(error, message.topic)

    def _reject(self, error: Rejected, source: str) -> None:
        self.tally.rejected += 1
        self.log(f"message_{error.kind}", f"rejected from {source}: {error}")

    @property
    def stale(self) -> bool:
        return self.stale_since_s is not None

    @property
    def live(self) -> bool:
        """Whether a gateway's device was driven, and has not been seen safe since."""
        return self.behind is not None and self.behind.live

    @property
    def read_only(self) -> bool:
        return self.behind is not None and not self.behind.armed

    @property
    def owes_zero(self) -> bool:
        return self.zero_asked_s is not None and not (self.at_zero or self.read_only)

    def left_on(self, now_s: float) -> bool:
        """Whether someone should be told to cut its power."""
        if self.zero_asked_s is None or not self.owes_zero:
            return False
        behind = self.behind
        waiting = behind is not None and not (behind.fault or behind.left_on) and now_s - self.heard_s < 1
        return zero_is_overdue(now_s - self.zero_asked_s, now_s - self.measured_s if waiting else 0.0)

    def go_stale(self, why: str, now_s: float) -> None:
        self._was_stale = True
        if not self.stale:
            self.stale_since_s, self.latest, self.mode = now_s, None, "stale"
            self.log("kit_stale", f"{why}; out of the loop until it is heard again")

    def open_step(self, order: Order, now_s: float) -> None:
        self._joined_s = min(self._joined_s, now_s)
        self._was_stale = self.stale
        self._samples = [(now_s, self.latest)] if self.latest else []
        self.revise(order, now_s)

    def revise(self, order: Order, now_s: float) -> None:
        self.order, self.answer, self.heeded = order, None, False
        self._settled_s, self._prompted = math.inf, False
        self.command(now_s)

    def prompt(self, now_s: float) -> None:
        """Once a kit has had its time to settle, a command makes it report sooner than it would by itself."""
        if self.answer is None and now_s >= self._settled_s and not self._prompted:
            self._prompted = True
            self.command(now_s)

    def close_step(self, now_s: float, speed: float) -> Reading | None:
        """What the household did in this step, or None if it was out of the loop."""
        reading = self._outcome(now_s, speed)
        if reading and self.fit.by_voltage:
            reading = self._if_sound(reading)
        if reading is None:
            self.tally.stale_steps += 1
        elif self.order and self.measured_s >= self._joined_s and not math.isnan(reading.battery_w):
            # A value from before the first command says nothing of how commands are followed.
            self.tally.errors_w.append(reading.battery_w - self.order.setpoint.battery_w)
        return reading

    def _outcome(self, now_s: float, speed: float) -> Reading | None:
        if speed == math.inf:
            return self.answer
        if self.fit.by_voltage:  # what it did on the way to the step's voltage is no part of the step
            return _mean(self._since_answer(), now_s) if self.answer and not self._was_stale else None
        if speed != 1 and self.answer and not self.stale:
            # At any speed but real time, the delay of the reply is no part of the simulated step.
            return _mean(self._since_answer(), now_s)
        return _mean(self._samples, now_s) if self._samples and not self._was_stale else None

    def _since_answer(self) -> list[tuple[float, Reading]]:
        return self._samples[next(i for i, (_, r) in enumerate(self._samples) if r is self.answer) :]

    def _if_sound(self, reading: Reading) -> Reading | None:
        """The reading of a kit on a voltage, unless the kit oscillated or was not at that voltage."""
        assert self.order is not None
        bus_v, powers_w = self.order.setpoint.bus_v, [each.battery_w for _, each in self._since_answer()]
        if abs(reading.bus_v - bus_v) > _OFF_VOLTAGE * bus_v:
            self.alarm(f"its terminals are at {reading.bus_v:.4g} V, and not at {bus_v:.4g} V")
            return None
        if _reversals(powers_w, _SWING * self.fit.limit_w * self.fit.scale) > 2:
            self.unsettled = (
                f"at {bus_v:.2f} V it swings between {min(powers_w):.3g} and {max(powers_w):.3g} W"
            )
        if not self.unsettled:
            return reading
        self.log("kit_oscillation", f"{self.unsettled}; its battery counts as idle in this step")
        self.tally.unsettled_steps += 1
        steps = self._unsettled_steps
        steps.append(self.order.step)
        if len(steps) == _UNSETTLED_STEPS and steps[-1] - steps[0] < _WITHIN_STEPS:
            self.alarm(f"it oscillates: {self.unsettled}")
        return None

    def _monitored_soc(self, monitor: Monitor, now_s: float) -> float:
        problem, was_lost = monitor.problem(now_s), self._monitor_lost
        self._monitor_lost = problem is not None
        if problem and not was_lost:
            self.log("monitor_lost", f"{problem.fault}; the model carries the charge on")
        elif was_lost and not problem:
            self.log("monitor_back", "it gives the charge again")
        return monitor.gauge(now_s).soc

    def _record(self, reading: Reading, now_s: float, answers: bool, settling: bool) -> None:
        if self.stale:
            self.stale_since_s = None
            self.log("kit_rejoined", "back in the loop")
        if self.monitor:
            reading = reading._replace(soc=self._monitored_soc(self.monitor, now_s))
        self.latest, self.measured_s = reading, now_s - (self.behind.age_s if self.behind else 0.0)
        if self.order:
            self._samples.append((now_s, reading))
        self.heeded |= answers
        if self.answer or not self.heeded:
            return
        if not self.fit.by_voltage:
            self.answer = reading
        elif settling:
            self._settled_s, self._prompted = math.inf, False
        else:
            self._settled_s = min(self._settled_s, now_s + self.fit.settle_s)
            if not self.fit.settle_s or self.measured_s >= self._settled_s:
                self.answer = reading


def _reversals(values: list[float], least: float) -> int:
    """How often a series turns round and then moves by more than `least`."""
    count, direction, extreme = 0, 0, values[0]
    for value in values:
        if (value - extreme) * direction > 0:
            extreme = value
        elif abs(value - extreme) > least:
            count, direction, extreme = count + abs(direction), 1 if value > extreme else -1, value
    return count


def _mean(samples: list[tuple[float, Reading]], end_s: float) -> Reading:
    """Powers and voltage weighted by how long each sample stood; the state is the last one."""
    last = samples[-1][1]
    ends_s = [time_s for time_s, _ in samples[1:]] + [end_s]
    spans = [(max(until_s - since_s, 0.0), r) for (since_s, r), until_s in zip(samples, ends_s, strict=True)]
    means = {}
    for name in ("battery_w", "pv_w", "load_w", "bus_v"):
        known = [(span_s, watts) for span_s, r in spans if not math.isnan(watts := getattr(r, name))]
        if total_s := sum(span_s for span_s, _ in known):
            means[name] = sum(span_s * watts for span_s, watts in known) / total_s
    return last._replace(**means)
