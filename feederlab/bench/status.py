"""How a bench stands at one moment, for the terminal's table and the live page."""

import math
from typing import NamedTuple

from hil.bridge.peer import Peer

TRACKED_STEPS = 60


class KitStatus(NamedTuple):
    """NaN for what is not known."""

    household: str
    link: str
    asked_w: float
    measured_w: float
    soc: float
    rms_w: float  # of the last steps' errors
    round_trip_ms: float
    lost: int
    rejected: int

    @classmethod
    def of(cls, peer: Peer) -> "KitStatus":
        order, latest, tally = peer.order, peer.latest, peer.tally
        errors_w = tally.errors_w[-TRACKED_STEPS:]
        return cls(
            peer.household,
            "read-only" if peer.behind and not peer.behind.armed and not peer.stale else peer.mode,
            order.setpoint.battery_w if order else math.nan,
            latest.battery_w if latest else math.nan,
            latest.soc if latest else math.nan,
            math.hypot(*errors_w) / math.sqrt(len(errors_w)) if errors_w else math.nan,
            1e3 * tally.round_trips_s[-1] if tally.round_trips_s else math.nan,
            max(tally.lost - (peer.answer is None), 0),  # not the command that is still under way
            tally.rejected,
        )


class Status(NamedTuple):
    speed: float | str  # or "max"
    late_steps: int
    danger: str | None
    kits: list[KitStatus]
