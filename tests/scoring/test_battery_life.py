"""Battery life against known points of its two models."""

import numpy as np
import pytest

from feederlab.scoring.battery_life import CHEMISTRIES, Duty


def life_years(chemistry, day, temp_c, days=45):
    duty = Duty(CHEMISTRIES[chemistry], day[-1:], 0.25)
    for soc in np.tile(day, days):
        duty.add(np.array([soc]), temp_c)
    return duty.life_years()[0]


def cycle(depth):
    """Four hours down, eight at rest, four up and eight full."""
    return np.interp(np.arange(1, 97), [0, 16, 48, 64], [1, 1 - depth, 1 - depth, 1])


@pytest.mark.parametrize(("depth", "cycles"), [(0.3, 1500), (0.5, 600), (0.8, 400)])
def test_lead_acid_lasts_the_cycles_of_its_datasheet(depth, cycles):
    assert life_years("lead_acid", cycle(depth), 20) * 365.25 == pytest.approx(cycles)


@pytest.mark.parametrize(("temp_c", "years"), [(30, 4), (40, 2)])
def test_lead_acid_on_float_lasts_the_years_of_its_datasheet(temp_c, years):
    assert life_years("lead_acid", np.ones(96), temp_c) == pytest.approx(years)


def test_lifepo4_agrees_with_the_authors_own_implementation():
    """SimSES's two Naumann models, stepped through this duty day by day, reach 80 % after 6.35 years."""
    assert life_years("lifepo4", cycle(0.8), 30) == pytest.approx(6.35, abs=0.01)


def test_lifepo4_in_storage_follows_the_published_calendar_rate():
    """At 25 °C and half charge it loses 0.0012571 × 0.60225 % per √s."""
    assert life_years("lifepo4", np.full(96, 0.5), 25) == pytest.approx(22.11, abs=0.01)


def test_small_cycles_inside_a_large_one_are_counted():
    rippled = cycle(0.5) - 0.1 * (np.arange(96) % 8 == 0) * (np.arange(96) > 64)
    assert 1 / (life_years("lead_acid", rippled, 20) * 365.25) == pytest.approx(1 / 600 + 3 * 0.1 / 450)


@pytest.mark.parametrize("shift", [8, 30, 56])
def test_the_life_does_not_depend_on_where_in_its_cycle_a_run_starts(shift):
    assert life_years("lead_acid", np.roll(cycle(0.5), -shift), 20, days=1) * 365.25 == pytest.approx(600)
