"""The kit's reading of its charge: where it can be believed, and whether it follows the power at all."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederlab.errors import bad_input
from feederlab.fitting.log import Log, previous
from feederlab.results.headlines import counted
from plant.arrays import Flags, Floats

LEAST_SWING = 0.05  # of the charge, below which a slope would be a guess

_RESOLUTIONS = (0.25, 0.1, 0.05, 0.02, 0.01, 0.005, 0.001)
_LOSSES = 0.4  # the largest share by which losses may set a gauge apart from the energy at the bus
_STUCK = 0.04  # a gauge is stuck if this much charge, beyond its resolution, flows while its reading stands


@dataclass(frozen=True, eq=False)
class Gauge:
    """
    Attributes:
        soc: The readings, without those of a stuck gauge.
        resolution: The step between readings, or 0 if they are continuous.
        noise: The readings' standard deviation, apart from their rounding.
        capacity_wh: A rough one, which neither losses nor faults were taken out of.
        steady: Whether the gauge neither jumped nor stuck since the row before.
    """

    soc: Floats
    resolution: float
    noise: float
    capacity_wh: float
    steady: Flags
    notes: list[str]


def with_true_sign(log: Log, reversed_by_user: bool) -> Log:
    """The log with discharge positive. Only the gauge can show that it was not."""
    slopes = _slopes(log)
    if len(slopes) >= 4 and (slopes < 0).mean() >= 0.8:
        if reversed_by_user:
            fault = "with its sign reversed, the charge rises in discharge"
            raise bad_input(log.name, fault, "Leave out --reverse-sign.")
        return log.with_sign_reversed().noting(
            "The sign of battery_w is reversed: the gauge rises while it is positive, and positive should be "
            "discharge. It is read with the opposite sign."
        )
    if log.agreement < -0.6:
        if len(slopes) < 4:
            fault = "battery_w and asked_w have opposite signs, and no gauge shows which is reversed"
            raise bad_input(
                log.name, fault, "Make both positive in discharge; --reverse-sign turns battery_w."
            )
        return replace(log, asked_w=-log.asked_w).noting(
            "asked_w is positive in charge, and is read reversed."
        )
    return log


def read_gauge(log: Log) -> Gauge | str:
    """The gauge, or why it is of no use."""
    if np.isnan(log.soc).all():
        return "the log has no state of charge"
    swing, swing_wh = log.swing, np.ptp(log.delivered_wh)
    if swing < LEAST_SWING and swing_wh > 4 * LEAST_SWING * log.plate.capacity_wh:
        return f"the gauge is stuck near {np.nanmedian(log.soc):.0%}, though {swing_wh:.3g} Wh flowed"
    if swing < LEAST_SWING:
        return f"the charge swings too little, by {100 * swing:.1f} points; run the kit through 30 or more"
    slopes = _slopes(log)
    rising = slopes[slopes > 0]
    per_wh = float(np.median(rising)) if len(rising) > len(slopes) / 2 else 1 / log.plate.capacity_wh
    resolution = _resolution(log.soc)
    stuck = _stuck(log, per_wh, resolution)
    soc = np.where(stuck, np.nan, log.soc)
    noise = _noise(log, soc, per_wh, resolution)
    slack = resolution + 0.005 + 8 * noise
    jumps, lone = _jumps(log, soc, per_wh, resolution, slack)
    if rise := _unmetered_rise(log, _falls(log, soc), ~lone, per_wh, slack):
        return (
            f"the gauge rises by {100 * rise:.0f} points or more that battery_w does not account for. Either a "
            "panel or a charger feeds the battery behind the meter, or the power is logged without its sign. "
            "Log all the power that enters and leaves the battery"
        )
    notes = []
    if stuck.any():
        notes.append(
            f"The gauge is stuck for {log.step_h[stuck].sum():.2g} h while power flows. That is left out."
        )
    if jumps.any():
        notes.append(
            f"The gauge makes {counted(jumps.sum(), 'jump')} that no power explains, the first "
            f"{log.elapsed_h[jumps][0]:.1f} h into the log, as when it recalibrates. A jump is not counted as energy."
        )
    return Gauge(soc, resolution, noise, 1 / per_wh, ~(jumps | stuck), notes)


def clipped(gauge: Gauge) -> Flags:
    """The rows in which the gauge is at 0 or 1, and so may hide a charge beyond that."""
    soc, margin = pd.Series(gauge.soc).ffill().to_numpy(), 3 * gauge.noise + 1e-6
    return (soc < margin) | (soc > 1 - margin)


def resting_at_an_end(log: Log, gauge: Gauge) -> Flags:
    """The rows in which the kit rests at its lowest or highest reading.

    If those are cut-offs, an empty kit may have switched its standby off, and a full one may be fed from the bus.
    """
    soc = pd.Series(gauge.soc).ffill()
    between_jumps = soc.groupby(np.cumsum(~gauge.steady))
    near = max(0.002, 6 * gauge.noise)
    extreme = (soc < between_jumps.transform("min") + near) | (soc > between_jumps.transform("max") - near)
    return extreme.to_numpy() & (np.abs(log.battery_w) < max(log.idle_w, 0.05 * log.plate.power_w))


def _falls(log: Log, soc: Floats) -> Floats:
    """By how much each reading is below the one before, unless a gap lies between them."""
    rows = np.flatnonzero(~np.isnan(soc))
    unbroken = np.diff(np.cumsum(~log.joined)[rows]) == 0
    falls = np.zeros(len(log))
    falls[rows[1:]] = -np.diff(soc[rows]) * unbroken
    return falls


def _slopes(log: Log) -> Floats:
    """The gauge's fall for each Wh, in each sixteenth of the energy that flowed. Most are free of any one fault."""
    step_w = np.where(np.abs(log.timings[0]) > 4 * log.noise_w, log.timings[0], 0.0)
    flowed_wh = np.abs(step_w) * log.step_h
    if not flowed_wh.any():
        return np.array([])
    part = (15.999 * np.cumsum(flowed_wh) / flowed_wh.sum()).astype(int)
    falls = np.bincount(part, _falls(log, log.soc) * np.sign(step_w))
    energy_wh = np.bincount(part, flowed_wh)
    moved = np.abs(falls) > 0.004
    return falls[moved] / energy_wh[moved]


def _resolution(soc: Floats) -> float:
    readings = soc[(soc > 0) & (soc < 1)]
    for step in _RESOLUTIONS if len(np.unique(readings)) > 2 else ():
        if (np.abs(readings / step - np.round(readings / step)) < 1e-3).mean() > 0.97:
            return step
    return 0.0


def _noise(log: Log, soc: Floats, per_wh: float, resolution: float) -> float:
    """The gauge's noise, from changes that the next reading reverses, which the true charge seldom does."""
    rows = np.flatnonzero(~np.isnan(soc))
    if len(rows) < 30:
        return 0.0
    variances = []
    for step_w in log.timings:
        misses = np.diff(soc[rows] + per_wh * np.cumsum(step_w * log.step_h)[rows])
        misses = np.clip(misses, *np.quantile(misses, [0.03, 0.97]))  # without the jumps
        variances.append(-float(np.mean(misses[1:] * misses[:-1])))
    return max(min(variances) - resolution**2 / 12, 0.0) ** 0.5


def _stuck(log: Log, per_wh: float, resolution: float) -> Flags:
    """The rows of each spell of one reading during which far more energy flowed than during most."""
    soc = pd.Series(log.soc).ffill().to_numpy()
    spell = np.cumsum(soc != previous(soc))
    by_timing = pd.DataFrame(np.cumsum(np.array(log.timings) * log.step_h, axis=1).T)
    delivered_wh = by_timing.where(pd.Series(log.soc).notna()).groupby(spell)
    unseen = per_wh * (delivered_wh.max() - delivered_wh.min()).min(axis=1).fillna(0)
    most = max(_STUCK + 1.5 * resolution, 3 * unseen.quantile(0.75, interpolation="lower"))
    return (unseen > most).loc[spell].to_numpy() & (soc > 0) & (soc < 1)


def _jumps(log: Log, soc: Floats, per_wh: float, resolution: float, slack: float) -> tuple[Flags, Flags]:
    """The rows at which the gauge jumps, and those of them that are not one of a series in one direction."""
    falls = _falls(log, soc)
    rows = np.flatnonzero(falls)
    jumps, lone = np.zeros((2, len(log)), bool)

    def since_last_change(rates: Floats) -> Floats:
        return per_wh * np.diff(np.cumsum(rates * log.step_h)[rows], prepend=0)

    misses = np.min([np.abs(falls[rows] - since_last_change(step_w)) for step_w in log.timings], axis=0)
    losses = since_last_change(_LOSSES * np.abs(log.timings).max(axis=0) + 0.02 * log.plate.power_w)
    large = np.abs(falls[rows]) > slack + resolution / 4
    direction = np.sign(falls[rows]) * (large & (misses > slack + losses))
    jumps[rows] = direction != 0
    padded = np.pad(direction, 1)
    lone[rows] = (direction != 0) & (direction != padded[:-2]) & (direction != padded[2:])
    return jumps, lone


def _unmetered_rise(log: Log, falls: Floats, believed: Flags, per_wh: float, slack: float) -> float:
    """The charge that appears from nowhere, if it does so in more than one hour or so."""
    rows = np.flatnonzero(falls)
    window_h = max(log.plate.capacity_wh / log.plate.power_w / 3, 2 * float(np.median(log.step_h)))
    window = (log.elapsed_h[rows] / window_h).astype(int)
    step_w = np.min(log.timings, axis=0)
    most_charge_wh = np.cumsum((_LOSSES * np.abs(step_w) - step_w) * log.step_h)
    rise = np.bincount(window, -falls[rows] * believed[rows])
    explained = per_wh * np.bincount(window, np.diff(most_charge_wh[rows], prepend=0) * believed[rows])
    # A gauge that merely falls too slowly is left to the fit and its check.
    excess = rise - np.maximum(explained, 0) - slack
    excess = excess[excess > 0]
    return float(excess.sum()) if len(excess) > 1 and excess.sum() > LEAST_SWING / 2 else 0.0
