"""The CPU time of a year of `village` and of `weak-grid`, beside an earlier commit's year of `village`.

A shared machine's speed can halve within such a run. So the runs take turns on one core, and meet the same minutes.
"""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from benchmarks.earlier import ROOT, checked_out
from benchmarks.tools import Figures, run_bundled


class Year(NamedTuple):
    cpu_s: float
    peak_mb: float
    cost: float


def measure(assignments: Sequence[str], against: str | None = None) -> Figures:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    def year(name: str, tree: Path, times: int = 1) -> Year:
        runs = [run_bundled([*assignments, "days=365"], name, tree) for _ in range(times)]
        finished, summary = runs[0]
        return Year(mean(each.cpu_s for each, _ in runs), finished.peak_mb, summary["cost"]["total"])

    with checked_out(against) if against else nullcontext() as tree, ThreadPoolExecutor(3) as threads:
        # Twice, to last about as long as the others.
        running = {"village": threads.submit(year, "village", ROOT, 2)}
        running["weak-grid"] = threads.submit(year, "weak-grid", ROOT)
        if tree:
            running[f"village at {against}"] = threads.submit(year, "village", tree)
    years = {label: each.result() for label, each in running.items()}
    name, yardstick = list(years.items())[-1 if against else 0]
    for label, (cpu_s, peak_mb, cost) in years.items():
        yield (
            label,
            f"{cpu_s:.0f} s ({cpu_s / yardstick.cpu_s:.2f} of {name}), {peak_mb:.0f} MB, cost {cost:.2f}",
        )
