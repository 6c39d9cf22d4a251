"""A device under test, and what its samples say."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from hil.bridge.peer import Peer

SHARE = 0.1  # of the kit's limit, so that even a scale of ten stays within it
TOLERANCE = 0.1  # of the power asked
STEADY_S = 0.6


class Finding(NamedTuple):
    check: str
    verdict: Literal["pass", "FAIL", "cut short", "not tested"]
    detail: str
    remedy: str = ""


class Sample(NamedTuple):
    after_s: float  # since the kit was last asked for something new
    power_w: float  # in its own watts


@dataclass(eq=False)
class Subject:
    """One device under test."""

    peer: Peer
    asked_w: float = 0.0
    asked_s: float = 0.0
    commanded_s: float = 0.0
    samples: list[Sample] = field(default_factory=list)
    events: dict[str, str] = field(default_factory=dict)  # the last detail of each kind
    lag_s: float = 0.0  # the longest that it took to fall to zero when asked to
    silenced: bool = False  # it is sent no command
    # For a kit on a voltage: a voltage and the power there, for discharge (1), charge (-1) and rest (0).
    points: dict[int, tuple[float, float]] = field(default_factory=dict)
    idle_w: float = 0.0  # what its monitor shows at rest


def trial_w(subject: Subject, sign: int) -> float:
    """0 if the device cannot go that way, by its profile or by its own word."""
    peer = subject.peer
    if peer.fit.by_voltage:
        return subject.points[sign][1] if sign in subject.points else 0.0
    if peer.latest is None or (
        peer.behind and ("discharge" if sign > 0 else "charge") not in peer.behind.drives
    ):
        return 0.0
    able_w = (peer.latest.max_discharge_w if sign > 0 else peer.latest.max_charge_w) / peer.fit.scale
    power_w = min(SHARE * peer.fit.limit_w, able_w)
    return sign * power_w if power_w >= SHARE * peer.fit.limit_w / 10 else 0.0


def is_switch(subject: Subject) -> bool:
    return subject.peer.behind is not None and "switch" in subject.peer.behind.drives


def has_timer(subject: Subject) -> bool:
    behind = subject.peer.behind
    return behind is not None and (behind.timer or behind.timer_in_profile)


def last_w(subject: Subject) -> float:
    latest = subject.peer.latest
    return latest.battery_w / subject.peer.fit.scale if latest else math.nan


def is_on(subject: Subject) -> bool:
    least = TOLERANCE if is_switch(subject) else 0.5
    return bool(subject.samples) and subject.samples[-1].power_w / subject.asked_w > least


def is_zero(subject: Subject, sample: Sample) -> bool:
    return abs(sample.power_w) <= TOLERANCE * SHARE * subject.peer.fit.limit_w


def is_off(subject: Subject) -> bool:
    return bool(subject.samples) and is_zero(subject, subject.samples[-1]) and not subject.peer.live


def wild_sample(subject: Subject) -> Sample | None:
    """A sample so far off that the check can fail at once."""
    most = math.inf if is_switch(subject) else 3
    return next((each for each in subject.samples if not -0.5 < each.power_w / subject.asked_w < most), None)


def has_settled(subject: Subject) -> bool:
    """A wrong power must stand for longer than a right one, since it may be on its way."""
    if not subject.samples:
        return False
    last, band_w = subject.samples[-1], TOLERANCE * abs(subject.asked_w)
    is_right = is_switch(subject) or abs(last.power_w - subject.asked_w) <= band_w
    steady: list[Sample] = []
    for sample in reversed(subject.samples):
        if abs(sample.power_w - last.power_w) > (band_w if is_right else band_w / 2):
            break
        steady.append(sample)
    count, span_s = (2, STEADY_S) if is_right else (3, 4 * STEADY_S)
    return (
        abs(last.power_w) > band_w / 2
        and len(steady) >= count
        and last.after_s - steady[-1].after_s >= span_s
    )
