"""What a user's class can be given, and what it can borrow of ours."""

import runpy

import numpy as np
import pandas as pd
import pytest
from commands import cli
from outsiders import BLACKOUT, Keep
from pandas.testing import assert_frame_equal
from support import ROOT, run

import feederlab
from controllers.planning.ambiguity import safety_factor
from feederlab import DRJCC, InputError, Plan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WASSERSTEIN = ROOT / "docs/examples/wasserstein.py"


@pytest.mark.parametrize("objective", ["paper", "bill"])
def test_the_public_class_is_the_built_in_controller(objective):
    changes = BLACKOUT | {"controller.objective": objective, "controller.reliability": 0.9}
    assert_frame_equal(run(changes, controller=DRJCC).households, run(changes).households, check_exact=True)


def test_a_users_margin_takes_the_place_of_ours():
    def moments(seen, risk):
        return seen.error_mean_w + safety_factor("moments", risk) * seen.error_std_w

    theirs = run(controller=DRJCC(moments)).households
    assert_frame_equal(theirs, run({"controller.ambiguity": "moments"}).households, check_exact=True)
    assert not theirs.equals(run().households)


@pytest.mark.parametrize("objective", ["paper", "bill"])
def test_a_margin_that_is_no_number_falls_back_and_says_why(objective):
    result = run({"controller.objective": objective}, controller=DRJCC(lambda seen, risk: [1, 2]))
    assert result["controller.fallbacks"] == 96
    assert result.events.detail.str.contains(r"margin has shape \(2,\)").any()


def test_a_wider_wasserstein_ball_holds_more_reserve():
    example = runpy.run_path(str(WASSERSTEIN))["Wasserstein"]
    narrow, wide = (run({"controller.options.radius": each}, controller=example) for each in (0.0, 0.05))
    assert narrow["controller.fallbacks"] == wide["controller.fallbacks"] == 0
    assert 0 < 1.1 * narrow.households.reserve_w.sum() < wide.households.reserve_w.sum()


class Watching:
    def __init__(self):
        self.shown = []

    def plan(self, seen):
        self.shown.append(seen)
        return Plan(0.0)


def test_a_users_forecast_is_the_one_shown_and_it_is_shown_no_future():
    class Dim(Watching):
        def forecast_sun(self, past_sun_pu, past_clear_sky_pu, clear_sky_pu):
            assert past_sun_pu.base is None
            self.last_past_pu = past_sun_pu
            return 0.25 * clear_sky_pu

    dim = Dim()
    assert "forecast_sun" in run(controller=dim)["controller.forecaster"]
    noon = dim.shown[48]
    assert noon.pv_w[0] == pytest.approx(0.25 * noon.clear_sky_pu[0] * noon.village.pv_rated_w, rel=0.05)
    assert noon.error_mean_w[0] < -0.1 * noon.pv_w[0].sum()  # its errors are measured: it is too low
    assert np.array_equal(dim.last_past_pu, dim.shown[-1].past_sun_pu)


def test_a_forecast_that_fails_is_replaced_and_noted():
    class Broken(Watching):
        def forecast_sun(self, *_):
            return 1 / 0

    assert any("ZeroDivisionError" in note for note in run(controller=Broken)["notes"])


def test_measured_voltages_and_loads_are_those_of_the_last_interval():
    result = run({"step.plant_s": 900, "feeder.layout": "chain"}, controller=(watching := Watching()))
    assert watching.shown[0].last_voltage_v is watching.shown[0].last_load_w is None
    seen = watching.shown[80]
    rows = result.households[result.households.time == result.intervals.time[79]]
    assert seen.last_voltage_v == pytest.approx(48 * rows.v_pu, abs=1e-3)
    assert seen.last_load_w == pytest.approx(rows.critical_w + rows.flexible_w, abs=1e-3)
    feeder = seen.village.feeder
    assert len(feeder.line_ids) == len(feeder.line_ends) == len(feeder.line_ohm) == len(feeder.buses) - 1
    with pytest.raises(ValueError, match="read-only"):
        feeder.line_ohm[0] = 0


def test_an_option_that_the_class_lacks_is_refused_with_the_right_one():
    with pytest.raises(InputError, match=r"controller\.options\.keep_sok.*keep_soc"):
        run({"controller.options.keep_sok": 1}, controller=Keep)


def test_options_that_nothing_reads_are_noted():
    assert any("controller.options" in note for note in run({"controller.options.radius": 1})["notes"])


OWN = """
from level import LEVEL
from feederlab import Plan

class Mine:
    def __init__(self{parameters}):
        self.allowed = {allowed}

    def plan(self, seen):
        return Plan(0.0, flexible_allowed=self.allowed)
"""


def own_file(folder, level, parameters="", allowed="LEVEL"):
    folder.mkdir()
    (folder / "level.py").write_text(f"LEVEL = {level}")
    (folder / "mine.py").write_text(OWN.format(parameters=parameters, allowed=allowed))
    return f"{folder / 'mine.py'}:Mine"


def test_compare_takes_several_even_of_one_name_and_gives_each_its_options(tmp_path):
    first = own_file(tmp_path / "a", 0)
    second = own_file(tmp_path / "b", 1, ", times=0", "LEVEL * times")
    done = cli(
        *("compare", "village", "--set", "days=1", "--only", "rule", "--out", tmp_path / "out"),
        *("--controller", first, "--controller", second, "--controller", "backup"),
        *("--set", "controller.options.times=0.5"),
    )
    assert done.returncode == 0, done.stderr
    served = pd.read_csv(tmp_path / "out/compare.csv").set_index("controller")["service.served"]
    assert list(served.index) == ["rule", "mine.py:Mine", "mine.py:Mine (2)", "backup"]
    assert served["mine.py:Mine"] < served["mine.py:Mine (2)"] < served["backup"]


def test_a_run_refuses_a_second_controller():
    done = cli("run", "village", "--controller", "rule", "--controller", "backup")
    assert (done.returncode, "feederlab compare" in done.stderr) == (2, True)


def test_options_are_swept(tmp_path):
    mine = own_file(tmp_path / "a", 1, ", times=0", "times")
    table = feederlab.sweep(
        feederlab.load(None, {"days": 1}), vary={"controller.options.times": [0.2, 1]}, controller=mine
    )
    assert table["service.served"].diff().iloc[1] > 0.1


def test_an_entrant_of_compare_can_be_run_by_its_name():
    assert run(controller="bill")["bill.total"] == run({"controller.objective": "bill"})["bill.total"]
