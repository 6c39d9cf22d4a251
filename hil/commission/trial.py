"""Commands and readings for a commissioning.

A `Bridge` would hide a kit's faults, since it sends zero power after a stop and never lets its commands lapse.
"""

import secrets
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Self

from hil.bridge.peer import Order, Peer
from hil.commission.subject import Sample, Subject
from hil.errors import Halted
from hil.mqtt.address import Address
from hil.mqtt.client import Link, Network
from hil.protocol import LET_GO, Message, Setpoint, Topics, emergency_text, stop_text

_TICK_S = 0.01


class Trial:
    """Everything but the network runs on the caller's thread. Leaving sends zero power."""

    def __init__(
        self,
        broker: Address,
        topics: Topics,
        peers: Mapping[Peer, Address],
        period_s: float,
        nominal_v: float,
    ) -> None:
        self.subjects = [Subject(peer) for peer in peers]
        self.halt: str | None = None
        self._broker, self._topics, self._period_s, self.nominal_v = broker, topics, period_s, nominal_v
        self._own_stop = f"commissioning {secrets.token_hex(2)}".encode()
        self._stopped = False
        self._step = 0
        self._inbox: deque[tuple[Address, Message, float]] = deque()
        self._listeners: dict[tuple[Address, str], Subject] = {}
        subscriptions: dict[Address, dict[str, int]] = defaultdict(dict, {broker: {}})
        for subject in self.subjects:
            subscriptions[peers[subject.peer]] |= subject.peer.subscriptions()
            self._listeners |= {
                (peers[subject.peer], topic): subject for topic in subject.peer.subscriptions()
            }
        self._links = {
            address: Link(address, wanted | {topics.stop: 1}, partial(self._receive, address))
            for address, wanted in subscriptions.items()
        }
        self._network = Network(self._links.values())
        for subject in self.subjects:
            peer = subject.peer
            peer.send, peer.log = self._links[peers[peer]].publish, subject.events.__setitem__
            peer.alarm = partial(self.emergency, peer.household)

    def __enter__(self) -> Self:
        self._network.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.lift_stop()
            for _attempt in range(3):
                time.sleep(0.1)
                self._take_messages()
                for subject in self.subjects:
                    if subject.peer.order:
                        self.ask(subject, 0.0)
        finally:
            self._network.__exit__()

    def ask(self, subject: Subject, power_w: float, flag: str | None = None) -> None:
        """In the kit's own watts."""
        sign = (power_w > 0) - (power_w < 0)
        bus_v = subject.points[sign][0] if sign in subject.points else self.nominal_v
        subject.asked_w = power_w
        self._order(
            subject, Setpoint(power_w * subject.peer.fit.scale, bus_v=bus_v), flag if power_w else LET_GO
        )

    def impose(self, subject: Subject, volts: float) -> None:
        self._order(subject, Setpoint(bus_v=volts), None)

    def _order(self, subject: Subject, setpoint: Setpoint, flag: str | None) -> None:
        subject.samples, subject.silenced = [], False
        subject.asked_s = subject.commanded_s = now_s = time.monotonic()
        self._step += 1
        subject.peer.open_step(Order(self._step, 1, setpoint, flag), now_s)

    def until(
        self, subjects: Iterable[Subject], is_done: Callable[[Subject], object], timeout_s: float
    ) -> None:
        """Keep commands going until `is_done` has been true of each. Raises `Halted` after another's stop."""
        waiting, end_s = list(subjects), time.monotonic() + timeout_s
        while True:
            time.sleep(_TICK_S)
            self._take_messages()
            waiting = [subject for subject in waiting if not is_done(subject)]
            if self.halt:
                raise Halted(self.halt)
            now_s = time.monotonic()
            if not waiting or now_s > end_s:
                return
            for subject in self.subjects:
                if (
                    subject.peer.order
                    and not subject.silenced
                    and now_s - subject.commanded_s >= self._period_s
                ):
                    subject.commanded_s = now_s
                    subject.peer.command(now_s)

    def stop(self) -> None:
        """Not retained, so that it can never replace a real stop."""
        self._stopped = True
        for link in self._links.values():
            link.publish(Message(self._topics.stop, self._own_stop))

    def lift_stop(self) -> None:
        self._take_messages()
        if self._stopped and not self.halt:
            for link in self._links.values():
                link.publish(Message(self._topics.stop, b""))
        self._stopped = False

    def emergency(self, household: str, why: str) -> None:
        if not self.halt:
            self.halt = emergency_text(household, why)
            stop = Message(self._topics.stop, self.halt.encode(errors="replace"), retained=True)
            self._links[self._broker].publish(stop)

    def _receive(self, address: Address, message: Message) -> None:
        self._inbox.append((address, message, time.monotonic()))

    def _take_messages(self) -> None:
        if self._network.failure:
            raise self._network.failure
        while self._inbox:
            address, message, heard_s = self._inbox.popleft()
            if message.topic == self._topics.stop:
                if message.payload not in (b"", self._own_stop):
                    self.halt = self.halt or stop_text(message.payload)
            else:
                _pass_on(message, heard_s, self._listeners[address, message.topic])


def _pass_on(message: Message, heard_s: float, subject: Subject) -> None:
    """Hands a message to the subject's peer, and keeps any new reading in it as a sample."""
    peer = subject.peer
    if peer.is_echo(message):
        return
    before_s = peer.measured_s
    peer.receive(message, heard_s)
    if peer.fit.by_voltage and peer.answer is None:  # it has not settled at the voltage yet
        return
    # A gateway repeats its device's last reading, which is no new sample.
    if peer.latest and peer.measured_s > max(before_s + 0.05 * bool(peer.behind), subject.asked_s):
        after_s = peer.measured_s - subject.asked_s
        subject.samples.append(Sample(after_s, peer.latest.battery_w / peer.fit.scale))
