"""The CPU time and memory of a year of `weak-grid`, under `bill` and under `backup`, beside an earlier commit's.

Each is a `feederlab run` from start to exit. The weather is Temixco's, unless `--set` names another file.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.earlier import in_turns, trees
from benchmarks.tools import Figures, at_temixco, run_bundled, with_listed_outages

# `weak-grid` plans for the bill unless it is told otherwise.
CONTROLLERS = {"bill": [], "backup": ["controller.name=backup"]}


def measure(assignments: Sequence[str], against: str | None = None) -> Figures:
    year = with_listed_outages("weak-grid", ["days=365", *at_temixco(assignments)])
    with trees(against) as checkouts, ThreadPoolExecutor(len(CONTROLLERS)) as threads:
        for tree in checkouts:  # so that Python's and numba's caches are full
            run_bundled([*at_temixco(assignments), "days=1"], "weak-grid", tree)
        running = {
            name: threads.submit(
                in_turns, partial(run_bundled, [*year, *choice], "weak-grid"), checkouts, core
            )
            for core, (name, choice) in enumerate(CONTROLLERS.items())
        }
        for name, each in running.items():
            runs = each.result()
            for label, (finished, summary) in zip((name, f"{name} at {against}"), runs, strict=False):
                yield (
                    label,
                    f"{finished.cpu_s:.1f} s, {finished.peak_mb:.0f} MB; {summary['intervals']:,} intervals, "
                    f"{summary['service']['outage_h']:.1f} h of outage, bill {summary['bill']['total']:.2f}",
                )
            if against:
                yield f"{name}, ratio", f"{runs[0][0].cpu_s / runs[1][0].cpu_s:.3f}"
