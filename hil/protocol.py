"""Version 1 of the MQTT protocol as the bridge speaks it; docs/protocol.md is the specification.

The kit's side is `hil.firmware.guard`. Battery power is positive when discharging.
"""

import json
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import quote

VERSION = 1
MAX_BYTES = 4096
MODES = ("run", "safe", "stopped")
ONLINE, OFFLINE = "online", "offline"
EMERGENCY = "emergency"  # starts a stop that a reading caused
LET_GO, TEST_TIMER = "let_go", "test_timer"  # the flags of a command to a gateway
VOLTAGE = "voltage"  # the coupling in which a kit answers `bus_v` by its own law
NOISE_W = 0.5  # what a sensor may read while nothing flows
CUT_ITS_POWER = "cut its power"
REPORT_DUE_S = 1.2  # every kit reports once a second
CONFIRM_S = 8.0  # for a kit to show 0 W; a device behind a gateway may report only every 5 s

_EVENT_KIND = re.compile(r"(kit|instrument|message|timer)_[a-z_]{1,30}")
_SOC_SLACK = 0.05  # a gauge may overshoot its ends a little; more than this is a percentage or a fault

# json.dumps would build an encoder for each message.
compact_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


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
    rest_v: float = 0.0  # of a kit on a voltage: where it is idle, and so the `bus_v` of its last command


class Reading(NamedTuple):
    """What a kit measured. NaN means not reported."""

    battery_w: float = math.nan
    soc: float = math.nan
    pv_w: float = math.nan
    load_w: float = math.nan
    max_discharge_w: float = math.nan
    max_charge_w: float = math.nan
    bus_v: float = math.nan  # at its terminals


@dataclass(frozen=True)
class Behind:
    """What a gateway says of the device behind it."""

    fault: str = ""  # why it is not seen or not driven
    remedy: str = ""
    age_s: float = 0.0  # of the reading
    armed: bool = False
    live: bool = False  # it has been driven, and has not been seen safe since
    left_on: bool = False  # it has had its time to show 0 W after a stop
    timer: bool = False  # it has a dead-man timer of its own, which has been seen to act
    timer_in_profile: bool = False  # it is said to have one
    reads_back: bool = True  # its limits are
    drives: tuple[str, ...] = ()  # discharge, charge, switch; or voltage
    min_v: float = 0.0  # the voltages that it can impose
    max_v: float = 0.0
    modelled: tuple[str, ...] = ()  # the readings that it does not have


@dataclass(frozen=True)
class Telemetry:
    boot: str | int
    n: int
    seq: int | None
    mode: str
    reading: Reading
    gateway: Behind | None = None
    settling: bool = False  # the reading does not yet answer the voltage of the last command


class Rejected(ValueError):
    """A message that must not be used. `kind` is one word for events.csv."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


def is_above(value: float, limit: float, slack: float = 0.0) -> bool:
    """Whether a reading is beyond its limit, either way, by more than a regulator overshoots."""
    return abs(value) > 1.2 * limit + slack


def zero_is_overdue(waited_s: float, age_s: float = 0.0) -> bool:
    """Whether to warn of a kit that was told to stop `waited_s` ago, and has not shown 0 W.

    `age_s` is that of a gateway's reading: its device is given until its next report.
    """
    return waited_s - age_s > REPORT_DUE_S or waited_s > CONFIRM_S


def emergency_text(household: str, why: str) -> str:
    return f"{EMERGENCY} at {household}: {why}" if household else f"{EMERGENCY}: {why}"


def stop_text(payload: bytes) -> str:
    return f"stopped with the message {excerpt(payload, 400)}"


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

    @property
    def to_controller(self) -> str:
        return self._of("controller", "ask")

    @property
    def from_controller(self) -> str:
        return self._of("controller", "answer")

    def command(self, kit: str) -> str:
        return self._of(kit, "cmd")

    def telemetry(self, kit: str) -> str:
        return self._of(kit, "telemetry")

    def status(self, kit: str) -> str:
        return self._of(kit, "status")

    def event(self, kit: str) -> str:
        return self._of(kit, "event")

    def armed(self, kit: str) -> str:
        return self._of(kit, "armed")

    def tripped(self, kit: str) -> str:
        return self._of(kit, "tripped")

    @property
    def everything(self) -> str:
        return f"feederlab/{topic_level(self.bench)}/+/+"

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
    flag: str | None = None,
    by_voltage: bool = False,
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
    if by_voltage:
        fields["couple"] = VOLTAGE
    if flag:
        fields[flag] = True
    return compact_json(fields).encode()


def decode_telemetry(payload: bytes, needs_soc: bool = True) -> Telemetry:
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
    if type(fields.get("bus_v")) not in (int, float):  # an older kit may use the name for something else
        fields.pop("bus_v", None)
    values = {key: _number(key, fields[key]) for key in Reading._fields if fields.get(key) is not None}
    behind = _behind(fields.get("gateway"))
    for key in ("battery_w", "soc") if needs_soc else ("battery_w",):
        if key not in values and not (behind and (behind.fault or key in behind.modelled)):
            raise Rejected("malformed", f"{key} is missing")
    return Telemetry(boot, n, seq, mode, Reading(**values), behind, fields.get("settling") is True)


def decode_event(payload: bytes) -> tuple[str, str]:
    """A gateway's event: its kind and its detail."""
    fields = decode_json(payload)
    kind, detail = (fields.get(key) if isinstance(fields, dict) else None for key in ("kind", "detail"))
    if not (isinstance(kind, str) and _EVENT_KIND.fullmatch(kind) and isinstance(detail, str)):
        raise Rejected("malformed", f"not an event: {excerpt(payload)}")
    return kind, detail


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


def excerpt(payload: bytes, length: int = 60) -> str:
    """The start of a stranger's message, safe to print."""
    return repr(payload[:length].decode(errors="replace")) + "..." * (len(payload) > length)


def _behind(node: Any) -> Behind | None:
    """None for a kit that is no gateway, also if it uses that key for something of its own."""
    if not isinstance(node, dict) or "armed" not in node:
        return None
    values: dict[str, Any] = {}
    for key, default in vars(Behind()).items():
        value = node.get(key, default)
        if isinstance(default, float):
            value = _number(key, value)
        values[key] = tuple(map(str, value)) if isinstance(value, list) else value
        if type(values[key]) is not type(default):
            raise Rejected("malformed", f"gateway.{key} is of the wrong type")
    return Behind(**values)


def _number(key: str, value: Any) -> float:
    if type(value) not in (int, float):
        raise Rejected("malformed", f"{key} is not a number")
    if not abs(value) < 1e300:  # also true of NaN, and of an integer too long for a float
        raise Rejected("not_finite", f"{key} is NaN or infinite")
    return float(value)


def _short(seconds: float) -> float:
    return int(seconds) if seconds == int(seconds) else seconds
