"""Checking measured irradiance against where the sun was.

The check fails if midday is over 20 minutes from solar noon, or over 40 in one month, or if over 1 % of the
sunshine falls at night. It also fails if the peak is far above a clear sky's, or under 8 % of it (30 % in a
fortnight, and 45 % in a week of high sun). What clouds could explain too gets only a note: a peak under 55 %,
or a shifted midday in a record of less than a week.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from feederlab.inputs.tables.regular import Grid, describe_duration
from feederlab.inputs.weather.series import Place, clear_sky_ghi
from feederlab.units import DAY_S
from plant.arrays import Floats

# Cut off at this level, a day's curve shows when it dawned and darkened, and little of its clouds.
_LIT_W_M2 = 100.0
TOLERANCE_S = 20 * 60
_NIGHT_SHARE = 0.01


@dataclass(frozen=True)
class SunCheck:
    verdict: Literal["passed", "failed", "not checked"]
    finding: str
    cause: Literal["dark", "level", "lag", "season", "site"] | None = None  # of a failure, or of a doubt
    lag_s: float = 0.0  # from solar noon to the middle of the day
    clearness: float = math.nan  # the peak over a clear sky's
    remedy: str = ""


def clear_sky_means(place: Place, grid: Grid) -> Floats:
    """Clear-sky irradiance over each interval, from the sun's position every 10 to 20 minutes."""
    count, step_s = len(grid.values), grid.step_s
    parts = math.ceil(step_s / 1200)
    node_s = max(step_s // parts, 600)
    nodes = Grid(grid.start_s, node_s, np.empty((math.ceil(count * step_s / node_s) + 1, 0))).starts
    blocks = range(0, len(nodes), 100_000)
    clear = np.concatenate([clear_sky_ghi(place, nodes[first : first + 100_000], node_s) for first in blocks])
    if step_s >= 600:
        return clear[: count * parts].reshape(count, parts).mean(axis=1)
    return np.interp((np.arange(count) + 0.5) * step_s, (np.arange(len(clear)) + 0.5) * node_s, clear)


def check_sun(grid: Grid, clear: Floats, longitude: float, unit: str) -> SunCheck:
    """`unit` is that of the grid's sunshine, in words. The remedy is left to `advice`."""
    ghi = grid.values[:, 0]
    measured = ~np.isnan(ghi)
    days = _by_day(grid, clear, longitude)
    level = _check_level(ghi[measured], clear[measured], measured.sum() * grid.step_s / DAY_S, unit)
    if level.verdict == "failed":
        return level
    timing = _check_times(grid, clear, days)
    doubts_level = level.cause is not None and timing.verdict != "failed"
    return replace(level if doubts_level else timing, lag_s=timing.lag_s, clearness=level.clearness)


def _check_times(grid: Grid, clear: Floats, days: pd.DataFrame) -> SunCheck:
    ghi = grid.values[:, 0]
    lag_s = _median_lag_s(days["lag_s"]) if len(days) else 0.0
    if abs(lag_s) > TOLERANCE_S:
        finding = f"the middle of the day comes {_early_or_late(lag_s)} solar noon"
        # Clouds move the middle of a day only by making the day shorter.
        beyond_clouds_s = days["lag_s"].abs() + np.minimum(days["excess_h"], 0) * 1800
        is_sure = len(days) >= 7 or (len(days) >= 2 and beyond_clouds_s.min() > TOLERANCE_S)
        if is_sure or (abs(lag_s) > 2 * TOLERANCE_S and (ghi[clear == 0] > 5).any()):
            return SunCheck("failed", finding, "lag", lag_s)
        return SunCheck(
            "not checked", f"{finding}, but over so few days that may be due to clouds", "lag", lag_s
        )
    months = days.groupby("month")["lag_s"].agg(["median", "size"]).query("size >= 10")["median"]
    if len(months) and months.abs().max() > 2 * TOLERANCE_S:
        month = months.abs().idxmax()
        finding = f"in {month:%B %Y} the middle of the day comes {_early_or_late(months[month])} solar noon"
        return SunCheck("failed", finding, "season", lag_s)
    # Twilight and a sensor's offset are dim, and an interval next to sunrise may hold some of it.
    margin = max(1, 1200 // grid.step_s)
    night = np.convolve(clear > 0, np.ones(2 * margin + 1))[margin:-margin] == 0
    night_share = ghi[night & (ghi > 20)].sum() / max(np.nansum(ghi), 1)
    if night_share > _NIGHT_SHARE:
        return SunCheck("failed", f"{night_share:.0%} of the sunshine falls at night", "site")
    if len(days) >= 7 and (excess_h := days["excess_h"].median()) > 1.25:
        return SunCheck("failed", f"the days are {excess_h:.1f} h too long", "site")
    if len(days) >= 7 and (excess_h := days["excess_h"].quantile(0.9)) < -2.5:
        return SunCheck("failed", f"the days are {-excess_h:.1f} h too short", "site")
    if not len(days):
        return SunCheck("not checked", "no day is measured from dawn to dusk")
    return SunCheck(
        "passed", f"the middle of the day is {abs(lag_s) / 60:.0f} min from solar noon", None, lag_s
    )


def _by_day(grid: Grid, clear: Floats, longitude: float) -> pd.DataFrame:
    """For each whole day: how late its light is against the sun's, and by how much it lasts longer."""
    ghi = grid.values[:, 0]
    solar_s = grid.start_s + (np.arange(len(ghi)) + 0.5) * grid.step_s + longitude / 360 * DAY_S
    first_day = solar_s[0] // DAY_S
    day, angle = (solar_s // DAY_S - first_day).astype(np.intp), solar_s * (2 * np.pi / DAY_S)
    cosine, sine = np.cos(angle), np.sin(angle)

    def lit(irradiance: Floats) -> tuple[np.ndarray, np.ndarray]:
        weight = np.sqrt(np.minimum(np.nan_to_num(irradiance), _LIT_W_M2) / _LIT_W_M2) * grid.step_s / 3600
        weight[irradiance < 5] = 0
        # As an angle, the middle of the day can be found even where it straddles midnight.
        return np.bincount(day, weight), np.bincount(day, weight * cosine) + 1j * np.bincount(
            day, weight * sine
        )

    (lit_h, middle), (sun_h, noon) = lit(ghi), lit(clear)
    unmeasured_h = np.bincount(day, np.isnan(ghi) & (clear > _LIT_W_M2)) * grid.step_s / 3600
    whole = (np.bincount(day) * grid.step_s >= 0.9 * DAY_S) | (sun_h > 0.98 * sun_h.max())
    # A polar day or night has no middle to find.
    whole &= (unmeasured_h <= 0.5) & (np.abs(middle) > 2) & (np.abs(noon) > 2)
    months = (
        (first_day + np.arange(len(whole))).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    )
    lag_s = np.angle(middle * noon.conj()) * DAY_S / (2 * np.pi)
    return pd.DataFrame({"month": months.astype("datetime64[s]"), "lag_s": lag_s, "excess_h": lit_h - sun_h})[
        whole
    ]


def _median_lag_s(lags_s: pd.Series) -> float:
    """The median round the clock, since 12 h late is also 12 h early."""
    centre_s = np.angle(np.exp(2j * np.pi * lags_s.to_numpy() / DAY_S).sum()) * DAY_S / (2 * np.pi)
    return float(centre_s + ((lags_s - centre_s + DAY_S / 2) % DAY_S - DAY_S / 2).median())


def _check_level(ghi: Floats, clear: Floats, days: float, unit: str) -> SunCheck:
    if not len(ghi) or clear.max() < _LIT_W_M2:
        return SunCheck("not checked", "the sun is never high")
    if ghi.max() == 0:
        return SunCheck("failed", "the sunshine is zero throughout", "dark")
    peak, clear_peak = np.quantile(ghi, 0.995), max(np.quantile(clear, 0.995), _LIT_W_M2)
    finding = f"the sunshine peaks at {peak:.4g} {unit}, where a clear sky gives about {clear_peak:.0f}"
    check = SunCheck("failed", finding, "level", clearness=peak / clear_peak)
    # One day can be very dull, and so can a week under a low sun, but in the end the sun comes out.
    dullest = 0.3 if days >= 14 else 0.08
    if days >= 7 and clear_peak > 700:
        dullest = 0.45
    if check.clearness < dullest or (peak > 1.5 * clear_peak + 150 and peak > 1300):
        return check
    if check.clearness < 0.55:
        return replace(check, verdict="not checked", finding=f"{finding}, which may be clouds or the unit")
    return replace(check, verdict="passed", cause=None)


def _early_or_late(lag_s: float) -> str:
    return f"{describe_duration(round(abs(lag_s) / 60) * 60)} {'after' if lag_s > 0 else 'before'}"
