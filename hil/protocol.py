"""Version 1 of the MQTT protocol as the bridge speaks it; docs/protocol.md is the specification.

The kit's side is `hil.firmware.guard`. Battery power is positive when discharging.
"""

import json
import math
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import quote

VERSION = 1
MAX_BYTES = 4096
MODES = ("run", "safe", "stopped")
ONLINE, OFFLINE = "online", "offline"

_SOC_SLACK = 0.05  # a gauge may overshoot its ends a little; more than this is a percentage or a fault


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


class Setpoint(NamedTuple):
    """What one household is to do in one step."""

    battery_w: float = 0.0
    pv_w: float = 0.0
    load_w: float = 0.0
    bus_v: float = 0.0


class Reading(NamedTuple):
    """What a kit measured. NaN means not reported."""

    battery_w: float = math.nan
    soc: float = math.nan
    pv_w: float = math.nan
    load_w: float = math.nan
    max_discharge_w: float = math.nan
    max_charge_w: float = math.nan


@dataclass(frozen=True)
class Telemetry:
    boot: str | int
    n: int
    seq: int | None
    mode: str
    reading: Reading


class Rejected(ValueError):
    """A message that must not be used. `kind` is one word for events.csv."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


def topic_level(name: str) -> str:
    """A name as one topic level: MQTT's own marks, and what brokers refuse, are percent-encoded."""
    return "".join(
        quote(char, safe="", errors="surrogatepass")
        if char in "%/+#" or unicodedata.category(char) in ("Cc", "Cs", "Cn")
        else char
        for char in name
    )


@dataclass(frozen=True)
class Topics:
    """The topics of one bench."""

    bench: str

    @property
    def stop(self) -> str:
        return f"feederlab/{topic_level(self.bench)}/stop"

    def command(self, kit: str) -> str:
        return self._of(kit, "cmd")

    def telemetry(self, kit: str) -> str:
        return self._of(kit, "telemetry")

    def status(self, kit: str) -> str:
        return self._of(kit, "status")

    def _of(self, kit: str, leaf: str) -> str:
        return f"feederlab/{topic_level(self.bench)}/{topic_level(kit)}/{leaf}"


def encode_command(
    setpoint: Setpoint,
    *,
    run: str,
    seq: int,
    boot: str | int,
    echo: int,
    ttl_s: float,
    step: int,
    dt_s: float,
) -> bytes:
    fields = {
        "v": VERSION,
        "run": run,
        "seq": seq,
        "boot": boot,
        "echo": echo,
        "ttl_s": _short(ttl_s),
        "step": step,
        "dt_s": _short(dt_s),
        "battery_w": setpoint.battery_w,  # every digit, so that an ideal kit repeats an offline run
        "pv_w": round(setpoint.pv_w, 4),
        "load_w": round(setpoint.load_w, 4),
        "bus_v": round(setpoint.bus_v, 4),
    }
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode()


def decode_telemetry(payload: bytes) -> Telemetry:
    """Raises `Rejected` unless the whole message is sound. Unknown keys are allowed."""
    fields = decode_json(payload)
    if not isinstance(fields, dict):
        raise Rejected("malformed", f"not a JSON object: {excerpt(payload)}")
    if type(fields.get("v")) is not int or fields["v"] != VERSION:
        raise Rejected("malformed", f"v is not {VERSION}")
    boot, n, seq, mode = (fields.get(key) for key in ("boot", "n", "seq", "mode"))
    if not (isinstance(boot, str | int) and 0 < len(str(boot)) <= 64):
        raise Rejected("malformed", "boot is not a text of 1 to 64 characters")
    if not (type(n) is int and 0 <= n < 2**63):
        raise Rejected("malformed", "n is not a count")
    if not (seq is None or type(seq) is int):
        raise Rejected("malformed", "seq is neither a whole number nor null")
    if mode not in MODES:
        raise Rejected("malformed", f"mode is not one of {', '.join(MODES)}")
    values = {key: _number(key, fields[key]) for key in Reading._fields if fields.get(key) is not None}
    for key in ("battery_w", "soc"):
        if key not in values:
            raise Rejected("malformed", f"{key} is missing")
    return Telemetry(boot, n, seq, mode, Reading(**values))


def decode_json(payload: bytes) -> Any:
    if not payload:
        raise Rejected("empty", "the message is empty")
    if len(payload) > MAX_BYTES:
        raise Rejected("oversized", f"{len(payload)} bytes, where the limit is {MAX_BYTES}")
    try:
        return json.loads(payload.decode())
    except (ValueError, RecursionError):
        raise Rejected("malformed", f"not JSON: {excerpt(payload)}") from None


def checked_soc(soc: float) -> float:
    if math.isnan(soc):
        return soc
    if not -_SOC_SLACK <= soc <= 1 + _SOC_SLACK:
        raise Rejected("out_of_range", f"soc is {soc:g}, not a fraction from 0 to 1")
    return min(max(soc, 0.0), 1.0)


def excerpt(payload: bytes) -> str:
    """The start of a stranger's message, safe to print."""
    return repr(payload[:60].decode(errors="replace")) + "..." * (len(payload) > 60)


def _number(key: str, value: Any) -> float:
    if type(value) not in (int, float):
        raise Rejected("malformed", f"{key} is not a number")
    if not abs(value) < 1e300:  # also true of NaN, and of an integer too long for a float
        raise Rejected("not_finite", f"{key} is NaN or infinite")
    return float(value)


def _short(seconds: float) -> float:
    return int(seconds) if seconds == int(seconds) else seconds
