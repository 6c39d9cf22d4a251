"""One write of a profile: the value for a setpoint, and whether the device shows that it took it."""

import math

from hil.gateway.parts import VALUE, Write


def agree(wanted: float, shown: float, step: float | None) -> bool:
    """A device may round down. Where its resolution is unknown, it is taken to have two decimals."""
    return abs(wanted - shown) <= (1.01 * step if step else 0.01 + 0.001 * abs(wanted))


class Setting:
    def __init__(self, write: Write) -> None:
        self.write, self.source = write, write.shown_at
        self.step = write.step
        self.payload: str | None = None  # the last that was sent
        self.sent_s = self.changed_s = -math.inf
        self.last_shown = math.nan
        self._shown: str | None = None  # the newest payload that has been read back
        self._pending: list[tuple[str, float]] = []  # later ones, and when each was first sent

    @property
    def is_safe(self) -> bool:
        return self.payload == self.write.safe

    @property
    def confirmed(self) -> bool:
        return self.source is None or (self._shown is not None and not self._pending)

    @property
    def holds(self) -> bool:
        """Whether the device is known to obey. A slow one shows a value after the next has been sent."""
        return self.confirmed or self._shown not in (None, self.write.safe)

    def payload_for(self, value: float) -> str:
        write = self.write
        if write.above is not None:
            return (
                write.payload
                if (abs(value) if write.either_way else value) > write.above
                else str(write.safe)
            )
        if self.step and value:
            # A timer is rounded down. A current with `max_v` is at least one step, so that something flows.
            count = math.floor(value / self.step) if write.is_timer else round(abs(value) / self.step)
            value = math.copysign(max(count, write.max_v is not None) * self.step, value)
        # ESPHome ignores a number that is out of range, and so would keep the one before.
        value = min(max(value, write.min), write.max) + 0.0  # + 0.0 turns -0 into 0
        text = f"{value:.4f}".rstrip("0").rstrip(".")
        # The safe message may be spelt otherwise, as 0.0 or as JSON with other spaces.
        if write.safe is not None and write.level(write.safe) == float(text):
            return write.safe
        return write.payload.replace(VALUE, text)

    def sent(self, payload: str, now_s: float) -> None:
        if payload != self.payload:
            self.changed_s = now_s
        if payload != self.payload and self.source:
            if payload == self.write.safe:
                self._shown = None  # what it showed before proves nothing for the next switching on
            self._pending.append((payload, now_s))
        self.payload, self.sent_s = payload, now_s

    def shows(self, value: float, now_s: float) -> bool:
        """Returns False if something else has changed the setting."""
        self.last_shown = value
        if hits := [n for n, (payload, _) in enumerate(self._pending) if self._agrees(payload, value)]:
            self._shown = self._pending[hits[-1]][0]
            del self._pending[: hits[-1] + 1]
        elif self._shown is not None and not self._agrees(self._shown, value):
            self._pending, self._shown = self._pending or [(self._shown, now_s)], None
            return False
        return True

    def is_off(self, value: float) -> bool:
        return abs(value - self.write.level(str(self.write.safe))) < (self.step or 0.001) / 2

    def overdue(self, now_s: float) -> bool:
        return bool(self.source and self._pending and now_s - self._pending[0][1] > self.source.max_age_s)

    def complaint(self) -> str:
        assert self.source is not None
        shown = "nothing" if math.isnan(self.last_shown) else f"{self.last_shown:g}"
        return f"{self.write.where} was set to {self.payload}, but {self.source.where} shows {shown}"

    def forget(self) -> None:
        self.payload, self._shown, self._pending, self.last_shown = None, None, [], math.nan

    def _agrees(self, payload: str, value: float) -> bool:
        return agree(self.write.level(payload), value, 0.1 if self.write.is_switch else self.step)


class Terminals:
    """What a supply feeds, as a voltage behind a resistance, learnt from the supply's own readings.

    Dividing the power by the last voltage would swing for ever on a resistor, and divide by zero while off.
    """

    def __init__(self, max_v: float) -> None:
        self._open_v, self._ohm = max_v, 0.0  # so that the first current cannot give too much
        self._last = (0.0, 0.0)  # amperes and volts
        self._idle_v = 0.0

    def learn(self, volts: float, watts: float) -> None:
        amps = watts / volts if volts > 0 else 0.0
        if abs(amps) < 0.002:  # off, or nothing is connected
            self._last, self._idle_v = (0.0, volts), volts
            return
        last_a, last_v = self._last
        if abs(amps - last_a) > 0.2 * max(abs(amps), abs(last_a)):
            self._ohm = max((volts - last_v) / (amps - last_a), 0.0)
            self._last = amps, volts
        self._ohm = min(self._ohm, volts / abs(amps))
        self._open_v, self._idle_v = volts - self._ohm * amps, 0.0

    def volts_at(self, watts: float) -> float:
        root = math.sqrt(max(self._open_v**2 + 4 * self._ohm * watts, 0.0))
        return max((self._open_v + root) / 2, self._idle_v)
