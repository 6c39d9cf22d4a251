"""From a log to the values of a kit file, and to the reason for each value that the log cannot tell."""

from dataclasses import dataclass

import numpy as np

from feederlab.errors import bad_input
from feederlab.fitting.cutoffs import CutOffs, cutoff_marks, find_cutoffs, reading_at
from feederlab.fitting.findings import Estimate, Fitted
from feederlab.fitting.gauge import LEAST_SWING, Gauge, at_its_ends, read_gauge
from feederlab.fitting.holdout import Check, check, modelled_soc
from feederlab.fitting.law import Law, find_law
from feederlab.fitting.log import Log
from feederlab.fitting.marks import Marks, gauge_marks
from feederlab.fitting.regression import Form, Model, Regression
from plant.arrays import Flags, Floats

_STORAGE_KEYS = ("capacity", "efficiency", "standby_w")
# A value whose interval reaches further than this to either side is left out.
_CAPACITY_DOUBT = 0.05  # of itself
_EFFICIENCY_DOUBT = 0.03
_STANDBY_DOUBT = 1 / 400  # W for each Wh of the nameplate
_CLEAR_EVIDENCE = 4.0  # the logarithm of the odds by which a curve of efficiency must beat a simpler one


@dataclass(frozen=True, eq=False)
class Storage:
    """A fit of the battery. `capacity_wh` is the energy between marks of 0 and 1."""

    marks: Marks
    model: Model
    check: Check | None
    soc: Floats  # modelled at each row
    capacity_wh: Estimate | None
    efficiency: list[tuple[float, Estimate]]
    standby_w: Estimate | None
    untold: dict[str, str]


def estimate(log: Log, fitted: Fitted) -> tuple[Storage | None, Law | None]:
    """Fills in `fitted`, and returns what the report draws."""
    law, wanted_w = find_law(log), log.asked_w if log.follows_setpoints else np.full(len(log), np.nan)
    if isinstance(law, Law):
        fitted.curve = list(zip(law.volts.tolist(), law.shares.tolist(), strict=True))
        fitted.curve_band_w = law.band_w
        fitted.notes += law.notes
        wanted_w = law.share_at(log.bus_v) * log.plate.power_w
    else:
        fitted.untold["curves.battery"] = law
    gauge = read_gauge(log)
    if isinstance(gauge, Gauge):
        storage = _by_gauge(log, gauge, find_cutoffs(log, wanted_w, gauge), fitted)
    else:
        storage = _by_cutoffs(log, gauge, find_cutoffs(log, wanted_w, None), fitted)
    if fitted.capacity and not 0.02 <= fitted.capacity.value <= 2:
        held_wh = fitted.capacity.value * log.plate.capacity_wh
        fault = f"the battery seems to hold {held_wh:.3g} Wh, where its nameplate says {log.plate.capacity_wh:g} Wh"
        raise bad_input(
            log.name, fault, "Check --capacity-wh, and give --power-unit if the power is not in W."
        )
    return storage, law if isinstance(law, Law) else None


def _by_gauge(log: Log, gauge: Gauge, cutoffs: CutOffs, fitted: Fitted) -> Storage | None:
    fitted.notes += gauge.notes
    marks = gauge_marks(gauge, log.joined & gauge.steady & ~at_its_ends(log, gauge) & ~cutoffs.staying)
    if marks.linked.sum() < 4:
        why = "the gauge changes too few times between gaps, jumps and cut-offs; log for longer"
        return _by_cutoffs(log, why, cutoffs, fitted)
    storage = _fit_storage(log, marks, gauge.capacity_wh, gauge.noise)
    _take(storage, fitted)
    if not storage.capacity_wh:
        fitted.untold["soc_error"] = storage.untold["capacity"]
        return storage
    fitted.capacity = storage.capacity_wh.times(1 / log.plate.capacity_wh)
    empty, full = (
        reading_at(rows, log, gauge, marks, storage.model) for rows in (cutoffs.empty, cutoffs.full)
    )
    _judge_gauge(log, empty, full, fitted)
    return storage


def _by_cutoffs(log: Log, no_gauge: str, cutoffs: CutOffs, fitted: Fitted) -> Storage | None:
    """Without a gauge, the energy from empty to full and back still tells much."""
    fitted.untold["soc_error"] = no_gauge
    marks = cutoff_marks(log, cutoffs)
    runs = np.diff(marks.mean_soc, prepend=0)[marks.linked]
    if not ((runs > 0).any() and (runs < 0).any()):
        if np.isnan(log.soc).all():
            no_gauge += ", and does not show the kit running from cut-off to cut-off both ways"
        fitted.untold |= dict.fromkeys(_STORAGE_KEYS, no_gauge)
        return None
    rough_wh = float(np.abs(np.diff(marks.mean(log.delivered_wh), prepend=0)[marks.linked][runs != 0]).mean())
    storage = _fit_storage(log, marks, rough_wh, 0.0)
    _take(storage, fitted)
    fitted.notes.append(f"The values come from the energy between the kit's cut-offs, since {no_gauge}.")
    plate = log.plate
    if storage.capacity_wh and plate.soc_min is None:
        fitted.untold["capacity"] = (
            f"it holds {storage.capacity_wh.text(1, 'Wh')} between its cut-offs, but no gauge says what share of "
            "the battery that is; give the scenario's battery.soc_min as --soc-min"
        )
    elif storage.capacity_wh:
        usable = (plate.soc_max or 1.0) - (plate.soc_min or 0.0)
        fitted.capacity = storage.capacity_wh.times(1 / usable / plate.capacity_wh)
    return storage


def _take(storage: Storage, fitted: Fitted) -> None:
    fitted.efficiency, fitted.standby_w = storage.efficiency, storage.standby_w
    fitted.untold |= storage.untold
    fitted.check = str(storage.check or "not made, as no part of the log can be predicted from the rest")
    fitted.passed = storage.check.passed if storage.check else None


def _judge_gauge(log: Log, empty: Estimate | None, full: Estimate | None, fitted: Fitted) -> None:
    """The gauge's error is its reading at a cut-off, less the true charge at which the kit cuts off."""
    soc_min, soc_max = log.plate.soc_min, log.plate.soc_max
    if soc_max is None and full and (full.high >= 1 or (empty and full.high - empty.low >= 1)):
        soc_max = 1.0  # it can hardly have stopped short of full
    if full and soc_max is not None:
        error = full.plus(-soc_max)
    elif empty and soc_min is not None:
        error = empty.plus(-soc_min)
    else:
        seen = " and ".join(f"{reading.value:z.0%}" for reading in (empty, full) if reading)
        fitted.untold["soc_error"] = (
            f"the kit cuts off where its gauge reads {seen}, which may be a limit of its own; give the true "
            "charge there as --soc-min or --soc-max"
            if seen
            else "it shows only at a cut-off, where the kit refuses what asked_w or its curve calls for"
        )
        return
    if abs(error.value) > 0.5:
        fitted.untold["soc_error"] = (
            "the kit cuts off too far from --soc-min or --soc-max for a gauge's error"
        )
        return
    fitted.soc_error = error
    if not (empty and full and soc_max is not None and fitted.capacity):
        return
    lowest = max(empty.value - error.value, 0.0)
    if soc_min is not None and abs(lowest - soc_min) <= empty.doubt + full.doubt:
        return
    advice = f"Set battery.soc_min to {lowest:.2f} to let a simulated kit go as far."
    if fitted.curve and soc_min is not None:
        # No controller stops such a kit at soc_min, so what counts is the energy between its own cut-offs.
        stretch, held = (soc_max - lowest) / (soc_max - soc_min), fitted.capacity
        doubt = (empty.doubt + full.doubt - 0.004) / (soc_max - lowest) * held.value / 2
        fitted.capacity = Estimate(held.value, held.low - doubt, held.high + doubt).times(stretch)
        fitted.soc_error = None
        fitted.untold["soc_error"] = (
            "the kit's cut-offs are not the scenario's, so no one offset fits its gauge"
        )
        advice = (
            f"So that it gives the same energy between {soc_min:g} and {soc_max:g}, capacity is not the "
            f"{held.value:.1%} that its gauge spans. To keep that, give --soc-min {lowest:.2f}, and set "
            "battery.soc_min alike."
        )
    fitted.notes.append(f"The kit cuts off at a true charge of {lowest:.0%}. {advice}")


def _fit_storage(log: Log, marks: Marks, rough_wh: float, noise: float) -> Storage:
    regression = Regression(log, marks, rough_wh)
    timings = [
        w for at, w in enumerate(log.timings) if not any(np.array_equal(w, x) for x in log.timings[:at])
    ]
    model = max((regression.fit(Form(log, step_w)) for step_w in timings), key=lambda each: each.evidence)
    used = marks.rows_between(len(log))
    untold = _lacking(log, model.form.step_w, used, rough_wh)
    if not untold:
        model = _with_curve(regression, model, used)
    outcome = check(regression, model, noise)
    capacity_wh, standby_w = Estimate.of(model.capacity_wh), Estimate.of(model.standby_w)
    points = [Estimate.of(draws) for draws in model.efficiency.T]
    most_standby_doubt_w = _STANDBY_DOUBT * log.plate.capacity_wh

    if "capacity" not in untold and (
        max(point.low for point in points) > 1.01 or standby_w.high < -2 * most_standby_doubt_w
    ):
        why = (
            "the battery seems to gain energy. Either a panel or a charger feeds it behind the meter, the meter "
            "has an offset, or battery_w and soc both have the reverse sense"
        )
        untold = dict.fromkeys(_STORAGE_KEYS, why)
    elif outcome and not outcome.passed:
        why = (
            "the model FAILED its check, so its values cannot be trusted. The gauge may be no count of energy, "
            "or power may pass behind the meter, as from a panel"
        )
        untold = dict.fromkeys(_STORAGE_KEYS, why) | untold
    if standby_w.high < -0.1 * most_standby_doubt_w:
        untold.setdefault("standby_w", "the charge creeps up at rest, so the meter has an offset; zero it")
    for key, vague, doubt in (
        ("capacity", capacity_wh.doubt > _CAPACITY_DOUBT * capacity_wh.value, f"{capacity_wh.doubt:.2g} Wh"),
        ("efficiency", points[0].doubt > _EFFICIENCY_DOUBT, f"{100 * points[0].doubt:.2g} points"),
        (
            "standby_w",
            standby_w.doubt > max(most_standby_doubt_w, standby_w.value / 5),
            f"{standby_w.doubt:.2g} W",
        ),
    ):
        if vague:
            advice = (
                "log longer rests" if key == "standby_w" else "log whole cycles at two powers, with rests"
            )
            untold.setdefault(key, f"the log fixes it only to ± {doubt}; {advice}")
    efficiency = [
        (share, point.within(0.01, 1)) for share, point in zip(model.form.shares, points, strict=True)
    ]
    return Storage(
        marks,
        model,
        outcome,
        outcome.soc if outcome else modelled_soc(regression, model),
        None if "capacity" in untold else capacity_wh,
        [] if "efficiency" in untold else efficiency,
        None if "standby_w" in untold else standby_w.within(0, np.inf),
        untold,
    )


def _lacking(log: Log, step_w: Floats, used: Flags, capacity_wh: float) -> dict[str, str]:
    """What no amount of such data could tell. The meter's noise would pass for the variety that is missing."""
    step_w, step_h = np.where(np.abs(step_w) > 4 * log.noise_w, step_w, 0.0)[used], log.step_h[used]
    flows_w = np.maximum([step_w, -step_w], 0)
    out_wh, in_wh = flows_w @ step_h
    if min(out_wh, in_wh) < LEAST_SWING * capacity_wh:
        missing, least_wh = ("charging", in_wh) if in_wh < out_wh else ("discharging", out_wh)
        amount = "no" if least_wh < 0.005 * capacity_wh else "too little"
        why = (
            f"the log has {amount} {missing}, so losses cannot be told from a smaller battery; "
            "log a charge and a discharge"
        )
        return dict.fromkeys(_STORAGE_KEYS, why)
    # If the time is a mere multiple of the energy each way, standby is one more loss in proportion.
    weights = np.sqrt(step_h)
    rest = weights - (flows_w * weights).T @ np.linalg.lstsq((flows_w * weights).T, weights, rcond=None)[0]
    if rest @ rest < 0.015 * step_h.sum():
        why = (
            "the log has no rests and only one power each way, so standby cannot be told from the converter's "
            "losses; add a long rest or a second power"
        )
        return dict.fromkeys(("efficiency", "standby_w"), why)
    return {}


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
        for share in np.quantile(shares, np.linspace(0.04, 0.96, count), method="nearest").tolist():
            if not points or share > 1.3 * points[-1]:
                points.append(round(share, 2))
        if len(points) < 2 or tuple(points) in tried:
            continue
        tried.add(tuple(points))
        model = regression.fit(Form(log, step_w, tuple(points)))
        found = [Estimate.of(draws) for draws in model.efficiency.T]
        matters = np.ptp([point.value for point in found]) > 0.01
        sharp = all(point.doubt <= _EFFICIENCY_DOUBT for point in found)
        if matters and sharp and model.evidence > best.evidence + _CLEAR_EVIDENCE:
            best = model
    return best
