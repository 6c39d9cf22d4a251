"""What all ports have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Literal

from hil.gateway.parts import Place


class PortFault(Exception):
    """An exchange with an instrument failed. `kind` ends the name of the event."""

    def __init__(
        self, kind: Literal["lost", "timeout", "error", "garbage", "mismatch"], detail: str, remedy: str = ""
    ) -> None:
        super().__init__(detail)
        self.kind, self.remedy = kind, remedy


class Unimplemented(PortFault):
    """The instrument answers well, and says that it has no such place."""


class InstrumentPort(ABC):
    """Making one checks its address and does no I/O. Any method but `close` may raise `PortFault`, as all do
    while it is closed.
    """

    attend: Callable[[], None]  # called during a long wait, on the caller's thread

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def read(self, place: Place) -> str: ...

    @abstractmethod
    def write(self, place: Place, payload: str, once: bool = False) -> None:
        """With `once`, it is not sent again if its answer is lost."""

    def together(self, places: Iterable[Place]) -> AbstractContextManager[None]:
        """Within this, the places may be read in fewer exchanges than one each."""
        return nullcontext()

    def check(self) -> None:  # noqa: B027 - most interfaces refuse a write in their answer to it
        """Raise if the instrument has refused something since the last check."""

    def step(self, place: Place) -> float:
        """The resolution at which a place holds numbers, or 0 if the interface does not tell."""
        return 0.0
