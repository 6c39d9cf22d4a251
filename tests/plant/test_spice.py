"""The averaged model against ngspice, on the netlist that a run exports."""

import numpy as np
import pytest
from disturbances import DOWN, UP, event_in, extremes_v, in_ngspice, needs_ngspice, player_of, village_of

from plant.kit import Dynamics, Kit
from plant.signals import Faults
from plant.transient.player import Player

pytestmark = needs_ngspice


@pytest.mark.parametrize(("dynamics", "stable"), [((2200, 1, 2), True), ((470, 1, 10), False)])
@pytest.mark.parametrize("layout", ["star", "chain", "ring"])
def test_ngspice_agrees_on_the_loss_of_the_grid(layout, dynamics, stable, tmp_path):
    village = village_of(layout)
    transient = player_of(village, *dynamics).play(event_in(village))
    assert transient.settled.all() == stable
    assert in_ngspice(village, transient, tmp_path) == pytest.approx(extremes_v(transient), abs=0.02)


@pytest.mark.parametrize(
    ("before", "after", "mh_per_km"),
    [(DOWN, UP, 1.0), (UP, Faults(True, frozenset({0}), lines=frozenset({1, 2, 3, 6})), 0.0)],
)
def test_and_on_a_mesh_of_unlike_kits_whose_names_look_like_spice(before, after, mh_per_km, tmp_path):
    battery_wh = np.array([60.0, 60.0, 0.0, 60.0])
    village = village_of(
        "mesh",
        households=("a\n.end", "b\\", "0", "c; $ {x} .control"),
        battery_wh=battery_wh,
        battery_rating_w=battery_wh / 3,
        port_efficiency=0.93,
        converter_w=np.full(4, 14.0),
    )
    kits = [
        Kit(dynamics=Dynamics(2200, 0, 0)),
        Kit(dynamics=Dynamics(2200, 1, 3), battery=((44, 1), (47.5, 0), (48.5, 0), (51, -1))),
        Kit(),
        Kit(dynamics=Dynamics(3300, 0, 1)),
    ]
    event = event_in(village, before, after, pv_w=np.array([0, 25.0, 0, 5.0]))
    transient = Player(village, kits, 60, mh_per_km, 40.0).play(event)
    assert np.ptp(extremes_v(transient), axis=0).max() > 0.2
    assert in_ngspice(village, transient, tmp_path) == pytest.approx(extremes_v(transient), abs=0.02)
