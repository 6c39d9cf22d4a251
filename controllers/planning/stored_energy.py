"""The energy that a plan keeps for later: backup energy for the ride-through, and the value of the rest."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from controllers.interface import HORIZON_H
from controllers.planning import penalties
from controllers.planning.dispatch import Dispatch, Group
from controllers.planning.horizon import LEAST_WIDTH, Outlook
from controllers.planning.pooling import Clusters
from controllers.storage_value.program import LEVELS
from controllers.transfer_limits import grid_transfer_w
from plant.arrays import Floats

LEVEL_PRICE = 0.5  # too low to pay for the wear of sending energy from one battery to another
THIN_LEVEL_PRICE = 40.0  # pays for it once their charges are a sixth apart


class RideThrough(Group):
    """Enough backup energy, even after the reserve has been called."""

    def __init__(self, dispatch: Dispatch) -> None:
        super().__init__(dispatch)
        steps, form = dispatch.shape[:1], dispatch.form
        missing_wh = self.soft("ride_through", steps, penalties.BACKUP_ENERGY)
        held_wh = dispatch.batteries.spare_wh - dispatch.batteries.reserve_wh
        if form.deliverable:
            most_wh = self.parameter(lambda outlook: outlook.backup.most_wh)
            counted_wh = cp.Variable(dispatch.shape, bounds=[None, most_wh])
            away_wh = cp.Variable(dispatch.shape, nonneg=True)
            self.constraints += [
                counted_wh <= held_wh,
                counted_wh + away_wh >= self.parameter(lambda outlook: outlook.backup.least_wh - LEAST_WIDTH),
                cp.sum(away_wh, axis=1) <= missing_wh,
            ]
            price, held_wh = self.parameter(self._added_price, steps), counted_wh
            self.penalty += price @ cp.multiply(dispatch.horizon.hours, missing_wh)
            if form.shedding and not form.storage_value:  # a light must still outrank a whole day of it
                lights_wh = cp.Variable(steps)  # free of bounds, which a parameter's factor must be
                self.constraints.append(lights_wh == dispatch.balance.critical_shed_wh)
                self.penalty += HORIZON_H * price @ lights_wh
        self.constraints.append(cp.sum(held_wh, axis=1) + missing_wh >= self.parameter(self._need_wh, steps))

    def _added_price(self, outlook: Outlook) -> Floats:
        if outlook.storage_value:
            return self.dispatch.penalty_scale * penalties.ONE_STEP_BACKUP / self.dispatch.horizon.hours
        return np.where(outlook.grid_w > 0, self.dispatch.penalty_scale * penalties.DELIVERABLE_BACKUP, 0.0)

    def _need_wh(self, outlook: Outlook) -> Floats:
        """A plain sum over households takes in the batteries that do not work, so their energy is added."""
        plain_sum = self.dispatch.village is self.dispatch.whole and not self.dispatch.form.deliverable
        stuck_wh = np.maximum(outlook.batteries.stuck_wh, 0).sum() if plain_sum else 0.0
        return outlook.backup.need_wh - LEAST_WIDTH + stuck_wh


class EvenCharge(Group):
    """Prefers the batteries of each cluster to hold equal parts of their sizes, whatever they hold together."""

    def __init__(
        self, dispatch: Dispatch, clusters: Clusters, size_wh: Floats, price: float = LEVEL_PRICE
    ) -> None:
        super().__init__(dispatch)
        size_wh = size_wh[None] + LEAST_WIDTH
        level, apart_wh = cp.Variable((1, len(clusters.members))), cp.Variable(size_wh.shape)
        even_wh = cp.multiply(size_wh, level @ clusters.matrix.T)
        self.constraints.append(apart_wh == dispatch.batteries.usable_wh[-1:] - even_wh)
        self.penalty += self.squares(apart_wh, price / size_wh * (dispatch.village.battery_rating_w > 0))


class TerminalValue(EvenCharge):
    """The concave value of the energy left in all batteries together, which holds while they are evenly charged."""

    def __init__(self, dispatch: Dispatch, scale: float) -> None:
        """`scale` turns money per kWh into the objective's units per Wh."""
        village, count = dispatch.village, len(dispatch.village)
        # The batteries have all their power for longest when each would last equally long.
        power_w = np.minimum(village.battery_rating_w, village.converter_w)
        lasts_h = (village.full_wh - village.empty_wh) / np.maximum(power_w, LEAST_WIDTH) * (power_w > 0)
        # Where the lines could not refill them together, energy is only of use near its load.
        thin = grid_transfer_w(replace(village, grid_w=np.inf), power_w) < power_w.sum() / 2
        together = Clusters(village, np.zeros(count, dtype=np.intp))
        size_wh = power_w * max(lasts_h.max(), 1.0)
        super().__init__(dispatch, together, size_wh, THIN_LEVEL_PRICE if thin else LEVEL_PRICE)

        most_wh = self.parameter(lambda outlook: outlook.storage_value.counted_wh, (count,))
        counted_wh, segments_wh = cp.Variable(count, bounds=[None, most_wh]), cp.Variable(LEVELS, nonneg=True)
        self.constraints += [
            counted_wh <= dispatch.batteries.spare_wh[-1] + LEAST_WIDTH,
            segments_wh <= self.limit(lambda outlook: outlook.storage_value.segment_wh, (LEVELS,)),
            cp.sum(segments_wh) <= cp.sum(counted_wh) + LEAST_WIDTH,
        ]
        price = self.parameter(lambda outlook: scale * outlook.storage_value.premium, (LEVELS,))
        self.penalty -= price @ segments_wh
