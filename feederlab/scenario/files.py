"""Scenario sections that point at users' files, with the hints that settle how to read them."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from feederlab.scenario.values import (
    Fraction,
    InputFile,
    Moment,
    Number,
    Settings,
    Text,
    Watts,
    WholeSeconds,
    Zone,
    one_or_many,
)


class Site(Settings):
    """Where the village is. What is left out comes from the weather file, or else is Gitaru, Kenya."""

    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    timezone: Zone | None = None


GITARU = {"latitude": -0.80, "longitude": 37.75, "timezone": "Africa/Nairobi"}


Heading = str | int  # a column's name, or its position counted from 1


def _heading(value: Any) -> Heading:
    if type(value) is int or isinstance(value, str):
        return value
    if type(value) is not float:
        raise ValueError(f"{value!r} is not a column; give its heading, or its position counted from 1")
    return str(value)


def _headings(value: Any) -> Heading | tuple[Heading, ...]:
    if not isinstance(value, list | tuple):
        return _heading(value)
    if not value:
        raise ValueError("the list is empty; name a column")
    return tuple(map(_heading, value))


def _cell(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


def _row_step(step_s: int) -> int:
    if step_s % 60 or not 60 <= step_s <= 3600:
        raise ValueError(f"{step_s} s is not whole minutes up to an hour; write it like 15 min or 1 h")
    return step_s


OneColumn = Annotated[Heading, BeforeValidator(_heading, json_schema_input_type=Heading)]
Columns = Annotated[
    Heading | tuple[Heading, ...], BeforeValidator(_headings, json_schema_input_type=Heading | list[Heading])
]
Cells = Annotated[
    tuple[Annotated[Text, BeforeValidator(_cell)], ...], Field(min_length=1), one_or_many(str | float | bool)
]


class TableHints(Settings):
    """How to read a table where the file alone leaves it open."""

    timezone: Zone | None = Field(None, description="Zone of stamps that carry none; the site's by default.")
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    decimal: Literal[".", ","] | None = None
    time_column: OneColumn | None = None
    where: dict[Text, Cells] | None = Field(
        None, description="Keeps the rows that have this value, or one of these, in this column."
    )
    start: Moment | None = Field(None, description="When the first row begins, if the rows have no stamps.")
    step: Annotated[WholeSeconds, AfterValidator(_row_step)] | None = Field(
        None, description="How long each row lasts, if the rows have no stamps."
    )

    def require_start_with_step(self) -> None:
        if (self.start is None) != (self.step is None):
            raise ValueError(
                "rows with no stamps need start and step; give both, such as start: 2024-01-01, step: 1 h"
            )


class SeriesHints(TableHints):
    """How to read a table with a row for each interval."""

    stamps: Literal["start", "end", "instant", "change"] | None = Field(
        None, description="What a stamp marks. After a change, the value holds until the next row."
    )
    repeats: Literal["first", "last", "mean"] | None = Field(
        None, description="What to keep of rows that give different values for one time."
    )

    @model_validator(mode="after")
    def _start_with_step(self) -> Self:
        self.require_start_with_step()
        return self


def _one_of(units: tuple[str, ...]) -> BeforeValidator:
    """Accepts a unit in any letter case, m² or m^2 for m2, and °F for F."""
    spellings = {unit.lower(): unit for unit in units}
    return BeforeValidator(
        lambda text: spellings.get(str(text).lower().replace("²", "2").replace("^", "").lstrip("°"), text)
    )


IrradianceUnit = Literal["W/m2", "kW/m2", "Wh/m2", "kWh/m2", "J/m2", "kJ/m2", "MJ/m2", "J/cm2"]
LoadUnit = Literal["W", "kW", "Wh", "kWh"]
TemperatureUnit = Literal["C", "F", "K"]
SunUnit = Literal[IrradianceUnit, LoadUnit, "kW/kWp", "W/kWp"]


class WeatherHints(SeriesHints):
    """How to read a table of weather."""

    ghi_column: Columns | None = None
    column: Columns | None = Field(None, description="Holds PV output or irradiance, as its unit says.")
    temp_air_column: OneColumn | None = None
    temp_air_unit: Annotated[TemperatureUnit, _one_of(get_args(TemperatureUnit))] | None = None
    wind_speed_column: OneColumn | None = None
    unit: Annotated[SunUnit, _one_of(get_args(SunUnit))] | None = Field(
        None, description="Of the irradiance or the PV output; an energy is per interval."
    )
    rated_w: Annotated[Watts, Field(gt=0)] | None = Field(
        None, description="The rating of the panels whose output the file holds."
    )

    @model_validator(mode="after")
    def _one_source_of_sun(self) -> Self:
        if self.ghi_column is not None and self.column is not None:
            raise ValueError("column and ghi_column cannot be combined; keep one")
        return self


class WeatherSource(WeatherHints):
    """Measured weather, or synthetic weather when no file is given."""

    file: Annotated[tuple[InputFile, ...], one_or_many(str)] = Field((), description="One file or several.")
    clouds: bool = Field(False, description="Adds minute-scale variation to coarser weather.")
    correlation: Fraction = Field(0.9, description="Of the households' solar forecast errors.")
    forecast: InputFile | None = Field(None, description="An outside forecast to use for the built-in one.")
    forecast_hints: WeatherHints | None = Field(None, description="How to read the forecast's file.")


class LoadProfiles(SeriesHints):
    """Measured loads, which take the place of the appliances."""

    file: InputFile
    critical_share: Fraction = 0.3
    column: Columns | None = Field(None, description="Holds the whole village's load; a list is summed.")
    unit: Annotated[LoadUnit, _one_of(get_args(LoadUnit))] | None = Field(
        None, description="Of the values; an energy is per interval."
    )
    scale: Annotated[Number, Field(gt=0, le=1e6)] = Field(1.0, description="Multiplies every value.")
