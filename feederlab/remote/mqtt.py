"""`mqtt`: the same messages through a broker, for a controller on another computer."""

import queue
from contextlib import ExitStack, suppress

from feederlab.errors import InputError, Problem
from feederlab.remote.channel import MAX_WAITING, Channel, Gone
from feederlab.scenario.controllers import MQTT
from hil.errors import SetupError
from hil.mqtt.address import Address, parse_address
from hil.mqtt.client import Link, Network
from hil.protocol import Message, Topics

LOCAL = "mqtt://127.0.0.1:1883"
_PLACE = "--controller"


class Broker(Channel):
    """`address` is None until a bench gives its own broker's. Without a bench, `LOCAL` serves."""

    stays = True

    def __init__(self, controller: str, bench: str, start_s: float) -> None:
        """A broker that `controller` names is tried at once. Raises `InputError`."""
        self.address: Address | None = None
        self.start_s, self._topics = start_s, Topics(bench)
        self._incoming: queue.Queue[bytes] = queue.Queue(MAX_WAITING)
        self._link: Link | None = None
        self._open = ExitStack()
        if controller != MQTT:
            try:
                self.address = parse_address(controller, _PLACE)
                self._connect()
            except SetupError as error:
                raise InputError(*(Problem(*problem) for problem in error.problems)) from None
            finally:
                self.close()

    def open(self) -> None:
        try:
            if self._link is None:
                self._connect()
        except SetupError as error:
            raise Gone(str(error)) from None

    def _connect(self) -> None:
        address = self.address or parse_address(LOCAL, _PLACE)
        if self.address is None:
            from hil.mqtt.broker import EmbeddedBroker

            with suppress(SetupError):  # the user's own broker is there already
                self._open.enter_context(EmbeddedBroker(address))
        link = Link(address, {self._topics.from_controller: 0}, self._hear)
        self._open.enter_context(Network([link]))
        self._link = link

    def _hear(self, message: Message) -> None:
        if not message.retained:  # which would be the answer to some earlier run
            with suppress(queue.Full):
                self._incoming.put_nowait(message.payload)

    def send(self, message: bytes) -> None:
        if link := self._link:
            link.publish(Message(self._topics.to_controller, message))

    def receive(self, wait_s: float) -> bytes | None:
        with suppress(queue.Empty):
            return self._incoming.get(timeout=max(wait_s, 0.0))
        return None

    def close(self) -> None:
        self._link = None
        self._open.close()
