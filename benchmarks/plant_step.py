"""A plant step of `weak-grid`: a real run's calls to the plant are recorded, and then timed without the rest."""

import copy
import json
import subprocess
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

import feederlab
from benchmarks.earlier import ROOT, importing_from, trees
from benchmarks.tools import Figures, seconds
from feederlab.scenario.load import parse_assignments
from plant.audit import solve_in_pandapower, to_pandapower
from plant.model import Plant

ROUNDS = 15  # of which the quickest counts, as a busy machine only ever adds time
DAYS = 4


def measure(assignments: Sequence[str], against: str | None = None) -> Figures:
    with trees(against) as checkouts:
        step_s, flow_s = _timed_in(ROOT, assignments)
        yield "Plant step", f"{step_s * 1e6:.2f} µs"
        for earlier in checkouts[1:]:
            then_s = _timed_in(earlier, assignments)[0]
            yield f"At {against}", f"{then_s * 1e6:.0f} µs, {then_s / step_s:.0f} times as long"
    yield "pandapower flow, without numba", f"{flow_s * 1e3:.1f} ms, {flow_s / step_s:,.0f} times as long"
    for households in (100, 1000):
        fewer_s, step_s = step_s, _timed_in(ROOT, [*assignments, f"feeder.households={households}"])[0]
        yield f"{households:,} households", f"{step_s * 1e6:.0f} µs, {step_s / fewer_s:.1f} times the last"


def _timed_in(tree: Path, assignments: Sequence[str]) -> list[float]:
    """This file's own `_time`, on the plant of `tree`."""
    line = [sys.executable, __file__, *assignments]
    return json.loads(subprocess.check_output(line, env=importing_from(tree)))


def _time(assignments: Sequence[str]) -> tuple[float, float]:
    """The seconds that a plant step takes, and a pandapower flow of the same feeder."""
    name = "advance" if hasattr(Plant, "advance") else "step"  # commit cfc362f takes a step at a time
    method, calls, at_start = getattr(Plant, name), [], []

    def recording(plant: Plant, *given: object) -> object:
        if not calls:
            at_start.append(copy.deepcopy(plant))
        calls.append(given[:3])
        return method(plant, *given)

    setattr(Plant, name, recording)
    warnings.simplefilter("ignore", UserWarning)
    result = feederlab.run(feederlab.load("weak-grid", {"days": DAYS} | parse_assignments(assignments)))
    steps = DAYS * 86400 / result.settings["step"]["plant_s"]

    def again(plant: Plant) -> None:
        for given in calls:
            method(plant, *given)

    village = at_start[0].village
    flow = partial(solve_in_pandapower, to_pandapower(village.feeder), 1.0, np.full(len(village), -5.0))
    return (
        min(seconds(partial(again, copy.deepcopy(at_start[0]))) for _ in range(ROUNDS)) / steps,
        min(seconds(flow) for _ in range(ROUNDS)),
    )


if __name__ == "__main__":
    print(json.dumps(_time(sys.argv[1:])))
