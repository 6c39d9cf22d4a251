"""The constraint families, checked on a plan and what the plant measured while it was in force."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controllers.supervisor import Decision
from plant.arrays import Floats
from plant.feeder import BUSBAR
from plant.signals import Batteries
from plant.steps import TOLERANCE_PU, Means, Steps
from plant.village import Village

TOLERANCE_W = 0.01
KIT_TOLERANCE = 0.05  # of the battery's rating


class Violation(NamedTuple):
    """`value` and `limit` are in p.u. for voltage and in W otherwise."""

    family: str
    household: str  # empty where the whole feeder is meant
    value: float
    limit: float


def violations(
    village: Village, decision: Decision, before: Batteries, steps: Steps, hours: float
) -> list[Violation]:
    """`before` is the batteries' state when the plan took effect, `hours` how long it stayed in force."""
    return [
        *_reserves(village, decision, before, steps, hours),
        *_voltages(village, steps.means),
        *_delivery(village, steps),
    ]


def _reserves(
    village: Village, decision: Decision, before: Batteries, steps: Steps, hours: float
) -> Iterator[Violation]:
    # Reserve cannot cross a cut line, so each connected part has a shortfall of its own.
    means, failed, section = steps.means, steps.faults[-1].batteries, steps.home["section"][-1].astype(int)
    shortfall_w = np.maximum(np.bincount(section, decision.pv_w - means.home["pv_available_w"]), 0.0)
    held_w = np.bincount(section, decision.reserve_w)
    for number in (shortfall_w > held_w + TOLERANCE_W).nonzero()[0]:
        where = village.households[int(np.argmax(section == number))] if number else ""
        yield Violation("reserve", where, shortfall_w[number], held_w[number])

    discharge_w, charge_w = before.max_discharge_w, before.max_charge_w
    if failed:
        working = ~np.isin(np.arange(len(village)), list(failed))
        discharge_w, charge_w = discharge_w * working, charge_w * working
    setpoint_w = decision.command.battery_w
    called_w = setpoint_w + decision.command.droop_share * shortfall_w[section]
    yield from _above("discharge", village, called_w, discharge_w)
    yield from _above(
        "charge", village, -setpoint_w, np.minimum(charge_w, village.charge_room_w(before.stored_wh, hours))
    )
    yield from _above("energy", village, called_w, village.discharge_room_w(before.stored_wh, hours))


def _voltages(village: Village, means: Means) -> Iterator[Violation]:
    nominal_v, low_pu, high_pu = village.feeder.voltage_v, village.v_min_pu, village.v_max_pu
    for home in (means.lowest_v < (low_pu - TOLERANCE_PU) * nominal_v).nonzero()[0]:
        yield Violation("v_min", village.households[home], means.lowest_v[home] / nominal_v, low_pu)
    for home in (means.highest_v > (high_pu + TOLERANCE_PU) * nominal_v).nonzero()[0]:
        yield Violation("v_max", village.households[home], means.highest_v[home] / nominal_v, high_pu)
    if (lowest_pu := min(means.busbar_v, default=nominal_v) / nominal_v) < low_pu - TOLERANCE_PU:
        yield Violation("v_min", BUSBAR, lowest_pu, low_pu)
    if (highest_pu := max(means.busbar_v, default=nominal_v) / nominal_v) > high_pu + TOLERANCE_PU:
        yield Violation("v_max", BUSBAR, highest_pu, high_pu)


def _delivery(village: Village, steps: Steps) -> Iterator[Violation]:
    means = steps.means
    if means.total["critical_unserved_w"] + means.total["flexible_tripped_w"] > TOLERANCE_W:
        lost_w = means.home["critical_unserved_w"] + means.home["flexible_tripped_w"]
        yield from _above("delivery", village, lost_w, np.zeros(len(village)))
    if np.count_nonzero(missed_w := steps.home["asked_w"] - steps.home["battery_w"]):  # by kits
        yield from _above(
            "delivery", village, np.abs(missed_w).mean(axis=0), KIT_TOLERANCE * village.battery_rating_w
        )


def _above(family: str, village: Village, value_w: Floats, limit_w: Floats) -> Iterator[Violation]:
    for home in (value_w > limit_w + TOLERANCE_W).nonzero()[0]:
        yield Violation(family, village.households[home], value_w[home], limit_w[home])
