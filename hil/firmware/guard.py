"""The kit's side of the protocol: which commands to obey, and when to let go.

The firmware and the emulated kits both run this file, so it keeps to what MicroPython offers. Times are
whole milliseconds on a clock that never wraps, because a board's floats are too short to hold a day.
"""

import json

MAX_BYTES = 4096
MAX_TTL_MS = 10_000
EARLY_MS = 100  # let go this much before ttl_s, so that a caller who polls is still in time

_SENT_KEPT = 256
_RUNS_KEPT = 16


def is_number(value: object) -> bool:
    """False for NaN, infinities and booleans too."""
    return isinstance(value, (int, float)) and not isinstance(value, bool) and -1e15 < value < 1e15


class Guard:
    def __init__(self, boot: str, limit_w: float) -> None:
        self.boot = boot
        self.mode = "safe"
        self.battery_w = 0.0  # the power to deliver now
        self._limit_w = limit_w
        self._n = 0
        self._sent_ms = [0] * _SENT_KEPT  # when message n left, at n % _SENT_KEPT
        self._run = ""
        self._old_runs: list = []
        self._seq = None
        self._expires_ms = 0

    def command(self, payload: bytes, now_ms: int) -> dict:
        """Obey a command and return its fields, or raise ValueError with the reason for ignoring it."""
        fields = decode(payload)
        run, seq, echo = fields["run"], fields["seq"], fields["echo"]
        ttl_ms = min(int(fields["ttl_s"] * 1000), MAX_TTL_MS)
        if self.mode == "stopped":
            raise ValueError("the kit is stopped")
        if fields.get("boot") != self.boot:
            raise ValueError("it is for another boot")
        remembered = max(self._n - _SENT_KEPT, 0) < echo <= self._n
        if not remembered or now_ms - self._sent_ms[echo % _SENT_KEPT] > ttl_ms:
            raise ValueError("its echo is too old")
        if run in self._old_runs:
            raise ValueError("its run has been replaced")
        if run == self._run and seq <= self._seq:
            raise ValueError("its seq is not above the last")
        if run != self._run:
            self._old_runs = [self._run] + self._old_runs[:_RUNS_KEPT]  # noqa: RUF005 - MicroPython has no [*a]
        self._run, self._seq = run, seq
        self._expires_ms = now_ms + ttl_ms - min(EARLY_MS, ttl_ms // 10)
        self.mode = "run"
        self.battery_w = min(max(fields["battery_w"], -self._limit_w), self._limit_w)
        return fields

    def stop(self, payload: bytes) -> None:
        """Any text latches the kit at 0 W, and only an empty message frees it."""
        if payload:
            self.mode, self.battery_w = "stopped", 0.0
        elif self.mode == "stopped":
            self.mode = "safe"

    def expire(self, now_ms: int) -> bool:
        """The dead-man timer. Returns whether it has just tripped."""
        if self.mode != "run" or now_ms < self._expires_ms:
            return False
        self.mode, self.battery_w = "safe", 0.0
        return True

    def telemetry(self, now_ms: int, readings: dict) -> bytes:
        self._n += 1
        self._sent_ms[self._n % _SENT_KEPT] = now_ms
        fields = {"v": 1, "boot": self.boot, "n": self._n, "seq": self._seq, "mode": self.mode}
        for name, value in readings.items():
            fields[name] = value if is_number(value) else None  # json.dumps would write a bare nan
        return json.dumps(fields, separators=(",", ":")).encode()


def decode(payload: bytes) -> dict:
    """A command's fields; raises ValueError unless those that the guard needs are sound."""
    if len(payload) > MAX_BYTES:
        raise ValueError("it is too long")
    try:
        fields = json.loads(payload)
    except (ValueError, RuntimeError):  # the latter for nesting that is too deep
        fields = None
    if not (
        isinstance(fields, dict)
        and all(is_number(fields.get(key)) for key in ("v", "seq", "echo", "ttl_s", "battery_w"))
        and all(isinstance(fields[key], int) for key in ("seq", "echo"))
        and fields["v"] == 1
        and fields["ttl_s"] > 0
        and isinstance(fields.get("run"), str)
        and fields["run"]
    ):
        raise ValueError("it is malformed")
    return fields
