"""Turns what has been measured into what a controller sees. It is given nothing that lies in the future."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controllers.forecast.batteries import BatteryLearner, KitReadings
from controllers.forecast.history import PAST_DAYS
from controllers.forecast.loads import LoadForecaster
from controllers.forecast.peaks import PeakErrors, Peaks
from controllers.forecast.solar import SolarForecaster
from controllers.interface import Observation
from controllers.terms import Terms
from plant.arrays import Floats, Ints, Shared
from plant.signals import Batteries, Command, Conditions, Faults
from plant.village import Village

PANEL_MEMORY = 0.5  # per daylight interval


@dataclass(frozen=True)
class Sky:
    """The weather station's means over one control interval."""

    minute: float  # local time of its start
    sun_pu: float  # PV yield per rated watt
    temp_air_c: float
    daylight: bool
    filled: bool  # made up for a gap in the data
    weekday: int = 0  # Monday is 0


@dataclass(frozen=True, eq=False)
class Aspects(Shared):
    """Under a clear sky, the yield of each direction that panels face over that of the whole village."""

    by_direction: Floats  # a column for each interval of the solar forecaster's history
    direction: Ints  # by household

    def ahead(self, interval: int, count: int) -> Floats:
        """A row for each interval, and a column for each household or one for all."""
        own = self.by_direction[:, interval : interval + count].T
        return own if len(self.by_direction) == 1 else own[:, self.direction]


class Observer:
    def __init__(
        self,
        village: Village,
        solar: SolarForecaster,
        loads: LoadForecaster,
        peaks: PeakErrors,
        aspects: Aspects,
        terms: Terms,
        learn_batteries: bool = True,
    ) -> None:
        self.village, self.solar, self.loads, self.peaks, self.aspects = village, solar, loads, peaks, aspects
        self.terms, self.interval_h = terms, 24 / loads.per_day
        self.batteries = BatteryLearner(village, self.interval_h) if learn_batteries else None
        self._last_lowest_pu = 1.0
        self._last_voltage_v: Floats | None = None
        self._last_load_w: Floats | None = None
        self._last_firm: bool | None = None
        # What each household's panel is measured to be worth: less than its rating once shaded or broken.
        self._effective_w = village.pv_rated_w
        self._last_pv_w: float | None = None
        self._forecast_load_w: float | None = None

    def learn(
        self, sky: Sky, measured: Conditions, peaks: Peaks | None = None, firm: bool | None = None
    ) -> None:
        """One control interval is over."""
        aspect, pv_w = self.aspects.ahead(self.solar.history.now, 1)[0], float(measured.pv_w.sum())
        self.solar.observe(sky.sun_pu, sky.filled)
        self.loads.observe(sky.minute, sky.temp_air_c, measured.critical_w, measured.flexible_w)
        self.peaks.observe(peaks, self._forecast_load_w, pv_w)
        self._forecast_load_w, self._last_firm = None, firm
        self._last_pv_w = pv_w if sky.daylight and not sky.filled else None
        if sky.daylight and sky.sun_pu > 1e-3:
            blended_w = PANEL_MEMORY * self._effective_w + (1 - PANEL_MEMORY) * measured.pv_w / (
                sky.sun_pu * aspect
            )
            self._effective_w = blended_w * (measured.pv_w > 0)

    def learn_kits(self, readings: KitReadings, load_w: Floats, command: Command) -> None:
        """What the kits measured in that interval, the load that they served, and the last command in force."""
        if self.batteries:
            self.batteries.observe(readings, command)
        self._last_lowest_pu = float(readings.voltage_v.min()) / self.village.feeder.voltage_v
        self._last_voltage_v, self._last_load_w = readings.voltage_v[-1].copy(), load_w

    def observe(
        self,
        time: datetime,
        minute: float,
        batteries: Batteries,
        faults: Faults,
        notices: Floats,
        as_announced: bool,
    ) -> Observation:
        """`minute` is the local time at which the current interval began."""
        sun = self.solar.forecast()
        demand = self.loads.forecast(minute, sun.sun_pu)
        total_w = self._effective_w.sum()
        self._forecast_load_w = float(demand.power_w[:, 0].sum())
        peak_mean_w, peak_variance = self.peaks.moments()
        history = self.solar.history
        past = slice(max(history.now - PAST_DAYS * history.per_day, 0), history.now)
        return Observation(
            time=time,
            interval_h=self.interval_h,
            village=self.village,
            grid_up=faults.grid_up,
            cut_lines=faults.lines,
            stored_wh=batteries.stored_wh,
            max_discharge_w=batteries.max_discharge_w,
            max_charge_w=batteries.max_charge_w,
            last_pv_w=self._last_pv_w,
            pv_w=sun.sun_pu[:, None] * self.aspects.ahead(history.now, len(notices)) * self._effective_w,
            critical_w=demand.power_w[0],
            flexible_w=demand.power_w[1],
            flexible_utility=demand.utility[1],
            clear_sky_pu=sun.clear_sky_pu,
            announced_outage=notices,
            outage_end_known=as_announced,
            error_mean_w=sun.error_mean_pu * total_w,
            error_std_w=sun.error_std_pu * total_w,
            error_scale_w=sun.error_scale_pu * total_w,
            error_scores=sun.error_scores,
            load_error_mean_w=peak_mean_w[0],
            load_error_std_w=np.sqrt(peak_variance[0]),
            net_error_mean_w=peak_mean_w[1] + sun.error_mean_pu * total_w,
            net_error_std_w=np.sqrt(peak_variance[1] + (sun.error_std_pu * total_w) ** 2),
            last_firm=self._last_firm,
            import_per_kwh=self.terms.tariff.day_from(minute, 60 * self.interval_h, time.weekday()),
            past_sun_pu=history.sun_pu[past],
            past_clear_sky_pu=history.clear_sky_pu[past],
            last_lowest_pu=self._last_lowest_pu,
            battery_estimate=self.batteries.estimate if self.batteries else None,
            last_voltage_v=self._last_voltage_v,
            last_load_w=self._last_load_w,
            terms=self.terms,
        )
