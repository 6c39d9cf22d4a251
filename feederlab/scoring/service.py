"""Who wanted light and who was dark, and how much of the schedule went unused."""

from typing import NamedTuple

import numpy as np

from plant.arrays import Flags
from plant.steps import Steps

DARK_FRACTION = 0.01  # a household is dark when it loses more than this of its critical load
NOISE_W = 1e-9


class Light(NamedTuple):
    """Both have a row for each plant step, and a column for each household."""

    wanted: Flags
    dark: Flags


def light(steps: Steps) -> Light:
    lost_w = steps.home["critical_unserved_w"]
    wanted_w = steps.home["critical_w"] + lost_w
    return Light(wanted_w > NOISE_W, lost_w > DARK_FRACTION * wanted_w + NOISE_W)


def unused_import_w(steps: Steps, scheduled_w: float) -> float:
    """The mean of what was scheduled at the busbar and not drawn. A schedule lapses while the grid is down."""
    fed_w = steps.feeder["grid_w"] - steps.feeder["grid_loss_w"]
    return float(np.maximum(scheduled_w - fed_w, 0.0) @ steps.feeder["grid_up"]) / len(steps)


def share(missed: float, of: float) -> float:
    """What was not missed. Where nothing was wanted, nothing was missed."""
    return min(max(round(1 - missed / of, 9), 0.0), 1.0) if of > NOISE_W else 1.0
