"""The scenario: everything that defines a run. The defaults are the reference village."""

from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, model_validator

from controllers.planning.ambiguity import MAX_RISK
from feederlab.scenario.bench import Bench
from feederlab.scenario.equipment import Battery, FeederLayout, Grid, Panels, Port
from feederlab.scenario.events import Event, Outage
from feederlab.scenario.files import Site, WeatherSource
from feederlab.scenario.kit import AnyKit
from feederlab.scenario.loads import Loads
from feederlab.scenario.money import Prices
from feederlab.scenario.values import (
    Count,
    Date,
    Days,
    Fraction,
    Hours,
    Name,
    Number,
    Seconds,
    Settings,
    Text,
    WholeSeconds,
    one_or_many,
)

MAX_DAYS = 36_600

Price = Annotated[Number, Field(ge=0, le=1e6)]


class Step(Settings):
    """How often the controller plans and the plant is solved."""

    control_s: Annotated[WholeSeconds, Field(ge=60, le=3600)] = 900
    plant_s: Annotated[WholeSeconds, Field(ge=1, le=3600)] = 60

    @model_validator(mode="after")
    def _nested(self) -> Self:
        if 3600 % self.control_s:
            raise ValueError(f"control_s ({self.control_s}) does not divide an hour; use 300, 900 or 1800")
        if self.control_s % self.plant_s:
            raise ValueError(f"plant_s ({self.plant_s}) does not divide control_s; use 60, for example")
        return self


class Cost(Settings):
    """Factors of the paper's objective (1a), for powers in W and time in h; the sum is divided by 1000."""

    grid: Price = 0.023
    reserve: Price = 0.23
    curtailment: Price = 1.0
    degradation: Price = 0.27
    shedding: Price = Field(1.0, description="Per W² of unserved load, times the appliances' utility.")
    flexible_per_wh: Price = 20.0
    critical_per_wh: Price = 1000.0


class Targets(Settings):
    """What households must get. With `controller.reliability` for firm supply, these decide the verdict."""

    lit: Fraction = Field(0.999, description="Of the time in which a household wants its critical load.")
    served: Fraction = Field(0.9, description="Of all the energy that is demanded.")
    least_served: Fraction | None = Field(None, description="Of its own demand, for every household.")


class ExpectedOutages(Settings):
    """What a controller expects of the grid before it has seen any outage. The defaults are Kenya's."""

    per_month: Annotated[Number, Field(ge=0, le=3000)] = 3.83
    mean_hours: Annotated[Hours, Field(gt=0)] = 2.54


class Control(Settings):
    """The controller and its promise."""

    name: Name = Field(
        "drjcc", description="drjcc, mpc, rule, backup, local, oracle, or an installed entry point."
    )
    reliability: Annotated[Fraction, Field(gt=0, lt=1)] = 0.95
    objective: Literal["paper", "bill"] = Field("paper", description="What drjcc, mpc and oracle minimise.")
    outages: ExpectedOutages = Field(default_factory=ExpectedOutages)
    allocation: Literal["nested", "evolutionary", "bonferroni", "single"] = "nested"
    ambiguity: Literal["unimodal", "symmetric", "unimodal_symmetric", "moments", "gaussian", "calibrated"] = (
        "unimodal"
    )
    margin: Literal["auto", "solar", "net_load"] = Field("auto", description="The error that drjcc covers.")
    ride_through_h: Annotated[Hours, Field(le=720)] = 0.0
    solver: Literal["auto", "piqp", "clarabel", "ecos"] = "auto"
    horizon: Literal["growing", "uniform"] = Field("growing", description="Steps of the 24-hour plan.")
    keep_soc: Fraction = Field(0.95, description="backup: the charge that it holds while the grid is up.")
    cut_soc: Fraction = Field(0.7, description="backup: in a blackout, flexible load is off below this.")
    options: dict[str, JsonValue] = Field(
        default_factory=dict, description="Keyword arguments for a controller of your own."
    )
    deadline_s: Annotated[Seconds, Field(gt=0, le=3600)] = Field(
        10.0, description="How long a controller in another process may take to answer."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        least = 1 - MAX_RISK[self.ambiguity]
        if self.reliability <= least:
            raise ValueError(
                f"the {self.ambiguity} bound holds only for a reliability above {least:.3f}; "
                "raise reliability or use ambiguity: moments"
            )
        if self.allocation != "nested" and self.ambiguity == "calibrated":
            raise ValueError("calibrated learns one margin and cannot split risk; use allocation: nested")
        if self.allocation != "nested" and self.objective == "bill":
            raise ValueError(
                f"{self.allocation} plans for the paper's cost alone; use allocation: nested, or objective: paper"
            )
        if self.allocation != "nested" and self.margin == "net_load":
            raise ValueError(
                f"{self.allocation} covers the solar error alone; use allocation: nested, or margin: auto"
            )
        if self.allocation != "nested" and self.solver == "piqp":
            raise ValueError(f"piqp cannot solve the cones of {self.allocation}; use clarabel, ecos or auto")
        return self


class Expectation(Settings):
    """Bounds on one figure of summary.json."""

    min: Number | None = None
    max: Number | None = None
    equals: bool | float | str | None = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.min is None and self.max is None and self.equals is None:
            raise ValueError("it expects nothing; give min, max or equals")
        return self


class Sections(Settings):
    """The top level of a scenario file."""

    version: Literal[1] = 1
    name: Name = "scenario"
    description: Text = ""
    seed: Annotated[Count, Field(ge=0, lt=2**32)] = 1
    start: Date | None = Field(None, description="By default after the weather's first year, or half of it.")
    days: Annotated[Days, Field(ge=1, le=MAX_DAYS)] = 7
    site: Site = Field(default_factory=Site)
    weather: WeatherSource = Field(default_factory=WeatherSource)
    step: Step = Field(default_factory=Step)
    feeder: FeederLayout = Field(default_factory=FeederLayout)
    pv: Panels = Field(default_factory=Panels)
    battery: Battery = Field(default_factory=Battery)
    kit: AnyKit | None = Field(None, description="A bundled kit's name, a file, or its keys.")
    converter: Port = Field(default_factory=Port)
    grid: Grid = Field(default_factory=Grid)
    loads: Loads = Field(default_factory=Loads)
    targets: Targets = Field(default_factory=Targets)
    prices: Prices = Field(default_factory=Prices)
    cost: Cost = Field(default_factory=Cost)
    controller: Control = Field(default_factory=Control)
    outages: Annotated[tuple[Outage, ...], one_or_many(Outage)] = ()
    events: Annotated[tuple[Event, ...], one_or_many(Event)] = ()
    expect: dict[str, Expectation] = Field(default_factory=dict)
    bench: Bench = Field(default_factory=Bench)
