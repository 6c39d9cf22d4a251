"""The figures of docs/league.md that `feederlab league` does not give itself.

python -m benchmarks.league tune [CASE ...]    # `backup` on the training seeds, a few minutes for each case
"""

import argparse
import gc
import os
import warnings
from functools import cache
from statistics import fmean
from threading import Event

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from controllers.interface import Controller
from controllers.rule import Backup
from feederlab.cosim.simulators import Context
from feederlab.cosim.world import advance
from feederlab.runs.state import RunState
from feederlab.setup.prepare import Setup, prepare
from feederlab.studies.league.cases import CASES, training_draws


def bill_under(controller: Controller, setup: Setup) -> float:
    """For a rule that looks at the present interval alone, so the solar forecast is not trained. No files are written."""
    state, intervals = RunState.at_start(setup, trained=False), []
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
        mean = fmean(bill_under(Backup(percent[0] / 100, percent[1] / 100), setup) for setup in setups)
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["tune"])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; all by default")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the runs' notes
    gc.set_threshold(20_000)  # as in the command line
    for name in options.cases or CASES:
        tune(name)
