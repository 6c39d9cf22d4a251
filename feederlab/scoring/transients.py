"""Finding a run's events in its record, playing each in milliseconds, and the summary's `transients`.

Only a run in which a kit gives its `dynamics` imports this. Nothing here acts on the plant or the controller.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederlab.cosim.interval import Interval
from feederlab.keys import FAILED_TRANSIENTS
from feederlab.results.headlines import counted
from feederlab.setup.prepare import Setup
from plant.arrays import Floats
from plant.kit import Dynamics
from plant.signals import Command, Conditions, Faults
from plant.transient import stability
from plant.transient.cures import Cure, find_cure
from plant.transient.player import (
    ASSUMED,
    ASSUMED_BUSBAR_UF,
    ASSUMED_MH_PER_KM,
    Disturbance,
    Player,
    Transient,
)
from plant.village import Village

Row = dict[str, Any]  # of transients.csv
Moment = tuple[int, Disturbance]  # a tick, and all that happens at it


@dataclass
class EventFinder:
    """Follows one course of events. A copy follows a drill's branch."""

    stored_wh: Floats  # at the start of the run
    faults: Faults  # those of the last step that it has seen
    last: Disturbance | None = None  # the plant after that step, with nothing happening

    def open_with(self, interval: Interval) -> None:
        """Nothing comes before a run's first step. That step's own command and conditions stand in for it."""
        first = _after_step(interval, 0)
        self.last = replace(first, stored_wh=self.stored_wh, dead=np.zeros_like(first.dead))

    def moments(self, interval: Interval, until_tick: int | None = None) -> Iterator[Moment]:
        if self.last is None:
            self.open_with(interval)
        steps = interval.steps[: None if until_tick is None else until_tick - interval.tick]
        for step, faults in enumerate(steps.faults):
            if faults != self.faults:
                self.last = _after_step(interval, step - 1) if step else self.last
                yield from self.change_to(faults, interval.tick + step, _command_at(interval, step))
        self.last = _after_step(interval, len(steps) - 1)

    def change_to(self, faults: Faults, tick: int, next_command: Command | None = None) -> list[Moment]:
        assert self.last is not None
        # What failed panels lose is in the conditions already.
        before, after = (replace(own, panels=frozenset()) for own in (self.faults, faults))
        self.faults = faults
        if (
            replace(after, batteries=after.batteries | before.batteries) == before
        ):  # at most a battery's repair
            return []
        return [(tick, replace(self.last, before=before, after=after, next_command=next_command))]


def _command_at(interval: Interval, step: int) -> Command:
    return next(decision for since, decision in reversed(interval.decisions) if since <= step).command


def _after_step(interval: Interval, step: int) -> Disturbance:
    home = interval.steps.home[step : step + 1]
    demand_w = (home[f"{kind}_w"] + home[f"{kind}_unserved_w"] for kind in ("critical", "flexible"))
    return Disturbance(
        _command_at(interval, step),
        Conditions(home["pv_available_w"].copy(), *demand_w),
        home["stored_wh"][0].copy(),
        home["household_v"][0] == 0,
        Faults(),
        Faults(),
    )


class TransientLog:
    """Plays events, and keeps the figures of all of them."""

    def __init__(self, setup: Setup, stored_wh: Floats) -> None:
        layout, self.village, self._clock = setup.scenario.feeder, setup.village, setup.clock
        self.player = Player(
            setup.village,
            setup.kits,
            setup.clock.plant_s,
            ASSUMED_MH_PER_KM if layout.mh_per_km is None else layout.mh_per_km,
            layout.busbar_uf or ASSUMED_BUSBAR_UF * len(setup.village),
        )
        self.finder = EventFinder(stored_wh, Faults(grid_up=bool(setup.village.grid_w)))  # of the run itself
        self._failed_in_run = 0  # without those in a drill's blackouts
        self.worst: tuple[Disturbance, Row] | None = None
        self._worst_rank: tuple = ()
        self._assumed = _assumed(setup, self.player)
        self._events: list[Disturbance] = []  # to try cures on
        self._outcomes: Counter[str] = Counter()
        self._least = dict.fromkeys(("v_min_pu", "damping", "delay_limit_ms", "gain_limit"), math.inf)
        self._most = {"v_max_pu": -math.inf, "settle_ms": -math.inf, "dark_ms": 0.0}

    def add(self, interval: Interval) -> list[Row]:
        """Plays the events in an interval of the run itself."""
        rows = [row for moment in self.finder.moments(interval) for row in self.play(*moment)]
        self._failed_in_run += sum(row["outcome"] in FAILED_TRANSIENTS for row in rows)
        return rows

    def failures(self) -> list[str]:
        """For the verdict on the run itself."""
        return [f"{counted(self._failed_in_run, 'transient')} failed"] * bool(self._failed_in_run)

    def play(self, tick: int, event: Disturbance) -> list[Row]:
        """Events at one instant are played together, and have a row each."""
        transient = self.player.play(event)
        figures = self._figures(transient)
        time = self._clock.time(tick).isoformat()
        rows = [
            {"time": time, "event": kind, "detail": detail, **figures}
            for kind, detail in _kinds(self.village, event.before, event.after)
        ]
        self._outcomes[figures["outcome"]] += len(rows)
        self._events.insert(len(self._events) if transient.survived else 0, event)
        self._note_extremes(event, transient, rows)
        return rows

    def _figures(self, transient: Transient) -> Row:
        own, nominal_v = transient.figures, self.village.feeder.voltage_v
        # A household that is dead anyway must not hide what the event does to the others.
        shown = transient.live | (transient.live_before & transient.survived)
        shown = shown if shown.any() else ~shown
        swing_v = own["swing_v"] * ~transient.settled
        gravest_first = (
            shown,
            transient.too_dark,
            ~transient.settled,
            own["dark_s"],
            swing_v,
            -own["lowest_v"],
        )
        worst = np.lexsort(gravest_first[::-1])[-1]
        settled, limit_s = bool(transient.settled.all()), stability.delay_limit_s(transient.points)
        return {
            "household": self.village.households[worst],
            "v_min_pu": float(own["lowest_v"][shown].min() / nominal_v),
            "v_max_pu": float(own["highest_v"][shown].max() / nominal_v),
            "settled": int(settled),
            "settle_ms": round(float(own["settle_s"].max()) * 1e3, 2) if settled else None,
            "dark_ms": round(float(own["dark_s"][worst]) * 1e3, 2),
            "outcome": _outcome(transient, shown),
            "damping": round(stability.least_damping(transient.points), 3) if transient.points else None,
            "delay_limit_ms": float(f"{limit_s * 1e3:.4g}") if limit_s < math.inf else None,
        }

    def _note_extremes(self, event: Disturbance, transient: Transient, rows: list[Row]) -> None:
        """What the slow run counts already is left out: dead households, and lights that stay starved."""
        own, row, nominal_v = transient.figures, rows[0], self.village.feeder.voltage_v
        throughout = transient.live & transient.live_before
        found: Row = row | {
            "v_min_pu": own["lowest_v"][throughout].min(initial=np.inf) / nominal_v,
            "v_max_pu": own["highest_v"][transient.live].max(initial=-np.inf) / nominal_v,
            "dark_ms": round(own["dark_s"][~transient.short].max(initial=0.0) * 1e3, 2),
            "gain_limit": None if transient.stable else stability.gain_limit(transient.points),
        }
        for extremes, choose in ((self._least, min), (self._most, max)):
            extremes |= {
                key: choose(value, float(found[key]))
                for key, value in extremes.items()
                if found[key] is not None
            }
        swing_v = (own["swing_v"] * ~transient.settled).max()
        rank = (not transient.survived, found["dark_ms"], swing_v, -found["v_min_pu"])
        if transient.circuits and rank > self._worst_rank:
            named = {key: row[key] for key in ("time", "household", "outcome")}
            dimming_v = self.player.dimming_v[self.village.households.index(row["household"])]
            named |= {
                "event": " and ".join(own["event"] for own in rows),
                "dimming_pu": float(dimming_v / nominal_v),
            }
            self.worst, self._worst_rank = (event, named), rank

    def section(self, complete: bool) -> dict[str, Any]:
        """Cures are sought only when the run is `complete`, since they must hold for all its events."""
        failed = sum(self._outcomes[outcome] for outcome in FAILED_TRANSIENTS)
        cure = Cure()
        if failed and complete:
            cure = find_cure(self.player, self._events, unsettled=failed > self._outcomes["dark"])
        return {
            "events": self._outcomes.total(),
            "failed": failed,
            **{outcome: self._outcomes[outcome] for outcome in (*FAILED_TRANSIENTS, "shortage")},
            **{
                key: value if math.isfinite(value) else None
                for key, value in (self._least | self._most).items()
            },
            "cure": cure._asdict(),
            "worst": self.worst and self.worst[1],
            "assumed": self._assumed,
        }


def _outcome(transient: Transient, shown: np.ndarray) -> str:
    if not transient.settled.all():
        return "unsettled"
    if transient.too_dark.any():
        return "dark"
    if not transient.stable:
        return "unstable"
    lacking = transient.short | ~transient.live | ~transient.live_before
    return "shortage" if lacking[shown].any() else "survived"


def _kinds(village: Village, before: Faults, after: Faults) -> Iterator[tuple[str, str]]:
    """Each kind of event, as events.csv calls it, and the lines or households that it befalls."""
    if before.grid_up != after.grid_up:
        yield "grid_up" if after.grid_up else "grid_down", ""
    for kind, lines in (
        ("line_cut", after.lines - before.lines),
        ("line_cut_over", before.lines - after.lines),
    ):
        if lines:
            yield kind, ", ".join(village.feeder.line_ids[line - 1] for line in sorted(lines))
    if failed := after.batteries - before.batteries:
        yield "battery_failure", ", ".join(village.households[home] for home in sorted(failed))


def _assumed(setup: Setup, player: Player) -> dict[str, float]:
    """By scenario key: the values that it does not give, at least for some household."""
    given, layout = {kit.dynamics or Dynamics() for kit in setup.kits}, setup.scenario.feeder
    assumed = {
        f"kit.dynamics.{key}": getattr(ASSUMED, key)
        for key in Dynamics._fields
        if any(getattr(dynamics, key) is None for dynamics in given)
    }
    return assumed | {
        f"feeder.{key}": getattr(player, key)
        for key in ("mh_per_km", "busbar_uf")
        if getattr(layout, key) is None
    }
