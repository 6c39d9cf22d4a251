"""How a bench stands at one moment, for the terminal's table and the live page."""

import math
from typing import NamedTuple

from hil.bridge.peer import Peer
from hil.protocol import CUT_ITS_POWER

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
            "read-only" if peer.read_only and not peer.stale else peer.mode,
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


class Zero(NamedTuple):
    """Whether the kits are at 0 W after a stop or the run's end."""

    left_on: list[str]
    only_read: list[str]

    @property
    def words(self) -> str:
        if len(self.left_on) > 1:
            return f"{', '.join(self.left_on)} have not confirmed 0 W. For each, {CUT_ITS_POWER}"
        if self.left_on:
            return f"{self.left_on[0]} has not confirmed 0 W: {CUT_ITS_POWER}"
        if self.only_read:
            return f"all kits are at 0 W, apart from the read-only {', '.join(self.only_read)}"
        return "all kits are at 0 W"
