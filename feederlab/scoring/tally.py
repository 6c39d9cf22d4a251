"""Running totals of a run, and the summary that is made of them."""

from array import array
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from controllers.prices import Tariff
from feederlab.keys import FAMILIES
from feederlab.scoring.caveats import Authorship, starting_charge
from feederlab.scoring.cost import TERMS
from feederlab.scoring.money import Ledger
from feederlab.scoring.scorer import INTERVAL_COLUMNS, Score
from feederlab.scoring.shortfalls import ShortfallLog
from feederlab.scoring.supply import SupplyTally
from feederlab.scoring.verdicts import judge
from feederlab.setup.prepare import Setup
from plant.steps import Steps

AUDITED_STEPS = 8  # spread over the run, and as many again of its islanded steps


class Tally:
    def __init__(self, setup: Setup, tariff: Tariff) -> None:
        self.scenario, self.clock, self.village = setup.scenario, setup.clock, setup.village
        self._supply, self._ledger = SupplyTally(setup), Ledger(setup, tariff)
        self.shortfalls = ShortfallLog(setup.clock, setup.village.households)
        self.intervals = self.ticks = self.unsolved = 0
        self._sums = np.zeros(len(INTERVAL_COLUMNS))  # each times its hours
        self._cost = np.zeros(len(TERMS))
        self._by_day = np.zeros((setup.clock.intervals // setup.clock.per_day + 1, 4))
        self._violated: Counter[str] = Counter()
        self._flagged: Counter[str] = Counter()
        self._control: Counter[str] = Counter()
        self._authorship = Authorship()
        self._decision_ms = array("d")
        self._imbalance_w = 0.0
        self._regular: list[Steps] = []
        self._islanded: list[Steps] = []
        self._islanded_intervals = 0

    def add(self, score: Score) -> None:
        row = score.row
        self._supply.add(score)
        self._ledger.add(score)
        self.shortfalls.add(score.interval.tick, score.interval.steps)
        self._sums += score.values * score.hours
        self._cost += score.cost_terms
        for flag in ("weather_filled", "clipped", "stale"):
            self._flagged[flag] += bool(row[flag])
        if not row["weather_filled"]:
            counts = (1, row["ok"], row["daylight"], row["daylight"] and row["ok"])
            self._by_day[self.intervals // self.clock.per_day] += counts
            for family in {violation.family for violation in score.violations}:
                self._violated[family] += 1
        for _, decision in score.interval.decisions:
            self._authorship.add(decision)
            self._control["solver_retries"] += len(decision.retries)
            self._control["unkept_promises"] += bool(decision.unkept)
            if decision.took_ms is not None:
                self._decision_ms.append(decision.took_ms)
        supplied_w = row["pv_w"] + row["battery_w"] + row["grid_w"] + row["interface_error_w"]
        self._imbalance_w = max(self._imbalance_w, abs(supplied_w - row["load_w"] - row["loss_w"]))
        self.unsolved += round(score.means.total["unsolved"] * len(score.interval.steps))
        self._sample(score.interval.steps)
        self.intervals += 1
        self.ticks += len(score.interval.steps)

    def _sample(self, steps: Steps) -> None:
        # An odd stride keeps the sample from landing on the same time of day.
        if self.intervals % (self.clock.intervals // AUDITED_STEPS | 1) == 0:
            self._regular.append(steps[[-1]])
        elif not steps.faults[-1].grid_up or steps.faults[-1].lines:
            self._islanded_intervals += 1
            if self._islanded_intervals.bit_count() == 1:
                self._islanded = [*self._islanded[1 - AUDITED_STEPS :], steps[[-1]]]

    @property
    def sample(self) -> list[Steps]:
        """The steps for pandapower to solve again."""
        return self._regular + self._islanded

    def sections(self, complete: bool, failures: Sequence[str] = ()) -> dict[str, Any]:
        """The measured parts of summary.json. `failures` are reasons to miss the targets that no row shows."""
        hours = self.ticks * self.clock.plant_s / 3600
        sums = dict(zip(INTERVAL_COLUMNS, self._sums.tolist(), strict=True))
        reliability = judge(self.scenario.controller.reliability, self._by_day, self.scenario.seed, complete)
        worst = max(FAMILIES, key=self._violated.__getitem__)
        powers = (
            "pv_available_w",
            "pv_planned_w",
            "pv_w",
            "grid_w",
            "unscheduled_import_w",
            "unused_import_w",
            "load_w",
            "loss_w",
        )
        energy = {f"{name}h": sums[name] for name in powers}
        energy["charge_handover_wh"] = self._ledger.handover_wh
        return {
            "intervals": self.intervals,
            "hours": hours,
            "weather": {"filled_intervals": self._flagged["weather_filled"]},
            "service": self._supply.section(complete, failures)
            | {
                "outage_h": round(hours - sums["grid_up"], 6) + 0.0,
                "clipped_intervals": self._flagged["clipped"],
                "stale_intervals": self._flagged["stale"],
            },
            "shortfalls": self.shortfalls.section(),
            "bill": self._ledger.bill(),
            "equipment": self._ledger.equipment(),
            "reliability": reliability | {"worst_family": worst if self._violated else None},
            "violations": {family: self._violated[family] for family in FAMILIES},
            "cost": self._costs(energy["grid_wh"], hours / 24),
            "energy": energy | {"pv_counted_on": _ratio(sums["pv_planned_w"], sums["pv_available_w"])},
            "controller": {
                "decisions": len(self._decision_ms),
                **self._authorship.figures(),
                **{name: self._control[name] for name in ("solver_retries", "unkept_promises")},
                "decision_ms_median": float(np.median(self._decision_ms)) if self._decision_ms else None,
                "decision_ms_max": max(self._decision_ms, default=None),
            },
            "audit": {"max_balance_error_w": self._imbalance_w},
            "caveats": starting_charge(self._ledger.borrowed_wh, sums, self.village, self.scenario.targets),
        }

    def _costs(self, grid_wh: float, days: float) -> dict[str, Any]:
        terms = dict(zip(TERMS, self._cost.tolist(), strict=True))
        terms["stored_energy"] = self._ledger.borrowed_wh * (_ratio(terms["grid"], grid_wh) or 0.0)
        total = sum(terms.values())
        return {"total": total, "per_day": _ratio(total, days), **terms}


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole > 1e-9 else None
