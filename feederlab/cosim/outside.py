"""Inputs from outside a run, such as an operator's hand or another simulator, and how they replace the model's."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

from feederlab.scenario.events import Event, Outage
from feederlab.scenario.load import Scenario
from feederlab.setup.prepare import Setup
from feederlab.setup.spans import FOREVER, OUTAGE, Span, Timeline
from plant.arrays import Floats
from plant.signals import Conditions
from plant.steps import Steps

POWERS = ("pv_w", "critical_w", "flexible_w", "setpoint_w")
_FAILURE = "battery_failure"


@dataclass(frozen=True)
class Inputs:
    """Levels, which hold until the next exchange. Households go by index, and what is left out stays modelled."""

    grid_up: bool | None = None  # once it has been True, the scenario's own outages are void
    failed_batteries: frozenset[int] = frozenset()
    pv_w: Mapping[int, float] = field(default_factory=dict)
    critical_w: Mapping[int, float] = field(default_factory=dict)
    flexible_w: Mapping[int, float] = field(default_factory=dict)
    setpoint_w: Mapping[int, float] = field(default_factory=dict)
    note: str = ""  # for the result, about these inputs

    def over(self, modelled: Conditions) -> Conditions:
        if not (self.pv_w or self.critical_w or self.flexible_w):
            return modelled
        return Conditions(
            _with(modelled.pv_w, self.pv_w),
            _with(modelled.critical_w, self.critical_w),
            _with(modelled.flexible_w, self.flexible_w),
        )


AS_MODELLED = Inputs()


class Outside(Protocol):
    every: int  # ticks from one exchange to the next; it divides a control interval

    def exchange(self, tick: int, steps: Steps | None) -> Inputs:
        """`steps` lead up to `tick` from their interval's start; None at first. It may block, or raise `StopRun`."""
        ...


def _with(modelled_w: Floats, given_w: Mapping[int, float]) -> Floats:
    values_w = modelled_w.copy()
    values_w[:, list(given_w)] = list(given_w.values())
    return values_w


class OpenTimeline(Timeline):
    """A run's timeline with the faults that came from outside."""

    def __init__(self, setup: Setup, every: int) -> None:
        super().__init__(setup.timeline.spans)
        self._setup, self._every = setup, every
        self._modelled = self.spans
        self._over: list[Span] = []
        self._lasting: dict[tuple[str, tuple[int, ...]], Span] = {}  # by kind and targets
        self._given: set[str] = set()  # the inputs that no scenario can hold
        self._note = ""

    def next_change(self, tick: int) -> int:
        """Any exchange may bring one."""
        return min(super().next_change(tick), tick - tick % self._every + self._every)

    def follow(self, tick: int, inputs: Inputs) -> None:
        village = self._setup.village
        self._given.update(name for name in POWERS if getattr(inputs, name))
        self._note = inputs.note
        wanted: list[tuple[str, tuple[int, ...]]] = [(OUTAGE, ())] * (inputs.grid_up is False)
        wanted += [(_FAILURE, (home,)) for home in sorted(inputs.failed_batteries)]
        if inputs.grid_up and village.grid_w and "grid_up" not in self._given:
            self._given.add("grid_up")
            self._modelled = [span for span in self._modelled if span.kind != OUTAGE]
        elif self._lasting.keys() == set(wanted):
            return
        self._over += [replace(span, end=tick) for key, span in self._lasting.items() if key not in wanted]
        self._lasting = {
            (kind, homes): self._lasting.get((kind, homes))
            or Span(kind, tick, FOREVER, targets=homes, names=tuple(village.households[i] for i in homes))
            for kind, homes in wanted
        }
        self._hold([*self._modelled, *self._over, *self._lasting.values()])

    def notes(self) -> list[str]:
        names = ", ".join(sorted(self._given))
        notes = [f"{names} came from outside, which scenario.yaml does not replay"] if names else []
        return notes + [self._note] * bool(self._note)

    def replay(self, tick: int) -> Scenario:
        """The scenario with the faults from outside as they were up to `tick`, where any that still lasts ends."""
        scenario, clock = self._setup.scenario, self._setup.clock
        if not (added := [span for span in (*self._over, *self._lasting.values()) if span.start < tick]):
            return scenario
        outages, events = list(scenario.outages), list(scenario.events)
        for span in added:
            start = clock.time(span.start).isoformat()
            hours = (min(span.end, tick) - span.start) * clock.plant_s / 3600
            if span.kind == OUTAGE:
                outages.append(Outage.model_validate({"start": start, "hours": hours}))
            else:
                entry = {"kind": span.kind, "households": span.names, "start": start, "hours": hours}
                events.append(Event.model_validate(entry))
        return scenario.model_copy(update={"outages": tuple(outages), "events": tuple(events)})
