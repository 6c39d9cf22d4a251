"""The CPU time of a Gymnasium step with random actions, beside an earlier commit's on the same days and outages."""

import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import gymnasium

import feederlab
from feederlab.scenario.load import parse_assignments

DAYS = 14


def measure(assignments: Sequence[str], against: str | None = None) -> Iterator[tuple[str, str]]:
    # Not at the top, since this file also runs on an earlier commit's packages.
    from benchmarks.earlier import importing_from, in_turns, trees
    from benchmarks.tools import with_listed_outages

    def step_s(words: list[str], tree: Path) -> float:
        return float(subprocess.check_output([sys.executable, __file__, *words], env=importing_from(tree)))

    with trees(against) as checkouts:
        for name in ("village", "weak-grid"):
            words = [name, *with_listed_outages(name, [f"days={DAYS}", *assignments])]
            now_s, *then_s = in_turns(partial(step_s, words), checkouts)
            beside = "".join(
                f"; {each * 1e3:.2f} ms at {against}, ratio {now_s / each:.3f}" for each in then_s
            )
            yield name, f"{now_s * 1e3:.2f} ms{beside}"


def _mean_step_s(name: str, *assignments: str) -> float:
    """Of all an episode's steps but the last, which also audits the run and writes its report."""
    warnings.simplefilter("ignore", UserWarning)
    scenario = feederlab.load(name, parse_assignments(assignments))
    with gymnasium.make("feederlab.gym:Village-v0", scenario=scenario) as env:
        env.reset(seed=0, options={"start": scenario.start})
        env.action_space.seed(0)
        actions = [
            env.action_space.sample() for _ in range(scenario.days * 86400 // scenario.step.control_s - 1)
        ]
        began = time.process_time()
        for action in actions:
            env.step(action)
        return (time.process_time() - began) / len(actions)


if __name__ == "__main__":
    print(_mean_step_s(*sys.argv[1:]))
