"""Scenario sections that describe the village: its feeder and devices."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from feederlab.scenario.kit import AnyKit, Microfarads
from feederlab.scenario.loads import Appliance, Kind
from feederlab.scenario.values import (
    Count,
    Fraction,
    InputFile,
    Metres,
    MetresRange,
    Name,
    Number,
    Settings,
    Size,
    Volts,
    WattHours,
    Watts,
    WattsRange,
)

MAX_HOUSEHOLDS = 5000

Efficiency = Annotated[Fraction, Field(ge=0.5)]
Years = Annotated[Number, Field(ge=0.1, le=100)]
Tilt = Annotated[Number, Field(ge=0, le=90)]
Azimuth = Annotated[Number, Field(ge=0, le=360)]
OhmPerKm = Annotated[Number, Field(gt=0, le=1000)]


class Household(Settings):
    """One household. What is left out comes from the village-wide sections."""

    id: Name | None = None
    bus: Name | None = Field(None, description="Where `feeder.lines` reaches it; its id by default.")
    line_m: Metres | None = Field(None, description="Length of its line, when `feeder.lines` is not given.")
    pv_w: Watts | None = None
    battery_wh: WattHours | None = None
    battery_w: Watts | None = None
    converter_w: Annotated[Watts, Field(gt=0)] | None = None
    soc_start: Fraction | None = None
    size: Size | None = None
    tilt_deg: Tilt | None = None
    azimuth_deg: Azimuth | None = None
    kind: Kind | None = Field(None, description="A ready set of appliances.")
    appliances: tuple[Appliance, ...] | None = None
    kit: AnyKit | None = Field(None, description="Its keys replace those of the village's kit.")

    @model_validator(mode="after")
    def _one_set_of_appliances(self) -> Self:
        if self.kind and self.appliances is not None:
            raise ValueError("kind and appliances cannot be combined; keep one")
        return self


class Line(Settings):
    """A line between two of: `busbar`, a household, or a pole with any other name."""

    id: Name | None = Field(None, description="For `line_cut`; by default its ends, as in h1-h2.")
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    length_m: Metres
    ohm_per_km: OhmPerKm | None = None

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.start == self.end:
            raise ValueError(f"the line starts and ends at {self.start!r}; name another bus for one end")
        return self


def with_unique_ids(lines: Sequence[Line]) -> tuple[Line, ...]:
    """For lines from a file, where a name that several share is a kind of cable and not an id."""
    counts = Counter(line.id for line in lines)
    return tuple(line if counts[line.id] == 1 else line.model_copy(update={"id": None}) for line in lines)


def _form(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "<list>"
    names_a_file = not isinstance(value, int | float) and any(mark in str(value) for mark in "./\\")
    return "<file>" if names_a_file else "<count>"


Households = Annotated[
    Annotated[Count, Field(ge=1, le=MAX_HOUSEHOLDS), Tag("<count>")]
    | Annotated[tuple[Household, ...], Field(min_length=1, max_length=MAX_HOUSEHOLDS), Tag("<list>")]
    | Annotated[InputFile, Tag("<file>")],
    Discriminator(_form),
]
Lines = Annotated[
    Annotated[tuple[Line, ...], Field(max_length=4 * MAX_HOUSEHOLDS), Tag("<list>")]
    | Annotated[InputFile, Tag("<file>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<file>"),
]


class FeederLayout(Settings):
    """The households and the lines between them."""

    households: Households = Field(10, description="A count, a list of details, or a CSV file.")
    lines: Lines = Field((), description="A list or a CSV file. Without it, `layout` draws the lines.")
    pandapower: InputFile | None = Field(None, description="A pandapower JSON file that gives both.")
    layout: Literal["star", "chain", "ring"] = "star"
    line_m: MetresRange = (50.0, 200.0)
    voltage_v: Volts = 48.0
    ohm_per_km: OhmPerKm = Field(8.0, description="Both conductors together.")
    mh_per_km: Annotated[Number, Field(ge=0, le=1000)] | None = Field(
        None, description="The lines' inductance, for transients. 1 is assumed."
    )
    busbar_uf: Microfarads | None = Field(
        None, description="The busbar's capacitance, for transients. 10 for each household is assumed."
    )
    v_min_pu: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    v_max_pu: Annotated[Number, Field(gt=1, le=1.5)] = 1.05

    @property
    def names_files(self) -> bool:
        return isinstance(self.households, str) or isinstance(self.lines, str) or bool(self.pandapower)


class Panels(Settings):
    """Each household's PV."""

    rated_w: WattsRange = (20.0, 40.0)
    losses: Fraction = 0.1
    tilt_deg: Tilt = Field(0.0, description="From the horizontal.")
    azimuth_deg: Azimuth | None = Field(
        None, description="Clockwise from north; towards the equator by default."
    )
    life_years: Years = 20.0


class Battery(Settings):
    """Each household's battery."""

    capacity_wh: WattHours = 60.0
    power_w: Watts = 20.0
    efficiency: Efficiency = Field(0.95, description="Each way.")
    soc_min: Fraction = 0.2
    soc_max: Fraction = 1.0
    soc_start: Fraction = 0.6
    chemistry: Literal["lifepo4", "lead_acid"] = Field("lifepo4", description="Decides its life and price.")
    life_years: Years | None = Field(None, description="By default estimated from its duty in the run.")

    @model_validator(mode="after")
    def _band(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError("soc_min is not below soc_max; lower the one or raise the other")
        return self


class Port(Settings):
    """The converter between each household and its line."""

    rating_w: Annotated[Watts, Field(gt=0)] = 100.0
    efficiency: Efficiency = 1.0
    standby_w: Watts = 0.0


class Grid(Settings):
    """The converter between the utility and the busbar."""

    connected: bool = Field(True, description="False for an off-grid village, as is a rating of 0.")
    rating_w_per_household: Watts = 60.0
    efficiency: Efficiency = 1.0
    standby_w: Watts = 0.0
