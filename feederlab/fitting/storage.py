"""Capacity, efficiency and standby from known charges, each only if the log can tell it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederlab.fitting.findings import Estimate
from feederlab.fitting.gauge import LEAST_SWING
from feederlab.fitting.holdout import Check, check, modelled_soc
from feederlab.fitting.log import Log
from feederlab.fitting.marks import Marks
from feederlab.fitting.regression import Model, ModelForm, Regression
from plant.arrays import Flags, Floats

STORAGE_KEYS = ("capacity", "efficiency", "standby_w")
# A value whose interval reaches further than this to either side is left out.
_CAPACITY_DOUBT = 0.05  # of itself
_EFFICIENCY_DOUBT = 0.03
_STANDBY_DOUBT = 1 / 400  # W for each Wh of the nameplate
_REST = 0.25  # of the time in which the rated power empties the nameplate: a shorter rest shows little
_CLEAR_EVIDENCE = 4.0  # the logarithm of the odds by which a richer form must beat a simpler one


@dataclass(frozen=True, eq=False)
class Storage:
    """A fit of the battery. `capacity_wh` is the energy between marks of 0 and 1."""

    marks: Marks
    model: Model
    check: Check | None
    rested: bool  # whether the kit rests for long between the marks
    soc: Floats  # modelled at each row
    capacity_wh: Estimate | None
    efficiency: list[tuple[float, Estimate]]
    standby_w: Estimate | None
    untold: dict[str, str]


def fit_storage(log: Log, marks: Marks, rough_wh: float, noise: float) -> Storage:
    regression = Regression(log, marks, rough_wh)
    by_timing = (regression.fit(ModelForm(log, step_w)) for step_w in log.timings)
    model = max(by_timing, key=lambda each: each.evidence)
    used = marks.rows_between(len(log))
    untold = _lacking(log, model.form.step_w, used, rough_wh)
    if not untold:
        model = _with_curve(regression, _with_bends(regression, model), used)
    outcome = check(regression, model, noise)
    rested = _dwells_below(log, used, log.idle_w)
    model = _with_misfit(model, marks, outcome, rested)
    capacity_wh, standby_w = Estimate.of(model.capacity_wh), Estimate.of(model.standby_w)
    points = [Estimate.of(draws) for draws in model.efficiency.T]
    untold = _faults(log, points, standby_w, outcome, "capacity" not in untold) | untold
    untold = _too_vague(log, capacity_wh, points, standby_w) | untold
    efficiency = [
        (share, point.within(0.01, 1))
        for share, point in zip(model.form.shares, points, strict=True)
        if point.doubt <= _EFFICIENCY_DOUBT
    ]
    return Storage(
        marks,
        model,
        outcome,
        rested,
        outcome.soc if outcome else modelled_soc(regression, model),
        None if "capacity" in untold else capacity_wh,
        [] if "efficiency" in untold else efficiency,
        None if "standby_w" in untold else standby_w.within(0, np.inf),
        untold,
    )


def _with_misfit(model: Model, marks: Marks, outcome: Check | None, rested: bool) -> Model:
    """The regression's intervals take the model as right. These allow for what it was seen to lack."""
    deviations = np.zeros(len(model.values))
    if outcome and outcome.loose:
        jackknife = np.sqrt(0.75 * np.square(outcome.shifts).sum(axis=0))
        # It rests on four parts at most, so it is itself uncertain.
        deviations = np.maximum(1.6 * jackknife, 3.5 * model.draws.std(axis=0))
    if model.form.bends:
        # A point of charge holds more or less energy along the gauge, and so also outside the log's range.
        swing = np.ptp(marks.soc)
        deviations[0] = max(deviations[0], np.abs(model.bend()).max() * (1 - swing) / swing**2 + 0.003)
    if not rested:
        # Without rests, an efficiency one point lower at low power could be taken for standby.
        log, standby_at = model.form.log, model.form.standby_at
        low_w = np.quantile(np.abs(log.battery_w[marks.rows_between(len(log))]), 0.25)
        deviations[1:standby_at] = np.maximum(deviations[1:standby_at], 0.008)
        deviations[standby_at] = max(deviations[standby_at], 0.012 * low_w)
    return model.widened(deviations)


def _faults(
    log: Log, efficiency: list[Estimate], standby_w: Estimate, outcome: Check | None, both_ways: bool
) -> dict[str, str]:
    """The values that are wrong, however narrow their intervals."""
    notable_w = _STANDBY_DOUBT * log.plate.capacity_wh
    if both_ways and (max(point.low for point in efficiency) > 1.01 or standby_w.high < -2 * notable_w):
        why = (
            "the battery seems to gain energy. Either a panel or a charger feeds it behind the meter, the meter "
            "has an offset, or battery_w and soc both have the reverse sense"
        )
        return dict.fromkeys(STORAGE_KEYS, why)
    if outcome and not outcome.passed:
        why = (
            "the model FAILED its check, so its values cannot be trusted. The gauge may be no count of energy, "
            "or power may pass behind the meter, as from a panel"
        )
        return dict.fromkeys(STORAGE_KEYS, why)
    if standby_w.high < -0.1 * notable_w:
        return {"standby_w": "the charge creeps up at rest, so the meter has an offset; zero it"}
    return {}


def _too_vague(
    log: Log, capacity_wh: Estimate, efficiency: list[Estimate], standby_w: Estimate
) -> dict[str, str]:
    untold, cycles = {}, "log whole cycles at two powers, with rests"
    if capacity_wh.doubt > _CAPACITY_DOUBT * capacity_wh.value:
        untold["capacity"] = (
            f"the log fixes it only to ± {capacity_wh.doubt / capacity_wh.value:.1%}; {cycles}"
        )
    # A curve needs two good points, and does without the others.
    if (doubt := max(sorted(point.doubt for point in efficiency)[:2])) > _EFFICIENCY_DOUBT:
        untold["efficiency"] = f"the log fixes it only to ± {100 * doubt:.1f} points; {cycles}"
    if standby_w.doubt > max(_STANDBY_DOUBT * log.plate.capacity_wh, standby_w.value / 5):
        untold["standby_w"] = f"the log fixes it only to ± {standby_w.doubt:.2f} W; log longer rests"
    return untold


def _lacking(log: Log, step_w: Floats, used: Flags, capacity_wh: float) -> dict[str, str]:
    """The values that the log lacks the powers or rests to tell. A fit would take the meter's noise for those."""
    step_w, step_h = np.where(np.abs(step_w) > 4 * log.noise_w, step_w, 0.0)[used], log.step_h[used]
    flows_w = np.maximum([step_w, -step_w], 0)
    out_wh, in_wh = flows_w @ step_h
    if min(out_wh, in_wh) < LEAST_SWING * capacity_wh:
        missing, least_wh = ("charging", in_wh) if in_wh < out_wh else ("discharging", out_wh)
        missing = "charging or discharging" if max(out_wh, in_wh) < LEAST_SWING * capacity_wh else missing
        amount = "no" if least_wh < 0.005 * capacity_wh else "too little"
        why = (
            f"the log has {amount} {missing}, so losses cannot be told from a smaller battery; "
            "log a charge and a discharge"
        )
        return dict.fromkeys(STORAGE_KEYS, why)
    # If the time is a mere multiple of the energy each way, standby is one more loss in proportion.
    weights = np.sqrt(step_h)
    rest = weights - (flows_w * weights).T @ np.linalg.lstsq((flows_w * weights).T, weights, rcond=None)[0]
    if rest @ rest < 0.015 * step_h.sum():
        why = (
            "the log has no rests and only one power each way, so standby cannot be told from the converter's "
            "losses; add a long rest or a second power"
        )
        return dict.fromkeys(("efficiency", "standby_w"), why)
    if not _dwells_below(log, used, 0.27 * log.plate.power_w):
        why = (
            "away from empty and full, the log has no rests and no low power, so standby cannot be told from an "
            "efficiency that depends on the power; add a long rest at a middling charge"
        )
        return dict.fromkeys(("efficiency", "standby_w"), why)
    return {}


def _dwells_below(log: Log, used: Flags, power_w: float) -> bool:
    hours = log.step_h[used & (np.abs(log.battery_w) < power_w)].sum()
    return bool(hours >= _REST * log.plate.capacity_wh / log.plate.power_w)


def _with_bends(regression: Regression, straight: Model) -> Model:
    """The model with a gauge that is not linear in energy, if the log clearly shows one."""
    marks = regression.marks
    soc = pd.Series(regression.log.soc).ffill().bfill().to_numpy()
    # Blocks that each span much of a cycle cannot show a bend.
    if len(marks.count) < 30 or np.std(marks.soc - marks.mean_soc[marks.block]) > 0.04:
        return straight
    # Closer together towards the ends, where a battery's voltage has its knees.
    corners = marks.soc.min() + np.ptp(marks.soc) * np.array([0, 0.06, 0.18, 0.38, 0.62, 0.82, 0.94, 1])
    bends = tuple(np.interp(soc, corners, shape) for shape in np.eye(len(corners))[1:-1])
    bent = regression.fit(replace(straight.form, bends=bends)) if not np.isnan(soc).all() else straight
    return bent if bent.evidence > straight.evidence + _CLEAR_EVIDENCE else straight


def _with_curve(regression: Regression, constant: Model, used: Flags) -> Model:
    """The model with an efficiency that depends on the power, if the log clearly shows one."""
    log, step_w = regression.log, constant.form.step_w
    shares = (
        np.abs(step_w[used & (np.abs(step_w) > max(log.idle_w, 0.04 * log.plate.power_w))])
        / log.plate.power_w
    )
    if not len(shares):
        return constant
    best, tried = constant, set()
    for count in (2, 3, 4, 5):
        points: list[float] = []
        for near in np.quantile(shares, np.linspace(0.04, 0.96, count), method="nearest"):
            share = float(np.median(shares[np.abs(shares / near - 1) < 0.12]))  # a level, and not its noise
            if not points or share > 1.3 * points[-1]:
                points.append(round(share, 2))
        if len(points) < 2 or tuple(points) in tried:
            continue
        tried.add(tuple(points))
        model = regression.fit(replace(constant.form, shares=tuple(points)))
        matters = np.ptp(np.median(model.efficiency, axis=0)) > 0.01
        if matters and model.evidence > best.evidence + _CLEAR_EVIDENCE:
            best = model
    return best
