"""What goes into events.csv."""

from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from feederlab.cosim.kits import LoggedEvent
from feederlab.results.headlines import duration
from feederlab.scoring.scorer import Score
from feederlab.setup.spans import OUTAGE, Timeline
from plant.arrays import Flags
from plant.village import Village

_NOTED_SOC = 0.01  # a smaller difference between a kit's charge and the model's is a sensor's noise
_UNKEPT = {
    "reserve": "the batteries cannot hold the reserve that the promised reliability needs",
    "ride_through": "stored energy is below the backup energy that the ride-through needs",
    "voltage": "the voltage band cannot be guaranteed",
}


class EventLog:
    """Turns levels into events: it writes when something begins or ends, not for as long as it lasts."""

    def __init__(self, village: Village, step_s: float) -> None:
        self.village, self._step_h = village, step_s / 3600
        self.restorations_h: list[float] = []  # from each collapse to the restart that ended it
        self._dead_since = np.zeros(len(village), dtype=int)
        self._grid_up = True
        self._collapsed = np.zeros(len(village), dtype=bool)
        self._unkept: frozenset[str] = frozenset()
        self._timeline_due = 0

    def events(self, score: Score, timeline: Timeline) -> list[LoggedEvent]:
        found = [
            *self._timeline(score, timeline),
            *self._plant(score),
            *self._handovers(score),
            *self._control(score),
            *score.interval.events,
        ]
        return sorted(found, key=lambda event: event.tick)

    def _timeline(self, score: Score, timeline: Timeline) -> Iterator[LoggedEvent]:
        first, end = score.interval.tick, score.interval.tick + len(score.interval.steps)
        if self._timeline_due >= end:
            return
        self._timeline_due = timeline.next_change(end - 1)
        for tick, faults in enumerate(score.interval.steps.faults, first):
            if faults.grid_up != self._grid_up:
                self._grid_up = faults.grid_up
                notice = "announced" if timeline.status(tick).as_announced else "unannounced"
                yield (
                    LoggedEvent(tick, "grid_up")
                    if self._grid_up
                    else LoggedEvent(tick, "grid_down", "", notice)
                )
        for span in timeline.during(first - 1, end):
            for tick, suffix in ((max(span.start, 0), ""), (span.end, "_over")):
                if span.kind != OUTAGE and first <= tick < end:
                    detail = f"times {span.factor:g}" if span.factor != 1 and not suffix else ""
                    yield from (
                        LoggedEvent(tick, span.kind + suffix, name, detail)
                        for name in span.names or [""] * (not span.lines)
                    )
                    yield from (
                        LoggedEvent(tick, span.kind + suffix, "", f"line {name}") for name in span.lines
                    )

    def _plant(self, score: Score) -> Iterator[LoggedEvent]:
        steps, first = score.interval.steps, score.interval.tick
        if np.count_nonzero(self._collapsed) or score.row["v_min_pu"] == 0:
            for tick, collapsed in enumerate(steps.home["household_v"] == 0, first):
                fell, rose = collapsed > self._collapsed, collapsed < self._collapsed
                yield from (LoggedEvent(tick, "collapse", name) for name in self._names(fell))
                for since in np.unique(self._dead_since[rose]).tolist() if rose.any() else ():
                    self.restorations_h.append((tick - since) * self._step_h)
                    detail = f"restored after {duration(self.restorations_h[-1])}"
                    for name in self._names(rose & (self._dead_since == since)):
                        yield LoggedEvent(tick, "restart", name, detail)
                self._collapsed, self._dead_since[fell] = collapsed, tick
        clipped: set[str] = set()
        for step in steps.feeder["clipped"].nonzero()[0].tolist():
            if not clipped.issuperset(parts := steps.clipped(step)):
                clipped.update(parts)
                yield LoggedEvent(first + step, "clipped", "", ", ".join(parts))

    def _names(self, homes: Flags) -> Iterable[str]:
        return [""] if homes.all() else compress(self.village.households, homes)

    def _handovers(self, score: Score) -> Iterator[LoggedEvent]:
        if not np.count_nonzero(score.means.home["handover_wh"]):
            return
        home = score.interval.steps.home
        soc, jump = self.village.soc(home["stored_wh"]), self.village.soc(home["handover_wh"])
        for step, index in np.argwhere(abs(jump) >= _NOTED_SOC).tolist():
            at = (step, index)
            detail = (
                f"the kit's own charge of {soc[at]:.2f} replaces the model's {soc[at] - jump[at]:.2f}; "
                f"the bill leaves out the {abs(home['handover_wh'][at]):.1f} Wh between them"
            )
            yield LoggedEvent(
                score.interval.tick + step, "charge_handover", self.village.households[index], detail
            )

    def _control(self, score: Score) -> Iterator[LoggedEvent]:
        for step, decision in score.interval.decisions:
            tick = score.interval.tick + step
            if decision.fallback:
                yield LoggedEvent(tick, "fallback", "", decision.fallback)
            yield from (LoggedEvent(tick, "solver_retry", "", reason) for reason in decision.retries)
            for promise in sorted(decision.unkept - self._unkept):
                yield LoggedEvent(tick, "promise_not_kept", "", f"{promise}: {_UNKEPT[promise]}")
            self._unkept = decision.unkept
