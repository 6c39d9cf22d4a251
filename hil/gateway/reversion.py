"""A timer that acts by putting the setpoint back to zero, as SunSpec's does.

Some converters count down and then do nothing, and some apply the setpoint only after the countdown. So the timer
is tried before any command is obeyed, with the least power that the converter can be set to and can report.
"""

import math
from collections.abc import Callable

from hil.gateway.parts import VALUE, Source, level
from hil.gateway.ports.port import InstrumentPort, Unimplemented
from hil.gateway.settings import Setting

_LOOK_S = 0.1  # between two readings of the power
_LATE_S = (0.3, 1.5)  # two waits beyond the timer's end, since a converter may count in whole seconds


class Reversion:
    def __init__(self, port: InstrumentPort, timer: Setting, setpoint: Setting, power: Source | None) -> None:
        """`power` is the reading of `battery_w`, if that is one place on the same port."""
        self._port, self._timer, self._setpoint, self._power = port, timer, setpoint, power
        self._stalled_s = math.inf

    def failure(self, limit_w: float, pause: Callable[[float], None]) -> str | None:
        """Tries the timer, and says how it failed. The caller puts the setpoint back."""
        timer, setpoint, port = self._timer.write, self._setpoint.write, self._port
        least = setpoint.step or port.step(setpoint) or 0.01
        visible_w = abs(port.step(self._power) * self._power.scale) if self._power and not setpoint.per else 0
        size = max(least, min(visible_w, 0.05 * limit_w) * abs(setpoint.scale))
        value, seconds = size if setpoint.max > 0 else -size, max(timer.min / timer.scale, 1.0)

        def shows(source: Source | None, wanted: float, scale: float = 1.0, after_s: float = 0.0) -> bool:
            pause(after_s)
            return abs(self._read(source) * scale - wanted) < size / 2

        def power_is(wanted: float) -> bool:
            return shows(self._power, wanted, setpoint.scale, _LOOK_S)

        was_still = power_is(0)
        port.write(timer, timer.payload.replace(VALUE, f"{seconds * timer.scale:g}"))
        port.write(setpoint, setpoint.payload.replace(VALUE, f"{value:g}"))
        if not any(shows(self._setpoint.source, value, after_s=wait_s) for wait_s in (0, 3 * _LOOK_S)):
            return f"{setpoint.where} did not hold {value:g} while {timer.where} was running"
        flowed = was_still and any(power_is(value) for _ in range(7))
        for late_s in _LATE_S:
            pause(seconds + late_s)  # in silence, since even a query restarts some timers
            # A converter may keep the setpoint as it was written, and show the reversion in its power alone.
            # That must then hold for longer than noise would.
            if shows(self._setpoint.source, 0) or (flowed and all(power_is(0) for _ in range(6))):
                return None
        return f"{setpoint.where} still held {value:g} after {timer.where} had run out"

    def disable(self) -> None:
        self._port.write(self._timer.write, self._timer.write.payload.replace(VALUE, "0"))

    def stall(self, now_s: float) -> str | None:
        """Under power: whether the countdown has stayed at its end although the timer is written again and again."""
        timer = self._timer
        seconds = timer.write.level(timer.payload or "") / timer.write.scale
        if not (timer.write.remaining and seconds - (now_s - timer.sent_s) > 1.1):
            return None  # rounded down, it may rightly show 0
        left_s = self._read(timer.write.remaining)
        if left_s <= 0 or left_s > seconds + 1:
            self._stalled_s = min(self._stalled_s, now_s)
        else:
            self._stalled_s = math.inf
        if now_s - self._stalled_s < seconds:
            return None
        self._stalled_s = math.inf
        return f"its timer does not run: {timer.write.remaining.where} shows {left_s:g} of {seconds:g} s"

    def _read(self, source: Source | None) -> float:
        try:
            return source.scale * level(self._port.read(source)) if source else math.nan
        except Unimplemented:
            return math.nan
