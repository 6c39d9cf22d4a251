"""Scenario sections that point at users' files, with the hints that settle how to read them."""

from typing import Annotated, Literal

from pydantic import Field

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
    date_order: Literal["day_first", "month_first"] | None = None
    decimal: Literal[".", ","] | None = None
    time_column: Text | None = None


class WeatherSource(TableHints):
    """Measured weather, or synthetic weather when no file is given."""

    file: Annotated[tuple[InputFile, ...], one_or_many(str)] = Field((), description="One file or several.")
    correlation: Fraction = Field(0.9, description="Of the households' solar forecast errors.")
    forecast: InputFile | None = Field(None, description="An outside forecast to use for the built-in one.")
    stamps: Literal["start", "end", "instant"] | None = None


class LoadProfiles(TableHints):
    """Measured loads, which take the place of the appliances."""

    file: InputFile
    critical_share: Fraction = 0.3
