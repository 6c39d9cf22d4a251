import random
from dataclasses import replace

import numpy as np
import pytest

from hil.emulator.storage import CUT_OFF_V, NOMINAL_V, CellStorage, Imperfections, Nameplate, _on_curve

FLAWS = Imperfections(0.97, 0.05, 1.25, 0.02, 0.0, 0.0)


def pack(soc, health=1.0, **changes):
    storage = CellStorage(Nameplate(60, 20, soc, 0.95), replace(FLAWS, **changes), random.Random(1))
    storage.health = health
    return storage


def energy_wh(storage, asked_w, hours, dt_s=60):
    return sum(storage.advance(asked_w, dt_s) for _ in range(round(hours * 3600 / dt_s))) * dt_s / 3600


def test_a_lossless_pack_holds_about_its_rated_energy():
    assert energy_wh(pack(1, converter_efficiency=1, standby_w=0, sag=1e-9), 6, 12) == pytest.approx(
        60, rel=0.05
    )


@pytest.mark.parametrize("dt_s", [1, 60, 900])
def test_a_cycle_loses_what_the_converter_and_the_resistance_take(dt_s):
    storage = pack(0.3)
    put_wh = -energy_wh(storage, -10, 2, dt_s)
    got_wh = 0.0
    while storage.soc > 0.3:
        got_wh += storage.advance(10, 10) / 360
    # Twice 97 %, twice 0.5 % for standby and twice 0.33 % in the resistance.
    assert got_wh / put_wh == pytest.approx(0.925, abs=0.005)


def test_discharge_ends_at_the_cut_off_and_says_so():
    storage = pack(0.2)
    energy_wh(storage, 20, 2)
    readings = storage.readings(storage.advance(20, 60))
    assert (readings["battery_w"], readings["max_discharge_w"]) == (0, 0)
    assert readings["battery_v"] == pytest.approx(CUT_OFF_V, abs=0.01)
    assert storage.soc > 0


def test_charging_tapers_and_never_overfills():
    storage = pack(0.95)
    powers_w = [-storage.advance(-20, 60) for _ in range(60)]
    assert powers_w[0] == pytest.approx(20)
    assert [watts for watts in powers_w if 1 < watts < 19]
    assert powers_w[-1] == pytest.approx(0.05 / 0.97)  # the standby draw alone
    assert 0.995 < storage.soc <= 1


def test_the_current_limit_caps_the_power():
    assert pack(0.5, current_limit=0.5).advance(20, 60) == pytest.approx(10 * 0.97, rel=0.02)


def test_a_faded_pack_gives_less_and_sags_more():
    assert energy_wh(pack(1, 0.5), 10, 8) / energy_wh(pack(1), 10, 8) == pytest.approx(0.5, abs=0.01)
    worn, new = pack(0.5, 0.5), pack(0.5)
    worn_v, new_v = (s.readings(s.advance(20, 1))["battery_v"] for s in (worn, new))
    assert new_v - worn_v == pytest.approx(0.02 * NOMINAL_V / 3, rel=0.1)


def test_noise_is_drawn_once_a_step():
    storage = pack(0.5, noise_w=0.1)
    first, again = (storage.readings(w)["battery_w"] for w in [storage.advance(5, 60)] * 2)
    assert first == again != 5
    assert storage.readings(storage.advance(5, 60))["battery_w"] != first


def test_a_curve_is_read_as_numpy_reads_it():
    chance = random.Random(1)
    for _ in range(100):
        xs, ys = sorted(chance.uniform(0, 1) for _ in range(9)), [chance.uniform(2, 4) for _ in range(9)]
        points = [-1.0, 2.0, *xs, *(chance.uniform(0, 1) for _ in range(20))]
        assert [_on_curve(x, xs, ys) for x in points] == pytest.approx(np.interp(points, xs, ys), rel=1e-12)
