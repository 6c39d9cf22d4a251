"""Keeps the value of stored energy up to date for one connected village."""

from dataclasses import replace
from functools import cache

import numpy as np

from controllers.interface import Observation, interval_start_s
from controllers.prices import Tariff
from controllers.storage_value import sky
from controllers.storage_value.outages import OutageRates
from controllers.storage_value.program import LEVELS, Calendar, Pool, Program, StorageValue
from controllers.storage_value.restoration import AgeChain
from controllers.transfer_limits import grid_transfer_w, transfer_limits
from controllers.voltage_limits import voltage_limits
from plant.arrays import Floats

STEP_H = 0.25  # shorter control intervals share a step
REFRESH_H = 6.0
NOTICE_REFRESH_H = 2.0  # while there are announced outages, which keep coming into view
# The same day is solved again until the values that will be used change by no more than this share.
CONVERGED = 0.01
MOST_PASSES = 200
# Later days are only guessed from this one, so each counts for this share of the day before. Otherwise a village
# that is short of energy would refuse a fan today for one next week.
DISCOUNT = 0.9
LINE_LOSS = 0.01

_NO_OUTAGES = AgeChain(np.zeros(0), np.zeros(0), np.zeros(0), np.inf)


class ValueEstimator:
    def __init__(self, tariff: Tariff, grid_w: float) -> None:
        """`grid_w` is what the grid can supply to these households, once any line to them has been repaired."""
        self.tariff, self.grid_w = tariff, grid_w
        self._grid = self._repair = _NO_OUTAGES  # the program's states after the first are their classes
        # Both by step from the last refresh. The first has no outage announced, and the next refresh starts from it.
        self._to_go: Floats | None = None
        self._expected = np.zeros(0)
        self._segment_wh = self._counted_wh = np.zeros(0)  # as in `StorageValue`, and so is the next
        self._beyond = self._refreshed_s = self._due_s = 0.0
        self._made_for: tuple = ()

    def value(self, seen: Observation, rates: OutageRates) -> StorageValue:
        interval_s = round(seen.interval_h * 3600)
        start_s = interval_start_s(seen.time, seen.interval_h)
        every = _intervals_per_step(interval_s)
        step = int((start_s - self._refreshed_s) // (every * interval_s))
        notices = np.count_nonzero(seen.announced_outage) > 0
        situation = (notices, np.count_nonzero(seen.max_discharge_w))
        if start_s >= self._due_s or situation != self._made_for:
            self._refresh(seen, rates, every, step)
            self._refreshed_s, self._made_for, step = start_s, situation, 0
            self._due_s = start_s + 3600 * (NOTICE_REFRESH_H if notices else REFRESH_H)
        recent = slice(-3 * len(seen.pv_w), None)
        now = sky.present_class(seen.past_sun_pu[recent], seen.past_clear_sky_pu[recent], seen.interval_h)
        marginal = self._marginal(self._expected[step, self._state(seen, rates), now])
        premium = np.maximum(marginal - self._beyond, 0.0)
        return StorageValue(self._segment_wh, premium, self._counted_wh, self._beyond)

    def _state(self, seen: Observation, rates: OutageRates) -> int:
        if not self.grid_w:
            return 0
        if not seen.village.grid_w:
            return 1 + len(self._grid.begins_h) + self._repair.at(rates.lines.age_h)
        return 0 if seen.grid_up or seen.outage_end_known else 1 + self._grid.at(rates.grid.age_h)

    def _marginal(self, to_go: Floats) -> Floats:
        return (to_go[..., :-1] - to_go[..., 1:]) / self._segment_wh

    def _refresh(self, seen: Observation, rates: OutageRates, every: int, steps_since: int) -> None:
        step_h = every * seen.interval_h
        if self.grid_w:
            self._grid = rates.grid.chain(step_h)
            if not seen.village.grid_w:
                self._repair = rates.lines.chain(step_h)
        pool, calendar = self._pool(seen), self._calendar(seen, rates, every)
        self._segment_wh = np.diff(pool.levels_wh)
        # Low enough for such energy to be used before any is bought, and above nothing, so that sun is stored.
        self._beyond = max(
            (seen.import_per_kwh.min() - self.tariff.wear) / 2, seen.import_per_kwh.mean() / 50
        )
        kept = round(REFRESH_H / step_h) + 1
        after = np.zeros((1 + len(calendar.returns), sky.CLASSES, LEVELS + 1))
        if self._to_go is not None:  # this time tomorrow is like now
            after = DISCOUNT * self._to_go[min(steps_since, kept - 1)]
        ordinary = Program(calendar, pool, self.tariff)
        for _ in range(MOST_PASSES):
            self._to_go, self._expected = ordinary.backward(after, kept)
            assumed, after = self._marginal(after), DISCOUNT * self._to_go[0]
            if np.allclose(self._marginal(after), assumed, rtol=CONVERGED, atol=CONVERGED * self._beyond):
                break
        announced = _by_step(seen.announced_outage, every)
        if announced.any() and self.grid_w:
            if announced[-1]:  # it goes on beyond the day in view, like any outage of its age
                age_h = step_h * np.cumprod(announced[::-1] > 0).sum()
                after = np.concatenate([after[None, 1 + self._grid.at(age_h)], after[1:]])
            noticed = Program(replace(calendar, announced=announced), pool, self.tariff)
            self._expected = noticed.backward(after, kept)[1]

    def _pool(self, seen: Observation) -> Pool:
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
        likely_h = self._grid.typical_h if village.grid_w else np.inf
        stake_h = min(likely_h, 24 * total_w.mean() / max(total_w.max(), 1e-9))
        hours = max(lasts_h[longest[min(enough, len(village) - 1)]], stake_h)
        self._counted_wh = np.minimum(capacity_wh, power_w * hours / efficiency)
        charge_w = seen.max_charge_w @ (capacity_wh > 0)
        return Pool(float(self._counted_wh.sum()), float(power_w.sum()), float(charge_w), efficiency)

    def _calendar(self, seen: Observation, rates: OutageRates, every: int) -> Calendar:
        village, step_h = replace(seen.village, grid_w=self.grid_w), every * seen.interval_h
        whole = slice(len(seen.past_sun_pu) % every, None)
        series = (seen.past_sun_pu[whole], seen.past_clear_sky_pu[whole], seen.clear_sky_pu)
        chain = sky.SkyChain.learnt(*(_by_step(each, every) for each in series))
        working_w = village.pv_rated_w @ seen.pv_w.any(axis=0)
        # About half of what a household uses comes from another, through two converters.
        gross = (1 + LINE_LOSS) / village.port_efficiency
        critical_w = (seen.critical_w + village.port_standby_w + seen.battery_standby_w).sum(axis=1)
        wanted_w = (seen.critical_w + seen.flexible_w).max(axis=0) + seen.max_charge_w
        hours = seen.time.hour + seen.time.minute / 60 + step_h * np.arange(1, len(chain.sun_pu) + 1)
        return Calendar(
            pv_w=chain.sun_pu * working_w,
            sky_transition=chain.transition,
            critical_w=_by_step(critical_w, every) * gross,
            flexible_w=_by_step(seen.flexible_w.sum(axis=1), every) * gross,
            grid_w=np.full(
                len(hours), grid_transfer_w(village, wanted_w, voltage_limits(village).usual_lift_pu)
            ),
            import_price=_by_step(seen.import_per_kwh, every)
            / (village.grid_efficiency * village.port_efficiency),
            announced=np.zeros(len(hours)),
            fails=np.minimum(step_h * rates.per_hour(hours), 1.0),
            returns=np.append(self._grid.returns, self._repair.returns),
            grows_older=np.append(self._grid.grows_older, self._repair.grows_older),
        )


@cache
def _intervals_per_step(interval_s: int) -> int:
    fitting = (n for n in range(1, 16) if 3600 % (n * interval_s) == 0 and n * interval_s <= 3600 * STEP_H)
    return max(fitting, default=1)


def _by_step(by_interval: Floats, every: int) -> Floats:
    return by_interval.reshape(-1, every).mean(axis=1)
