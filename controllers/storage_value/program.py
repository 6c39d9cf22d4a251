"""Dynamic programming over time of day, grid up or down, class of sky, and the energy in all batteries together.

The cost of a step is convex and piecewise linear in the energy that it stores, and so is the cost to go. So each step
needs no search: every use of energy is taken up for as long as a stored Wh is worth more than that use pays.
"""

from dataclasses import dataclass

import numpy as np

from controllers.prices import Tariff
from plant.arrays import Floats, clip

LEVELS = 40
_EDGES = np.linspace(0, 1, LEVELS + 1) ** 1.5  # closest near empty, where the value changes fastest


@dataclass(frozen=True, eq=False)
class StorageValue:
    """The value of usable energy at the end of an interval, in money per kWh."""

    segment_wh: Floats  # from empty upwards
    premium: Floats  # of each segment, over `beyond`
    counted_wh: Floats  # by battery: the most that counts towards the segments
    beyond: float  # of what a battery holds beyond that


@dataclass(frozen=True)
class Pool:
    capacity_wh: float
    discharge_w: float
    charge_w: float
    efficiency: float

    @property
    def levels_wh(self) -> Floats:
        return max(self.capacity_wh, 1e-6) * _EDGES


@dataclass(frozen=True, eq=False)
class Calendar:
    """The next 24 hours, a row for each step."""

    pv_w: Floats  # by class of sky
    sky_transition: Floats
    critical_w: Floats
    flexible_w: Floats
    grid_w: Floats  # the most that a grid that is up supplies
    import_price: Floats
    fails: Floats  # the chance that the grid does, by the step's end
    returns: float


def backward(calendar: Calendar, pool: Pool, tariff: Tariff, to_go: Floats) -> tuple[Floats, Floats]:
    """From the cost to go after the day, indexed [grid up or down, sky, level], to that before it.

    Also gives the marginal value of the energy left by each step: [step, grid, sky, segment].
    """
    levels_wh, steps = pool.levels_wh, len(calendar.pv_w)
    widths_wh, (price, length_wh) = np.diff(levels_wh), _uses(calendar, pool, tariff)
    lowest_wh = levels_wh - pool.discharge_w * (24 / steps) / pool.efficiency  # after discharging flat out
    begins_wh = np.cumsum(length_wh, axis=-1) - length_wh
    rows = np.arange(2 * to_go.shape[1]).reshape(2, -1, 1) * LEVELS
    marginal = np.empty((steps, *to_go.shape[:2], LEVELS))
    for step in reversed(range(steps)):
        fails, returns = calendar.fails[step], calendar.returns
        grid = np.array([[1 - fails, fails], [returns, 1 - returns]])
        after = calendar.sky_transition[step] @ (grid @ to_go.reshape(2, -1)).reshape(to_go.shape)
        per_wh = marginal[step] = (after[..., :-1] - after[..., 1:]) / widths_wh
        enough_wh = levels_wh[np.add.reduce(per_wh[:, :, None] > price[step, :, None], axis=-1)]
        room_wh = (enough_wh - begins_wh[step])[:, :, None] - lowest_wh[:, None]
        taken_wh = clip(room_wh, 0.0, length_wh[step, :, :, None])
        left_wh = lowest_wh + taken_wh @ np.ones(taken_wh.shape[-1])
        segment = np.searchsorted(levels_wh[1:-1], left_wh)
        at = rows + segment
        ahead = after[..., :-1].take(at) - per_wh.take(at) * (left_wh - levels_wh[segment])
        to_go = taken_wh @ price[step] + ahead
        to_go -= to_go[..., :1]  # only differences in energy matter
    return to_go, marginal


def _uses(calendar: Calendar, pool: Pool, tariff: Tariff) -> tuple[Floats, Floats]:
    """What it costs to end a step with one more stored Wh, and for how many Wh: by step, and then by grid and sky.

    The first four uses discharge less and the last four charge more. Each four spill less sun, import more, serve
    less flexible load and serve less critical load.
    """
    steps, efficiency = len(calendar.pv_w), pool.efficiency
    bought = np.minimum(calendar.import_price, tariff.flexible_lost)
    lost = [
        0 * bought + price
        for price in (tariff.flexible_lost, max(tariff.critical_lost, tariff.flexible_lost))
    ]
    at_bus = np.array([0 * bought, bought, *lost]).T
    price = np.hstack([(at_bus - tariff.wear) * efficiency, at_bus / efficiency])

    short_w = ((calendar.critical_w + calendar.flexible_w)[:, None] - calendar.pv_w)[:, None, :, None]
    widths_w = np.zeros((steps, 2, 1, 4))
    widths_w[:, 0, 0, 1] = calendar.grid_w
    widths_w[..., 2], widths_w[..., 3] = (
        calendar.flexible_w[:, None, None],
        calendar.critical_w[:, None, None],
    )
    edges_w = np.concatenate([np.full((steps, 2, 1, 1), -np.inf), np.cumsum(widths_w, axis=-1)], axis=-1)
    discharged_w = np.diff(clip(edges_w, short_w - pool.discharge_w, short_w))
    charged_w = np.diff(clip(edges_w, short_w, short_w + pool.charge_w))
    return price, np.concatenate([discharged_w / efficiency, charged_w * efficiency], axis=-1) * (24 / steps)
