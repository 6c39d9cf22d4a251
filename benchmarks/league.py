"""The figures of docs/league.md that `feederlab league` does not give itself.

python -m benchmarks.league tune [CASE ...]    # `backup` on the training seeds, a few minutes for each case
python -m benchmarks.league luck               # how often chance is taken for a difference, about 10 minutes
"""

import argparse
import gc
import itertools
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from statistics import fmean
from threading import Event

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np

from controllers.interface import Controller, ExplainedPlan, Observation
from controllers.rule import Backup
from feederlab.cosim.simulators import Context
from feederlab.cosim.world import advance
from feederlab.runs.state import RunState
from feederlab.setup.control import choose_controller
from feederlab.setup.prepare import Setup, prepare
from feederlab.studies.league.cases import CASES, training_draws
from feederlab.studies.league.paired import Anchors, estimate
from plant.arrays import Floats

NOISY_RUNS, TRIALS = 20, 2000


def bill_of(setup: Setup, controller: Controller | None = None) -> float:
    """It writes no files. Nor does it train the solar forecast, which a rule needs for one interval alone."""
    state, intervals = RunState.at_start(setup, trained=False), []
    if controller:
        state.world.supervisor.controller = controller
    advance(Context(setup, state.world, setup.timeline, intervals.append, Event()), setup.clock.ticks)
    for interval in intervals:
        state.tally.add(state.scorer.score(interval))
    return state.tally.sections(complete=True)["bill"]["total"]


def tune(case: str) -> None:
    """From the case's own levels to those where no step of 5 points in one of them is cheaper."""
    scenarios = training_draws(case)
    setups, settings = list(map(prepare, scenarios)), scenarios[0].controller

    @cache
    def bill(percent: tuple[int, int]) -> float:
        mean = fmean(bill_of(setup, Backup(percent[0] / 100, percent[1] / 100)) for setup in setups)
        print(f"  keep_soc {percent[0]} %, cut_soc {percent[1]} %: {mean:.4f}", flush=True)
        return mean

    best = given = (round(100 * settings.keep_soc), round(100 * settings.cut_soc))
    steps = [(0, -5), (0, 5), *[(5, 0), (-5, 0)] * scenarios[0].grid.connected]  # no grid, no `keep_soc`
    last = None
    while best != last:
        last = best
        for keep, cut in steps:
            while True:
                tried = (best[0] + keep, best[1] + cut)
                if min(tried) < 20 or max(tried) > 100 or bill(tried) >= bill(best):
                    break
                best = tried
    outcome = "as in its file" if best == given else "WHICH ITS FILE DOES NOT HAVE"
    print(f"{case}: keep_soc {best[0]} %, cut_soc {best[1]} %, {outcome}", flush=True)


class Noisy(Backup):
    """Draws both levels anew every few hours, so that two of them differ by their own luck alone."""

    def __init__(self, *seed: int) -> None:
        super().__init__(0.8, 0.5)
        self._rng = np.random.default_rng(seed)

    def plan(self, observation: Observation) -> ExplainedPlan:
        if self._rng.random() < 0.1:
            self.keep_soc, self.cut_soc = self._rng.uniform(0.2, 1, 2)
        return super().plan(observation)


def luck(cases: Sequence[str]) -> None:
    """Runs `Noisy` several times on the first day of each training seed. A trial takes two of each seed's runs."""
    anchors, scores = [], []
    for number, case in enumerate(cases):
        bills = []
        for scenario in training_draws(case):
            setup = prepare(scenario.changed({"days": 1}))
            foreseen, oracle = choose_controller(setup.scenario, "oracle")
            noisy = [bill_of(setup, Noisy(number, scenario.seed, run)) for run in range(NOISY_RUNS)]
            bills.append(
                [bill_of(setup), bill_of(replace(setup, scenario=foreseen, controller=oracle)), *noisy]
            )
        baseline, foresight, *others = np.array(bills).T
        anchors.append(Anchors(baseline, foresight))
        scores.append([anchors[-1].scores(other) for other in others])
    by_run, shares = np.array(scores).swapaxes(0, 1), np.array([each.shares for each in anchors])

    def told(label: str, trials: Sequence[Floats]) -> None:
        """Each trial holds differences by case and seed."""
        whole = [estimate(trial, shares).clear for trial in trials]
        quick = [estimate(trial[:, :1], np.ones((len(trial), 1))).clear for trial in trials]
        single = [
            estimate([own], [share]).clear
            for trial in trials
            for own, share in zip(trial, shares, strict=True)
        ]
        print(
            f"{len(trials)} {label}, called different: {fmean(whole):.1%} in all cases together, "
            f"{fmean(quick):.1%} with --quick, {fmean(single):.1%} in a single case"
        )

    rng = np.random.default_rng(0)
    told("pairs of controllers", [first - second for first, second in itertools.combinations(by_run, 2)])
    told("pairs drawn seed by seed", [np.subtract(*rng.permuted(by_run, axis=0)[:2]) for _ in range(TRIALS)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["tune", "luck"])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; all by default")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the runs' notes
    gc.set_threshold(20_000)  # as in the command line
    if options.study == "luck":
        luck(options.cases or list(CASES))
    else:
        for name in options.cases or CASES:
            tune(name)
