"""One run, from a prepared scenario to its result folder."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from threading import Event
from typing import Any

from feederlab.cosim.interval import Interval
from feederlab.cosim.kits import Kits, LoggedEvent, StopRun
from feederlab.cosim.outside import OpenTimeline, Outside
from feederlab.cosim.simulators import Context
from feederlab.cosim.world import advance
from feederlab.keys import Summary
from feederlab.results.folder import write_json, write_whole
from feederlab.results.result import Result
from feederlab.runs import Progress
from feederlab.runs.interrupts import Interrupted, run_stoppable
from feederlab.runs.provenance import summary_head
from feederlab.runs.state import RunState
from feederlab.runs.writer import TableWriter
from feederlab.scenario.load import Scenario, to_yaml
from feederlab.scoring.caveats import qualify
from feederlab.scoring.expect import check_expectations
from feederlab.scoring.scorer import Score
from feederlab.setup.prepare import Setup
from plant.audit import Audit, audit

SUMMARY_EVERY_S = 5.0  # so that even a killed run leaves figures
BATCH_S = 0.25  # the most work whose rows a kill can lose


def simulate(
    setup: Setup,
    folder: Path,
    progress: Progress | None = None,
    kits: Kits | None = None,
    *,
    outside: Outside | None = None,
    state: RunState | None = None,
    stop: Event | None = None,
    on_interval: Callable[[Interval], None] | None = None,
    pause_at: int | None = None,
) -> Result:
    """`folder` comes from `claim_folder`. On a signal or `stop` the result is closed and `Interrupted` raised.

    With `pause_at`, the first tick of an interval, the run stops there. Another call with the same `state` goes on.
    """
    state, stop = state or RunState.at_start(setup), stop or Event()
    if outside:
        setup = replace(setup, timeline=OpenTimeline(setup, outside.every))
    with Recorder(setup, state, folder, progress, kits) as recorder:

        def record(interval: Interval) -> None:
            (recorder.add if kits or outside else recorder.add_soon)(interval)
            if on_interval:
                on_interval(interval)

        context = Context(setup, state.world, setup.timeline, record, stop, kits, outside=outside)

        def work() -> None:
            with kits.session(folder, stop) if kits else nullcontext():
                advance(context, pause_at or setup.clock.ticks)
            if pause_at:
                raise StopRun("paused")

        recorder.cut_short = run_stoppable(work, stop)
    if stop.is_set():
        raise Interrupted(folder)
    return Result(folder)


class Recorder:
    """Scores each interval and keeps the folder up to date. On leaving, it writes the final summary."""

    def __init__(
        self,
        setup: Setup,
        state: RunState,
        folder: Path,
        progress: Progress | None = None,
        kits: Kits | None = None,
        amend: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        """`amend` adds a drill's own section to each summary."""
        self.setup, self.folder, self.progress, self.kits, self.amend = setup, folder, progress, kits, amend
        self.cut_short: str | None = None
        self.head = summary_head(setup, "run", bench=kits is not None)
        self._state, self._solar, self._tally = state, state.world.observer.solar, state.tally
        self._written: Scenario | None = None
        self._waiting: list[tuple[Interval, str]] = []  # each with the forecaster's method at the time
        self._batch_due = 0.0
        self._tables = TableWriter(folder, setup.clock, setup.village.households)
        self.transients = None
        if state.transients and kits:  # to play one would hold up a loop that keeps to the clock
            self.head["notes"].append("a bench plays no transients; `feederlab run` does")
        elif state.transients:
            from feederlab.runs.transient_files import TransientFiles

            self.transients = TransientFiles(folder, state.transients)
        self._tables.write_events(LoggedEvent(state.world.tick, "note", "", note) for note in setup.notes)
        self._write_summary(complete=False)

    def add(self, interval: Interval) -> Score:
        return self._record(interval, self._solar.method)

    def add_soon(self, interval: Interval) -> None:
        """If nobody follows the files. Batches keep the scorer in the processor's caches, which saves a third."""
        self._waiting.append((interval, self._solar.method))
        if time.monotonic() > self._batch_due:
            self._catch_up()

    def _catch_up(self) -> None:
        batch, self._waiting = self._waiting, []  # so that nothing is recorded after a row that failed
        for interval, method in batch:
            self._record(interval, method)
        self._batch_due = time.monotonic() + BATCH_S

    def _record(self, interval: Interval, method: str) -> Score:
        state = self._state
        score = state.scorer.score(interval)
        events = state.event_log.events(score, self.setup.timeline)
        if [method] != state.forecasters[-1:]:
            state.forecasters.append(method)
            events.insert(0, LoggedEvent(interval.tick, "forecaster", "", method))
        self._tables.write_events(events)
        self._tables.write(score)
        self._tally.add(score)
        if self.transients:
            self.transients.append(self.transients.log.add(interval))
        if time.monotonic() > self._summary_due:
            self._tables.write_shortfalls(self._tally.shortfalls)
            self._write_summary(complete=False)
        if self.progress:
            self.progress(self._tally.intervals / self.setup.clock.intervals)
        return score

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.setup.controller.close()
        if error is not None:
            self.cut_short = f"{type(error).__name__}: {error}"
        with self._tables:
            self._catch_up()
            # The minutes before a stop are often the reason for it.
            if (part := self._state.world.unscored) and part.tick == self._tally.ticks:
                self.add(part)
            tick = self._tally.ticks
            last = self.kits.events_since(tick) if self.kits else []
            if self.cut_short:
                last.append(LoggedEvent(tick, "cut_short", "", self.cut_short))
            self._tables.write_events(last)
            self._tally.shortfalls.end_spells()  # a run that is continued lists the rest in its own folder
            self._tables.write_shortfalls(self._tally.shortfalls)
        self._write_summary(complete=False)  # the audit takes seconds, and a second Ctrl-C may not wait
        if not self.cut_short:
            self._write_summary(complete=True, audited=audit(self.setup.village, self._tally.sample))

    def _write_summary(self, complete: bool, audited: Audit | None = None) -> None:
        summary: Summary = self.head | {"complete": complete, "cut_short": self.cut_short}
        scenario, timeline = self.setup.scenario, self.setup.timeline
        if isinstance(timeline, OpenTimeline):
            scenario = timeline.replay(self._tally.ticks)
            summary["notes"] = summary["notes"] + timeline.notes()
        if scenario is not self._written:
            write_whole(self.folder / "scenario.yaml", to_yaml(scenario))
            self._written = scenario
        failures = []
        if self.transients:
            self.transients.write_worst()
            summary["transients"] = self.transients.log.section(complete)
            failures = self.transients.log.failures()
        for name, section in self._tally.sections(complete, failures).items():
            summary[name] = summary[name] | section if name in summary else section
        restorations_h = self._state.event_log.restorations_h
        summary["service"] |= {
            "restarts": len(restorations_h),
            "restoration_h": max(restorations_h, default=None),
        }
        methods = self._state.forecasters
        summary["controller"]["forecaster"] = methods[-1] if methods else ""
        summary["notes"] = summary["notes"] + [
            f"the solar forecast fell back to {method}"
            for method in methods
            if method.startswith("persistence")
        ]
        summary["audit"] |= asdict(audited or Audit(0, 0, 0, None, None))
        summary["audit"]["unsolved_steps"] += self._tally.unsolved
        if self.kits:
            summary["bench"] = self.kits.summary()
        if self.amend:
            self.amend(summary)
        qualify(summary)
        summary["expect"] = check_expectations(self.setup.scenario.expect, summary)
        write_json(self.folder / "summary.json", summary)
        self._summary_due = time.monotonic() + SUMMARY_EVERY_S
