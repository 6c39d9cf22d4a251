"""The energy that a plan keeps for later, as rows of a dispatch: the ride-through floor, and the worth of the rest."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from controllers.interface import HORIZON_H
from controllers.planning.dispatch import LEAST_WIDTH, Dispatch
from controllers.planning.horizon import Outlook
from controllers.planning.pooling import Groups
from controllers.reach import grid_reach_w
from controllers.worth.program import LEVELS
from plant.arrays import Floats

LEVEL_PRICE = 0.5  # too low to pay for the wear of sending energy from one battery to another
THIN_LEVEL_PRICE = 40.0  # pays for it once their charges are a sixth apart
FLOOR_FIRST = 6.0  # times the top price, for a floor that must outrank flexible load


def add_floor(dispatch: Dispatch) -> None:
    """Enough energy for the ride-through, even after the reserve has been called."""
    steps, form = dispatch.shape[:1], dispatch.form
    missing_wh = dispatch.soft("ride_through", steps, dispatch.top_price)
    held_wh = dispatch.spare_wh - dispatch.reserve_wh
    if form.deliverable:
        counted_wh = cp.Variable(dispatch.shape, bounds=[None, dispatch.parameter("most_wh")])
        away_wh = cp.Variable(dispatch.shape, nonneg=True)
        dispatch.rows += [
            counted_wh <= held_wh,
            counted_wh + away_wh >= dispatch.parameter("least_wh"),
            cp.sum(away_wh, axis=1) <= missing_wh,
        ]
        price, held_wh = dispatch.parameter("floor_price", steps), counted_wh
        dispatch.steering += price @ cp.multiply(dispatch.horizon.hours, missing_wh)
        if form.shedding and not form.worth:  # a light must still outrank a whole day of it
            lights_wh = cp.Variable(steps)  # free of bounds, which a parameter's factor must be
            dispatch.rows.append(lights_wh == dispatch.critical_shed_wh)
            dispatch.steering += HORIZON_H * price @ lights_wh
    dispatch.rows.append(cp.sum(held_wh, axis=1) + missing_wh >= dispatch.parameter("floor_wh", steps))


def add_worth(dispatch: Dispatch) -> None:
    """The concave value of the pooled energy that is left, one segment for each level."""
    village, count = dispatch.village, len(dispatch.village)
    counted_wh = cp.Variable(count, bounds=[None, dispatch.parameter("counted_wh", (count,))])
    segments_wh = cp.Variable(LEVELS, nonneg=True)
    dispatch.rows += [
        counted_wh <= dispatch.spare_wh[-1] + LEAST_WIDTH,
        segments_wh <= dispatch.parameter("segment_wh", (LEVELS,)),
        cp.sum(segments_wh) <= cp.sum(counted_wh) + LEAST_WIDTH,
    ]
    dispatch.steering -= dispatch.parameter("segment_price", (LEVELS,)) @ segments_wh
    # The pool has all its power for longest when every battery would last equally long.
    power_w = np.minimum(village.battery_w, village.converter_w)
    lasts_h = (village.full_wh - village.empty_wh) / np.maximum(power_w, LEAST_WIDTH) * (power_w > 0)
    # Where the lines could not refill them together, energy is only of use near its load.
    thin = grid_reach_w(replace(village, grid_w=np.inf), power_w) < power_w.sum() / 2
    pool = Groups(village, np.zeros(count, dtype=np.intp))
    keep_level(dispatch, pool, power_w * max(lasts_h.max(), 1.0), THIN_LEVEL_PRICE if thin else LEVEL_PRICE)


def keep_level(dispatch: Dispatch, groups: Groups, size_wh: Floats, price: float = LEVEL_PRICE) -> None:
    """Prefers the batteries of each group to hold equal parts of their sizes, whatever they hold together."""
    size_wh = size_wh[None] + LEAST_WIDTH
    level, apart_wh = cp.Variable((1, len(groups.members))), cp.Variable(size_wh.shape)
    dispatch.rows.append(apart_wh == dispatch.usable_wh[-1:] - cp.multiply(size_wh, level @ groups.matrix.T))
    dispatch.steering += dispatch.squares(apart_wh, price / size_wh * (dispatch.village.battery_w > 0))


def kept(dispatch: Dispatch, outlook: Outlook) -> dict[str, Any]:
    """The parameters of those rows."""
    seen, floor, worth = outlook.observation, outlook.floor, outlook.worth
    values: dict[str, Any] = {"floor_wh": floor.need_wh - LEAST_WIDTH}
    if dispatch.form.deliverable:
        # Off the grid it is dear enough over a day already. A plan of one interval has no day over which to add up.
        dearer = 2 / dispatch.horizon.hours if worth else FLOOR_FIRST * (outlook.grid_w > 0)
        values["floor_price"] = dispatch.top_price * dearer
        values["least_wh"], values["most_wh"] = floor.least_wh - LEAST_WIDTH, floor.most_wh
    elif not dispatch.groups:
        # The sum takes in batteries that do not work, which groups leave out themselves.
        values["floor_wh"] += np.maximum(seen.stored_wh - seen.village.empty_wh, 0) @ (
            seen.max_discharge_w == 0
        )
    if worth:
        scale = dispatch.prices.per_money
        values["end_price"], values["counted_wh"] = scale * worth.beyond, worth.counted_wh
        values["segment_wh"] = np.maximum(worth.segment_wh, LEAST_WIDTH)
        values["segment_price"] = scale * np.maximum(worth.marginal - worth.beyond, 0.0)
    return values
