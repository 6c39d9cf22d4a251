"""The `bench` section of summary.json."""

from typing import Any

import numpy as np

from hil.pace import Pace
from hil.peer import Peer
from plant.arrays import Floats
from plant.signals import KitReports
from plant.village import Village

_LEAST_SWING = 0.05  # of SoC, below which a capacity would be a guess


class CapacityFit:
    """The capacity with which the plant's battery model best explains each kit's SoC, by least squares."""

    def __init__(self, village: Village, step_h: float) -> None:
        self._village, self._step_h = village, step_h
        self._soc = np.full(len(village), np.nan)
        self._products, self._squares, self._swing = np.zeros((3, len(village)))

    def add(self, reports: KitReports) -> None:
        drained_wh, fall = self._village.drain_w(reports.battery_w) * self._step_h, self._soc - reports.soc
        known = ~np.isnan(drained_wh + fall)
        self._products[known] += (drained_wh * fall)[known]
        self._squares[known] += drained_wh[known] ** 2
        self._swing[known] += (np.sign(drained_wh) * fall)[known]
        self._soc = reports.soc

    def capacity_wh(self, index: int) -> float | None:
        if self._swing[index] < _LEAST_SWING or self._products[index] <= 0:
            return None
        return round(float(self._squares[index] / self._products[index]), 2)


def summarise(name: str, pace: Pace, peers: list[Peer], village: Village, fit: CapacityFit) -> dict[str, Any]:
    paced = pace.steps > 0 and not pace.lockstep
    round_trips_ms = 1e3 * np.concatenate([np.array(peer.tally.round_trips_s, float) for peer in peers])
    return {
        "name": name,
        "speed": "max" if pace.lockstep else pace.speed,
        "steps": pace.steps,
        "late_fraction": pace.late_steps / pace.steps if paced else 0.0,
        "lateness_ms_max": round(1e3 * pace.lateness_max_s, 3),
        "lateness_ms_last": round(1e3 * pace.lateness_last_s, 3),
        **_round_trips(round_trips_ms),
        **{
            count: sum(getattr(peer.tally, count) for peer in peers)
            for count in ("commands", "lost", "rejected", "stale_steps")
        },
        "kits": [_kit(peer, village, fit) for peer in peers],
    }


def _kit(peer: Peer, village: Village, fit: CapacityFit) -> dict[str, Any]:
    tally, index = peer.tally, village.households.index(peer.household)
    errors_w = np.array(tally.errors_w, float)
    return {
        "household": peer.household,
        "kind": peer.kind,
        "scale": peer.fit.scale,
        "tracking_rms_w": round(float(np.sqrt(np.mean(errors_w**2))), 6) if errors_w.size else None,
        "tracking_max_w": round(float(np.abs(errors_w).max()), 6) if errors_w.size else None,
        **_round_trips(1e3 * np.array(tally.round_trips_s, float)),
        "commands": tally.commands,
        "lost": tally.lost,
        "rejected": tally.rejected,
        "stale_steps": tally.stale_steps,
        "capacity_wh": float(village.battery_wh[index]),
        "apparent_capacity_wh": fit.capacity_wh(index),
    }


def _round_trips(times_ms: Floats) -> dict[str, float | None]:
    return {
        f"round_trip_ms_{name}": round(float(np.percentile(times_ms, percent)), 3) if times_ms.size else None
        for name, percent in (("median", 50), ("p99", 99))
    }
