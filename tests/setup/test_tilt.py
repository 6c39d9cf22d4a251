"""Tilted panels."""

import numpy as np
import pytest
from support import run

from feederlab import Plan, load
from feederlab.setup.prepare import prepare

NORTH = {"site": {"latitude": 40, "longitude": 0}, "start": "2026-12-15", "controller.name": "rule"}


@pytest.mark.parametrize(("latitude", "start"), [(40, "2026-12-15"), (-40, "2026-06-15")])
def test_a_panel_tilted_to_the_equator_gains_in_winter(latitude, start):
    winter = NORTH | {"site.latitude": latitude, "start": start}
    flat, tilted = (run(winter | {"pv.tilt_deg": tilt})["energy.pv_available_wh"] for tilt in (0, 45))
    assert 1.4 < tilted / flat < 2.3


@pytest.mark.parametrize(
    ("latitude", "azimuth", "noted"),
    [(-34, 180, True), (40, 350, True), (40, 90, False), (-34, 0, False), (2, 0, False)],
)
def test_panels_that_face_the_pole_get_a_note(latitude, azimuth, noted):
    roofs = [{}, {"tilt_deg": 30, "azimuth_deg": azimuth}]
    notes = prepare(load(None, NORTH | {"site.latitude": latitude, "feeder.households": roofs})).notes
    assert any("pole" in note for note in notes) is noted


def test_east_and_west_roofs_peak_at_their_own_times_and_are_forecast_so():
    forecasts = []

    class Watcher:
        def plan(self, seen):
            forecasts.append(seen.pv_w)
            return Plan(0.0)

    roofs = [{"pv_w": 30, "tilt_deg": 50, "azimuth_deg": azimuth} for azimuth in (90, 270)]
    homes = run({"feeder.households": roofs}, controller=Watcher).households
    for pv_w in (homes.pv_available_w.to_numpy().reshape(96, 2), forecasts[0]):
        east_h, west_h = np.arange(96) @ pv_w / pv_w.sum(axis=0) / 4
        assert east_h < 11.7 and west_h > 13.2
