"""From a log to the values of a kit file, and to the reason for each value that the log cannot tell."""

from dataclasses import replace

import numpy as np

from feederlab.errors import bad_input
from feederlab.fitting.cutoffs import CutOffs, cutoff_marks, find_cutoffs, reading_at
from feederlab.fitting.findings import Estimate, Fitted
from feederlab.fitting.gauge import LEAST_SWING, Gauge, clipped, read_gauge, resting_at_an_end
from feederlab.fitting.law import Law, find_law
from feederlab.fitting.log import Log, latched
from feederlab.fitting.marks import gauge_marks
from feederlab.fitting.storage import STORAGE_KEYS, Storage, fit_storage
from plant.arrays import Flags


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
    elif log.swing >= LEAST_SWING:  # the gauge works, so it is the power that is incomplete
        storage = None
        fitted.untold |= dict.fromkeys((*STORAGE_KEYS, "soc_error"), gauge)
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
    storage = _fit_to_gauge(log, gauge, cutoffs)
    if storage is None:
        why = "the gauge changes too few times between gaps, jumps and cut-offs; log for longer"
        return _by_cutoffs(log, why, cutoffs, fitted)
    _take(storage, fitted)
    if not storage.capacity_wh:
        fitted.untold["soc_error"] = storage.untold["capacity"]
        return storage
    fitted.capacity = storage.capacity_wh.times(1 / log.plate.capacity_wh)
    empty, full = (
        reading_at(rows, log, gauge, storage.marks, storage.model) for rows in (cutoffs.empty, cutoffs.full)
    )
    _judge_gauge(log, empty, full, fitted)
    return storage


def _fit_to_gauge(log: Log, gauge: Gauge, cutoffs: CutOffs) -> Storage | None:
    """Without the rows at either end of the charge, where kits differ most, unless they hold the only rests."""

    def fit(rows: Log, modelled: Flags) -> Storage | None:
        marks = gauge_marks(gauge, modelled)
        return fit_storage(rows, marks, gauge.capacity_wh, gauge.noise) if marks.linked.sum() >= 4 else None

    unbroken = log.joined & gauge.steady
    plain = unbroken & ~clipped(gauge) & ~cutoffs.staying
    doubtful = plain & resting_at_an_end(log, gauge)
    cautious = fit(log, plain & ~doubtful)
    if cautious is None or (cautious.rested and not cautious.untold):
        return cautious
    if cutoffs.full.any():
        # The charge stands still at a cut-off, so the model can be carried through that and the rests after it.
        after_full = latched(cutoffs.full, np.abs(log.battery_w) > 0.1 * log.plate.power_w)
        still = replace(log, joined=log.joined & ~cutoffs.staying)
        through = fit(still, unbroken & (after_full | ~doubtful))
        if through and through.rested and through.standby_w and not (through.check and through.check.loose):
            return through
    # The doubtful rests count after all, unless the other rows speak against that.
    whole = fit(log, plain) if doubtful.any() else None
    possible = Estimate.of(cautious.model.standby_w)
    if whole and whole.standby_w and possible.low <= whole.standby_w.value <= possible.high:
        return whole
    return cautious


def _by_cutoffs(log: Log, no_gauge: str, cutoffs: CutOffs, fitted: Fitted) -> Storage | None:
    """Without a gauge, the energy from empty to full and back still tells much."""
    fitted.untold["soc_error"] = no_gauge
    marks = cutoff_marks(log, cutoffs)
    runs = np.diff(marks.mean_soc, prepend=0)[marks.linked]
    if not ((runs > 0).any() and (runs < 0).any()):
        if np.isnan(log.soc).all():
            no_gauge += ", and does not show the kit running from cut-off to cut-off both ways"
        fitted.untold |= dict.fromkeys(STORAGE_KEYS, no_gauge)
        return None
    rough_wh = float(np.abs(np.diff(marks.mean(log.delivered_wh), prepend=0)[marks.linked][runs != 0]).mean())
    storage = fit_storage(log, marks, rough_wh, 0.0)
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
    if storage.standby_w and not storage.rested:
        fitted.notes.append(
            "The log has no rests, so standby is the loss that does not grow with the power. That is too much if "
            "the efficiency falls at low power."
        )
    if storage.model.form.bends and storage.capacity_wh:
        fitted.notes.append(
            f"The gauge is not linear in energy, by up to {100 * np.abs(storage.model.bend()).max():.1f} points, as "
            "when it counts ampere-hours. The values allow for that, but a simulated kit's gauge is linear."
        )
    if storage.check and storage.check.passed and storage.check.loose:
        fitted.notes.append(
            "The model fits only loosely, as when a little power passes behind the meter. "
            "The intervals are widened to how far the parts of the log disagree."
        )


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
    if lowest >= soc_max - LEAST_SWING:
        return
    if soc_min is not None and abs(lowest - soc_min) <= empty.doubt + full.doubt:
        return
    advice = f"Set battery.soc_min to {lowest:.2f} to let a simulated kit go as far."
    if fitted.curve and soc_min is not None:
        # No controller stops such a kit at soc_min, so what counts is the energy between its own cut-offs.
        stretch, held = (soc_max - lowest) / (soc_max - soc_min), fitted.capacity
        doubt = held.value * (empty.doubt + full.doubt) / 2 / (soc_max - soc_min) / stretch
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
