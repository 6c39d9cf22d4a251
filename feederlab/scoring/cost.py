"""The paper's objective (1a), on the flows that really happened."""

import numpy as np

from controllers.prices import COST_DIVISOR, Prices
from plant.arrays import Floats
from plant.steps import Steps

TERMS = ("grid", "reserve", "curtailment", "degradation", "shedding")


def cost_terms(prices: Prices, reserve_w: Floats, utility: Floats, steps: Steps, hours: float) -> Floats:
    """In the order of TERMS. Reserve is paid for being held; curtailment is sun that was really thrown away."""
    home, total = steps.home, steps.means.total
    squares = home["critical_unserved_w"] ** 2 @ utility[0] + home["flexible_unserved_w"] ** 2 @ utility[1]
    lost = (
        prices.critical_per_wh * total["critical_unserved_w"]
        + prices.flexible_per_wh * total["flexible_unserved_w"]
    )
    grid_w, spilled_w = steps.feeder["grid_w"], (home["pv_available_w"] - home["pv_w"]).ravel()
    rates = (
        prices.grid * (grid_w @ grid_w) / len(steps),
        prices.reserve * (reserve_w @ reserve_w),
        prices.curtailment * (spilled_w @ spilled_w) / len(steps),
        prices.degradation * np.abs(home["battery_w"]).sum() / len(steps),
        prices.shedding * squares.sum() / len(steps) + lost,
    )
    return np.array(rates) * (hours / COST_DIVISOR)
