"""What goes into events.csv."""

from collections.abc import Iterator

from feederlab.cosim.kits import Happening
from feederlab.scoring.scorer import Score
from feederlab.setup.spans import OUTAGE, Timeline
from plant.village import Village

_NOTED_SOC = 0.01  # a smaller difference between a kit's charge and the model's is a sensor's noise
_UNKEPT = {
    "reserve": "the batteries cannot hold the reserve that the promised reliability needs",
    "ride_through": "stored energy is below the ride-through floor",
    "voltage": "the voltage band cannot be guaranteed",
}


class Journal:
    """Turns levels into events: it writes when something begins or ends, not for as long as it lasts."""

    def __init__(self, village: Village, timeline: Timeline) -> None:
        self.village, self.timeline = village, timeline
        self._grid_up = True
        self._collapsed: frozenset[int] = frozenset()
        self._unkept: frozenset[str] = frozenset()
        self._timeline_due = 0

    def happenings(self, score: Score) -> list[Happening]:
        found = [
            *self._timeline(score),
            *self._plant(score),
            *self._handovers(score),
            *self._control(score),
            *score.interval.happenings,
        ]
        return sorted(found, key=lambda happening: happening.tick)

    def _timeline(self, score: Score) -> Iterator[Happening]:
        first, end = score.interval.tick, score.interval.tick + len(score.interval.steps)
        if self._timeline_due >= end:
            return
        self._timeline_due = self.timeline.next_change(end - 1)
        for tick, step in enumerate(score.interval.steps, first):
            if step.faults.grid_up != self._grid_up:
                self._grid_up = step.faults.grid_up
                notice = "announced" if self.timeline.status(tick).as_announced else "unannounced"
                yield (
                    Happening(tick, "grid_up") if self._grid_up else Happening(tick, "grid_down", "", notice)
                )
        for span in self.timeline.during(first - 1, end):
            for tick, suffix in ((max(span.start, 0), ""), (span.end, "_over")):
                if span.kind != OUTAGE and first <= tick < end:
                    detail = f"times {span.factor:g}" if span.factor != 1 and not suffix else ""
                    yield from (
                        Happening(tick, span.kind + suffix, name, detail) for name in span.names or [""]
                    )

    def _plant(self, score: Score) -> Iterator[Happening]:
        tick = score.interval.tick
        clipped: set[str] = set()
        for flows, count in score.means.runs:
            if self._collapsed or score.row["v_min_pu"] == 0:
                collapsed = frozenset((flows.household_v == 0).nonzero()[0].tolist())
                for kind, homes in (
                    ("collapse", collapsed - self._collapsed),
                    ("restart", self._collapsed - collapsed),
                ):
                    everyone = len(homes) == len(self.village)
                    for name in (
                        [""] if everyone else (self.village.households[home] for home in sorted(homes))
                    ):
                        yield Happening(tick, kind, name)
                self._collapsed = collapsed
            if not clipped.issuperset(flows.clipped):
                clipped.update(flows.clipped)
                yield Happening(tick, "clipped", "", ", ".join(flows.clipped))
            tick += count

    def _handovers(self, score: Score) -> Iterator[Happening]:
        for tick, step in enumerate(score.interval.steps, score.interval.tick):
            if step.handover_wh is None:
                continue
            soc, jump = self.village.soc(step.batteries.stored_wh), self.village.soc(step.handover_wh)
            for home in (abs(jump) >= _NOTED_SOC).nonzero()[0]:
                detail = (
                    f"the kit's own charge of {soc[home]:.2f} replaces the model's {soc[home] - jump[home]:.2f}; "
                    f"the bill leaves out the {abs(step.handover_wh[home]):.1f} Wh between them"
                )
                yield Happening(tick, "charge_handover", self.village.households[home], detail)

    def _control(self, score: Score) -> Iterator[Happening]:
        for step, decision in score.interval.decisions:
            tick = score.interval.tick + step
            if decision.fallback:
                yield Happening(tick, "fallback", "", decision.fallback)
            yield from (Happening(tick, "solver_retry", "", reason) for reason in decision.retries)
            for promise in sorted(decision.unkept - self._unkept):
                yield Happening(tick, "promise_not_kept", "", f"{promise}: {_UNKEPT[promise]}")
            self._unkept = decision.unkept
