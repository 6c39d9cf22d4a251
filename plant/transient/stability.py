"""The small-signal check of some operating points together: each figure is a search over a count of their modes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from plant.kernel.compiler import compiled
from plant.transient.modes import make_entry
from plant.transient.tables import CIRCUIT, QUERY, Circuit

MOST_DAMPING = 0.999  # the path would meet the real axis at 1
BISECTIONS = 10


def damped(
    points: Sequence[Circuit], damping: float = 0.0, gain: float = 1.0, delay_s: float = math.nan
) -> bool:
    """Whether every mode has at least that damping ratio; by default, whether the points are stable.

    Parameters
    ----------
    gain
        A factor on every battery's gain.
    delay_s
        One delay for all batteries, in place of their own.
    """
    query = np.array([(damping, gain, delay_s, 0)], QUERY)
    for circuit in points:
        compiled(make_entry, (*CIRCUIT, QUERY))(*circuit, query)
        if query["modes"][0] > 0:
            return False
    return True


def least_damping(points: Sequence[Circuit]) -> float:
    """The damping ratio of the least damped mode: 1 if none rings, and below 0 if one grows."""
    if not damped(points):
        return _last_that_holds(lambda damping: damped(points, damping), -1.0, 0.0)
    if damped(points, MOST_DAMPING):
        return 1.0
    return _last_that_holds(lambda damping: damped(points, damping), 0.0, MOST_DAMPING)


def delay_limit_s(points: Sequence[Circuit]) -> float:
    """The delay, the same for all batteries, up to which the points stay stable. Infinite if none upsets them."""
    if not damped(points, delay_s=0.0):
        return 0.0
    acting = [circuit for circuit in points if circuit.kits["gain_siemens"].any()]
    if not acting:
        return math.inf
    # A loop answers in about C/g. The search spans that of the quickest bus and that of the slowest whole island.
    quickest_s, slowest_s = math.inf, 0.0
    for circuit in acting:
        farad, siemens = circuit.buses["farad"], circuit.kits["gain_siemens"]
        at_bus = np.bincount(circuit.homes["node"], siemens, len(farad))
        quickest_s = min(quickest_s, (farad[at_bus > 0] / at_bus[at_bus > 0]).min())
        slowest_s = max(slowest_s, farad.sum() / siemens.sum() + circuit.kits["lag_s"].max())
    stable_s, trial_s = 0.0, quickest_s / 2
    while damped(acting, delay_s=trial_s):
        if trial_s > 20 * slowest_s:
            return math.inf
        stable_s, trial_s = trial_s, 1.5 * trial_s
    return _last_that_holds(lambda delay_s: damped(acting, delay_s=delay_s), stable_s, trial_s)


def gain_limit(points: Sequence[Circuit]) -> float | None:
    """For unstable points: the share of the batteries' gain at which they would be just stable, if there is one."""
    gain = 0.5
    while not damped(points, gain=gain):
        if (gain := gain / 2) < 1e-3:
            return None
    return _last_that_holds(lambda gain: damped(points, gain=gain), gain, 2 * gain)


def _last_that_holds(holds: Callable[[float], bool], good: float, bad: float) -> float:
    for _ in range(BISECTIONS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return float(good)
