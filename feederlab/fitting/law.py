"""The curve by which a kit answers the bus voltage."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression, least_squares

from feederlab.fitting.log import Log, latched, previous
from plant.arrays import Flags, Floats, Ints

_BINS = 100
_MOST_CORNERS = 10
_CLOSE = 0.012  # of the rating: no corner is added to a curve that is this close to every point
_ON_THE_CURVE = 0.06  # of the rating, beyond the meter's noise
_TRICKLE = 0.06  # of the rating, which a full battery may still take
_MOST_ROWS = 0.75  # the share that must be on the curve; others may be tapering towards a cut-off


@dataclass(frozen=True, eq=False)
class Law:
    """
    Attributes:
        volts, shares: The corners of the curve.
        free: The rows in which the kit followed it, and was not held back by an empty or full battery.
        left_out: Those of them that a curve fitted to the others was checked on.
        band_w: 95 % of those were within this of that curve.
    """

    volts: Floats
    shares: Floats
    free: Flags
    left_out: Flags
    band_w: float
    notes: list[str]

    def share_at(self, bus_v: Floats) -> Floats:
        return np.interp(bus_v, self.volts, self.shares)


def find_law(log: Log) -> Law | str:
    """The law, or why the log shows none."""
    if log.follows_setpoints:
        return "the kit follows asked_w, and a kit with a curve follows no setpoint"
    volts, share, idle = log.bus_v, log.battery_w / log.plate.power_w, log.idle_w / log.plate.power_w
    if (volts > 0).sum() < 12:
        return "the log has no voltage that the kit answered"
    usual_v = np.median(volts[volts > 0])
    live = (volts > usual_v / 2) & (volts < 2 * usual_v)
    low_v, high_v = volts[live].min(), volts[live].max()
    if high_v - low_v < 0.005 * usual_v:
        return "bus_v hardly moves"
    bins = np.where(live, (volts - low_v) / (high_v - low_v) * (_BINS - 1e-6), 0).astype(int)
    settled = live & ~_settling(bins)
    flowing = settled & (np.abs(share) > idle)
    if min((share[flowing] > 0.05).sum(), (share[flowing] < -0.05).sum()) < 2:
        return "the log does not show the kit both charging and discharging; sweep bus_v further each way"
    if volts[flowing & (share > 0)].min() > volts[flowing & (share < 0)].max():
        return "battery_w rises with bus_v, which no kit's law does; if it is positive in charge, add --reverse-sign"
    short = settled & _held_back(bins, np.where(flowing, share, np.nan), share, idle)
    free = settled & ~latched(short, np.abs(share) > max(idle, _TRICKLE))
    astray = "battery_w is no falling function of bus_v, so the kit does not follow a curve of its own"
    if len(np.unique(bins[free])) < 3:
        return astray
    tolerance = _ON_THE_CURVE + 3 * log.noise_w / log.plate.power_w
    rough = np.interp(volts, *_medians(bins[free], volts[free], share[free])[:2])
    judged = flowing & ~(short & (np.abs(share) < _TRICKLE))
    if (np.abs(share - rough)[judged] < tolerance).mean() < _MOST_ROWS:
        return astray
    if not log.own_law and (doubt := _may_be_sag(log, free)):
        return f"{doubt}. If the kit does set its power by bus_v, add --own-law"
    if len(np.unique(bins[free])) < 6:
        return "the log holds too few voltages; sweep bus_v in small steps"

    # At each voltage, the latest quarter of the rows.
    rank = pd.Series(np.where(free, log.time_s, np.nan)).groupby(bins).rank(pct=True).to_numpy()
    left_out = free & (rank > 0.75) & (np.bincount(bins, free)[bins] > 1)
    fitted = free & ~left_out
    left_out = left_out if left_out.any() else free
    trial = _corners(*_medians(bins[fitted], volts[fitted], share[fitted]))
    misses = np.abs(share - np.interp(volts, *trial))[left_out]
    if (misses < tolerance).mean() < _MOST_ROWS:
        return (
            "a curve from the earlier rows at each voltage FAILED on the later ones, so the kit's law changes"
        )
    corner_v, corners = _corners(*_medians(bins[free], volts[free], share[free]))
    notes = _limits(corner_v, corners, volts[free], log.plate.power_w)
    band_w = float(np.quantile(misses, 0.95)) * log.plate.power_w
    return Law(corner_v, np.clip(corners, -1, 1), free, left_out, band_w, notes)


def _settling(bins: Ints) -> Flags:
    """The first row at a new voltage, if there is a second: its power may still be that of the old one."""
    moved = np.abs(bins - previous(bins)) > 1
    return moved & ~np.append(moved[1:], True)


def _held_back(bins: Ints, flowing: Floats, share: Floats, idle: float) -> Flags:
    """The rows in which an empty or full battery gave less than the law asks for.

    A law never rises, so it asks for at least the discharge seen at any higher voltage, and likewise for charge.
    """
    held = np.zeros(len(bins), bool)
    for sign, place in ((1, bins), (-1, _BINS - 1 - bins)):
        seen = pd.Series(np.where(sign * flowing > 0, sign * flowing, np.nan)).groupby(place)
        # One stray row must not set the bar, unless the log is so short that each row counts.
        upper = seen.quantile(0.75, interpolation="lower").where(seen.count() > (len(bins) > 3 * _BINS))
        least = np.maximum.accumulate(upper.reindex(range(_BINS + 2)).fillna(0).to_numpy()[::-1])[::-1]
        bar = np.maximum(least[place] / 2, least[place + 2]) - idle
        held |= (bar > 0) & (sign * share < bar)
    return held


def _may_be_sag(log: Log, free: Flags) -> str | None:
    """A battery's own voltage also falls with the power. But it moves with the charge, and has no flat part."""
    volts, share = log.bus_v[free], log.battery_w[free] / log.plate.power_w
    charge = pd.Series(log.soc).ffill().bfill().fillna(pd.Series(-log.delivered_wh)).to_numpy()[free]

    def unexplained_v(*causes: Floats) -> float:
        columns = [np.interp(x, np.linspace(x.min(), x.max(), 9), hat) for x in causes for hat in np.eye(9)]
        basis = np.column_stack(columns)
        return float(np.std(volts - basis @ np.linalg.lstsq(basis, volts, rcond=None)[0]))

    if unexplained_v(share, charge) < 0.6 * unexplained_v(share):
        return "bus_v moves with the charge, as a battery's own terminal voltage does"
    idle = log.idle_w / log.plate.power_w
    flats = (np.abs(share) < idle, share > share.max() - 2 * idle, share < share.min() + 2 * idle)
    widths_v = [np.ptp(np.sort(volts[flat])[1:-1]) for flat in flats if flat.sum() > 3]
    if max(widths_v, default=0) < max(0.1 * np.ptp(volts), 0.012 * np.median(volts)):
        return "bus_v falls evenly with the power, as a battery's own terminal voltage sags"
    return None


def _medians(bins: Ints, volts: Floats, share: Floats) -> tuple[Floats, Floats, Floats, float]:
    """For each bin its voltage, share and weight; and how far such a share scatters."""
    groups = pd.DataFrame({"volts": volts, "share": share}).groupby(bins)
    middle, weights = groups.median(), np.sqrt(np.minimum(groups.size().to_numpy(), 9) / 9)
    bin_v, bin_share = middle["volts"].to_numpy(), middle["share"].to_numpy()
    between = bin_share[:-2] + (bin_share[2:] - bin_share[:-2]) * (bin_v[1:-1] - bin_v[:-2]) / (
        bin_v[2:] - bin_v[:-2]
    )
    bends = (np.abs(bin_share[1:-1] - between) * weights[1:-1]).tolist() or [0.0]
    # The lower quartile, since the corners themselves are bends.
    return bin_v, bin_share, weights, 2.5 * float(np.quantile(bends, 0.25))


def _corners(volts: Floats, share: Floats, weights: Floats, scatter: float) -> tuple[Floats, Floats]:
    """Few corners that stay near every point: added where the curve is furthest off, and then thinned out."""
    close = max(_CLOSE, 4 * scatter)
    falling = isotonic_regression(share, weights=weights**2, increasing=False).x

    def misses(corners: Floats, target: Floats = share) -> Floats:
        corner_v, corner_share = corners.reshape(2, -1)
        order = np.argsort(corner_v)
        return (np.interp(volts, corner_v[order], corner_share[order]) - target) * weights

    def moved_to_fit(corners: Floats) -> Floats:
        # A faint pull towards the start keeps a corner in place that the points do not fix.
        start = corners.ravel()
        best = least_squares(lambda x: np.append(misses(x), 1e-3 * (x - start)), start, max_nfev=25).x
        best = best.reshape(2, -1)
        return best[:, np.argsort(best[0])]

    chosen = [0, len(volts) - 1]
    while len(chosen) < _MOST_CORNERS:
        off = np.abs(misses(np.array([volts[chosen], falling[chosen]]), falling))
        if off.max() < close:
            break
        chosen = sorted([*chosen, int(off.argmax())])
    corners = moved_to_fit(np.array([volts[chosen], falling[chosen]]))
    allowed = max(close, 1.1 * np.abs(misses(corners)).max())
    while corners.shape[1] > 2:
        fewer = [np.delete(corners, at, axis=1) for at in range(corners.shape[1])]
        likeliest = sorted(fewer, key=lambda each: np.square(misses(each)).sum())[:3]
        best = min(map(moved_to_fit, likeliest), key=lambda each: np.abs(misses(each)).max())
        if np.abs(misses(best)).max() > allowed:
            break
        corners = best
    corner_v, first = np.unique(np.clip(corners[0], volts[0], volts[-1]).round(2), return_index=True)
    shares = np.minimum.accumulate(np.interp(np.clip(corners[0], volts[0], volts[-1]), *corners)[first])
    # A dead band must be exactly zero, or a week in it would empty the battery.
    return corner_v, np.where(np.abs(shares) < 0.02, 0.0, shares).round(3)


def _limits(corner_v: Floats, corners: Floats, volts: Floats, rating_w: float) -> list[str]:
    notes = []
    if (most := np.abs(corners).max()) > 1.03:
        notes.append(
            f"The kit reaches {most * rating_w:.3g} W, but a curve stops at the rating of {rating_w:g} W."
        )
    for at, end_v, side in ((0, volts.min(), "below"), (-1, volts.max(), "above")):
        if abs(corners[at]) < 0.97 and abs(end_v - corner_v[at]) < 0.03 * np.ptp(volts):
            notes.append(
                f"The log has nothing {side} {end_v:.4g} V, where the kit's power is still growing. The file "
                f"holds it at {abs(corners[at]):.0%} of the rating from there on."
            )
    return notes
