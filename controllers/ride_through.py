"""How much stored energy the critical loads need to get through a blackout on a poor day, and where."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controllers.interface import Foresight, Observation
from controllers.transfer_limits import transfer_limits
from plant.arrays import Floats, Ints
from plant.village import Village

POOR_DAY = 0.1  # of clear-sky PV. It may carry loads as they run, but is not trusted to charge a battery.
ALLOWANCE = 1.08  # for line losses, and for sun or load that is worse than assumed
ISLAND_GUARD_H = 12.0  # in a blackout, fans get nothing that this many hours of light need
TOLERANCE = 0.005  # of the need


@dataclass(frozen=True, eq=False)
class BackupEnergy:
    """Usable energy to hold: a row for each point in time, and a column for each battery where there is one."""

    need_wh: Floats
    least_wh: Floats  # what a household must hold itself, as its converter and line cannot bring it in
    most_wh: Floats  # what a battery's rating, converter and line can pass in the hours at stake

    @classmethod
    def pooled(cls, village: Village, need_wh: Floats) -> "BackupEnergy":
        """One that may be held anywhere."""
        nothing = np.zeros((len(need_wh), len(village)))
        return cls(need_wh, nothing, nothing + village.battery_wh)

    @classmethod
    def of(
        cls,
        village: Village,
        critical_w: Floats,
        clear_sky_pu: Floats,
        battery_w: Floats,
        starts: Ints,
        lengths: Floats,
    ) -> "BackupEnergy":
        """For blackouts counted in intervals. The forecasts cover one day, which later ones repeat."""
        count, efficiency = len(critical_w), village.battery_efficiency
        own_w = critical_w + village.port_standby_w
        load_w = own_w.sum(axis=1) / village.port_efficiency**2
        short_w = np.maximum(load_w - POOR_DAY * clear_sky_pu * village.pv_rated_w.sum(), 0.0)
        hours, dark = _blackout_hours(count, tuple(starts.tolist()), tuple(lengths.tolist()))
        need_wh = hours @ short_w * (ALLOWANCE / efficiency)
        own_wh = hours @ own_w * (ALLOWANCE / efficiency)

        peak_w = own_w.max(axis=0)
        through = transfer_limits(village, peak_w, battery_w)
        least_wh = hours @ np.maximum(own_w - through.import_w, 0.0) * (ALLOWANCE / efficiency)
        # A battery that carries a steady share of the load needs that share of the peak as its power.
        per_w = [need_wh / np.maximum((dark * w).max(axis=1), 1e-9) for w in (short_w, load_w)]
        by_rating_wh, by_line_wh = (
            np.outer(per_w[0], battery_w),
            own_wh + np.outer(per_w[1], through.export_w),
        )
        return cls(need_wh, least_wh, np.minimum(by_rating_wh / ALLOWANCE, by_line_wh))

    def missing_wh(self, usable_wh: Floats) -> Floats:
        """By row: what would not reach the lights from batteries that hold so much."""
        counted_wh = np.clip(usable_wh, 0.0, self.most_wh)
        at_home_wh = np.maximum(self.least_wh - counted_wh, 0.0).sum(axis=1)
        return np.maximum(self.need_wh - counted_wh.sum(axis=1), at_home_wh)

    def shares_wh(self, capacity_wh: Floats) -> Floats:
        """One way to hold it: each battery its own least, and the same part of the room that it has beyond that."""
        most_wh = np.minimum(self.most_wh, capacity_wh)
        least_wh = np.minimum(self.least_wh, most_wh)
        part = (self.need_wh - least_wh.sum(axis=1)) / np.maximum((most_wh - least_wh).sum(axis=1), 1e-9)
        return least_wh + np.clip(part, 0, 1)[:, None] * (most_wh - least_wh)

    def strands(self, usable_wh: Floats) -> bool:
        """Whether more is missing than the batteries' sum would suggest."""
        in_all_wh = np.maximum(self.need_wh - np.maximum(usable_wh, 0.0).sum(axis=-1), 0.0)
        return bool((self.missing_wh(usable_wh) > in_all_wh + TOLERANCE * self.need_wh + 1e-3).any())


@lru_cache(4)  # one plan after another asks for the same
def _blackout_hours(count: int, starts: tuple[int, ...], lengths: tuple[float, ...]) -> tuple[Floats, Floats]:
    """By blackout: the hours that it spends in each of a day's `count` intervals, and 1 where it spends any."""
    days, rest = np.divmod(np.array(lengths)[:, None], count)
    since = (np.arange(count) - np.array(starts)[:, None]) % count
    hours = (days + np.clip(rest - since, 0, 1)) * (24 / count)
    return hours, np.sign(hours)


def backup_at(
    observation: Observation, ride_through_h: float, intervals: Ints, guard_h: float = ISLAND_GUARD_H
) -> BackupEnergy:
    """At the end of these intervals. A blackout, announced or under way, is guarded for `guard_h` or to its end."""
    village, interval_h = observation.village, observation.interval_h
    unknown_end = not observation.grid_up and not observation.outage_end_known
    if isinstance(observation, Foresight) and not unknown_end:
        return BackupEnergy.pooled(village, observation.need_wh[intervals])
    outage, starts = observation.announced_outage > 0, intervals + 1
    lengths = np.full(len(starts), max(ride_through_h, guard_h * unknown_end) / interval_h)
    if guard_h and outage.any():
        beyond = np.inf if outage[-1] else len(outage)
        grid_back = np.append(np.where(outage, beyond, np.arange(len(outage))), beyond)
        left = np.minimum.accumulate(grid_back[::-1])[::-1][starts] - starts
        lengths = np.maximum(lengths, np.minimum(left, guard_h / interval_h))
    if not lengths.any():
        return BackupEnergy.pooled(village, lengths)
    forecasts = (observation.critical_w + observation.battery_standby_w, observation.clear_sky_pu)
    return BackupEnergy.of(village, *forecasts, observation.max_discharge_w, starts, lengths)
