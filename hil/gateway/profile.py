"""Device profiles: YAML that maps a device's own topics, commands or registers to readings and setpoints.

A command under `setup` that lifts every protection, such as OUTP:PROT:CLE, would undo a trip. With one, the
run begins with a note, the command is not sent again on a reconnection, and a power that collapses counts as
a trip. A run also begins with a note if a number or a switch on MQTT has no read-back.
"""

from collections.abc import Mapping
from string import Template
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from hil.errors import Problem, SetupError, bad_setup
from hil.gateway.parts import (
    VALUE,
    Availability,
    Heartbeat,
    Part,
    Periodic,
    Place,
    Positive,
    Protection,
    Setup,
    Source,
    Write,
)
from hil.protocol import Reading


class Profile(Part):
    description: str = ""
    broker: str | None = None
    dead_man_s: Positive | None = None  # the device goes safe by itself this long after its last write
    timeout_s: Positive = 0.5  # for an instrument's answer
    write_gap_s: Annotated[float, Field(ge=0)] | None = None  # for a device on MQTT that queues its writes
    slew_v_per_s: Positive = 10.0  # the fastest that an imposed voltage moves
    instruments: tuple[str, ...] = ("",)  # in the order of their addresses
    availability: Availability | None = None
    heartbeat: Heartbeat | None = None
    readings: dict[str, Source]
    setup: tuple[Setup, ...] = ()
    protections: tuple[Protection, ...] = ()
    writes: tuple[Write, ...] = ()
    periodic: tuple[Periodic, ...] = ()

    @property
    def reported(self) -> list[str]:
        """The readings that go into the plant. Any other is there for a product, a sum or a `per`."""
        return [name for name in Reading._fields if name in self.readings]

    @property
    def places(self) -> list[Place]:
        sources = [source for source in self.readings.values() if not source.terms]
        return [*sources, *self.setup, *self.protections, *self.writes]

    @property
    def over_mqtt(self) -> bool:
        return any(place.topic for place in self.places)

    @property
    def topics(self) -> list[str]:
        """Those on which the device speaks."""
        parts = (
            self.availability,
            self.heartbeat,
            *self.readings.values(),
            *(w.shown_at for w in self.writes),
        )
        return [part.topic for part in parts if part and part.topic]

    @property
    def has_timer(self) -> bool:
        return bool(self.dead_man_s) or any(write.is_timer for write in self.writes)

    @property
    def reverting_timer(self) -> Write | None:
        """One that acts by putting the setpoint back to zero, and so can be tried at next to no power."""
        timers = (write for write in self.writes if write.is_timer and (write.sunspec or write.remaining))
        return next(timers, None)

    @property
    def gap_s(self) -> float:
        """The least time between two values of a setting. ESPHome passes each on over a slow serial line."""
        if self.write_gap_s is not None:
            return self.write_gap_s
        return float(any(write.is_esphome for write in self.writes) and not self.has_timer)

    @property
    def reads_back(self) -> bool:
        return all(write.shown_at for write in self.writes if not (write.is_switch or write.is_timer))

    @property
    def max_age_s(self) -> float:
        """The longest that the device may take to say anything."""
        return max(source.max_age_s for source in self.readings.values() if not source.terms)

    @property
    def drives(self) -> tuple[str, ...]:
        """What the writes can make of `battery_w`: discharge, charge, and switch if they cannot set how much."""
        writes = [write for write in self.writes if write.setpoint == "battery_w"]
        ends = [end * w.scale for w in writes if not w.is_switch for end in (w.min, w.max)]
        signs = ends or [sign * w.scale for w in writes for sign in ((1, -1) if w.either_way else (1,))]
        able = {
            "discharge": any(sign > 0 for sign in signs),
            "charge": any(sign < 0 for sign in signs),
            "switch": bool(writes) and not ends,
        }
        return tuple(word for word, can in able.items() if can)

    @property
    def voltage_writes(self) -> list[Write]:
        return [write for write in self.writes if write.setpoint == "bus_v" and not write.is_switch]

    @property
    def range_v(self) -> tuple[float, float]:
        """The bus voltages that all of the `voltage_writes` can follow."""
        ends = [sorted((end - w.offset) / w.scale for end in (w.min, w.max)) for w in self.voltage_writes]
        return max(low for low, _ in ends), min(high for _, high in ends)

    @property
    def current_limits(self) -> dict[str, float]:
        """By reading, for a supply that imposes a voltage."""
        limits = {name: source.limit for name, source in self.readings.items() if name not in Reading._fields}
        return {name: limit for name, limit in limits.items() if limit}

    def interface_of(self, instrument: str) -> str:
        return next(place.interfaces[0] for place in self.places if place.instrument == instrument)

    @model_validator(mode="after")
    def _connected(self) -> Self:
        if not self.reported:
            raise ValueError(f"readings has none of {', '.join(Reading._fields)}")
        known = [name for name, source in self.readings.items() if not source.terms]
        for name, source in self.readings.items():
            for term in source.terms:
                if term not in known:
                    raise ValueError(f"{name} needs a reading {term!r} from the device, or one above it")
            known.append(name)
        for write in self.writes:
            if write.per not in (None, "bus_v", *self.readings):
                raise ValueError(f"per is {write.per!r}, which is neither bus_v nor a reading")
        return self

    @model_validator(mode="after")
    def _one_interface_each(self) -> Self:
        if sorted({place.instrument for place in self.places}) != sorted(self.instruments):
            raise ValueError("each entry must name an instrument, and instruments must list each one once")
        for place in self.places:
            if place.interfaces != [first := self.interface_of(place.instrument)]:
                raise ValueError(f"{place.where} is no {first}; an instrument has one interface")
        if self.over_mqtt and self.instruments != ("",):
            raise ValueError("a device on MQTT has no instruments")
        for key in ("broker", "availability", "heartbeat", "periodic", "write_gap_s"):
            if getattr(self, key) and not self.over_mqtt:
                raise ValueError(f"{key} is for a device on MQTT")
        return self


def parse_profile(document: Any, variables: Mapping[str, str], place: str) -> Profile:
    """Fill in each `$name` from `variables` or the profile's own defaults, and check the result."""
    if not isinstance(document, dict) or not isinstance(declared := document.get("variables") or {}, dict):
        raise bad_setup(
            place, "this is not a device profile", "Start from a bundled one; see docs/profiles.md."
        )
    known = ", ".join(map(str, declared)) or "none"
    for name in variables:
        if name not in declared:
            raise bad_setup(place, f"the profile has no variable {name!r}", f"Its variables are: {known}.")
    values = {**declared, **variables}
    for name, value in values.items():
        if value is None:
            raise bad_setup(place, f"the variable {name!r} has no value", f"Add variables: {{{name}: ...}}.")
    body = {key: value for key, value in document.items() if key != "variables"}
    try:
        return Profile.model_validate(_filled(body, {**values, "value": VALUE}))
    except KeyError as error:
        raise bad_setup(
            place, f"${error.args[0]} is not a variable", f"Its variables are: {known}."
        ) from None
    except ValidationError as error:
        raise SetupError(*(_problem(place, detail) for detail in error.errors())) from None
    except ValueError:
        raise bad_setup(place, "a $ is not followed by a name", "Write $$ for a dollar sign.") from None


def _filled(node: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(node, dict):
        return {key: _filled(value, values) for key, value in node.items()}
    if isinstance(node, list):
        return [_filled(value, values) for value in node]
    return Template(node).substitute(values) if isinstance(node, str) else node


def _problem(place: str, detail: Any) -> Problem:
    key = ".".join(map(str, detail["loc"]))
    fault = {"extra_forbidden": "there is no such key", "missing": "it is missing"}.get(
        detail["type"], detail["msg"].removeprefix("Value error, ")
    )
    return Problem(f"{place}, {key}" if key else place, fault, "docs/profiles.md lists a profile's keys.")
