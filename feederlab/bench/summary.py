"""The `bench` section of summary.json."""

from collections import Counter
from typing import Any

import numpy as np

from feederlab.bench.status import Zero
from feederlab.results.headlines import counted
from hil.bridge.bridge import Bridge
from hil.bridge.peer import Peer
from plant.arrays import Floats
from plant.signals import KitReports
from plant.village import Village

DANGER = "DANGER"  # the label of a headline that goes above all others
_LEAST_SWING = 0.05  # of SoC, below which a capacity would be a guess
_SHORT = 0.9  # of the rated capacity; losses that differ from the model's explain a few per cent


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

    def figures(self, index: int) -> dict[str, float | None]:
        known = self._swing[index] >= _LEAST_SWING and self._products[index] > 0
        apparent_wh = round(float(self._squares[index] / self._products[index]), 2) if known else None
        return {"capacity_wh": float(self._village.battery_wh[index]), "apparent_capacity_wh": apparent_wh}


def summarise(name: str, bridge: Bridge) -> dict[str, Any]:
    pace, peers, left_on = bridge.pace, bridge.peers, bridge.left_on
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
        "zero_confirmed": left_on == [],
        "kits": [_kit(peer) | {"left_on": peer.household in (left_on or ())} for peer in peers],
    }


def zero_of(bench: dict[str, Any]) -> Zero:
    return Zero(
        *([kit["household"] for kit in bench["kits"] if kit.get(key)] for key in ("left_on", "read_only"))
    )


def bench_headlines(bench: dict[str, Any]) -> list[tuple[str, str]]:
    """The section in words, to follow a run's own headlines."""
    kits = bench["kits"]
    kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(kit["kind"] for kit in kits).items())
    lines = [
        ("Kits", f"{kinds}, for {bench['steps']} steps at speed {str(bench['speed']).removesuffix('.0')}")
    ]
    if tracked := [kit for kit in kits if kit["tracking_rms_w"] is not None and not by_voltage(kit)]:
        worst = max(tracked, key=lambda kit: kit["tracking_rms_w"])
        lines.append(("Tracking", f"{worst['tracking_rms_w']:.3f} W RMS at worst ({worst['household']})"))
    lines += _voltage_lines([kit for kit in kits if by_voltage(kit)])
    zero = zero_of(bench)
    if zero.left_on or bench.get("zero_confirmed"):
        lines.append((DANGER if zero.left_on else "At the end", zero.words))
    if absent := [
        f"{k['household']} for {k['stale_steps']} of {bench['steps']} steps" for k in kits if k["stale_steps"]
    ]:
        lines.append(("Out of the loop", _some(absent)))
    if small := [kit for kit in kits if low_capacity(kit)]:
        listed = [
            f"{k['household']} {k['apparent_capacity_wh']:.0f} of {k['capacity_wh']:g} Wh" for k in small
        ]
        lines.append(("Low capacity", _some(listed)))
    link = (
        f"{bench['lost']} of {bench['commands']} commands unanswered, {bench['rejected']} messages rejected"
    )
    if bench["round_trip_ms_p99"] is not None:
        link += (
            f"; round trip {bench['round_trip_ms_median']:.1f} ms, p99 {bench['round_trip_ms_p99']:.1f} ms"
        )
    lines.append(("Link", link))
    if bench["speed"] != "max":
        lines.append(
            ("Late", f"{bench['late_fraction']:.2%} of steps; {bench['lateness_ms_max']:.0f} ms at worst")
        )
    return lines


def by_voltage(kit: dict[str, Any]) -> bool:
    return kit.get("couple") == "voltage"


def _voltage_lines(kits: list[dict[str, Any]]) -> list[tuple[str, str]]:
    lines = []
    if tracked := [kit for kit in kits if kit["tracking_rms_w"] is not None]:
        watts, volts, exchanges = (
            max(kit[key] for kit in tracked)
            for key in ("tracking_rms_w", "voltage_error_rms_v", "exchanges_per_step")
        )
        differ = f"bench and plant differ by {watts:.3f} W and {volts:.3f} V RMS at worst"
        lines.append(("On a voltage", f"{differ}, after {exchanges:.1f} exchanges a step"))
    for label, key in (("Oscillated", "unsettled_steps"), ("Voltage limited", "voltage_limited_steps")):
        if listed := [f"{kit['household']} in {counted(kit[key], 'step')}" for kit in kits if kit[key]]:
            lines.append((label, _some(listed)))
    return lines


def low_capacity(kit: dict[str, Any]) -> bool:
    return 0 < (kit["apparent_capacity_wh"] or 0) < _SHORT * kit["capacity_wh"]


def _some(items: list[str]) -> str:
    return ", ".join(items[:5]) + f" and {len(items) - 5} more" * (len(items) > 5)


def _kit(peer: Peer) -> dict[str, Any]:
    tally = peer.tally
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
        "unsettled_steps": tally.unsettled_steps,
        "read_only": peer.read_only,
    }


def _round_trips(times_ms: Floats) -> dict[str, float | None]:
    """Without np.percentile, which for hundreds of kits would make a step late."""
    median = p99 = None
    if count := times_ms.size:
        ranks = (0.5 * (count - 1), 0.99 * (count - 1))
        median, p99 = np.interp(ranks, np.arange(count), np.sort(times_ms)).round(3).tolist()
    return {"round_trip_ms_median": median, "round_trip_ms_p99": p99}
