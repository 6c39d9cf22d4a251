"""What a policy sees and does, as flat arrays. The environment and a finished controller share it.

Nothing here reads the solar forecast or the battery estimate, so episodes save the time of learning them.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from controllers.forecast.history import TWILIGHT_PU
from controllers.interface import Observation, Plan, into_interval_s
from plant.arrays import Floats, clip

Vector = NDArray[np.float32]

NOTICE_H = 4
MOST_PU = 2.0  # of sunshine
MOST_RATINGS = 10.0  # of a power, in its household's battery ratings
# The bounds of the village's values, and of each household's, in the order of `vector`.
_VILLAGE = ((-1, 1), (-1, 1), (0, 1), (0, 1), (0, 1), (0, MOST_PU), (0, MOST_PU))
_HOUSEHOLD = ((0, 1), (0, 1), (0, MOST_RATINGS), (0, MOST_RATINGS), (0, MOST_RATINGS))


def observation_space(households: int) -> Box:
    low, high = np.vstack([_VILLAGE, np.repeat(_HOUSEHOLD, households, axis=0)]).T.astype(np.float32)
    return Box(low, high)


def action_space(households: int) -> Box:
    return Box(-1.0, 1.0, (2 * households,))


def vector(seen: Observation) -> Vector:
    village, prices = seen.village, seen.import_per_kwh
    angle = (seen.time.hour + seen.time.minute / 60) * math.pi / 12
    notices = seen.announced_outage[: round(NOTICE_H / seen.interval_h)]
    overall = (
        math.sin(angle),
        math.cos(angle),
        seen.grid_up,
        notices.sum() / len(notices),
        min(max(prices[0] / max(prices.max(), 1e-12), 0.0), 1.0),
        min(seen.clear_sky_pu[0], MOST_PU),
        _clearness(seen),
    )
    unit_w = np.where(
        village.battery_rating_w > 0, village.battery_rating_w, np.maximum(village.converter_w, 1.0)
    )
    powers = clip(np.array([_pv_w(seen), seen.critical_w[0], seen.flexible_w[0]]) / unit_w, 0.0, MOST_RATINGS)
    batteries = clip(np.array([seen.soc, seen.max_discharge_w / unit_w]), 0.0, 1.0)
    return np.concatenate([overall, batteries.ravel(), powers.ravel()], dtype=np.float32)


def _clearness(seen: Observation) -> float:
    """The part of a clear sky's yield that came in the last 24 hours; half where there are none on record."""
    day = slice(-len(seen.clear_sky_pu), None)
    return min((seen.past_sun_pu[day].sum() + 0.005) / (seen.past_clear_sky_pu[day].sum() + 0.01), MOST_PU)


def _pv_w(seen: Observation) -> Floats:
    """If the last interval's sky lasts."""
    rated_w = seen.village.pv_rated_w
    if seen.last_pv_w is None:
        return rated_w * seen.clear_sky_pu[0] * _clearness(seen)
    clear_w = (rated_w.sum() + 1e-9) * (seen.past_clear_sky_pu[-1] + TWILIGHT_PU)
    return rated_w * (seen.clear_sky_pu[0] + TWILIGHT_PU) * min(seen.last_pv_w / clear_w, MOST_PU)


def checked(action: ArrayLike, households: int) -> Floats:
    """Within its bounds. Raises `ValueError`."""
    values = np.asarray(action, dtype=float)
    if values.shape != (2 * households,):
        raise ValueError(
            f"the action has shape {values.shape}; give {2 * households} numbers, two a household"
        )
    if not np.isfinite(values).all():
        raise ValueError("the action holds NaN or infinity; give numbers from -1 to 1")
    return clip(values, -1.0, 1.0)


class Policy(ABC):
    """Makes a controller of what was learnt in the environment: derive from it, and write `act`."""

    _action: Floats | None = None

    @abstractmethod
    def act(self, observation: Vector) -> ArrayLike:
        """An action for an observation, both as in the environment. It is asked once a control interval."""

    def plan(self, observation: Observation) -> Plan:
        seen, village = observation, observation.village
        # When the grid or a line changes inside an interval the action stands, as it does in the environment.
        if not into_interval_s(seen.time, seen.interval_h):
            self._action = None  # so that a failed one is not made up for by an older one
            self._action = checked(self.act(vector(seen)), len(village))
        if self._action is None:
            raise ValueError("the policy has given no action for this interval")
        battery, flexible = self._action.reshape(2, -1)
        battery_w = clip(battery * village.battery_rating_w, -seen.charge_limit_w, seen.discharge_limit_w)
        return Plan(battery_w, pv_w=_pv_w(seen), flexible_allowed=(flexible + 1) / 2)
