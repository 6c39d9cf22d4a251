"""What carries the messages."""

from abc import ABC, abstractmethod

from controllers.supervisor import BadPlan
from plant.arrays import Shared

MAX_WAITING = 100  # messages in either direction, so that a flood costs no memory


class Gone(BadPlan):
    """Nothing more will be heard until the channel is opened again."""


class Channel(Shared, ABC):
    """One controller at its far end serves a run and all the copies that a drill makes of it.

    Attributes:
        heard: Stands for all that the far end has been told, so that a copy can tell whether it is in step.
        hangs: How often the far end has been given up for its silence.
        start_s: The least time that the far end is given to answer `start`.
        stays: Whether the far end lives on by itself. It may then miss a message, and it may come back.
    """

    heard: object = None
    hangs = 0
    start_s: float
    stays: bool

    @abstractmethod
    def open(self) -> None:
        """Makes ready for a `start` message. Raises `Gone`."""

    @abstractmethod
    def send(self, message: bytes) -> None:
        """Never waits. Raises `Gone`."""

    @abstractmethod
    def receive(self, wait_s: float) -> bytes | None:
        """The next message, or None if none comes in time. Raises `Gone`."""

    @abstractmethod
    def close(self) -> None:
        """Leaves nothing running. It does no harm to call it twice."""
