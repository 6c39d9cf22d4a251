"""Keeps the value of stored energy up to date for one connected village."""

from dataclasses import replace

import numpy as np

from controllers.interface import Observation, interval_start_s
from controllers.prices import Tariff
from controllers.storage_value import sky
from controllers.storage_value.outages import OutageRates
from controllers.storage_value.program import LEVELS, Calendar, Pool, StorageValue, backward
from controllers.transfer_limits import grid_transfer_w, transfer_limits
from plant.arrays import Floats

STEP_H = 0.25  # shorter control intervals share a step
REFRESH_H = 6.0
NOTICE_REFRESH_H = 2.0  # while there are announced outages, which keep coming into view
FIRST_PASSES = 4  # over the same day; each later refresh makes one, from where the last left off
LINE_LOSS = 0.01


class ValueEstimator:
    def __init__(self, tariff: Tariff) -> None:
        self.tariff = tariff
        self._working = 0
        self._marginal: Floats | None = None  # by step from the last refresh
        self._ordinary: Floats  # the same with no outage announced
        self._segment_wh = self._counted_wh = np.zeros(0)  # as in `StorageValue`, and so is the next
        self._beyond = self._refreshed_s = self._due_s = 0.0

    def value(self, seen: Observation, rates: OutageRates) -> StorageValue:
        interval_s = round(seen.interval_h * 3600)
        start_s = interval_start_s(seen.time, seen.interval_h)
        every = max(
            n
            for n in range(1, 16)
            if n == 1 or (3600 % (n * interval_s) == 0 and n * seen.interval_h <= STEP_H)
        )
        step = int((start_s - self._refreshed_s) // (every * interval_s))
        if (
            self._marginal is None
            or start_s >= self._due_s
            or (seen.max_discharge_w > 0).sum() != self._working
        ):
            self._refresh(seen, rates, every, step)
            notices = seen.announced_outage.any()
            self._refreshed_s, step = start_s, 0
            self._due_s = start_s + 3600 * (NOTICE_REFRESH_H if notices else REFRESH_H)
        assert self._marginal is not None
        recent = slice(-3 * len(seen.pv_w), None)
        now = sky.classes(seen.past_sun_pu[recent], seen.past_clear_sky_pu[recent], seen.interval_h)[-1]
        down = not seen.grid_up and not seen.outage_end_known
        premium = np.maximum(self._marginal[step, int(down), now] - self._beyond, 0.0)
        return StorageValue(self._segment_wh, premium, self._counted_wh, self._beyond)

    def _refresh(self, seen: Observation, rates: OutageRates, every: int, steps_since: int) -> None:
        pool = self._pool(seen, rates)
        self._segment_wh, self._working = np.diff(pool.levels_wh), (seen.max_discharge_w > 0).sum()
        # Low enough for such energy to be used before any is bought, and above nothing, so that sun is stored.
        self._beyond = max(
            (seen.import_per_kwh.min() - self.tariff.wear) / 2, seen.import_per_kwh.mean() / 50
        )
        calendar = _calendar(seen, rates, every)
        to_go, passes = np.zeros((2, sky.CLASSES, LEVELS + 1)), FIRST_PASSES
        if self._marginal is not None:  # this time tomorrow is like now
            before = self._ordinary[(steps_since - 1) % len(self._ordinary)]
            to_go[..., 1:], passes = -np.cumsum(before * self._segment_wh, axis=-1), 1
        for _ in range(passes):
            to_go, self._ordinary = backward(calendar, pool, self.tariff, to_go)
        self._marginal = self._ordinary
        if (announced := _by_step(seen.announced_outage, every) > 0).any():
            if announced[-1]:  # it goes on beyond the day in view
                to_go = to_go[[1, 1]]
            noticed = replace(calendar, grid_w=calendar.grid_w * ~announced)
            self._marginal = backward(noticed, pool, self.tariff, to_go)[1]

    def _pool(self, seen: Observation, rates: OutageRates) -> Pool:
        """A battery counts for the energy that it can deliver in a likely outage, or while enough others last."""
        village, efficiency = seen.village, seen.village.battery_efficiency
        critical_w = seen.critical_w + village.port_standby_w
        own_w = (critical_w + seen.flexible_w).max(axis=0)
        power_w = np.minimum(
            seen.max_discharge_w,
            own_w + transfer_limits(village, critical_w.max(axis=0), seen.max_discharge_w).export_w,
        )
        capacity_wh = village.full_wh - village.empty_wh
        lasts_h = capacity_wh * efficiency / np.maximum(power_w, 1e-9) * (power_w > 0)
        longest, total_w = np.argsort(-lasts_h), critical_w.sum(axis=1)
        enough = np.searchsorted(np.cumsum(power_w[longest]), min(total_w.max(), power_w.sum()) - 1e-6)
        stake_h = min(2 * rates.mean_hours, 24 * total_w.mean() / max(total_w.max(), 1e-9))
        hours = max(lasts_h[longest[min(enough, len(village) - 1)]], stake_h)
        self._counted_wh = np.minimum(capacity_wh, power_w * hours / efficiency)
        charge_w = seen.max_charge_w @ (capacity_wh > 0)
        return Pool(float(self._counted_wh.sum()), float(power_w.sum()), float(charge_w), efficiency)


def _calendar(seen: Observation, rates: OutageRates, every: int) -> Calendar:
    village, step_h = seen.village, every * seen.interval_h
    whole = slice(len(seen.past_sun_pu) % every, None)
    series = (seen.past_sun_pu[whole], seen.past_clear_sky_pu[whole], seen.clear_sky_pu)
    chain = sky.SkyChain.learnt(*(_by_step(each, every) for each in series))
    working_w = village.pv_rated_w @ seen.pv_w.any(axis=0)
    # About half of what a household uses comes from another, through two converters.
    gross = (1 + LINE_LOSS) / village.port_efficiency
    critical_w = (seen.critical_w + village.port_standby_w).sum(axis=1)
    hours = seen.time.hour + seen.time.minute / 60 + step_h * np.arange(1, len(chain.sun_pu) + 1)
    return Calendar(
        chain.sun_pu * working_w,
        chain.transition,
        _by_step(critical_w, every) * gross,
        _by_step(seen.flexible_w.sum(axis=1), every) * gross,
        np.full(
            len(hours),
            grid_transfer_w(village, (seen.critical_w + seen.flexible_w).max(axis=0) + seen.max_charge_w),
        ),
        _by_step(seen.import_per_kwh, every) / (village.grid_efficiency * village.port_efficiency),
        1 - np.exp(-step_h * rates.per_hour(hours)),
        float(1 - np.exp(-step_h / rates.mean_hours)),
    )


def _by_step(by_interval: Floats, every: int) -> Floats:
    return by_interval.reshape(-1, every).mean(axis=1)
