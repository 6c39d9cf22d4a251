"""Minute-scale clouds for weather that was recorded more coarsely.

The sun is out or it is not. A smooth random signal says which, against a threshold that gives each interval its
recorded mean. How deep the shade is, and how quickly it comes and goes, are set to match one-minute measurements at
Cachoeira Paulista, Brazil (INPE's SONDA network). An interval's minutes depend on the seed, its time, its own mean and
that of the one before, and on nothing later.

The constants were fitted on Temixco's 2019 and Goodwin Creek's 2023, averaged to hours, under a clear sky
above 200 W/m². The minutes follow the season, as a site's own ramps do. At Temixco in 2020, the 99th
percentile of the change between 15-minute means is 305 W/m² from January to March and 411 from July to
September. The station measured 246 and 401.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from feederlab.inputs.weather.series import Place, Weather
from feederlab.setup.seeds import stream
from feederlab.units import DAY_S
from plant.arrays import Floats, Ints

MINUTE_S = 60
FINE_ENOUGH_S = 300

# By the interval's mean clear-sky index: the most by which the index in the sun lies above that in the shade.
_INDEX = (0.0, 0.1, 0.3, 0.5, 0.7, 0.85)
_CONTRAST = (0.0, 0.11, 0.2, 0.45, 0.66, 0.85)
_IN_THE_SUN = 1.1  # the edges of clouds add to a clear sky
_EDGE = 0.09  # how softly the sun goes in, in deviations of the signal
_HAZE = 0.008  # what the signal does to the index under any sky
_MEMORY_MIN, _TAPS = 5.3, 60
_RECENT_DAYS = 14


def takes_clouds(weather: Weather) -> bool:
    return weather.step_s > FINE_ENOUGH_S and weather.step_s % MINUTE_S == 0


def with_clouds(weather: Weather, seed: int) -> Weather:
    """The whole series by the minute, as a run with this seed meets it."""
    minutes, rows = weather.step_s // MINUTE_S, len(weather.frame)
    frame = weather.frame.iloc[np.arange(rows * minutes) // minutes].assign(
        ghi=cloudy_ghi(weather, seed, 0, rows)
    )
    frame.index = pd.date_range(weather.start, periods=len(frame), freq="min")
    return replace(weather, frame=frame, step_s=MINUTE_S)


def cloudy_ghi(weather: Weather, seed: int, first: int, count: int) -> Floats:
    """By minute, for `count` of the weather's rows from `first`. Each row keeps its mean."""
    minutes, before = weather.step_s // MINUTE_S, min(first, 1)
    ghi = weather.frame["ghi"].to_numpy(dtype=float)[first - before : first + count]
    start = weather.frame.index[first - before]
    clear = _clear_sky(weather.place, start, len(ghi) * minutes).reshape(-1, minutes)
    clear_mean = clear.mean(axis=1)
    index = ghi / clear_mean
    previous = np.append(index[0], index[:-1])
    previous = np.where(np.append(0, clear_mean[:-1]) > 100, previous, index)  # a low sun's index says little

    since_epoch = int(start.timestamp()) // MINUTE_S + np.arange(clear.size)
    signal, mood = (series.reshape(clear.shape) for series in _draws(seed, since_epoch))
    # A site's own recent days know its haze better than a model does.
    clearness = np.minimum(ghi / (_brightest_lately(weather, first - before, len(ghi)) + 1), index / 0.85)
    contrast = _contrast(index, clearness, np.abs(index - previous), ndtr(mood[:, 0]), minutes)
    shape = index[:, None] + contrast[:, None] * _sun_or_shade(index, contrast, signal) + _HAZE * signal
    # With no jump at its start.
    shape += (previous - index)[:, None] * np.exp(-np.arange(minutes) * (3 / minutes))
    shape = np.maximum(shape, 0.2 * index[:, None] + 1e-6) * clear
    return (shape * (ghi / shape.mean(axis=1))[:, None])[before:].ravel()


def _brightest_lately(weather: Weather, first: int, count: int) -> Floats:
    """The most at each row's time of day, on its own day and the last ones."""
    rows = np.arange(first, first + count)[:, None] - np.arange(_RECENT_DAYS + 1) * round(
        DAY_S / weather.step_s
    )
    return np.where(rows >= 0, weather.frame["ghi"].to_numpy()[np.maximum(rows, 0)], 0.0).max(axis=1)


def _contrast(index: Floats, clearness: Floats, change: Floats, luck: Floats, minutes: int) -> Floats:
    """By interval. `luck`, from 0 to 1, decides between an even haze and sharp clouds."""
    clear = np.interp(clearness, (0.81, 0.91), (0.02, 0.97)) * np.exp(-change / 0.9)
    # The shorter the interval, the likelier that no cloud's edge passes in it.
    broken = (1 - clear) * min(minutes / 60, 1) ** 0.5
    return np.interp(index, _INDEX, _CONTRAST) * np.maximum(1 - (1 - luck) / broken, 0) ** 0.7


def _sun_or_shade(index: Floats, contrast: Floats, signal: Floats) -> Floats:
    """By interval and minute: about 1 in the sun and 0 in the shade, less the interval's mean of that."""
    shaded = np.clip((_IN_THE_SUN - index) / np.maximum(contrast, 1e-9), 0.05, 0.48)
    threshold = np.sort(signal)[np.arange(len(index)), np.round(shaded * (signal.shape[1] - 1)).astype(int)]
    sunny = expit((signal - threshold[:, None]) / _EDGE)
    return sunny - sunny.mean(axis=1, keepdims=True)


def _draws(seed: int, minute: Ints) -> tuple[Floats, Floats]:
    """For consecutive minutes since 1970: the signal, and an independent normal draw. Both have deviation 1."""
    per_day = DAY_S // MINUTE_S
    days = range((minute[0] - _TAPS) // per_day, minute[-1] // per_day + 1)
    noise, mood = np.hstack(
        [stream(seed, "minutes", day % 2**32).standard_normal((2, per_day)) for day in days]
    )
    weights = np.convolve(np.exp(-np.arange(_TAPS - 1) / _MEMORY_MIN), [1, 0.3])
    at = minute - days[0] * per_day
    return np.convolve(noise, weights / np.linalg.norm(weights))[at], mood[at]


def _clear_sky(place: Place, start: pd.Timestamp, minutes: int) -> Floats:
    """Ineichen's, by minute, with a little twilight so that any recorded light has a shape to follow."""
    from pvlib import atmosphere, clearsky, irradiance, solarposition

    knots = np.arange(0, minutes + 20, 10) - start.minute % 10  # the same ones wherever a stretch begins
    times = start + pd.to_timedelta(knots, "min")
    altitude_m, turbidity = _air(place)
    pressure_pa = atmosphere.alt2pres(altitude_m)
    sun = solarposition.ephemeris(times, place.latitude, place.longitude, pressure_pa)
    zenith_deg, day = sun["apparent_zenith"].to_numpy(), times.dayofyear.to_numpy()
    airmass = atmosphere.get_absolute_airmass(atmosphere.get_relative_airmass(zenith_deg), pressure_pa)
    with np.errstate(divide="ignore"):  # by the cosine at night, for a beam that is not used
        clear = clearsky.ineichen(
            zenith_deg,
            airmass,
            turbidity[day - 1 + 365 * times.is_leap_year],
            altitude_m,
            irradiance.get_extra_radiation(day),
        )
    return np.interp(np.arange(minutes) + 0.5, knots, np.nan_to_num(clear["ghi"])) + 5.0


@lru_cache(16)  # pvlib opens a large file for each of the two
def _air(place: Place) -> tuple[float, Floats]:
    """The altitude in metres, and the Linke turbidity for each day of a common year and then of a leap year."""
    from pvlib import clearsky, location

    days = pd.date_range("2023-01-01", "2024-12-31", tz="UTC")
    turbidity = clearsky.lookup_linke_turbidity(days, place.latitude, place.longitude)
    return location.lookup_altitude(place.latitude, place.longitude), turbidity.to_numpy()
