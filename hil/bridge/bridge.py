"""The bridge: sends each step's setpoints to the kits and collects what they did.

Three kinds of thread meet here under one lock: the caller's, in `exchange`; the network's, which
delivers messages; and a ticker, which repeats commands while the caller is busy elsewhere.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Self, TextIO

from hil.bridge.journal import BenchEvent, Journal
from hil.bridge.pace import Pace, Timing
from hil.bridge.peer import Order, Peer
from hil.bridge.waiting import Waiting
from hil.errors import Halted, SetupError, still_stopped
from hil.mqtt.address import Address
from hil.mqtt.client import Link, Network
from hil.protocol import (
    CONFIRM_S,
    CUT_ITS_POWER,
    EMERGENCY,
    REPORT_DUE_S,
    Message,
    Reading,
    Setpoint,
    Topics,
    emergency_text,
    stop_text,
)

OVERDUE_S = 60.0  # commands stop when the next step is this late, so a hung caller leaves the kits at 0 W
_INTERRUPTED = "interrupted"
_TICK_S = 0.02


class Bridge:
    """Use it as a context manager: leaving it, also by an exception, sends zero power to every kit."""

    def __init__(
        self,
        broker: Address,
        topics: Topics,
        peers: Mapping[Peer, Address],
        timing: Timing,
        overheard: Mapping[tuple[Address, str], str] | None = None,
        caller_runs: Callable[[], bool] = lambda: True,
    ) -> None:
        """`peers` gives the broker of each; the stop topic is on `broker`.

        `overheard` are the topics of devices behind gateways, each with its direction, for the record alone.
        Commands are repeated only while `caller_runs`.
        """
        self.peers = list(peers)
        self.pace = Pace(timing.speed)
        self.interrupt = threading.Event()  # halts the bench from any thread, also while the caller is busy
        self._journal = Journal()
        self._timing, self._broker, self._stop_topic = timing, broker, topics.stop
        self._lock = threading.Condition()
        self._halt: str | None = None
        self.danger: str | None = None  # an emergency, or a device that was left on
        self.left_on: list[str] | None = None  # once they are released: the kits that did not confirm 0 W
        self._overheard, self._caller_runs = overheard or {}, caller_runs
        self._released = False
        self._failure: Exception | None = None
        self._step_is_open = False
        self._gathered: dict[Link, list[Message]] = {}
        self._repeat_s = self._give_up_s = math.inf
        self._closing = threading.Event()
        self._ticker = threading.Thread(target=self._keep_ticking, name="bridge", daemon=True)

        self._listeners: dict[tuple[Address, str], list[Peer]] = defaultdict(list)
        subscriptions: dict[Address, dict[str, int]] = defaultdict(dict, {broker: {topics.stop: 1}})
        for peer, address in peers.items():
            subscriptions[address] |= peer.subscriptions()
            for topic in peer.subscriptions():
                self._listeners[address, topic].append(peer)
        for address, topic in self._overheard:
            subscriptions[address].setdefault(topic, 0)
        self._links = {
            address: Link(address, wanted, partial(self._receive, address), partial(self._changed, address))
            for address, wanted in subscriptions.items()
        }
        self._network = Network(self._links.values())
        self._waiting = Waiting(self.peers, self._links, self.pace, timing, self._wait)
        self._link_of = {peer: self._links[address] for peer, address in peers.items()}
        for peer, link in self._link_of.items():
            peer.send = partial(self._send, link)
            peer.log = partial(self._log, peer.household)
            peer.alarm = partial(self.emergency, peer.household)

    def __enter__(self) -> Self:
        self._network.__enter__()
        self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.release()
        finally:
            self._closing.set()
            self._network.__exit__()
            self._ticker.join()

    @contextmanager
    def recording(self, file: TextIO) -> Iterator[None]:
        """Write every message so far and to come to `file`, up to the zero power that leaving sends."""
        with self._lock:
            self._journal.write_to(file)
        try:
            yield
        finally:
            self.release()
            with self._lock:
                self._journal.write_to(None)

    def preflight(self, wait_s: float | None = None) -> None:
        """Wait until every kit is heard, or raise `SetupError` naming each one that is not."""
        wait_s = wait_s or self._timing.wait_s
        deadline_s = time.monotonic() + wait_s
        with self._lock:
            while True:
                self._lock.wait(0.05)  # before any check, so that a retained stop can arrive
                self._raise_failure()
                if self._halt:
                    raise still_stopped(self._stop_topic, self._halt)
                now_s = time.monotonic()
                problems = [problem for peer in self.peers if (problem := peer.not_ready(now_s))]
                if not problems:
                    return
                if now_s > deadline_s:
                    waited = f" (waited {wait_s:g} s)"
                    raise SetupError(
                        *(problem._replace(fault=problem.fault + waited) for problem in problems)
                    )

    def exchange(
        self,
        step: int,
        dt_s: float,
        setpoints: Mapping[str, Setpoint],
        away: Collection[str] = (),
    ) -> dict[str, Reading | None]:
        """One step: returns what each household did, or None for one that is out of the loop.

        Faster than the clock, households known to be `away` are stale at once, since a time-out would
        span many steps. Raises `Halted` after a stop or an interrupt, or when lockstep loses its broker.
        """
        with self._lock, self._commanded(step, dt_s, setpoints, away):
            self._step_is_open = False
            self._waiting.for_answers(step, away)
            self._waiting.for_deadline()
            now_s = time.monotonic()
            for peer, link in self._link_of.items():
                if self.pace.speed > 1 and not link.up and peer.answer is None:
                    peer.go_stale("its broker is down", now_s)  # its last sample would stand for many steps
            return {peer.household: peer.close_step(now_s, self.pace.speed) for peer in self.peers}

    def probe(
        self, step: int, dt_s: float, setpoints: Mapping[str, Setpoint], away: Collection[str] = ()
    ) -> dict[str, Reading | None]:
        """Returns the answers of the kits on a voltage as soon as they have settled, and leaves the step open.

        Another probe may revise the setpoints. `exchange` ends the step, and raises as this does.
        """
        with self._lock, self._commanded(step, dt_s, setpoints, away):
            self._waiting.for_answers(step, away)
            return {peer.household: peer.answer for peer in self.peers if peer.fit.by_voltage}

    def release(self) -> None:
        """Send zero power, again if a kit does not confirm it. No other command follows."""
        with self._lock:
            if self._released:
                return
            self._released = True
            began_s, owing = time.monotonic(), self.peers
            while owing:
                for peer in owing:
                    peer.release(time.monotonic())
                self._lock.wait_for(lambda: not any(peer.owes_zero for peer in self.peers), timeout=0.4)
                now_s = time.monotonic()
                # A silent kit is not waited for, unless it has a gateway that may still reconnect.
                owing = [
                    peer
                    for peer, link in self._link_of.items()
                    if peer.owes_zero
                    and now_s - began_s < CONFIRM_S
                    and (
                        not peer.left_on(now_s)
                        or (link.up and (peer.live or now_s - peer.heard_s < REPORT_DUE_S))
                    )
                ]
            left_on = [peer for peer in self.peers if peer.owes_zero]
            self.left_on = [peer.household for peer in left_on]
            for peer in left_on:
                peer.log("zero_unconfirmed", f"it has not confirmed 0 W; {CUT_ITS_POWER}")
                if peer.fit.most_w < math.inf:  # an emulated kit has no such limit, and no power to cut
                    self.danger = self.danger or f"{peer.household} may still be on; {CUT_ITS_POWER}"

    def unconfirmed(self) -> list[str] | None:
        """After a stop or the end, the kits whose power should be cut; None until that is known. Takes no lock."""
        if self.left_on is not None:
            return self.left_on
        now_s = time.monotonic()
        return [peer.household for peer in self.peers if peer.left_on(now_s)] or None

    def emergency(self, household: str, why: str) -> None:
        """Latch the stop for the whole bench. For any thread."""
        with self._lock:
            if self.danger is None:
                self.danger = emergency_text(household, why)
                if self._halt in (None, _INTERRUPTED):  # otherwise someone else has latched the stop already
                    self._log(household, "kit_emergency", why)
                    stop = Message(self._stop_topic, self.danger.encode(errors="replace"), retained=True)
                    self._send(self._links[self._broker], stop)
                self._halt_now(self.danger, time.monotonic())

    def take_events(self) -> list[BenchEvent]:
        with self._lock:
            return self._journal.take_events()

    @contextmanager
    def _commanded(
        self, step: int, dt_s: float, setpoints: Mapping[str, Setpoint], away: Collection[str]
    ) -> Iterator[None]:
        """Opens a step, or sends what has changed in the one that is open."""
        self._raise_if_over()
        began_s, was_open, self._step_is_open = time.monotonic(), self._step_is_open, True
        with self._in_one_write():
            for peer in self.peers:
                order = Order(step, dt_s, setpoints[peer.household])
                if not was_open:
                    peer.open_step(order, time.monotonic())
                elif peer.order and peer.order.setpoint != order.setpoint:
                    peer.revise(order, time.monotonic())
        self._waiting.begin(is_revision=was_open)
        if not was_open:
            self.pace.begin(dt_s, began_s, time.monotonic())
            self._schedule_repeat(began_s)
        self._give_up_s = math.inf
        for peer in self.peers:
            if peer.household in away and self.pace.speed > 1:
                peer.go_stale(f"a scripted fault silences it in step {step}", began_s)
        try:
            yield
        finally:
            self._give_up_s = time.monotonic() + OVERDUE_S

    def _wait(self, end_s: float) -> None:
        self._lock.wait(min(max(end_s - time.monotonic(), 0.0), 0.1))
        self._raise_if_over()

    def _raise_if_over(self) -> None:
        self._raise_failure()
        if self._halt or self._released:
            raise Halted(self._halt or "the kits have been released")

    def _raise_failure(self) -> None:
        for failure in (self._failure, self._network.failure):
            if failure:
                raise failure

    def _schedule_repeat(self, now_s: float) -> None:
        period_s = self._timing.period_s
        self._repeat_s = now_s + period_s
        if not self.pace.lockstep and abs(self._repeat_s - self.pace.due_s) < period_s / 4:
            self._repeat_s = self.pace.due_s + period_s / 4  # the next step's command makes a repeat needless

    def _keep_ticking(self) -> None:
        while not self._closing.wait(_TICK_S):
            with self._lock:
                try:
                    self._tick(time.monotonic())
                except Exception as error:  # a full disk, say; the caller raises it
                    self._failure = error
                    return

    def _tick(self, now_s: float) -> None:
        self._journal.flush()
        if self.interrupt.is_set():
            self._halt_now(_INTERRUPTED, now_s)
        if self._released or self._halt:
            return
        for peer in self.peers:
            peer.prompt(now_s)
            if peer.order and not self.pace.lockstep and (why := peer.silence(now_s)):
                peer.go_stale(why, now_s)
        if now_s >= self._give_up_s:
            self._repeat_s = self._give_up_s = math.inf
            self._log(
                "", "bench_overdue", f"no new step for {OVERDUE_S:g} s; commands cease until there is one"
            )
        if now_s >= self._repeat_s:
            self._schedule_repeat(now_s)
            with self._in_one_write():
                for peer in self.peers if self._caller_runs() else ():
                    peer.command(time.monotonic())

    def _receive(self, address: Address, message: Message) -> None:
        now_s = time.monotonic()
        with self._lock:
            peers = self._listeners.get((address, message.topic), [])
            if any(peer.is_echo(message) for peer in peers):
                return
            if address == self._broker and message.topic == self._stop_topic and message.payload:
                why = stop_text(message.payload)
                self._halt_now(why, now_s)
                if message.payload.startswith(EMERGENCY.encode()):  # this counts after the last step too
                    self.danger = self.danger or why
            self._journal.message(self._overheard.get((address, message.topic), "in"), message)
            for peer in peers:
                peer.receive(message, now_s)
                if self._waiting.heard(peer):
                    self._lock.notify_all()
            if self._released:
                self._lock.notify_all()

    def _halt_now(self, why: str, now_s: float) -> None:
        """Sends zero power on this thread, since the caller may be busy in a solver."""
        if self._halt is None and not self._released:
            self._halt = why
            self._log("", "bench_stop", f"{why}; every kit is sent zero power")
            for peer in self.peers:
                peer.release(now_s)
            self._lock.notify_all()

    def _changed(self, address: Address, up: bool) -> None:
        with self._lock:
            if self.pace.steps and not self._released:
                self._log("", "broker_reconnected" if up else "broker_lost", str(address))
            self._lock.notify_all()

    @contextmanager
    def _in_one_write(self) -> Iterator[None]:
        self._gathered = {link: [] for link in self._links.values()}
        try:
            yield
        finally:
            gathered, self._gathered = self._gathered, {}
            for link, commands in gathered.items():
                link.publish_together(commands)

    def _send(self, link: Link, message: Message) -> None:
        if link in self._gathered:
            self._gathered[link].append(message)
        else:
            link.publish(message)
        try:
            self._journal.message("out", message)
        except OSError as error:  # must not keep zero power from the remaining kits
            self._failure = error

    def _log(self, household: str, kind: str, detail: str) -> None:
        self._journal.event(kind, household, detail)
