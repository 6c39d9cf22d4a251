"""The same blackout from every start time, each a branch of one undisturbed run, and perhaps with a fault."""

import copy
import math
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from controllers.supervisor import Decision
from feederlab.cosim.interval import Interval
from feederlab.cosim.simulators import Context
from feederlab.cosim.world import advance
from feederlab.errors import bad_input, suggest
from feederlab.keys import CAUSE_OF, DRILL_FAULTS, FAILED_TRANSIENTS, LOADS, Summary
from feederlab.results.cells import line
from feederlab.results.folder import write_whole
from feederlab.results.story import worst_case
from feederlab.runs import Progress
from feederlab.runs.interrupts import Interrupted, run_stoppable
from feederlab.runs.simulate import Recorder
from feederlab.runs.state import RunState
from feederlab.scenario.events import Event as Fault
from feederlab.scenario.events import Outage
from feederlab.scenario.load import Scenario, to_yaml
from feederlab.scoring.caveats import Authorship
from feederlab.scoring.service import light, share
from feederlab.scoring.shortfalls import ShortfallLog
from feederlab.setup.control import ControllerChoice
from feederlab.setup.prepare import Setup, prepare
from feederlab.setup.spans import OUTAGE, Span, Timeline, event_spans
from plant.village import Village

if TYPE_CHECKING:
    from feederlab.runs.transient_files import TransientFiles
    from feederlab.scoring.transients import EventFinder, Moment

T = TypeVar("T")

MAX_HOURS = 24 * 30
MAX_LENGTHS = 48  # in the summary's survival curve
UNSERVED = ("critical_unserved_wh", "flexible_unserved_wh")
WORST = "worst.yaml"


@dataclass(frozen=True)
class Drill:
    setup: Setup
    hours: float
    every_h: float
    fault: str | None = None
    places: tuple[str, ...] = ("",)  # the households that have the fault in turn

    def fault_events(self, start: int, place: str) -> list[Fault]:
        """A fault lasts as long as its blackout."""
        when = {"start": self.setup.clock.time(start).isoformat(), "hours": self.hours}
        return [Fault.model_validate({"kind": self.fault, "households": [place], **when})] if place else []

    def timeline(self, start: int, place: str) -> Timeline:
        clock, village = self.setup.clock, self.setup.village
        spans = [*self.setup.timeline.spans, Span(OUTAGE, start, start + clock.ticks_in(self.hours))]
        for event in self.fault_events(start, place):
            spans += event_spans(event, 0, village, clock, clock.days)
        return Timeline(spans)

    def replay(self, start: int, place: str, description: str) -> Scenario:
        """The scenario whose plain run holds this one blackout, and ends on its last day."""
        scenario, clock = self.setup.scenario, self.setup.clock
        days = (clock.time(start + clock.ticks_in(self.hours) - 1).date() - clock.first_day).days + 1
        if scenario.loads.profiles:  # which repeat in another way if they do not cover the whole run
            days = max(days, scenario.days)
        blackout = Outage.model_validate({"start": clock.time(start).isoformat(), "hours": self.hours})
        changes = {
            "description": description,
            "days": days,
            # Last, because each entry's random outages are seeded by its number.
            "outages": (*scenario.outages, *[blackout] * bool(self.setup.village.grid_w)),
            "events": (*scenario.events, *self.fault_events(start, place)),
            "expect": {},
        }
        return scenario.model_copy(update=changes)


def prepare_drill(
    scenario: Scenario,
    controller: ControllerChoice,
    hours: float,
    every_h: float,
    keep_outages: bool = False,
    fault: str | None = None,
) -> Drill:
    if fault is not None and fault not in DRILL_FAULTS:
        raise bad_input("--fault", f"a drill has no fault {fault!r}", suggest(str(fault), DRILL_FAULTS))
    if not 0 < hours <= MAX_HOURS:
        raise bad_input("--hours", f"{hours:g} is out of range", f"Use more than 0 and at most {MAX_HOURS}.")
    intervals = every_h * 3600 / scenario.step.control_s
    if not 1 <= intervals < math.inf or abs(intervals - round(intervals)) > 1e-6:
        remedy = f"Use a multiple of {scenario.step.control_s / 3600:g}."
        raise bad_input("--every-h", f"{every_h:g} h is not a whole number of control intervals", remedy)
    dropped = scenario.outages and not keep_outages
    run_h = scenario.days * 24
    last_end_h = (math.ceil(run_h / every_h) - 1) * every_h + hours
    setup = prepare(
        scenario.changed({"outages": []}) if dropped else scenario, controller, max(last_end_h - run_h, 0)
    )
    _copy(setup.build_controller(), setup)  # to find out before anything is written
    notes = list(setup.notes)
    if dropped:
        notes.append("the scenario's own outages are left out of the drill; --keep-outages keeps them")
    if not setup.village.grid_w and not fault:
        notes.append("the village has no grid, so a blackout changes nothing; --fault tries a fault instead")
    if setup.scenario.controller.name == "oracle":
        notes.append(f"the oracle foresees the blackout in {WORST}, so that run will differ from the drill")
    setup = replace(setup, notes=tuple(notes))
    return Drill(setup, hours, every_h, fault, _places(setup.village, fault) if fault else ("",))


def _places(village: Village, fault: str) -> tuple[str, ...]:
    """The households that can have this fault. Those on one bus share a line, and the first stands for them."""
    if fault == "battery_failure":
        homes, lacking = np.flatnonzero(village.battery_wh), "a battery"
    else:
        buses, first = np.unique(village.feeder.household_bus, return_index=True)
        homes, lacking = np.sort(first[buses > 0]), "a line"
    if not len(homes):
        raise bad_input(f"--fault {fault}", f"no household has {lacking}", "Try the other fault, or none.")
    return tuple(village.households[home] for home in homes)


def run_drill(drill: Drill, folder: Path, progress: Progress) -> None:
    """The folder gets the undisturbed run's result, drill.csv, drill_households.csv and worst.yaml."""
    setup, clock = drill.setup, drill.setup.clock
    state, stop = RunState.at_start(setup), Event()
    starts = range(0, clock.ticks, clock.ticks_in(drill.every_h))
    book = _Book(drill, folder)
    with Recorder(setup, state, folder, amend=book.amend) as recorder:
        trunk = Context(setup, state.world, setup.timeline, recorder.add, stop)

        def work() -> None:
            finder = recorder.transients.log.finder if recorder.transients else None
            if finder:  # the first blackout must meet a command that was made without knowing of it
                preview = replace(trunk, state=_copy(state.world, setup), on_interval=finder.open_with)
                advance(preview, clock.per_interval)
            for start in starts:
                for place in drill.places:
                    blackout, timeline = _Blackout(drill, start, place, finder), drill.timeline(start, place)
                    world = _copy(state.world, setup)
                    branch = Context(setup, world, timeline, blackout.add, stop, last_tick=blackout.end)
                    advance(branch, -(-blackout.end // clock.per_interval) * clock.per_interval)
                    if recorder.transients:
                        blackout.play(recorder.transients, timeline, clock.time(start).isoformat())
                    book.add(blackout)
                    progress(len(book.rows) / (len(starts) * len(drill.places)))
                advance(trunk, min(start + starts.step, clock.ticks))

        recorder.cut_short = run_stoppable(work, stop)
    if stop.is_set():
        raise Interrupted(folder)


def _copy(state: T, setup: Setup) -> T:
    try:
        return copy.deepcopy(state)
    except Exception as error:  # a user's controller may hold anything
        fault = f"a drill continues from copies of the controller, and copying it failed ({error})"
        raise bad_input(setup.controller.label, fault, "Give the class a __deepcopy__ method.") from None


class _Blackout:
    """What households lose between two ticks."""

    def __init__(self, drill: Drill, start: int, place: str, finder: "EventFinder | None") -> None:
        clock, village = drill.setup.clock, drill.setup.village
        households, ticks = len(village), clock.ticks_in(drill.hours)
        self.start, self.end, self.place, self._finder = start, start + ticks, place, copy.copy(finder)
        self.shortfalls = ShortfallLog(clock, village.households)
        self._moments: list[Moment] = []
        self.transient_failed: bool | None = None  # until they are played, if ever
        self.unserved_w = np.zeros((2, households))  # summed over steps
        self.lit_steps = np.full(households, ticks)  # until each first goes dark
        self.decisions: list[Decision] = []
        # Household-steps dark and wanting light, and the demand in W summed over steps.
        self.totals = np.zeros(3)

    def add(self, interval: Interval) -> None:
        tick = interval.tick
        self.decisions += [decision for step, decision in interval.decisions if tick + step < self.end]
        steps = interval.steps[: self.end - tick]
        lights, home = light(steps), steps.home
        self.shortfalls.add(tick, steps)
        self.unserved_w += [home["critical_unserved_w"].sum(axis=0), home["flexible_unserved_w"].sum(axis=0)]
        self.totals += [lights.dark.sum(), lights.wanted.sum(), home["demand_w"].sum()]
        dark_from = np.where(
            lights.dark.any(axis=0), tick - self.start + lights.dark.argmax(axis=0), self.lit_steps
        )
        self.lit_steps = np.minimum(self.lit_steps, dark_from)
        if self._finder:
            self._moments += self._finder.moments(interval, self.end)

    def play(self, transients: "TransientFiles", timeline: Timeline, name: str) -> None:
        """Its events in milliseconds, with the return of the grid that ends it."""
        assert self._finder is not None
        moments = [*self._moments, *self._finder.change_to(timeline.status(self.end).faults, self.end)]
        rows = [row | {"blackout": name} for moment in moments for row in transients.log.play(*moment)]
        transients.append(rows)
        self.transient_failed = any(row["outcome"] in FAILED_TRANSIENTS for row in rows)


def _main_cause(shortfalls: dict[str, Any]) -> str:
    """That of the critical load if any was lost, and else of the flexible."""
    loss = shortfalls["critical"] or shortfalls["flexible"]
    return CAUSE_OF[next(iter(loss["limits"]))] if loss else ""


class _Book:
    """The drill's two tables, appended to blackout by blackout, its worst case and its section of the summary."""

    def __init__(self, drill: Drill, folder: Path) -> None:
        self.drill, self.folder = drill, folder
        self.rows: list[dict[str, Any]] = []
        self.totals, self.authorship = np.zeros(3), Authorship()
        self.failed_transients: int | None = None  # blackouts in which one did, if any were played
        self.worst: dict[str, Any] | None = None
        self._worst_rank: tuple = ()
        outcome = (*UNSERVED, "survived_h")
        self._append(
            "drill.csv", [("start", "hours", *outcome, "first_dark", "fallbacks", "fault_at", "cause")]
        )
        self._append("drill_households.csv", [("start", "household", *outcome, "fault_at")])

    def add(self, blackout: _Blackout) -> None:
        setup = self.drill.setup
        step_h, start, names = (
            setup.clock.plant_s / 3600,
            setup.clock.time(blackout.start),
            setup.village.households,
        )
        unserved_wh, survived_h = blackout.unserved_w * step_h, blackout.lit_steps * step_h
        failed = blackout.lit_steps.min() < blackout.end - blackout.start
        shortfalls = blackout.shortfalls.section()
        row = {
            "start": start.isoformat(),
            "hours": (blackout.end - blackout.start) * step_h,
            **{name: round(float(wh.sum()), 6) for name, wh in zip(UNSERVED, unserved_wh, strict=True)},
            "survived_h": float(survived_h.min()),
            "first_dark": names[int(survived_h.argmin())] if failed else "",
            "fallbacks": sum(bool(decision.fallback) for decision in blackout.decisions),
            "fault_at": blackout.place,
            "cause": _main_cause(shortfalls),
        }
        self.rows.append(row)
        for decision in blackout.decisions:
            self.authorship.add(decision)
        if blackout.transient_failed is not None:
            self.failed_transients = (self.failed_transients or 0) + blackout.transient_failed
        self.totals += blackout.totals * step_h
        self._append(
            "drill_households.csv",
            [(start, *own, blackout.place) for own in zip(names, *unserved_wh, survived_h, strict=True)],
        )
        self._append("drill.csv", [tuple(row.values())])
        if (rank := (*(row[name] for name in UNSERVED), bool(blackout.transient_failed))) > self._worst_rank:
            self._worst_rank = rank
            self.worst = {key: row[key] for key in ("start", "fault_at", "first_dark", *UNSERVED)}
            self.worst["shortfalls"] = shortfalls
            self._write_worst(blackout, row)

    def _write_worst(self, blackout: _Blackout, row: dict[str, Any]) -> None:
        case = worst_case({"hours": self.drill.hours, "fault": self.drill.fault, "worst": row})
        lost = " and ".join(f"{row[f'{load}_unserved_wh']:.3f} Wh of {load}" for load in LOADS)
        description = f"A drill's worst case: {case}. In those hours {lost} load were lost."
        write_whole(
            self.folder / WORST, to_yaml(self.drill.replay(blackout.start, blackout.place, description))
        )

    def amend(self, summary: Summary) -> None:
        dark_h, wanting_h, demand_wh = self.totals.tolist()
        lost_wh = sum(row[name] for row in self.rows for name in UNSERVED)
        summary["kind"] = "drill"
        summary["drill"] = {
            "hours": self.drill.hours,
            "every_h": self.drill.every_h,
            "fault": self.drill.fault,
            "starts": len(self.rows),
            "failed_starts": sum(bool(row["first_dark"]) for row in self.rows),
            "failed_transients": self.failed_transients,
            "worst_start": self.worst and self.worst["start"],
            "worst": self.worst,
            "survived_h": min((row["survived_h"] for row in self.rows), default=None),
            **{name: max((row[name] for row in self.rows), default=None) for name in UNSERVED},
            **self.authorship.figures(),
            "lit": share(dark_h, wanting_h) if self.rows else None,
            "served": share(lost_wh, demand_wh) if self.rows else None,
            "survival": self._survival(),
        }

    def _survival(self) -> list[dict[str, float]]:
        """For blackouts of several lengths: the share of starts from which every light stays on."""
        if not self.rows:
            return []
        whole_h = self.rows[0]["hours"]
        step_h = math.ceil(whole_h / MAX_LENGTHS)
        survived_h = np.array([row["survived_h"] for row in self.rows])
        lengths_h = [*range(step_h, math.ceil(whole_h - 1e-9), step_h), whole_h]
        return [{"hours": hours, "share": float(np.mean(survived_h >= hours - 1e-9))} for hours in lengths_h]

    def _append(self, name: str, rows: list[tuple]) -> None:
        with (self.folder / name).open("a", encoding="utf-8", newline="") as file:
            file.write("".join(map(line, rows)))
