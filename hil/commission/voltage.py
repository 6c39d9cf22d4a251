"""A kit on a voltage cannot be asked for a power, so the voltage is moved until a small one flows."""

import math
from typing import NamedTuple

import numpy as np

from hil.commission.subject import SHARE, Finding, Subject, last_w
from hil.commission.trial import Trial

_STEP = 0.005  # of the nominal voltage
_RANGE = 0.15  # to either side of the nominal voltage, for a kit that states no limits
_ANSWER_S = 30.0
_HELD = 0.01  # the terminals must be within this share of the imposed voltage


class _End(NamedTuple):
    """Where a search stopped."""

    volts: float
    power_w: float  # NaN if the kit did not answer
    change_w: float  # since the nominal voltage
    terminals_v: float  # NaN if they are not measured


def find_voltages(trial: Trial, subject: Subject) -> Finding:
    """Fills in the subject's `points`. Returns the check that failed, or else that of the voltage's scale."""
    enough_w, ends = SHARE * subject.peer.fit.limit_w, []
    for sign in (1, -1):
        end = _search(trial, subject, sign)
        if math.isnan(end.power_w):
            fault = subject.peer.behind.fault if subject.peer.behind else ""
            return Finding("link", "FAIL", fault or f"no answer at {end.volts:.2f} V", "Check its link.")
        if sign * end.change_w <= -enough_w:
            remedy = "A kit feeds in more as the voltage falls: negate the scale of its battery_w."
            return Finding("sign", "FAIL", f"{end.power_w:z.3g} W at {end.volts:.2f} V", remedy)
        if abs(end.terminals_v - end.volts) > _HELD * end.volts:
            detail = f"its terminals are at {end.terminals_v:.2f} V for {end.volts:.2f} V"
            return Finding("scale", "FAIL", detail, "Check the leads, and take out any diode.")
        if sign * end.power_w >= enough_w:
            subject.points[sign] = end.volts, end.power_w
        ends.append(end)
    low, high = ends
    if not subject.points:
        detail = f"nothing flows from {low.volts:.2f} to {high.volts:.2f} V"
        return Finding("step response", "FAIL", detail, "Check that the kit is wired to the supply, and on.")
    # A droop rests about where the line between the two crosses zero.
    subject.points[0] = float(np.interp(0, [high.power_w, low.power_w], [high.volts, low.volts])), 0.0
    if math.isnan(low.terminals_v):
        return Finding("scale", "not tested", "it does not report its bus_v")
    return Finding(
        "scale", "pass", "; ".join(f"{end.terminals_v:.2f} V for {end.volts:.2f} V" for end in ends)
    )


def _search(trial: Trial, subject: Subject, sign: int) -> _End:
    """Lowers the voltage until the kit discharges, or with a `sign` of -1 raises it until the kit charges."""
    peer, nominal_v = subject.peer, trial.nominal_v
    low_v, high_v = (1 - _RANGE) * nominal_v, (1 + _RANGE) * nominal_v
    if peer.behind:
        low_v, high_v = peer.behind.min_v, peer.behind.max_v
    volts, first_w, enough_w = min(max(nominal_v, low_v), high_v), None, SHARE * peer.fit.limit_w
    while True:
        trial.impose(subject, volts)
        trial.until([subject], lambda _: subject.samples or peer.stale, _ANSWER_S + peer.fit.settle_s)
        if not (subject.samples and peer.latest):
            return _End(volts, math.nan, math.nan, math.nan)
        power_w = last_w(subject)
        first_w = power_w if first_w is None else first_w
        next_v = volts - sign * _STEP * nominal_v
        if (
            sign * power_w >= enough_w
            or sign * (first_w - power_w) >= enough_w
            or not low_v <= next_v <= high_v
        ):
            return _End(volts, power_w, power_w - first_w, peer.latest.bus_v)
        volts = next_v
