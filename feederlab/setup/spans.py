"""Outages and other events, as spans of ticks."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from feederlab.errors import bad_input, suggest
from feederlab.scenario.events import Event, Outage, Timed, Weekday
from feederlab.scenario.load import Scenario
from feederlab.scenario.values import clock_minutes
from feederlab.setup.clock import Clock
from feederlab.setup.random_outages import RandomOutages
from feederlab.setup.seeds import stream
from plant.arrays import Floats
from plant.signals import Faults
from plant.village import Village

OUTAGE = "outage"
FOREVER = 2**60


@dataclass(frozen=True)
class Span:
    kind: str
    start: int
    end: int
    announced: bool = False
    targets: tuple[int, ...] = ()  # households, or the numbers of the lines that are cut
    names: tuple[str, ...] = ()  # as the scenario gave them; none means everyone
    lines: tuple[str, ...] = ()  # those that a cut names by their ids
    factor: float = 1.0  # on the sun in a storm, and on loads in a surge


@dataclass(frozen=True)
class Status:
    """The state of things at one tick."""

    faults: Faults
    as_announced: bool  # the grid is down, and that was announced
    controller_silent: bool


class Timeline:
    def __init__(self, spans: Iterable[Span]) -> None:
        self._hold(spans)

    def _hold(self, spans: Iterable[Span]) -> None:
        self.spans = sorted(spans, key=lambda span: span.start)
        self._starts, self._ends = (
            np.array([getattr(s, edge) for s in self.spans]) for edge in ("start", "end")
        )
        self._changes = sorted({*self._starts.tolist(), *self._ends.tolist(), FOREVER})
        self._any_announced = any(span.announced for span in self.spans)

    def during(self, start: int, end: int) -> list[Span]:
        """The spans that overlap these ticks."""
        return [self.spans[i] for i in np.flatnonzero((self._starts < end) & (self._ends > start))]

    def next_change(self, tick: int) -> int:
        return self._changes[bisect_right(self._changes, tick)]

    def status(self, tick: int) -> Status:
        active = self.during(tick, tick + 1)
        kinds = {span.kind for span in active}
        batteries, panels, lines = (
            frozenset(target for span in active if span.kind == kind for target in span.targets)
            for kind in ("battery_failure", "panel_failure", "line_cut")
        )
        announced = any(span.announced for span in active)
        return Status(
            Faults(OUTAGE not in kinds, batteries, panels, lines), announced, "controller_silent" in kinds
        )

    def notices(self, start: int, per_interval: int, count: int) -> Floats:
        """By interval from tick `start`: the fraction that is announced to be without the grid."""
        end = start + per_interval * count
        spans = [span for span in self.during(start, end) if span.announced] if self._any_announced else []
        if not spans:
            return np.zeros(count)
        down = np.zeros(per_interval * count)
        for span in spans:
            down[max(span.start - start, 0) : span.end - start] = 1.0
        return down.reshape(count, per_interval).mean(axis=1)


def build_timeline(
    scenario: Scenario, clock: Clock, village: Village, days: int
) -> tuple[Timeline, list[str]]:
    """The timeline for so many days, and notes on files and on entries that miss the run."""
    spans: list[Span] = []
    notes: list[str] = []
    drawn = _random_outages(scenario, clock, days, notes)
    entries: list[tuple[str, Iterable[Span]]] = [
        (f"outages.{i}", drawn[i] if x.per_month else _outages(x, i, clock, days, notes))
        for i, x in enumerate(scenario.outages)
    ]
    entries += [
        (f"events.{i}", event_spans(x, i, village, clock, days)) for i, x in enumerate(scenario.events)
    ]
    for key, found in entries:
        own = [span for span in found if span.end > 0]
        if not any(span.start < clock.ticks for span in own):
            notes.append(f"nothing of {key} falls inside the run ({clock})")
        spans += own
    return Timeline(spans), notes


def _outages(outage: Outage, number: int, clock: Clock, days: int, notes: list[str]) -> Iterator[Span]:
    if outage.file:
        from feederlab.inputs.outages import understand_outages

        read = understand_outages(outage, clock.timezone, f"outages.{number}")
        notes += read.notes
        if read.span and (clock.tick(read.span[0]) > 0 or clock.tick(read.span[1]) < clock.ticks):
            first, last = (f"{time.astimezone(clock.zone):%Y-%m-%d %H:%M}" for time in read.span)
            notes.append(
                f"outages.{number} covers only {first} to {last}; in the rest of the run the grid is up"
            )
        for logged in read.outages:
            start = clock.tick(logged.start)
            yield Span(OUTAGE, start, max(clock.tick(logged.end), start + 1), logged.announced)
    else:
        yield from (
            Span(OUTAGE, start, end, outage.announced) for start, end in spans_of(outage, clock, days)
        )


def _random_outages(scenario: Scenario, clock: Clock, days: int, notes: list[str]) -> dict[int, list[Span]]:
    """By the number of their entry."""
    asked = {number: outage for number, outage in enumerate(scenario.outages) if outage.per_month}
    spans: dict[int, list[Span]] = {number: [] for number in asked}
    if not asked:
        return spans
    grid, numbers = RandomOutages(list(asked.values())), list(asked)
    for (number, outage), fitting in zip(asked.items(), grid.per_month, strict=True):
        if outage.per_month and fitting < 0.99 * outage.per_month:
            notes.append(
                f"outages.{number} asks for {outage.per_month:g} outages a month of {outage.mean_hours:g} h, "
                f"and there is time for only about {fitting:.3g}"
            )
    for entry, at_h, hours in grid.draw([stream(scenario.seed, "outages", n) for n in numbers], days):
        start = max(clock.tick(clock.local(1) + dt.timedelta(hours=at_h)), 1)
        number = numbers[entry]
        spans[number].append(Span(OUTAGE, start, start + clock.ticks_in(hours), asked[number].announced))
    return spans


def event_spans(event: Event, number: int, village: Village, clock: Clock, days: int) -> Iterator[Span]:
    home = {name: index for index, name in enumerate(village.households)}
    if event.kind == "line_cut":
        bus = {name: index for index, name in enumerate(village.feeder.buses)}
        bus |= {name: int(village.feeder.household_bus[index]) for name, index in home.items()}
        targets = tuple(bus[name] for name in event.households)
        if 0 in targets:
            fault = "a household on the busbar has no line to cut"
            raise bad_input(f"events.{number}.households", fault, "Name another, or use an outage.")
        ids = village.feeder.line_ids
        for name in (name for name in event.lines if name not in ids):
            raise bad_input(f"events.{number}.lines", f"there is no line {name!r}", suggest(name, ids))
        targets += tuple(ids.index(name) + 1 for name in event.lines)
    else:
        targets = tuple(home[name] for name in event.households or home)
    factor = {"storm": event.sun, "load_surge": event.factor}.get(event.kind, 1.0)
    for start, end in spans_of(event, clock, days):
        yield Span(
            event.kind, start, end, targets=targets, names=event.households, lines=event.lines, factor=factor
        )


def spans_of(when: Timed, clock: Clock, days: int) -> Iterator[tuple[int, int]]:
    """The first tick of each occurrence, and the tick after its last."""
    minutes = clock_minutes(when.at or "00:00")
    starts: Iterable[dt.datetime]
    if when.every:  # from the day before the run, whose outage may last past midnight
        weekdays = get_args(Weekday)[1:]
        chosen = (d for d in range(days + 1) if {"day", weekdays[clock.local(d).weekday()]} & set(when.every))
        starts = (clock.local(day, minutes) for day in chosen)
    else:
        starts = [when.start or clock.local(when.day or 1, minutes)]
    for start in map(clock.tick, starts):
        yield start, start + clock.ticks_in(when.hours) if when.hours else FOREVER
