"""The search for a cure."""

import json

import numpy as np
import pytest
from commands import cli

import feederlab
from feederlab.results.improvement import improvement_lines
from feederlab.setup.prepare import prepare
from feederlab.studies.improve.cures import Change, Refit
from feederlab.studies.improve.search import FACTORS

pytestmark = pytest.mark.filterwarnings("ignore::feederlab.Note")

# Rules keep no schedule, so next to no firmness is promised.
SMALL = {
    "days": 1,
    "step": {"control_s": 3600, "plant_s": 900},
    "feeder.households": 3,
    "controller": {"name": "local", "reliability": 0.01, "ambiguity": "moments"},
}


def improve(changes, out):
    rows = feederlab.improve(feederlab.load(None, SMALL | changes), out)
    return rows, feederlab.Result(out).summary


def test_a_setting_that_will_do_is_preferred_to_any_equipment_and_the_search_resumes(tmp_path):
    changes = {
        "controller.name": "backup",
        "controller.keep_soc": 0.5,
        "controller.cut_soc": 0.2,
        "targets.served": 0.5,
        "battery.capacity_wh": 40,
        "outages": [{"day": 1, "at": "16:00", "hours": 8}],
    }
    rows, summary = improve(changes, tmp_path)
    assert not rows.keeps_targets[0]
    assert all(key.startswith("controller.") for text in rows.changes for key in json.loads(text))
    assert feederlab.run(tmp_path / "improved.yaml")["service.kept"]
    assert summary["best"]["all"]["cost_per_year"] == rows.cost_per_year[rows.keeps_targets].min()

    (tmp_path / "runs" / rows.run[1] / "summary.json").unlink()
    again, summary = improve(changes, tmp_path)
    assert again.equals(rows) and summary["resumed"] == len(rows) - 1
    with pytest.raises(feederlab.InputError, match="already holds"):
        improve(changes | {"seed": 2}, tmp_path)


@pytest.mark.slow
def test_two_weaknesses_get_both_their_cures_each_as_small_as_will_do(tmp_path):
    homes = [{}, {"id": "shop", "converter_w": 6}, {}]
    changes = {"feeder.households": homes, "battery.capacity_wh": 0, "grid.rating_w_per_household": 6}
    _, summary = improve(changes | {"targets.served": 0.99}, tmp_path)
    best, improved = summary["best"]["all"], feederlab.load(tmp_path / "improved.yaml")
    assert set(best["changes"]) == {"feeder.households.1.converter_w", "grid.rating_w_per_household"}
    assert feederlab.run(improved)["service.kept"]
    for key, watts in best["changes"].items():
        less_w = 6 * max(factor for factor in FACTORS if 6 * factor < watts - 1e-6)
        assert not feederlab.run(improved.changed({key: less_w}))["service.kept"]
    assert (
        "leaves out the household converters and grid converter" in dict(improvement_lines(summary))["Cost"]
    )


def test_a_larger_batterys_starting_charge_is_no_cure_and_each_target_gets_its_best(tmp_path):
    night = {"kind": "panel_failure", "day": 1}
    changes = {"feeder.households": 1, "grid.connected": False, "events": [night], "battery.capacity_wh": 200}
    rows, summary = improve(changes, tmp_path)
    assert rows["service.kept"].any() and not rows.keeps_targets.any()
    assert not (tmp_path / "improved.yaml").exists()
    assert {path.name for path in tmp_path.glob("best_*.yaml")} == {"best_lit.yaml", "best_served.yaml"}
    assert dict(improvement_lines(summary))["Verdict"].startswith("targets missed with each")
    assert "kept on the starting charge alone" in (tmp_path / "report.html").read_text()


def test_a_scenario_that_keeps_its_targets_is_left_alone(tmp_path):
    words = [word for key, value in SMALL.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    done = cli("improve", "village", *words, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "nothing needs to change" in done.stdout
    assert (tmp_path / "improved.yaml").read_text() == (tmp_path / "scenario.yaml").read_text()


def test_a_design_changes_what_it_says_and_nothing_else():
    homes = [{"battery_wh": 10}, {}, {}, {}]
    before = prepare(feederlab.load(None, SMALL | {"feeder": {"households": homes, "layout": "chain"}}))
    design = (
        Change("lines", 2, ("h2",)),
        Change("panels", 1.5),
        Change("storage", 2),
        Change("storage", 1.5, ("h3",)),
    )
    refit = Refit(before, design)
    after = prepare(before.scenario.changed(refit.changes))
    old, new = before.village, after.village
    assert new.battery_wh.tolist() == [20, 120, 180, 120]
    np.testing.assert_allclose(new.pv_rated_w, 1.5 * old.pv_rated_w)
    np.testing.assert_allclose(old.feeder.line_ohm / new.feeder.line_ohm, [2, 2, 1, 1])
    assert new.feeder.line_ids == old.feeder.line_ids and after.caveats() == before.caveats()
    assert refit.words[:2] == [
        "battery capacity from 190 to 380 Wh in all",
        "battery capacity at h3 from 120 to 180 Wh",
    ]
    assert list(refit.unpriced) == ["lines"]
