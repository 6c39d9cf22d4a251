"""What a kit's description costs: the same fortnight of `weak-grid` with and without one, taking turns."""

from collections.abc import Sequence
from statistics import median

from benchmarks.tools import Figures, run_bundled

ROUNDS = 3
KITS = ("null", "assumed-typical", "assumed-worn")


def measure(assignments: Sequence[str]) -> Figures:
    rounds = [
        [run_bundled([*assignments, f"kit={kit}"], "weak-grid")[0].cpu_s for kit in KITS]
        for _ in range(ROUNDS)
    ]
    ideal_s, *others_s = map(median, zip(*rounds, strict=True))
    yield "With no kit", f"{ideal_s:.1f} s"
    for kit, took_s in zip(KITS[1:], others_s, strict=True):
        yield kit, f"{took_s:.1f} s, {took_s / ideal_s:.2f} times that"
