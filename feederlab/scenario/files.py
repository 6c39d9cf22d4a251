"""Scenario sections that point at users' files, with the hints that settle how to read them."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from feederlab.scenario.values import Fraction, InputFile, Number, Settings, Text, Zone, one_or_many


class Site(Settings):
    """Where the village is. What is left out comes from the weather file, or else is Gitaru, Kenya."""

    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    timezone: Zone | None = None


GITARU = {"latitude": -0.80, "longitude": 37.75, "timezone": "Africa/Nairobi"}


class TableHints(Settings):
    """How to read a table where the file alone leaves it open."""

    timezone: Zone | None = Field(None, description="Zone of stamps that carry none; the site's by default.")
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    decimal: Literal[".", ","] | None = None
    time_column: Text | None = None


class SeriesHints(TableHints):
    """How to read a table with a row for each interval."""

    stamps: Literal["start", "end", "instant"] | None = Field(None, description="What a stamp marks.")
    repeats: Literal["first", "last", "mean"] | None = Field(
        None, description="What to keep of rows that give different values for one time."
    )


def _one_of(units: tuple[str, ...]) -> BeforeValidator:
    """Accepts a unit in any letter case, and m² or m^2 for m2."""
    spellings = {unit.lower(): unit for unit in units}
    return BeforeValidator(
        lambda text: spellings.get(str(text).lower().replace("²", "2").replace("^", ""), text)
    )


IrradianceUnit = Literal["W/m2", "kW/m2", "Wh/m2", "kWh/m2", "J/m2", "kJ/m2", "MJ/m2", "J/cm2"]
LoadUnit = Literal["W", "kW", "Wh", "kWh"]


class WeatherHints(SeriesHints):
    """How to read a table of weather."""

    ghi_column: Text | None = None
    temp_air_column: Text | None = None
    wind_speed_column: Text | None = None
    unit: Annotated[IrradianceUnit, _one_of(get_args(IrradianceUnit))] | None = Field(
        None, description="Of the irradiance; an energy is per interval."
    )


class WeatherSource(WeatherHints):
    """Measured weather, or synthetic weather when no file is given."""

    file: Annotated[tuple[InputFile, ...], one_or_many(str)] = Field((), description="One file or several.")
    correlation: Fraction = Field(0.9, description="Of the households' solar forecast errors.")
    forecast: InputFile | None = Field(None, description="An outside forecast to use for the built-in one.")
    forecast_hints: WeatherHints | None = Field(None, description="How to read the forecast's file.")


class LoadProfiles(SeriesHints):
    """Measured loads, which take the place of the appliances."""

    file: InputFile
    critical_share: Fraction = 0.3
    column: Text | None = Field(None, description="The column that holds the whole village's load.")
    unit: Annotated[LoadUnit, _one_of(get_args(LoadUnit))] | None = Field(
        None, description="Of the values; an energy is per interval."
    )
    scale: Annotated[Number, Field(gt=0, le=1e6)] = Field(1.0, description="Multiplies every value.")
