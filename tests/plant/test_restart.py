"""A dead feeder comes back only when its sources can carry it."""

import numpy as np
import pytest
from villages import command, conditions, star, step, village_on

from plant.feeder import Feeder
from plant.kit import Kit
from plant.model import Plant
from plant.signals import Faults

ISLAND = Faults(grid_up=False)


def dead(village, *kits):
    plant = Plant(village, np.full(len(village), 0.2), 60, kits)
    assert not step(plant, command(village), conditions(village, critical_w=4), ISLAND).bus_v.any()
    return plant


@pytest.mark.parametrize(
    ("kit", "pv_w", "restarts"),
    [
        (Kit(), 0.05, False),
        (Kit(), 3.9, False),
        (Kit(), 4.1, True),
        (Kit(reconnect_v=46.5), 4.1, False),  # which is above the fans' curve, so they must be carried too
        (Kit(reconnect_v=46.5), 14.1, True),
        (Kit(reconnect_v=40), 0.05, True),
    ],
)
def test_the_sun_must_hold_the_reconnection_voltage_under_load(kit, pv_w, restarts):
    village = star(2)
    flows = step(dead(village, kit, kit), command(village), conditions(village, pv_w, 4, 10), ISLAND)
    assert flows.household_v.all() == restarts
    assert restarts or flows.pv_w.sum() == flows.critical_w.sum() == 0


def test_a_live_feeder_sags_on_the_sun_that_would_not_restart_it():
    village = star(2)
    flows = step(Plant(village, np.full(2, 0.2), 60), command(village), conditions(village, 3, 4), ISLAND)
    assert flows.critical_w == pytest.approx(3)


@pytest.mark.parametrize(("faults", "pv_w"), [(Faults(), 0), (ISLAND, np.array([60, 0]))])
def test_one_household_behind_a_hopeless_line_keeps_nobody_else_dark(faults, pv_w):
    village = village_on(Feeder.from_lines(48.0, [("busbar", "h1", 1), ("busbar", "h2", 200)], ["h1", "h2"]))
    flows = step(dead(village), command(village), conditions(village, pv_w, 4), faults)
    assert flows.critical_unserved_w[0] == 0 < flows.critical_unserved_w[1]
