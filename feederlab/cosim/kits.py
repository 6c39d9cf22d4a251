"""The socket into which a bench plugs: with `Kits`, the world gains a simulator.

    controller ─► exchange ─► plant ─► scorer

The exchange solves the coming plant step and has the kits answer it. The plant then solves it again with what they
reported.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple, Protocol

from plant.signals import KitReports, MeasuredCurves
from plant.steps import Steps

Propose = Callable[[MeasuredCurves], Steps]  # solves the coming plant step, without taking it


class LoggedEvent(NamedTuple):
    """A row of events.csv."""

    tick: int
    kind: str
    household: str = ""
    detail: str = ""


class StopRun(Exception):
    """Ends the run early with an incomplete result. The message says why."""


@dataclass(frozen=True, eq=False)
class KitStep:
    reports: KitReports | None  # None while no kit is in the loop
    events: tuple[LoggedEvent, ...] = ()


class Kits(Protocol):
    def session(self, folder: Path, stop: Event) -> AbstractContextManager[Any]:
        """Encloses the simulation and is left on every exit. `stop` is set on Ctrl-C or SIGTERM: end any wait."""
        ...

    def exchange(self, tick: int, propose: Propose) -> KitStep:
        """One plant step; it may block, and may raise `StopRun`."""
        ...

    def events_since(self, tick: int) -> list[LoggedEvent]:
        """Those that no plant step before `tick` has carried."""
        ...

    def summary(self) -> dict[str, Any]:
        """The `bench` section of summary.json, as it stands."""
        ...
