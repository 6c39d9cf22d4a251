"""Turns what has been measured into what a controller sees. It is given nothing that lies in the future."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controllers.forecast.loads import LoadForecaster
from controllers.forecast.solar import SolarForecaster
from controllers.interface import Observation
from plant.arrays import Floats
from plant.signals import Batteries, Conditions, Faults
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


class Observer:
    def __init__(self, village: Village, solar: SolarForecaster, loads: LoadForecaster) -> None:
        self.village, self.solar, self.loads = village, solar, loads
        self.interval_h = 24 / loads.per_day
        # What each household's panel is measured to be worth: less than its rating once shaded or broken.
        self._effective_w = village.pv_rated_w
        self._last_pv_w: float | None = None

    def learn(self, sky: Sky, measured: Conditions) -> None:
        """One control interval is over."""
        self.solar.observe(sky.sun_pu, sky.filled)
        self.loads.observe(sky.minute, sky.temp_air_c, measured.critical_w, measured.flexible_w)
        self._last_pv_w = float(measured.pv_w.sum()) if sky.daylight and not sky.filled else None
        if sky.daylight and sky.sun_pu > 1e-3:
            blended_w = PANEL_MEMORY * self._effective_w + (1 - PANEL_MEMORY) * measured.pv_w / sky.sun_pu
            self._effective_w = blended_w * (measured.pv_w > 0)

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
            pv_w=np.multiply.outer(sun.sun_pu, self._effective_w),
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
        )
