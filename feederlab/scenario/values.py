"""Scenario values in the forms that people type: `95%`, `90 min`, `19:00`, a Windows path.

A validator's message reads "fault; remedy", which `load` takes apart.
"""

import datetime as dt
import re
import zoneinfo
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from feederlab.errors import suggest
from feederlab.units import DAY_MIN

PVLIB_PREFIX = "pvlib:"  # names a weather file that comes with pvlib

# By offset in hours: the zones that keep part of an hour all year, for which there is no Etc/GMT name.
PART_HOUR_ZONES = {
    -9.5: "Pacific/Marquesas",
    4.5: "Asia/Kabul",
    5.5: "Asia/Kolkata",
    5.75: "Asia/Kathmandu",
    6.5: "Asia/Yangon",
    8.75: "Australia/Eucla",
    9.5: "Australia/Darwin",
}


class Settings(BaseModel):
    """One section of a scenario."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=False,
        serialize_by_alias=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_section(cls, value: Any) -> Any:
        return {} if value is None else value


class CommandLineText(str):
    """Text from outside a scenario file: a path in it starts at the working folder."""


def _quantity(units: dict[str, float], example: str) -> Callable[[Any], Any]:
    def parse(value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"{str(value).lower()} is not a number; write {example}")
        if not isinstance(value, str):
            return value
        match = re.fullmatch(
            r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*", value.replace("−", "-")
        )
        scale = {"": 1.0, **units}.get(match[2].lower()) if match else None
        if match is None or scale is None:
            comma = " with a decimal point" if re.search(r"\d,\d", value) else ""
            raise ValueError(f"{value!r} is not a number that fits here; write {example}{comma}")
        return float(f"{float(match[1]) * scale:.12g}")  # so that 95% is 0.95 to the last digit

    return parse


def _time_units(unit_s: float) -> dict[str, float]:
    names = {
        1: "s sec second seconds",
        60: "min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
        604800: "week weeks",
    }
    return {name: seconds / unit_s for seconds, words in names.items() for name in words.split()}


def with_units(units: dict[str, float], example: str) -> BeforeValidator:
    return BeforeValidator(_quantity(units, example), json_schema_input_type=float | str)


_plain = BeforeValidator(_quantity({}, "a number such as 3"))
Number = Annotated[float, _plain]
Count = Annotated[int, _plain]
Fraction = Annotated[float, Field(ge=0, le=1), with_units({"%": 0.01}, "0.95 or 95%")]
Share = Annotated[float, with_units({"%": 0.01}, "0.95 or 95%")]  # unlike a fraction, it has no bounds yet
Hours = Annotated[float, Field(ge=0, le=1e6), with_units(_time_units(3600), "1.5 or 90 min")]
Days = Annotated[int, with_units(_time_units(86400), "7 or 2 weeks")]
Seconds = Annotated[float, Field(ge=0), with_units({**_time_units(1), "ms": 1e-3}, "60 or 1 min")]
WholeSeconds = Annotated[int, with_units(_time_units(1), "900 or 15 min")]
Watts = Annotated[float, Field(ge=0, le=1e7), with_units({"w": 1, "wp": 1, "kw": 1e3}, "20 or 20 W")]
WattHours = Annotated[float, Field(ge=0, le=1e8), with_units({"wh": 1, "kwh": 1e3}, "60 or 60 Wh")]
Volts = Annotated[float, Field(ge=5, le=1500), with_units({"v": 1}, "48 or 48 V")]
Metres = Annotated[float, Field(gt=0, le=1e5), with_units({"m": 1, "km": 1e3}, "120 or 120 m")]


def _text(value: Any) -> Any:
    """An id such as 7 or 2020-07-01 is still a name."""
    return str(value) if type(value) in (int, float, dt.date) else value


Text = Annotated[str, BeforeValidator(_text, json_schema_input_type=str | int)]
Name = Annotated[Text, Field(min_length=1, max_length=200)]


def _clock(value: Any) -> str:
    match = re.fullmatch(r"(\d{1,2})(?::(\d\d)(?::00)?)?\s*([ap]m)?", str(value).strip().lower())
    if match and not isinstance(value, bool):
        hour, minute = int(match[1]), int(match[2] or 0)
        if match[3] and 1 <= hour <= 12:
            hour = hour % 12 + 12 * (match[3] == "pm")
        if minute < 60 and hour * 60 + minute <= 1440:
            return f"{hour:02}:{minute:02}"
    raise ValueError(f"{value!r} is not a time of day; write hours and minutes, such as 19:00")


Clock = Annotated[str, BeforeValidator(_clock, json_schema_input_type=str | int)]


def clock_minutes(clock: str) -> int:
    return int(clock[:2]) * 60 + int(clock[3:])


def minutes_between(start: str, end: str) -> int:
    """Over midnight if need be. From a time to itself is the whole day."""
    return (clock_minutes(end) - clock_minutes(start)) % DAY_MIN or DAY_MIN


def _moment(value: Any) -> dt.datetime:
    try:
        text = re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", str(value).strip())
        if not re.match(r"\d{4}-", text):
            raise ValueError(text)
        moment = dt.datetime.fromisoformat(re.sub(r"([ T])(\d):", r"\g<1>0\2:", text))
    except ValueError:
        remedy = "write the year first, such as 2020-07-13 or 2020-07-13 09:00"
        raise ValueError(f"{value!r} is not a date; {remedy}") from None
    if not 1900 <= moment.year <= 2200:
        raise ValueError(f"the year {moment.year} is out of range; use one from 1900 to 2200")
    return moment


def _date(value: Any) -> dt.date:
    moment = _moment(value)
    if moment.time() != dt.time():
        raise ValueError(f"a run starts at local midnight, not at {moment:%H:%M}; give the date alone")
    return moment.date()


Moment = Annotated[dt.datetime, BeforeValidator(_moment), WithJsonSchema({"type": "string"})]
Date = Annotated[dt.date, BeforeValidator(_date)]


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    else:
        return name
    if offset := re.fullmatch(r"(?:UTC|GMT)?\s*([-+]\d{1,2})(?::?00)?", name.upper()):
        return _zone(f"Etc/GMT{-int(offset[1]):+d}")  # these names count westwards
    offset = re.fullmatch(r"(?:UTC|GMT)?\s*([-+]\d{1,2}):?(30|45)", name.upper())
    if offset and (hours := float(f"{offset[1]}.{int(offset[2]) * 100 // 60}")) in PART_HOUR_ZONES:
        return PART_HOUR_ZONES[hours]
    zones = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    if name.lower() in zones:
        return zones[name.lower()]
    hint = suggest(name, [zone for zone in zones.values() if "/" in zone])
    remedy = hint if hint.startswith("Did") else "write a name such as Africa/Nairobi, or UTC+3"
    raise ValueError(f"{name!r} is not a time zone; {remedy}")


Zone = Annotated[str, AfterValidator(_zone)]


def input_path(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Path):
        value = CommandLineText(value)
    if not isinstance(value, str) or value.startswith(PVLIB_PREFIX):
        return value
    return existing_file(value, (info.context or {}).get("folder"))


def existing_file(value: str, folder: Path | None) -> str:
    """The whole path. It starts at `folder`, which is the scenario file's, if that is where it was written."""
    from_file = folder and not isinstance(value, CommandLineText)
    folder = folder if folder and from_file else Path.cwd()
    candidates = [folder / Path(text).expanduser() for text in (value, value.replace("\\", "/"))]
    for path in candidates:
        if path.is_file():
            return str(path.resolve())
    start = "the scenario file's folder" if from_file else "the working folder"
    raise ValueError(f"there is no file {candidates[-1]}; check the path, which starts at {start}")


InputFile = Annotated[str, BeforeValidator(input_path)]


def as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


def one_or_many(item: Any) -> BeforeValidator:
    """Lets a single item stand for a list of one."""
    return BeforeValidator(as_list, json_schema_input_type=item | list[item] | None)


def _pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range runs backwards; write [{pair[1]:g}, {pair[0]:g}]")
    return pair


_spread = BeforeValidator(_pair, json_schema_input_type=float | str | list[float | str])
Size = Annotated[Number, Field(ge=0, le=1e4)]
# A value drawn for each household from [low, high]; one number gives all the same.
WattsRange = Annotated[tuple[Watts, Watts], _spread, AfterValidator(_ordered)]
MetresRange = Annotated[tuple[Metres, Metres], _spread, AfterValidator(_ordered)]
SizeRange = Annotated[tuple[Size, Size], _spread, AfterValidator(_ordered)]
HoursRange = Annotated[tuple[Hours, Hours], _spread, AfterValidator(_ordered)]
