"""How much each household can count on from the others in a blackout, and give to them."""

from typing import NamedTuple

import numpy as np

from controllers.voltage_limits import voltage_limits
from plant.arrays import Floats
from plant.feeder import Feeder
from plant.village import Village


class TransferLimits(NamedTuple):
    """Powers through converter and line, on the household's side, that hold even if all use them at once."""

    import_w: Floats
    export_w: Floats


def transfer_limits(village: Village, peak_w: Floats, battery_w: Floats) -> TransferLimits:
    """`peak_w` is each household's highest critical load. Those who cannot carry their own come first."""
    feeder, efficiency, limits = village.feeder, village.port_efficiency, voltage_limits(village)
    wanted_w = np.minimum(peak_w, village.converter_w * efficiency)
    forced_w = np.minimum(np.maximum(peak_w - battery_w, 0.0), wanted_w)
    offered_w = np.minimum(battery_w, village.converter_w / efficiency)
    cases_w = np.array([forced_w / efficiency, (wanted_w - forced_w) / efficiency, offered_w])
    moved_pu = feeder.rise_v(cases_w.T).T / feeder.voltage_v**2 + 1e-12
    room_pu = (limits.forced_drop_pu, limits.drop_pu - moved_pu[0], limits.rise_pu)
    by_bus = np.array([room / moved for room, moved in zip(room_pu, moved_pu, strict=True)])
    forced, rest, offered = _least_on_branch(feeder, by_bus.T).T
    return TransferLimits(forced * forced_w + rest * (wanted_w - forced_w), offered * offered_w)


def grid_transfer_w(village: Village, wanted_w: Floats, lift_pu: float = 0.0) -> float:
    """The most that converters and lines bring in from the grid, when households want it in these proportions.

    `lift_pu` is how far above nominal the busbar is held.
    """
    feeder, wanted_w = village.feeder, np.minimum(wanted_w, village.converter_w * village.port_efficiency)
    moved_pu = feeder.rise_v(wanted_w / village.port_efficiency) / feeder.voltage_v**2 + 1e-12
    carried = _least_on_branch(feeder, (voltage_limits(village).drop_pu + lift_pu) / moved_pu)
    return min(float(wanted_w @ carried), village.grid_w)


def _least_on_branch(feeder: Feeder, by_bus: Floats) -> Floats:
    """By household, from 0 to 1. Branches off the busbar share no line, so each is held back by its own worst bus."""
    by_branch = np.ones_like(by_bus)
    np.minimum.at(by_branch, feeder.branch, np.maximum(by_bus, 0.0))
    return by_branch[feeder.branch[feeder.household_bus]]
