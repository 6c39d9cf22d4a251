"""How `feederlab run village` grows with its length, from start to exit."""

from collections.abc import Sequence

from benchmarks.tools import Figures, run_bundled


def measure(assignments: Sequence[str]) -> Figures:
    week_s = None
    for days in (7, 70, 365):
        finished, summary = run_bundled([*assignments, f"days={days}"])
        week_s = week_s or finished.seconds
        yield (
            f"{days} days, weather: {summary['weather']['source']}",
            f"{finished.seconds:.0f} s ({finished.seconds / week_s:.1f} times the week), "
            f"{finished.peak_mb:.0f} MB, {summary['controller']['fallbacks']} fallbacks, "
            f"cost {summary['cost']['total']:.2f}",
        )
