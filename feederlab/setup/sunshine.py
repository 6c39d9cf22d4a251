"""A weather series as the yield of the village's panels, on the run's time axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederlab.errors import bad_input
from feederlab.inputs.weather.series import DAYLIGHT_W_M2, Place, Weather, rebin, sun_position, zenith_deg
from feederlab.scenario.equipment import Household, Panels
from feederlab.setup.clock import Clock
from feederlab.setup.clouds import MINUTE_S, cloudy_ghi
from feederlab.units import DAY_S
from plant.arrays import Floats, Ints
from plant.pv import on_panel, pv_yield

STRETCH_S = 60 * DAY_S  # of minutes at a time, so that memory does not grow with the history
DUSK_ZENITH_DEG = 96.0  # the end of civil twilight, whose light is real
SUN_DEG_PER_S = 360 / DAY_S  # the fastest that its height changes
# Of all sunshine. With more at night, the site or the clock is in doubt, and the sun check says so.
STRAY_SHARE = 0.01


def dark_at_night(weather: Weather) -> Weather:
    """Without a sensor's offset, or a stray reading, in rows that lie wholly between dusk and dawn."""
    ghi, step_s = weather.frame["ghi"].to_numpy(dtype=float), weather.step_s
    rows = np.arange(len(ghi))
    some = np.append(rows[: -1 : max(1800 // step_s, 1)], rows[-1])  # the sun's path is smooth
    middles = weather.frame.index[some] + pd.Timedelta(seconds=step_s / 2)
    zenith = np.interp(rows, some, zenith_deg(weather.place, middles))
    night = zenith > DUSK_ZENITH_DEG + SUN_DEG_PER_S * step_s / 2
    if ghi[night & (ghi > DAYLIGHT_W_M2)].sum() > STRAY_SHARE * ghi.sum():
        night &= ghi <= DAYLIGHT_W_M2
    return replace(weather, frame=weather.frame.assign(ghi=np.where(night, 0.0, ghi)))


@dataclass(frozen=True, eq=False)
class Roofs:
    """The directions that the village's panels face."""

    facing: list[tuple[float, float]]  # tilt and azimuth
    of_household: Ints
    share: Floats  # of the village's rating
    losses: float

    @classmethod
    def of(cls, panels: Panels, details: Sequence[Household], rated_w: Floats, weather: Weather) -> "Roofs":
        equator_deg = 180.0 if weather.place.latitude >= 0 else 0.0
        own = []
        for home in details:
            tilt = panels.tilt_deg if home.tilt_deg is None else home.tilt_deg
            azimuth = next(a for a in (home.azimuth_deg, panels.azimuth_deg, equator_deg) if a is not None)
            own.append((tilt, azimuth if tilt else 0.0))
        facing, of_household = np.unique(own, axis=0, return_inverse=True)
        if weather.is_pv_output and facing.any():
            fault = "it holds the output of panels, whose tilt is already in it"
            raise bad_input(weather.source, fault, "Remove tilt_deg, or give a file of irradiance.")
        share = np.bincount(of_household, rated_w + 1e-12)
        return cls(
            [(tilt, azimuth) for tilt, azimuth in facing], of_household, share / share.sum(), panels.losses
        )

    def notes(self, place: Place) -> list[str]:
        """Azimuths are counted from the south in some tools, so panels that face the pole are likely a slip."""
        pole, pole_deg = ("north", 0) if place.latitude >= 0 else ("south", 180)
        turned = [az for tilt, az in self.facing if tilt and abs((az - pole_deg + 180) % 360 - 180) < 60]
        if not turned or abs(place.latitude) < 10:  # near the equator either side gets its season
            return []
        return [
            f"panels with azimuth_deg {turned[0]:g} face the {pole} pole, away from the sun. The azimuth runs "
            f"clockwise from north: use {180 - pole_deg}, or leave it out, to face the equator"
        ]

    def yields(
        self,
        place: Place,
        starts: pd.DatetimeIndex,
        step_s: int,
        ghi: Floats,
        temp_c: Floats,
        wind_m_s: Floats,
    ) -> Floats:
        """Per rated watt, a row for each direction."""
        tilted = any(tilt for tilt, _ in self.facing)
        sun = sun_position(place, starts + pd.Timedelta(seconds=step_s / 2)) if tilted else None
        received = (on_panel(ghi, sun, *facing) if facing[0] else ghi for facing in self.facing)
        return np.array([pv_yield(w_m2, temp_c, wind_m_s, self.losses) for w_m2 in received])


class Sunshine:
    """With a `cloud_seed`, the sun varies by the minute wherever it is looked at more closely than it was recorded."""

    def __init__(
        self,
        weather: Weather,
        clock: Clock,
        roofs: Roofs,
        span_s: tuple[int, int],
        cloud_seed: int | None = None,
    ) -> None:
        self.weather, self.roofs, self.cloud_seed, self.step_s = weather, roofs, cloud_seed, weather.step_s
        offset_s = (pd.Timestamp(clock.start) - weather.start).total_seconds()
        self._first = min(max(int((offset_s + span_s[0]) // self.step_s), 0), len(weather.frame) - 1)
        frame = weather.frame.iloc[
            self._first : max(int((offset_s + span_s[1]) // self.step_s), self._first) + 1
        ]
        self._offset_s = offset_s - self._first * self.step_s
        self._series = {name: frame[name].to_numpy(dtype=float) for name in frame}
        self._recorded = self._yield_of(self._series["ghi"], 0, 1)

    def means(self, name: str, start_s: float, step_s: int, count: int) -> Floats:
        """Of a column of the weather, or of `sun_pu`, the yield of all the village's panels together."""
        if name == "sun_pu":
            return self.roofs.share @ self.yields(start_s, step_s, count)
        return rebin(self._series[name], self.step_s, self._offset_s + start_s, step_s, count)

    def yields(self, start_s: float, step_s: int, count: int) -> Floats:
        """A row for each direction."""
        at_s = self._offset_s + start_s
        if self.cloud_seed is None or step_s >= self.step_s or not count:
            return np.array([rebin(row, self.step_s, at_s, step_s, count) for row in self._recorded])
        most = STRETCH_S // step_s
        parts = range(0, count, most)
        return np.hstack(
            [self._cloudy(at_s + done * step_s, step_s, min(most, count - done)) for done in parts]
        )

    def _cloudy(self, at_s: float, step_s: int, count: int) -> Floats:
        assert self.cloud_seed is not None
        rows = self._recorded.shape[1]
        first = min(max(int(at_s // self.step_s), 0), rows - 1)
        end = min(max(math.ceil((at_s + step_s * count) / self.step_s), first + 1), rows)
        ghi = cloudy_ghi(self.weather, self.cloud_seed, self._first + first, end - first)
        minutes = self._yield_of(ghi, first, self.step_s // MINUTE_S)
        return np.array([rebin(row, MINUTE_S, at_s - first * self.step_s, step_s, count) for row in minutes])

    def _yield_of(self, ghi: Floats, first: int, per_row: int) -> Floats:
        if self.weather.is_pv_output:
            return ghi[None] / 1000
        step_s, rows = self.step_s // per_row, first + np.arange(len(ghi)) // per_row
        start = self.weather.frame.index[self._first + first]
        starts = pd.date_range(start, periods=len(ghi), freq=pd.Timedelta(seconds=step_s))
        temp_c, wind_m_s = (self._series[name][rows] for name in ("temp_air", "wind_speed"))
        return self.roofs.yields(self.weather.place, starts, step_s, ghi, temp_c, wind_m_s)
