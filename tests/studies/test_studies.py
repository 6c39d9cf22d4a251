"""Drills and comparisons."""

import threading

import pandas as pd
import pytest
from commands import cli
from support import ROOT, run

import feederlab
from feederlab.studies.drill import prepare_drill, run_drill


def drill(folder, changes, hours, every_h, controller=None):
    run_drill(
        prepare_drill(feederlab.load("village", changes), controller, hours, every_h),
        folder,
        lambda done: None,
    )
    return pd.read_csv(folder / "drill.csv")


@pytest.mark.parametrize("ambiguity", ["unimodal", "calibrated"])
def test_a_drill_agrees_with_plain_runs_and_leaves_the_undisturbed_one_alone(tmp_path, ambiguity):
    changes = {
        "days": 1,
        "battery.capacity_wh": 25,
        "controller": {"ride_through_h": 0, "ambiguity": ambiguity},
    }
    rows = drill(tmp_path, changes, hours=9.1, every_h=10)
    assert list(rows.columns[:5]) == [
        "start",
        "hours",
        "critical_unserved_wh",
        "flexible_unserved_wh",
        "survived_h",
    ]
    assert rows.critical_unserved_wh.max() > 1
    for row in rows[1:].itertuples():
        plain = run({**changes, "days": 2, "outages": [{"start": row.start, "hours": 9.1}]})
        assert row.critical_unserved_wh == pytest.approx(plain["service.critical_unserved_wh"], abs=1e-5)
        assert row.flexible_unserved_wh == pytest.approx(plain["service.flexible_unserved_wh"], abs=1e-5)
        assert (row.survived_h < 9.1) == (row.critical_unserved_wh > 0)
    pd.testing.assert_frame_equal(
        feederlab.Result(tmp_path).intervals, run(changes).intervals, check_exact=True
    )
    assert len(pd.read_csv(tmp_path / "drill_households.csv")) == 30


def test_the_ride_through_floor_keeps_the_lights_on_where_no_floor_does_not(tmp_path):
    lost_wh = {}
    for hours in (0, 12):
        (folder := tmp_path / str(hours)).mkdir()
        changes = {"days": 1, "controller.ride_through_h": hours, "pv.rated_w": 15, "step.control_s": 1800}
        lost_wh[hours] = drill(folder, changes, hours=12, every_h=3).critical_unserved_wh.max()
    assert lost_wh[0] > lost_wh[12] == 0


def test_a_drill_answers_expect_with_its_worst_start(tmp_path):
    settings = ["days=1", "controller.ride_through_h=0", "expect.service.critical_unserved_wh.max=0"]
    words = [word for setting in settings for word in ("--set", setting)]
    done = cli(
        "drill", "village", "--hours", 12, "--every-h", 10, "--controller", "rule", "--out", tmp_path, *words
    )
    assert done.returncode == 1
    assert "lights went out in 1 of 3" in done.stdout


def test_a_drill_refuses_what_it_cannot_do(tmp_path):
    class Locked:
        def __init__(self):
            self.lock = threading.Lock()

        def plan(self, seen):
            return feederlab.Plan(0)

    with pytest.raises(feederlab.InputError, match=r"multiple of 0\.25"):
        drill(tmp_path, {}, hours=4, every_h=0.1)
    with pytest.raises(feederlab.InputError, match="__deepcopy__"):
        drill(tmp_path, {}, hours=4, every_h=1, controller=Locked)


@pytest.mark.slow
def test_compare_runs_every_controller_on_the_same_weather(tmp_path):
    own = f"{ROOT / 'docs/examples/cautious.py'}:Cautious"
    small = ["--set", "days=1", "--set", "feeder.households=3", "--set", "step.control_s=1800"]
    done = cli("compare", "village", *small, "--controller", own, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "compare.csv", index_col="controller")
    assert (
        " ".join(table.index)
        == "rule backup mpc drjcc calibrated bill single bonferroni evolutionary oracle paper-oracle "
        "cautious.py:Cautious"
    )
    assert table["reliability.delivered_daylight"].mpc < table["reliability.delivered_daylight"].drjcc
    assert table["cost.total"].mpc < table["cost.total"].drjcc < table["cost.total"].bonferroni
    suns = [pd.read_csv(path).pv_available_w.round(4) for path in tmp_path.glob("runs/*/intervals.csv")]
    assert len(suns) == 12
    assert all(sun.equals(suns[0]) for sun in suns)
