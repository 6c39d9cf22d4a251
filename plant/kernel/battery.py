"""A battery as a store of energy, for the plant and for emulated kits alike.

Powers are at the household's bus, in W, and positive when discharging. With efficiency η, the stored energy falls at
P/η + standby in discharge, and rises at |P|η − standby in charge.
"""

from plant.kernel.compiler import compilable
from plant.kernel.devices import along
from plant.kernel.tables import Row


@compilable
def power_range_w(home: Row, hours: float) -> tuple[float, float]:
    """The least and the most power that the battery can keep up for `hours`."""
    discharge_room_w = (home.stored_wh - home.empty_wh) / hours - home.standby_w
    charge_room_w = (home.full_wh - home.stored_wh) / hours + home.standby_w
    return _within(home, -home.max_charge_w, charge_room_w), _within(
        home, home.max_discharge_w, discharge_room_w
    )


@compilable
def deliver(home: Row, battery_w: float, hours: float) -> None:
    """Takes from the stored energy what that power costs. Standby stops at the minimum charge, as the kit cuts off."""
    left_wh = home.stored_wh - _drain_w(home, battery_w) * hours
    home.stored_wh = left_wh - min(home.standby_w * hours, max(left_wh - home.empty_wh, 0.0))


@compilable
def state_of_charge(home: Row) -> tuple[float, float]:
    """The true one, and the one that the kit reports. Both are zero with no battery."""
    if not home.capacity_wh:
        return 0.0, 0.0
    soc = home.stored_wh / home.capacity_wh
    return soc, min(max(soc + home.soc_error, 0.0), 1.0)


@compilable
def _drain_w(home: Row, battery_w: float) -> float:
    efficiency, _ = along(home.efficiency, abs(battery_w) / max(home.rating_w, 1e-12))
    return max(battery_w / efficiency, battery_w * efficiency)


@compilable
def _within(home: Row, wanted_w: float, room_w: float) -> float:
    """As much of `wanted_w` as moves the stored energy no faster than `room_w`."""
    if room_w <= 0:
        return 0.0
    drain_w = abs(_drain_w(home, wanted_w))
    if drain_w <= room_w:
        return wanted_w
    if home.efficiency.length == 1:
        return wanted_w * room_w / drain_w
    fits_w = 0.0
    for _ in range(40):  # bisection, since the efficiency depends on the answer
        middle_w = (fits_w + wanted_w) / 2
        fits_w, wanted_w = (
            (middle_w, wanted_w) if abs(_drain_w(home, middle_w)) <= room_w else (fits_w, middle_w)
        )
    return fits_w
