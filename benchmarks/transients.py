"""One transient: the loss of the grid in `late-converters`, with its small-signal check, as a run plays it."""

import warnings
from functools import partial
from itertools import product

import numpy as np

import feederlab
from benchmarks.tools import Figures, seconds
from feederlab.scoring.transients import TransientLog
from feederlab.setup.prepare import prepare
from plant.signals import Command, Conditions, Faults
from plant.transient.player import Disturbance

ROUNDS = 3  # of which the quickest counts
DELAYS_MS = {"Settling": 0.1, "Swinging": 10}
LOAD_W = 6.0  # of lights, and as much of fans


def measure() -> Figures:
    warnings.simplefilter("ignore", UserWarning)
    for (label, delay_ms), layout in product(DELAYS_MS.items(), ("star", "ring")):
        last_s = None
        for households in (10, 100, 1000):
            took_s = _event_s(households, layout, delay_ms)
            growth = f", {took_s / last_s:.1f} times the last" if last_s else ""
            yield f"{label}, {layout} of {households:,}", f"{took_s * 1e3:,.0f} ms{growth}"
            last_s = took_s


def _event_s(households: int, layout: str, delay_ms: float) -> float:
    changes = {"feeder.households": households, "feeder.layout": layout, "kit.dynamics.delay_ms": delay_ms}
    setup = prepare(feederlab.load("late-converters", changes))
    stored_wh = setup.village.battery_wh * setup.soc_start
    each = np.ones(households)
    event = Disturbance(
        Command(LOAD_W * each, each / households, 48 * each, each, LOAD_W * households),
        Conditions(0 * each[None], LOAD_W * each[None], LOAD_W * each[None]),
        stored_wh,
        each == 0,
        Faults(),
        Faults(grid_up=False),
    )
    return min(seconds(partial(TransientLog(setup, stored_wh).play, 0, event)) for _ in range(ROUNDS))
