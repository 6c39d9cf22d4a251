"""The curve of a kit that answers the bus voltage."""

import numpy as np
import pytest
from logged_kits import DAY, DROOP, Kit, assert_near, by_voltage, held, log_of

from feederlab import load
from feederlab.fitting import Hints, fit_log
from feederlab.setup.prepare import prepare

SWEEP_V = np.r_[np.arange(44, 52, 0.1), np.arange(52, 44, -0.1)]


def worst_miss(fitted, law):
    volts = np.linspace(44.5, 52, 300)
    found, true = (np.interp(volts, *zip(*points, strict=True)) for points in (fitted.curve, law))
    return np.abs(found - true).max()


@pytest.mark.parametrize("gauge", [True, False])
def test_a_characterisation_gives_a_file_that_a_scenario_loads(fit, tmp_path, gauge):
    kit = Kit(empty=0.2)
    log = log_of(kit, bus_v=np.r_[by_voltage(), held([(3, 52), (3, 43)])]).assign(asked_w=np.nan)
    fitted = fit(log if gauge else log.assign(soc=np.nan), soc_min=0.2, soc_max=1)
    assert_near(fitted, kit)
    assert len(fitted.curve) == 4
    assert worst_miss(fitted, DROOP) < 0.02
    assert [share for _, share in fitted.curve[1:3]] == [0, 0]
    (tmp_path / "village.yaml").write_text("days: 1\nkit: kit.yaml")
    scenario = load(tmp_path / "village.yaml")
    assert list(scenario.kit.curves.battery) == fitted.curve
    prepare(scenario)


@pytest.mark.parametrize(
    ("soc_error", "efficiencies"), [(0.06, (0.84, 0.84, 0.89, 0.94)), (0, (0.8, 0.92, 0.94, 0.92))]
)
def test_rests_when_full_tell_standby_from_poor_efficiency(fit, soc_error, efficiencies):
    kit = Kit(empty=0.2, soc_error=soc_error)
    kit.efficiency = lambda share: np.interp(share, [0.05, 0.2, 0.5, 1], efficiencies)
    fitted = fit(log_of(kit, bus_v=np.r_[by_voltage(), held([(3, 52), (2, 48), (3, 43)])]))
    assert fitted.standby_w.value == pytest.approx(0.4, abs=0.1)
    for share, there in fitted.efficiency:
        assert there.value == pytest.approx(kit.efficiency(share), abs=0.02)


def test_rows_in_which_the_battery_is_empty_or_full_do_not_flatten_the_curve(fit):
    bus_v = 48 + 4.5 * np.sin(np.arange(2880) / 229) + np.random.default_rng(1).normal(0, 0.3, 2880)
    log = log_of(Kit(empty=0.2), bus_v=bus_v)
    assert (log.battery_w.abs() < 0.5).mean() > 0.6
    assert worst_miss(fit(log), DROOP) < 0.02


def test_a_kit_that_cuts_off_lower_than_the_scenario_keeps_its_usable_energy(fit):
    log = log_of(Kit(empty=0.05), bus_v=np.r_[by_voltage(), held([(4, 52), (4, 43)])])
    fitted = fit(log, soc_min=0.2, soc_max=1)
    assert fitted.capacity.value * 60 * 0.8 == pytest.approx(48 * 0.95, rel=0.01)
    assert "true charge of 5%" in fitted.notes[0]


def test_a_plain_droop_needs_the_users_word_or_a_characterisation(fit, tmp_path):
    law = ((43, 1), (53, -1))
    log = log_of(Kit(law=law), bus_v=SWEEP_V)
    assert "--own-law" in fit(log).untold["curves.battery"]
    fitted = fit(log, hints=Hints(own_law=True))
    assert worst_miss(fitted, law) < 0.02
    assert "nothing below" in fitted.notes[0]
    assert not fit(log.assign(asked_w=np.nan)).curve
    assert fit_log(tmp_path, tmp_path / "folder.yaml", 60, 20).curve == fitted.curve


def test_without_a_gauge_a_reversed_sign_is_named_and_not_guessed(fit):
    log = log_of(Kit(), bus_v=SWEEP_V).drop(columns="soc")
    assert "--reverse-sign" in fit(log.assign(battery_w=-log.battery_w)).untold["curves.battery"]


@pytest.mark.parametrize("volts_when_full", [0.1, 1, 4])
def test_a_sagging_battery_has_no_curve(fit, volts_when_full):
    log = log_of(Kit(), held(DAY)).drop(columns="asked_w")
    noise_v = np.random.default_rng(0).normal(0, 0.02, len(log))
    assert not fit(log.assign(bus_v=50 + volts_when_full * log.soc - 0.12 * log.battery_w + noise_v)).curve


def test_a_kit_that_follows_setpoints_has_no_curve(fit):
    log = log_of(Kit(), bus_v=SWEEP_V)
    assert fit(log).curve
    assert "follows asked_w" in fit(log.assign(asked_w=log.battery_w.round())).untold["curves.battery"]


def test_half_a_curve_is_not_written(fit):
    assert "both charging and" in fit(log_of(Kit(), bus_v=SWEEP_V[:45])).untold["curves.battery"]
