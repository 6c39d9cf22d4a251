"""How a decision grows with the village, over one day with an evening blackout."""

from collections.abc import Sequence

from benchmarks.tools import Figures, run_bundled


def measure(assignments: Sequence[str]) -> Figures:
    day = [*assignments, "days=1", "outages=[{day: 1, at: 19:00, hours: 4}]"]
    least_ms = None
    for count in (10, 100, 1000):
        finished, summary = run_bundled([*day, f"feeder.households={count}"])
        control = summary["controller"]
        median_ms = control["decision_ms_median"]
        least_ms = least_ms or median_ms
        yield (
            f"{count:,} households",
            f"median {median_ms:,.1f} ms ({median_ms / least_ms:,.0f} times), "
            f"slowest {control['decision_ms_max']:,.0f} ms, "
            f"{finished.peak_mb:,.0f} MB, {control['fallbacks']} fallbacks",
        )
