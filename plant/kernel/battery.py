"""A battery as a store of energy. Powers are at the household's bus, and positive when discharging."""

from plant.kernel.compiler import compilable
from plant.kernel.tables import Row


@compilable
def drain_w(home: Row, battery_w: float) -> float:
    """The rate at which stored energy falls while the battery delivers `battery_w`."""
    return max(battery_w / home.efficiency, battery_w * home.efficiency)


@compilable
def power_range_w(home: Row, hours: float) -> tuple[float, float]:
    """The least and the most power that the battery can keep up for `hours`."""
    discharge_w = max(home.stored_wh - home.empty_wh, 0.0) * home.efficiency / hours
    charge_w = max(home.full_wh - home.stored_wh, 0.0) / (home.efficiency * hours)
    return -min(charge_w, home.max_charge_w), min(discharge_w, home.max_discharge_w)
