"""What a profile is made of: places to read, to write and to set up."""

import json
import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

VALUE = "$value"  # stands for the number in a write's payload

_ESPHOME = re.compile(r"(.+/(?:number|switch)/[^/]+)/command")
_TASMOTA_RELAY = re.compile(r"(.+/)?cmnd/(.+/)?(POWER\d*)", re.IGNORECASE)
_CLEARING = re.compile(r"PROT\w*:CLE", re.IGNORECASE)


def _word(value: Any) -> Any:
    """YAML reads a bare ON or OFF as a boolean, and that is what switches expect."""
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return str(value) if isinstance(value, int | float) else value


def _topic(topic: str) -> str:
    if not topic or len(topic) > 1000 or any(char in "+#" or not char.isprintable() for char in topic):
        raise ValueError(f"{topic[:80]!r} is not one plain topic")
    return topic


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"it is not a regular expression ({error})") from None
    return text


Word = Annotated[str, BeforeValidator(_word)]
Topic = Annotated[str, AfterValidator(_topic)]
Positive = Annotated[float, Field(gt=0)]


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Availability(Part):
    topic: Topic
    online: Word = "online"
    offline: Word = "offline"


class Heartbeat(Part):
    """For a device that publishes on change alone: its readings stay good while this topic ticks."""

    topic: Topic
    max_age_s: Positive = 10.0
    every_s: Positive | None = None  # a missed beat then counts as a gap

    @property
    def gap_s(self) -> float:
        return min(1.5 * (self.every_s or math.inf), self.max_age_s)


class Periodic(Part):
    topic: Topic
    payload: Word = ""
    every_s: Annotated[float, Field(ge=0.1)]
    only_when_missing: bool = False  # for a request that is costly to answer


class Place(Part):
    """Somewhere on a device, in the words of one interface."""

    topic: Topic | None = None
    scpi: Annotated[str, Field(pattern=r"^[ -~]+$")] | None = None
    modbus: Annotated[int, Field(ge=0, le=65535)] | None = None  # a holding register
    type: Literal["uint16", "int16", "uint32", "int32", "float32"] = "uint16"  # of that register
    # model.point; of several with `or` between, the first that the device implements
    sunspec: Annotated[str, Field(pattern=r"^\d+\.\w+( or \d+\.\w+)*$")] | None = None
    instrument: str = ""  # where a profile has several

    @property
    def interfaces(self) -> list[str]:
        return [key for key in ("topic", "scpi", "modbus", "sunspec") if getattr(self, key) is not None]

    @property
    def where(self) -> str:
        own = self.topic or self.scpi or self.sunspec or f"register {self.modbus}"
        return f"{own} of the {self.instrument}" if self.instrument else own


class Source(Place):
    """A number that the device gives, or the product or sum of two other readings."""

    path: Word | None = None  # dotted, into JSON; without it the payload is a bare number
    product: tuple[str, str] | None = None
    sum: tuple[str, str] | None = None
    scale: float = 1.0
    max_age_s: Positive = 10.0
    limit: Positive | None = None  # well above this, either way, is an emergency

    @property
    def terms(self) -> tuple[str, ...]:
        return self.product or self.sum or ()

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if len(self.interfaces) + bool(self.product) + bool(self.sum) != 1:
            raise ValueError("give one of topic, scpi, modbus, sunspec, product and sum")
        return self


class Target(Place):
    """A place that is written, and the place that shows what it holds."""

    readback: Source | None = None
    remedy: str = ""  # for a device that does not take it

    @property
    def is_esphome(self) -> bool:
        return bool(_ESPHOME.fullmatch(self.topic or ""))

    @property
    def shown_at(self) -> Source | None:
        """An instrument shows a setting where it takes it, and ESPHome and Tasmota on a topic beside it."""
        if self.readback:
            return self.readback.model_copy(update={"instrument": self.instrument})
        if self.topic:
            if relay := _TASMOTA_RELAY.fullmatch(self.topic):
                return Source(topic=f"{relay[1] or ''}stat/{relay[2] or ''}{relay[3].upper()}")
            match = _ESPHOME.fullmatch(self.topic)
            return Source(topic=f"{match[1]}/state", max_age_s=75) if match else None
        own = self.model_dump(include={"modbus", "type", "sunspec", "instrument"})
        return Source(scpi=self.scpi and self.scpi.removesuffix("?") + "?", max_age_s=1, **own)

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if len(self.interfaces) != 1:
            raise ValueError("give one of topic, scpi, modbus and sunspec")
        if self.readback and self.readback.interfaces != self.interfaces:
            raise ValueError(f"its readback needs a {self.interfaces[0]} too")
        return self


class Write(Target):
    """A message made from one setpoint: a number, or with `above`, one of two words."""

    setpoint: Literal["battery_w", "pv_w", "load_w", "bus_v", "ttl_s"]
    per: str | None = None  # divide by `bus_v` or by a reading, to turn watts into amperes
    max_v: Positive | None = None  # says that `per` is the device's own voltage, and the most that it gives
    scale: float = 1.0
    offset: float = 0.0  # added after the scale
    min: float = -math.inf
    max: float = math.inf
    step: Positive | None = None  # the device's resolution
    above: float | None = None
    either_way: bool = False  # a switch that is also on below -above
    payload: Word = VALUE
    safe: Word | None = None  # the whole payload that makes the device harmless; also sent when not `above`
    # For a timer that puts the setpoint back to zero: where it shows the seconds that are left.
    remaining: Source | None = None

    @property
    def is_switch(self) -> bool:
        return self.above is not None

    @property
    def is_timer(self) -> bool:
        return self.setpoint == "ttl_s"

    def value_for(self, setpoint: float) -> float:
        return self.scale * setpoint + self.offset

    def level(self, payload: str) -> float:
        """The number in one of this write's own payloads."""
        if self.is_switch:
            return float(payload != self.safe) if self.topic else level(payload)
        before, _, after = self.payload.partition(VALUE)
        fits = payload.startswith(before) and payload.endswith(after)
        value = level(payload.removeprefix(before).removesuffix(after) if fits else payload)
        return _level_in_json(self.payload, payload) if math.isnan(value) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.is_timer != (self.safe is None):
            raise ValueError("a timer stays set; remove safe" if self.is_timer else "safe is missing")
        if self.is_switch:
            if VALUE in self.payload or self.is_timer:
                raise ValueError("a switch needs a power, and the word that turns it on, such as payload: ON")
        elif not -math.inf < self.min <= self.max < math.inf:
            raise ValueError("a number needs its limits, with min no more than max")
        elif VALUE not in self.payload:
            raise ValueError(f"the payload has no {VALUE}")
        if self.max_v and (self.per in (None, "bus_v") or self.setpoint != "battery_w"):
            raise ValueError("max_v goes with battery_w, and a per that names the device's own voltage")
        if self.remaining and (
            self.topic or not self.is_timer or self.remaining.interfaces != self.interfaces
        ):
            raise ValueError("remaining goes with an instrument's timer, on the same interface")
        if self.readback or not self.topic:
            if math.isnan(self.level(self.payload.replace(VALUE, "0"))):
                raise ValueError("to be read back, the payload must be a number, ON or OFF")
            if self.safe is not None and math.isnan(self.level(self.safe)):
                form = (
                    "a number, ON or OFF" if self.is_switch else f"{self.payload} with a number for {VALUE}"
                )
                raise ValueError(f"safe is {self.safe}, but to be read back it must be {form}")
        return self


class SetupEntry(Target):
    """Sent once for each connection, with the output off. With only `expect`, it checks whom it talks to."""

    payload: Word | None = None
    expect: Annotated[Word, AfterValidator(_pattern)] | None = None  # by default, the payload
    scale: float = 1.0
    step: Positive | None = None
    # For a protection's level: the instrument's own stays if it is stricter, which is in this direction.
    keep: Literal["lower", "higher"] | None = None

    @property
    def clears(self) -> bool:
        """Whether it lifts any protection that has tripped, without asking which."""
        return self.payload is None and bool(_CLEARING.search(self.scpi or ""))

    @property
    def sent(self) -> str:
        return (self.payload or "") if self.scale == 1 else f"{self.scale * level(str(self.payload)):.10g}"

    @property
    def identifies(self) -> bool:
        return self.payload is None and self.expect is not None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.topic:
            raise ValueError("setup is for instruments; over MQTT use periodic")
        if not (self.identifies or (self.scpi and self.scale == 1) or math.isfinite(level(self.sent))):
            raise ValueError("give a number as payload, or expect")
        if self.keep and math.isnan(level(self.sent)):
            raise ValueError("keep needs a number as payload")
        return self


class Protection(Place):
    """A status that an instrument shows. Each of its `bits` and `values` names a trip."""

    bits: dict[Annotated[int, Field(gt=0)], str] = {}
    values: dict[int, str] = {}
    watchdog: Annotated[int, Field(ge=0)] = 0  # the bit that its own dead-man timer latches
    clear: Annotated[str, Field(pattern=r"^[ -~]+$")] | None = None  # the SCPI command that lifts that latch
    until_on: bool = False  # it holds nothing off, and shows the last trip until the output is on again

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.interfaces) != 1 or self.topic:
            raise ValueError("give one of scpi, modbus and sunspec")
        if not (self.bits or self.values):
            raise ValueError("give the bits or the values that mean a trip")
        if bool(self.watchdog) != bool(self.clear) or (self.clear and not self.scpi):
            raise ValueError("watchdog and clear go together, and with scpi")
        return self


def _level_in_json(template: str, payload: str) -> float:
    """The number that stands for the template's $value, if the two are otherwise the same JSON."""
    try:
        given = json.loads(payload)
        for number in re.findall(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?", payload):
            if json.loads(template.replace(VALUE, number)) == given:
                return float(number)
    except (ValueError, RecursionError):
        pass
    return math.nan


def level(text: str) -> float:
    """A number, or 1 and 0 for a switch's words; NaN for anything else."""
    try:
        return float({"ON": "1", "OFF": "0"}.get(text.strip().upper(), text))
    except ValueError:
        return math.nan
