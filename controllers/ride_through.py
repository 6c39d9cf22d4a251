"""How much stored energy the critical loads need to get through a blackout on a poor day."""

import numpy as np

from controllers.interface import Observation
from plant.arrays import Floats
from plant.village import Village

POOR_DAY = 0.1  # of clear-sky PV. It may carry loads as they run, but is not trusted to charge a battery.
ALLOWANCE = 1.08  # for line losses, and for sun or load that is worse than assumed
ISLAND_GUARD_H = 12.0  # in a blackout of unknown length, fans get nothing that this many hours of light need


def blackout_drain_w(village: Village, critical_w: Floats, clear_sky_pu: Floats) -> Floats:
    """By interval: the rate at which the feeder's total critical load would drain the batteries."""
    load_w = (critical_w + village.port_standby_w * len(village)) / village.port_efficiency**2
    short_w = np.maximum(load_w - POOR_DAY * clear_sky_pu * village.pv_rated_w.sum(), 0.0)
    return short_w * (ALLOWANCE / village.battery_efficiency)


def _energy_wh(drain_w: Floats, interval_h: float, until: np.ndarray) -> Floats:
    """From the start to a point counted in intervals. The days after the first repeat it."""
    running_wh = np.concatenate([[0.0], np.cumsum(drain_w) * interval_h])
    days, rest = np.divmod(until, len(drain_w))
    return days * running_wh[-1] + np.interp(rest, np.arange(len(running_wh)), running_wh)


def floor_wh(observation: Observation, ride_through_h: float) -> Floats:
    """The usable energy to hold at the end of each interval."""
    outage = observation.announced_outage > 0
    hours = ride_through_h
    if not observation.grid_up and not observation.outage_end_known:
        hours = max(hours, ISLAND_GUARD_H)
    if not hours and not outage.any():
        return np.zeros(len(outage))
    ends = np.arange(1, len(outage) + 1)
    until = ends + hours / observation.interval_h
    if outage.any():  # hold enough for the rest of an announced outage, too
        beyond = len(outage) + outage[-1] * ISLAND_GUARD_H / observation.interval_h
        grid_back = np.append(np.where(outage, beyond, ends - 1), beyond)
        until = np.maximum(until, np.minimum.accumulate(grid_back[::-1])[::-1][1:])
    drain_w = blackout_drain_w(
        observation.village, observation.critical_w.sum(axis=1), observation.clear_sky_pu
    )
    return _energy_wh(drain_w, observation.interval_h, until) - _energy_wh(
        drain_w, observation.interval_h, ends
    )


def hours_held(village: Village, drain_w: Floats, interval_h: float) -> float:
    """How long full batteries last from the worst start, given one day of `blackout_drain_w`."""
    if not drain_w.any():
        return np.inf
    usable_wh = float((village.full_wh - village.empty_wh)[village.battery_w > 0].sum())
    if drain_w.max() * village.battery_efficiency / ALLOWANCE > village.battery_w.sum():
        return 0.0  # the peak is beyond their power, however full they are
    running_wh = np.concatenate([[0.0], np.cumsum(drain_w) * interval_h])
    days, rest_wh = np.divmod(running_wh[:-1] + usable_wh, running_wh[-1])
    empty_at = days * len(drain_w) + np.interp(rest_wh, running_wh, np.arange(len(running_wh)))
    return float((empty_at - np.arange(len(drain_w))).min() * interval_h)
