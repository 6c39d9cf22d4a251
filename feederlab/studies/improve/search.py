"""Which designs to try: settings first, then much more equipment, and then as little of that as will do."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from feederlab.keys import Summary, credited, lookup
from feederlab.results.headlines import achieved, missed_targets
from feederlab.scenario.load import Scenario
from feederlab.scoring.battery_life import YEAR_H
from feederlab.setup.prepare import Setup
from feederlab.studies.improve.cures import (
    CAPACITANCE,
    SIZES,
    Change,
    Design,
    Refit,
    settings_for,
    sizes_for,
    with_changes,
)

FACTORS = (1, 1.1, 1.25, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # the sizes that may be chosen
GROWTH = 4  # in each round
SETTING_ROUNDS, GROWTH_ROUNDS = 2, 3
TRIMMED = 4  # so many of the designs that keep the targets are cut down
ALL = "all"  # in place of one target's name
LEAST_SLACK = 1e-3  # stands in for what a target of 100 % allows


@dataclass(frozen=True)
class Trial:
    """A design, and its run's summary or {"error": why}."""

    refit: Refit
    scenario: Scenario
    key: str
    outcome: dict[str, Any]

    @property
    def design(self) -> Design:
        return self.refit.design

    @property
    def new_equipment(self) -> bool:
        return any(change.what in (*SIZES, CAPACITANCE) for change in self.design)

    @property
    def counts(self) -> bool:
        """A larger battery starts with more charge, and to live on that is no cure."""
        if "error" in self.outcome or not credited(self.outcome["controller"]["own_share"]):
            return False
        enlarged = any(change.what == "storage" for change in self.design)
        return not (enlarged and "starting_charge" in self.outcome["caveats"])

    def keeps(self, target: str = ALL) -> bool:
        if not self.counts:
            return False
        service = self.outcome["service"]
        return service["kept"] if target == ALL else target not in missed_targets(service)

    @property
    def cost(self) -> tuple[float, bool, float, int]:
        """What has no price must not pass for free, so it comes last. New equipment comes after settings."""
        return (
            sum(self.refit.unpriced.values()),
            self.new_equipment,
            cost_per_year(self.outcome),
            len(self.design),
        )

    @property
    def distance(self) -> tuple[float, float, float]:
        """From the targets, each miss in units of what its target allows. Lost energy settles a tie."""
        service = self.outcome["service"]
        aims, figures = service["targets"], achieved(service)
        gap = sum(max(aim - figures[name], 0) / max(1 - aim, LEAST_SLACK) for name, aim in aims.items())
        gap += lookup(self.outcome, "transients.failed") or 0
        return (
            round(gap, 3),
            round(service["critical_unserved_wh"], 1),
            round(service["flexible_unserved_wh"], 1),
        )


def cost_per_year(summary: Summary) -> float:
    """The equipment's annuities and the energy bought, as in `equipment.price_per_kwh`."""
    bill = summary["bill"]
    bought = bill["import"] + bill["off_schedule"] + max(bill["stored_energy"], 0.0)
    return summary["equipment"]["per_year"] + bought * YEAR_H / summary["hours"]


def best_for(trials: Iterable[Trial], target: str) -> Trial | None:
    """The cheapest that keeps the target. If none does, the nearest; for ALL there is then none."""
    counting = [trial for trial in trials if trial.counts]
    if (keeping := [trial for trial in counting if trial.keeps(target)]) or target == ALL:
        return min(keeping, key=lambda trial: trial.cost, default=None)
    return min(
        counting,
        key=lambda trial: (-round(achieved(trial.outcome["service"])[target], 3), trial.cost),
        default=None,
    )


class Search:
    """`try_out` runs some designs side by side, and adds them to `trials`, but for any that is no valid scenario."""

    def __init__(
        self,
        setup: Setup,
        may_swap: bool,
        trials: dict[Design, Trial],
        try_out: Callable[[list[Design]], None],
    ) -> None:
        self._setup, self._may_swap, self._trials, self._try_out = setup, may_swap, trials, try_out

    def run(self) -> None:
        self._try_out([()])
        if not (nearest := self._trials[()]).counts:
            return
        rounds = [self._with_settings] * SETTING_ROUNDS + [self._with_equipment] * GROWTH_ROUNDS
        for next_designs in rounds:
            if (best := best_for(self._trials.values(), ALL)) and not self._may_be_beaten(best):
                break
            self._try_out(next_designs(nearest))
            missing = (trial for trial in self._trials.values() if trial.counts and not trial.keeps())
            nearest = min(missing, key=lambda trial: (trial.distance, trial.cost))
        # A target that can be kept by itself still has a cheapest way to keep it.
        goals = (
            [ALL]
            if best_for(self._trials.values(), ALL)
            else missed_targets(self._trials[()].outcome["service"])
        )
        strands = [
            self._trimmed(trial.design, goal) for goal in goals for trial in self._keeping(goal)[:TRIMMED]
        ]
        for designs in zip_longest(*strands):
            self._try_out([design for design in designs if design is not None])

    def _may_be_beaten(self, best: Trial) -> bool:
        """A setting that has no price, such as another controller, is held against one round of equipment."""
        return bool(best.refit.unpriced) and not any(
            change.what in SIZES for design in self._trials for change in design
        )

    def _keeping(self, target: str) -> list[Trial]:
        keeping = [trial for trial in self._trials.values() if trial.keeps(target)]
        return sorted(keeping, key=lambda trial: trial.cost)

    def _with_settings(self, trial: Trial) -> list[Design]:
        changes = settings_for(trial.scenario, trial.outcome, self._may_swap)
        return [with_changes(trial.design, change) for change in changes]

    def _with_equipment(self, trial: Trial) -> list[Design]:
        """Each size alone, and then all together, as one may be of no use without another."""
        factors = {(what, where): value for what, value, where in trial.design if what in SIZES}
        changes = [
            Change(what, GROWTH * factors.get((what, where), 1), where)
            for what, where in sizes_for(self._setup, trial.outcome)
        ]
        together = [[change for change in changes if bool(change.where) == local] for local in (False, True)]
        groups = [*([change] for change in changes), *filter(None, together)]
        return [*self._with_settings(trial), *(with_changes(trial.design, *group) for group in groups)]

    def _trimmed(self, design: Design, target: str) -> Iterator[Design]:
        """Yields each design that must be tried before it goes on.

        Bisection finds how far all sizes can go down together, and then each alone. Last, settings are taken back.
        """

        def keeps(candidate: Design) -> bool:
            return candidate in self._trials and self._trials[candidate].keeps(target)

        sizes = [change for change in design if change.what in SIZES]
        sizes.sort(key=lambda change: SIZES[change.what].priced)
        unpriced = [change for change in sizes if not SIZES[change.what].priced]
        priced = sizes[len(unpriced) :]
        for group in (
            *([change] for change in unpriced),
            *[priced] * (len(priced) > 1),
            *([c] for c in priced),
        ):
            places = {(change.what, change.where) for change in group}
            start = [change for change in design if (change.what, change.where) in places]
            # So many notches down are known to do, and so many not to. To do without is tried first.
            enough, too_far = 0, max((FACTORS.index(change.value) for change in start), default=0) + 1
            notches = too_far - 1
            while notches > enough:
                yield (candidate := with_changes(design, *(_lowered(change, notches) for change in start)))
                if keeps(candidate):
                    enough, design = notches, candidate
                else:
                    too_far = notches
                notches = (enough + too_far) // 2
        for setting in (change for change in design if change.what not in SIZES):
            yield (candidate := tuple(change for change in design if change != setting))
            design = candidate if keeps(candidate) else design


def _lowered(change: Change, notches: int) -> Change:
    return change._replace(value=FACTORS[max(FACTORS.index(change.value) - notches, 0)])
