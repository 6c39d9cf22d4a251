"""Whether a device's readings are what it may do, and what it was asked to do."""

import math

from hil.gateway.meter import Meter
from hil.gateway.profile import Profile
from hil.protocol import NOISE_W, is_above

_MARGIN = 0.05  # of the most that is asked; the scorer calls a larger miss a violation
_IDLE = 0.02  # of the same: less than this counts as no power


class Limits:
    def __init__(
        self, profile: Profile, limit_w: float, rated_w: float, drives: tuple[str, ...], now_s: float
    ) -> None:
        self._profile, self._limit_w, self._rated_w, self._drives = profile, limit_w, rated_w, drives
        self._asked: dict[float, float] = {}  # a power, and when it was last asked for
        self._unknown_until_s = now_s + profile.max_age_s  # someone may have left it on
        self._strikes = self._misses = 0

    def asked(self, battery_w: float, now_s: float) -> None:
        """A reading may still follow from any power asked within the device's own delay."""
        since_s = now_s - self._profile.max_age_s - self._profile.gap_s
        self._asked = {watts: at_s for watts, at_s in self._asked.items() if at_s > since_s}
        self._asked[battery_w] = now_s
        if battery_w:
            self._unknown_until_s = now_s

    def excess(self, meter: Meter, now_s: float) -> str | None:
        if is_above(power_w := meter.power_w(now_s), self._rated_w, NOISE_W):
            return f"it reports {power_w:g} W, and its limit is {self._rated_w:g} W"
        for name, source in self._profile.readings.items():
            if source.limit and is_above(value := meter.value(name, now_s), source.limit):
                return f"its {name} is {value:g}, and the limit is {source.limit:g}"
        return None

    def disobedience(self, power_w: float, now_s: float) -> str | None:
        """Called for each new report. One wrong report may be a transient, so only a second in a row counts."""
        low_w, high_w = min([0.0, *self._asked]), max([0.0, *self._asked])
        bound_w = high_w if power_w > 0 else -low_w
        if "switch" in self._drives and bound_w:
            bound_w = math.inf  # what flows through a closed switch is not ours to set
        wrong = self._is_ours(power_w) and is_above(power_w, bound_w, _MARGIN * self._limit_w)
        self._strikes = self._strikes + 1 if wrong and now_s >= self._unknown_until_s else 0
        if self._strikes < 2:
            return None
        return f"it reports {power_w:g} W, but was asked for {low_w:.4g} to {high_w:.4g} W"

    def shortfall(self, power_w: float) -> str | None:
        """Called for each new report. Speaks once, if almost none of a power flows that has long been asked for."""
        low_w, high_w = min(self._asked, default=0.0), max(self._asked, default=0.0)
        least_w = max(low_w, 0.0) + min(high_w, 0.0)
        due = abs(least_w) > _IDLE * self._limit_w and "switch" not in self._drives
        able = ("discharge" if least_w > 0 else "charge") in self._drives
        self._misses = self._misses + 1 if due and able and power_w / least_w < 0.1 else 0
        return f"it reports {power_w:g} W, but was asked for {least_w:.4g} W" if self._misses == 2 else None

    def is_idle(self, power_w: float, seen_off: bool) -> bool:
        """`seen_off` says that its switches were read back, so that what is left is the sensor's offset."""
        noise_w = (_MARGIN if seen_off else _IDLE) * self._limit_w
        return not self._is_ours(power_w) or abs(power_w) <= max(noise_w, 0.05)

    def _is_ours(self, power_w: float) -> bool:
        """Whether the gateway controls power in that direction: a relay for discharge cannot stop a charger."""
        if math.isnan(power_w) or not self._drives:
            return False
        return "switch" not in self._drives or ("discharge" if power_w > 0 else "charge") in self._drives
