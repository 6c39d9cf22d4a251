"""A supply that holds a voltage at a kit's terminals: how that voltage moves, and whether it is held. No I/O."""

import math
from collections.abc import Sequence

from hil.gateway.meter import Meter
from hil.gateway.profile import Profile
from hil.gateway.settings import Setting

_LONGEST_STEP_S = 0.1  # a pause of the gateway must not be made up for in one jump
_HELD = 0.02  # terminals within this share of the voltage count as held at it
_AT_LIMIT = 0.98  # of the current limit, since a supply's meter and its regulator differ a little


class ImposedVoltage:
    def __init__(self, profile: Profile, meter: Meter, settings: Sequence[Setting]) -> None:
        self._profile, self._meter = profile, meter
        self._levels = [setting for setting in settings if setting.write in profile.voltage_writes]
        self._switches = [setting for setting in settings if setting.write.is_switch]
        self._volts = math.nan  # where the ramp stands
        self._rising = False
        self._moved_s = -math.inf
        self._recent: dict[float, float] = {}  # a voltage, and when it was last in force
        self._strikes = 0

    @property
    def is_on(self) -> bool:
        outputs = self._switches or self._levels
        return all(output.payload is not None and not output.is_safe for output in outputs)

    def ramp(self, target_v: float, now_s: float) -> float:
        """The voltage to set now. It starts from the kit's own, so that switching on draws no surge."""
        terminals_v, before_v = self._terminals_v(now_s), self._volts
        if not self.is_on:
            self._volts, self._recent = self._within(target_v if math.isnan(terminals_v) else terminals_v), {}
        elif self._is_set():
            most_move_v = self._profile.slew_v_per_s * min(now_s - self._moved_s, _LONGEST_STEP_S)
            self._volts = min(max(self._within(target_v), before_v - most_move_v), before_v + most_move_v)
            self._rising = self._volts > before_v
        since_s = now_s - self._profile.max_age_s - self._profile.gap_s
        self._recent = {volts: at_s for volts, at_s in self._recent.items() if at_s > since_s}
        self._recent[self._volts] = self._moved_s = now_s
        return self._volts

    def in_order(self, numbers: Sequence[Setting]) -> list[Setting]:
        """A load's level leads on the way up, and a supply's on the way down, so that the two never cross."""
        return sorted(numbers, key=lambda number: number.write.offset, reverse=self._rising)

    def has_reached(self, target_v: float, now_s: float) -> bool:
        """Whether the readings were taken at that voltage, or at the limit that is nearest to it."""
        if not (self.is_on and self._volts == self._within(target_v) and self._is_set()):
            return False
        changed_s = max(setting.changed_s for setting in (*self._levels, *self._switches))
        return self._meter.measured_s > changed_s and not self._fault([self._volts], now_s)

    def danger(self, now_s: float) -> str | None:
        """Called for each new report. One fault may be a kit's capacitor charging, so it takes two in a row."""
        terminals_v, most_v = self._terminals_v(now_s), self._profile.range_v[1]
        if terminals_v > (1 + _HELD) * most_v:
            return f"the kit pushes its terminals up to {terminals_v:.4g} V, and the limit is {most_v:.4g} V"
        fault = self._fault(list(self._recent), now_s) if self.is_on else None
        self._strikes = self._strikes + 1 if fault else 0
        return fault if self._strikes >= 2 else None

    def _fault(self, set_v: Sequence[float], now_s: float) -> str | None:
        terminals_v, faults = self._terminals_v(now_s), []
        if terminals_v < (1 - _HELD) * min(set_v) or terminals_v > (1 + _HELD) * max(set_v):
            faults.append(f"its terminals are at {terminals_v:.4g} V, and not at {self._volts:.4g} V")
        for name, limit_a in self._profile.current_limits.items():
            if abs(self._meter.value(name, now_s)) >= _AT_LIMIT * limit_a:
                faults.append(f"its {name} is at the current limit of {limit_a:g}")
        if not faults:
            return None
        return f"the supply does not hold the voltage: {', and '.join(faults)}; check the kit and its wiring"

    def _terminals_v(self, now_s: float) -> float:
        return self._meter.value("bus_v", now_s) if "bus_v" in self._profile.readings else math.nan

    def _within(self, volts: float) -> float:
        low_v, high_v = self._profile.range_v
        return min(max(volts, low_v), high_v)

    def _is_set(self) -> bool:
        return all(
            level.confirmed and level.payload == level.payload_for(level.write.value_for(self._volts))
            for level in self._levels
        )
