"""The scenario's `bench` section."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

import hil
from feederlab.errors import suggest
from feederlab.scenario.events import Timed
from feederlab.scenario.values import (
    Fraction,
    Name,
    Number,
    Seconds,
    Settings,
    Text,
    WattHours,
    Watts,
    input_path,
    one_or_many,
)

NATIVE, EMULATED = "native", "emulated"
PROFILES, VOLTAGE_PROFILES = (
    {path.stem: path for path in sorted(Path(hil.__file__).parent.glob(f"{folder}/*.yaml"))}
    for folder in ("profiles", "profiles/voltage")
)
WAIT_S = 20.0

_FAULT_SETTINGS = {"delay": "delay_s", "loss": "share", "fade": "capacity"}


def _profile(value: Any, info: ValidationInfo) -> Any:
    names = (NATIVE, EMULATED, *PROFILES)
    if not isinstance(value, str) or value in names:
        return value
    if not any(mark in value for mark in "./\\"):
        raise ValueError(f"there is no profile {value!r}; {suggest(value, names)}")
    return input_path(value, info)


def _speed(value: Any) -> Any:
    if value is None or str(value).strip().lower() == "max":
        return value and "max"
    try:
        speed = float(str(value).lower().rstrip("x× "))
    except ValueError:
        speed = 0.0
    if not 1e-3 <= speed <= 1e9:
        raise ValueError(f"{value!r} is not a speed; write 1 for real time, a factor such as 60, or max")
    return speed


def _no_password(url: str) -> str:
    if re.search(r":.*@", url.split("://")[-1]):
        raise ValueError("a password here would reach the results; set it in the environment (docs/bench.md)")
    return url


class Device(Settings):
    """What stands behind one household."""

    profile: Annotated[str, BeforeValidator(_profile)] = Field(
        NATIVE, description="native (the feederlab protocol), emulated, a bundled profile or a YAML file."
    )
    power_w: Annotated[Watts, Field(gt=0)] | None = Field(None, description="The kit's own rating.")
    capacity_wh: Annotated[WattHours, Field(gt=0)] | None = Field(None, description="The kit's own capacity.")
    variables: dict[str, Text] = Field(default_factory=dict, description="Fill the profile's topics.")
    broker: Annotated[str, AfterValidator(_no_password)] | None = Field(
        None, description="If not the bench's."
    )
    armed: bool = Field(False, description="Allows writing to a device that has a profile.")
    address: Text | None = Field(
        None, description="Of an instrument: a VISA address, tcp://HOST or a serial port."
    )
    couple: Literal["power", "voltage"] = Field(
        "power", description="voltage imposes the bus voltage, and the kit answers by its own law."
    )
    settle_s: Annotated[Seconds, Field(le=30)] | None = Field(
        None, description="From a new voltage to the kit's answer; 0.2, or 0 at a speed above 1."
    )
    monitor: Text | None = Field(None, description="The serial port of a VE.Direct monitor on its battery.")

    @property
    def by_voltage(self) -> bool:
        return self.couple == "voltage"

    @property
    def profile_file(self) -> str | None:
        """The user's own, if it is one."""
        return None if self.profile in (NATIVE, EMULATED, *PROFILES) else self.profile

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.profile in (NATIVE, EMULATED) and self.variables:
            raise ValueError(f"the {self.profile} profile has no variables; remove them")
        if self.profile in (NATIVE, EMULATED) and self.address:
            raise ValueError("an address needs an instrument's profile; add profile")
        if self.profile == EMULATED and self.broker:
            raise ValueError("an emulated kit uses the bench's broker; remove broker")
        if self.profile == EMULATED and self.monitor:
            raise ValueError("an emulated kit reports its own charge; remove monitor")
        if self.by_voltage and self.profile in PROFILES and self.profile not in VOLTAGE_PROFILES:
            raise ValueError(f"{self.profile} cannot impose a voltage; use {' or '.join(VOLTAGE_PROFILES)}")
        if self.settle_s is not None and not self.by_voltage:
            raise ValueError("settle_s is for a kit on a voltage; remove it, or add couple: voltage")
        return self


class Emulator(Settings):
    """The model behind every emulated kit."""

    ideal: bool = Field(False, description="Use the plant's own battery model, and ignore the rest.")
    converter_efficiency: Annotated[Fraction, Field(ge=0.5)] = 0.97
    standby_w: Watts = 0.05
    current_limit: Annotated[Number, Field(gt=0, le=100)] = Field(
        1.25, description="Times the rated current."
    )
    sag: Annotated[Fraction, Field(gt=0, le=0.2)] = Field(0.02, description="Voltage lost at a rate of 1 C.")
    noise_w: Watts = 0.02
    noise_soc: Annotated[Fraction, Field(le=0.2)] = 0.0002


class KitFault(Timed):
    """Something wrong with emulated kits: for the whole run, unless it says when."""

    kind: Literal["delay", "loss", "silence", "reboot", "fade"]
    households: Annotated[tuple[Name, ...], one_or_many(str)] = Field((), description="All by default.")
    delay_s: Annotated[Seconds, Field(le=60)] | None = Field(None, description="delay: in wall time.")
    share: Fraction | None = Field(None, description="loss: the share of messages lost, each way.")
    capacity: Annotated[Fraction, Field(ge=0.05)] | None = Field(None, description="fade: what is left.")

    @property
    def timed(self) -> bool:
        return any(
            value not in (None, ()) for value in (self.day, self.every, self.start, self.at, self.hours)
        )

    @property
    def amount(self) -> float:
        return self.delay_s or self.share or self.capacity or 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        form = self.require_one_of("day", "start", "every") if self.timed or self.kind == "reboot" else None
        if form == "every" and self.hours is None and self.kind != "reboot":
            raise ValueError("a repeating fault needs a length; add hours, such as hours: 2")
        for kind, key in _FAULT_SETTINGS.items():
            if kind == self.kind and getattr(self, key) is None:
                raise ValueError(f"it does not say how much; add {key}, such as {key}: 0.5")
            if kind != self.kind and getattr(self, key) is not None:
                raise ValueError(f"{key} does not go with {self.kind}; remove it")
        return self


class Window(Timed):
    """When the kits are in the loop. The rest of the run is simulated at full speed."""

    @model_validator(mode="after")
    def _once(self) -> Self:
        if self.every:
            raise ValueError("a window cannot repeat; give day or start")
        self.require_one_of("day", "start")
        return self


class Bench(Settings):
    """Households behind MQTT."""

    name: Name = "lab"
    period_s: Annotated[Seconds, Field(ge=0.02, le=5)] = Field(1.0, description="Between commands to a kit.")
    ttl_s: Annotated[Seconds, Field(ge=0.5, le=10)] | None = Field(
        None, description="How long a command holds; by default three periods, from 3 to 10 s."
    )
    wait_s: Annotated[Seconds, Field(gt=0, le=86_400)] = Field(
        WAIT_S, description="For a missing kit or broker."
    )
    speed: Annotated[float | Literal["max"] | None, BeforeValidator(_speed)] = Field(
        None, description="By default 1 with an outside device, else max."
    )
    allow_speedup: bool = Field(False, description="Allows outside devices to run faster than the clock.")
    window: Window | None = None
    devices: Annotated[dict[Name, Device], BeforeValidator(lambda value: value or {})] = Field(
        default_factory=dict, description="With none, every household is an emulated kit."
    )
    emulator: Emulator = Field(default_factory=lambda: Emulator.model_validate({}))
    faults: Annotated[tuple[KitFault, ...], one_or_many(KitFault)] = ()

    @property
    def command_ttl_s(self) -> float:
        return self.ttl_s or min(max(3 * self.period_s, 3.0), 10.0)

    @model_validator(mode="after")
    def _outlives_a_repeat(self) -> Self:
        if self.command_ttl_s < 2 * self.period_s:
            raise ValueError("a command would lapse before it is repeated; make ttl_s twice period_s or more")
        return self
