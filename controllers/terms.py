"""What a controller is asked for. Unlike a scenario, this holds nothing of the future and nothing of a kit."""

from dataclasses import dataclass

from controllers.prices import Prices, Tariff
from plant.arrays import Shared

PUBLIC = (
    "reliability",
    "ride_through_h",
    "critical_lost_per_kwh",
    "flexible_lost_per_kwh",
    "wear_per_kwh",
    "off_schedule_per_kwh",
)


@dataclass(frozen=True, eq=False)
class Terms(Shared):
    """The promise and the prices, which are `PUBLIC`, and the scenario's settings for our own planner."""

    reliability: float
    ride_through_h: float
    tariff: Tariff
    prices: Prices
    objective: str
    ambiguity: str
    margin: str  # solar or net_load, and never auto
    solver: str
    horizon: str
    outages_per_month: float
    outage_mean_hours: float

    @property
    def critical_lost_per_kwh(self) -> float:
        return self.tariff.critical_lost

    @property
    def flexible_lost_per_kwh(self) -> float:
        return self.tariff.flexible_lost

    @property
    def wear_per_kwh(self) -> float:
        return self.tariff.wear

    @property
    def off_schedule_per_kwh(self) -> float:
        return self.tariff.off_schedule
