"""Emulated kits on a broker, each with a connection and a last will of its own."""

import threading
import time
from collections.abc import Sequence
from functools import partial
from typing import Self

from hil.emulator.kit import EmulatedKit
from hil.mqtt.address import Address
from hil.mqtt.client import Link, Network
from hil.protocol import Message

MAX_KITS = 1000  # about what one core can answer in a second, with the embedded broker beside them
_TICK_S = 0.01


class Fleet:
    """The kits run while it is open as a context manager."""

    def __init__(self, broker: Address, kits: Sequence[EmulatedKit], patience_s: float = 0.0) -> None:
        self.kits = kits
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._failure: Exception | None = None
        self._ticker = threading.Thread(target=self._keep_ticking, name="emulator", daemon=True)
        self._links = [
            Link(
                broker, kit.subscriptions, partial(self._receive, kit), partial(self._changed, kit), kit.will
            )
            for kit in kits
        ]
        self._network = Network(self._links, patience_s)
        for kit, link in zip(kits, self._links, strict=True):
            kit.send = link.publish

    def __enter__(self) -> Self:
        self._network.__enter__()
        self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        for kit, link in zip(self.kits, self._links, strict=True):  # a clean disconnect sends no last will
            if link.up and not link.publish_confirmed(kit.will, timeout_s=2):
                break
        self._network.__exit__()

    def check(self) -> None:
        """Raise what went wrong on one of the fleet's threads."""
        for failure in (self._failure, self._network.failure):
            if failure:
                raise failure

    def _receive(self, kit: EmulatedKit, message: Message) -> None:
        with self._lock:
            kit.receive(message, time.monotonic())

    def _changed(self, kit: EmulatedKit, up: bool) -> None:
        with self._lock:
            if up and not self._closing.is_set():
                kit.connected(time.monotonic())

    def _keep_ticking(self) -> None:
        try:
            while not self._closing.wait(_TICK_S):
                with self._lock:
                    now_s = time.monotonic()
                    for kit in self.kits:
                        kit.tick(now_s)
        except Exception as error:
            self._failure = error
