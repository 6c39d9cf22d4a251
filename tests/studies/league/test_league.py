"""The league from end to end, on one small case of real runs."""

import json
import shlex
import shutil
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest
from reports import Report
from typer.testing import CliRunner

import feederlab
from feederlab.cli import app
from feederlab.report import write_report
from feederlab.results.league import league_lines
from feederlab.studies.league import play
from feederlab.studies.league.standings import Standings

CASE, SEEDS = "league-long-tail-v1", 6
SMALL = {
    "days": 1,
    "step": {"control_s": 3600, "plant_s": 3600},
    "feeder.households": 2,
    "weather": {"clouds": False},
    "loads": {},
    "outages": [{"day": 1, "at": "17:00", "hours": 5}],
}
OWN = """
import os
from feederlab import Plan

class Mean:
    def __init__(self, allowed=1.0):
        self.allowed = allowed

    def plan(self, seen):
        return Plan(battery_w=0.0, flexible_allowed=self.allowed)

class Typo:
    def plan(self, seen):
        return seen.sock

class Fragile(Mean):
    def __init__(self):
        super().__init__()
        if os.path.exists(os.environ["BREAK"]):
            raise RuntimeError("no licence")
"""
TWIN = """
import json, sys
allowed = json.loads(input())["options"]["allowed"]
print('{"fields": ["grid_up"]}', flush=True)
for line in sys.stdin:
    plan = {"battery_w": 0.0, "flexible_allowed": allowed}
    print(json.dumps({"n": json.loads(line)["n"], "plan": plan}), flush=True)
"""


@pytest.fixture(scope="module", autouse=True)
def small_case():
    """Two households for a day, with no past weather to train on."""
    draws = [draw.changed(SMALL) for draw in play.scoring_draws(CASE)[:SEEDS]]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(play, "CASES", [CASE])
        patch.setattr(play, "scoring_draws", lambda case: draws)
        patch.setattr("feederlab.setup.prepare.YEAR_DAYS", 2)
        yield


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "<b>$a$.py").write_text(OWN)
    (folder / "twin.py").write_text(TWIN)
    return f"{folder}/<b>$a$.py", f"exec:{shlex.join([sys.executable, str(folder / 'twin.py')])}"


def league(folder, *controllers, more=()):
    words = [word for controller in controllers for word in ("--controller", controller)]
    done = CliRunner().invoke(app, ["league", *words, "--jobs", "1", "--out", str(folder), *more])
    if isinstance(done.exception, feederlab.InputError):
        raise done.exception
    return done.exit_code, " ".join(done.stdout.split()), json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def played(tmp_path_factory, own):
    """A quick league, which the whole one then resumes with a second entrant."""
    folder, options = tmp_path_factory.mktemp("league"), ["--set", "controller.options.allowed=0.1"]
    assert league(folder, f"{own[0]}:Mean", more=["--quick", *options])[0] == 0
    return folder, *league(folder, f"{own[0]}:Mean", own[1], more=options)


@pytest.mark.filterwarnings("ignore::feederlab.Note")
def test_scores_run_from_backup_to_the_oracle_and_earlier_runs_are_kept(played):
    folder, status, said, _ = played
    assert status == 0 and "24 of 24 runs, 3 of them from before" in said
    table = pd.read_csv(folder / "league.csv")
    assert list(table)[:5] == ["controller", "case", "seed", "bill", "score"]
    bill, score = (table.pivot(index="seed", columns="controller", values=key) for key in ("bill", "score"))
    assert list(bill.index) == list(range(2000, 2000 + SEEDS))
    expected = bill.rsub(bill["backup"], axis=0) / (bill["backup"] - bill["oracle"]).mean()
    pd.testing.assert_frame_equal(score, expected, check_names=False, atol=1e-3, rtol=1e-3)
    assert (score["backup"] == 0).all() and score["oracle"].mean() == pytest.approx(1, abs=1e-5)
    again = feederlab.run(play.scoring_draws(CASE)[2], controller="oracle")
    assert again["bill.total"] == pytest.approx(bill["oracle"][2002], abs=1e-6)


def test_twins_show_no_clear_difference_and_a_mean_controller_does(played, own):
    _, _, said, summary = played
    found = {
        (pair["first"], pair["second"]): pair for pair in summary["differences"] if pair["case"] == "all"
    }
    twins, behind = found["<b>$a$.py:Mean", own[1]], found["backup", own[1]]
    assert (twins["difference"], twins["clear"]) == (0, False)
    assert behind["clear"] and 0 < behind["low"] < behind["difference"] < behind["high"]
    assert "0.00 0.00 to 0.00 no clear difference" in said and "backup clearly has the best score" in said
    (mean,) = (s for s in summary["scores"] if (s["controller"], s["case"]) == (own[1], "all"))
    assert mean["kept"] == 0 and mean["service.served"] < 0.6  # so the option reached it


def test_the_report_and_its_figures_are_built_from_the_summary_and_keep_names_as_text(played, tmp_path):
    shutil.copy(played[0] / "summary.json", tmp_path)
    report = Report(write_report(tmp_path))
    assert [row[:2] for row in report.table("scores")[:2]] == [["oracle", "1.00"], ["backup", "0.00"]]
    assert report.table("differences")[-1][-1] == "no clear difference"
    assert report.table("cases")[0][2] == "synthetic" and "<b>$a$" not in report.body
    assert len(report.charts) == 2
    for name in ("league_scores.svg", "league_differences.svg"):
        assert "<b>$a$.py:Mean" in "".join(ElementTree.parse(tmp_path / name).getroot().itertext())
        assert (tmp_path / name).read_text() == (played[0] / name).read_text()


def test_other_entrants_do_not_replace_a_result_unasked(played):
    with pytest.raises(feederlab.InputError, match="--overwrite"):
        league(played[0], "rule")


def test_fallbacks_and_crashes_are_shown_and_a_failed_run_is_tried_again(tmp_path, own, monkeypatch):
    broken, entrants = tmp_path / "broken", [f"{own[0]}:Typo", f"{own[0]}:Fragile"]
    monkeypatch.setenv("BREAK", str(broken))
    plan = play.prepare_league(entrants, True, {})
    broken.touch()
    play.run_league(plan, tmp_path, 1, None, lambda done: None)
    report = Report(write_report(tmp_path))
    assert (
        "Fragile in 1 of its 1 run" in report.top
        and "no licence" in report.top
        and "No verdict" in report.top
    )
    assert (
        "counts 24 decisions by a fallback, and is credited to nobody" in report.top and "sock" in report.top
    )
    assert report.table("scores")[-1][:2] == ["<b>$a$.py:Fragile", "failed"]
    assert list(pd.read_csv(tmp_path / "league.csv")["status"]) == ["ok", "ok", "ok", "failed"]
    broken.unlink()
    with pytest.warns(feederlab.Note, match="Typo counts 24 decisions"):
        frame = feederlab.league(entrants, tmp_path, quick=True)
    assert frame["score"].notna().all() and frame.attrs["scores"][0]["controller"] == "oracle"
    assert feederlab.Result(tmp_path)["resumed"] == 3


def standings_of(bills, own_share=1.0):
    """`bills` gives each entrant's by seed, with None for a run that failed."""
    service = dict.fromkeys(
        ("service.lit", "service.served", "service.firm", "service.steady", "service.kept"), 1
    )
    rows = [
        {
            "controller": name,
            "case": CASE,
            "seed": seed,
            "run": f"{name}{seed}",
            "bill": bill,
            "error": "boom",
        }
        | {"status": "ok" if bill else "failed", "controller.fallbacks": 0, **service}
        | {"controller.own_share": own_share if name == "a" else 1.0}
        for name, own in ({"backup": [3] * 8, "oracle": [1] * 8} | bills).items()
        for seed, bill in enumerate(own)
    ]
    standings = Standings(rows)
    return {"runs": rows, "scores": standings.scores(), "differences": standings.differences()}


@pytest.mark.parametrize(
    ("bills", "own_share", "verdict"),
    [
        (
            {"a": [2] * 8, "b": [2.1] * 8},
            1,
            "the controller a clearly has the best score, 0.50; it kept the targets in 8 of 8",
        ),
        ({"a": [2] * 8, "b": [1.8, 2.3] * 4}, 1, "no clear difference at the top, between a and b"),
        ({"a": [2] * 8, "b": [2.1] * 8}, 0.4, "the controller b clearly has the best score, 0.45"),
        ({"a": [2] * 8}, 0.4, "none, as no entrant made half of its decisions"),
        ({"a": [1] * 7 + [None], "b": [2] * 8}, 1, "none, as not every controller has finished every run"),
    ],
)
def test_the_verdict_credits_only_a_clear_lead_that_was_earned(bills, own_share, verdict):
    assert league_lines(standings_of(bills, own_share))[0][1].startswith(verdict)


def test_to_crash_in_one_week_forfeits_the_score_of_the_others():
    summary = standings_of({"a": [1] * 7 + [None]})
    assert {(s["score"], s["bill"], s["failed"]) for s in summary["scores"] if s["controller"] == "a"} == {
        (None, None, 1)
    }
    assert summary["differences"] == []


@pytest.mark.parametrize(
    ("controller", "changes", "words"),
    [
        ("bil", {}, "Did you mean 'bill'"),
        ("missing.py:A", {}, "there is no file"),
        (object, {}, "an object cannot be sent"),
        ("rule", {"battery.capacity_wh": 999}, "cases are frozen"),
        ("rule", {"controller.options.gain": 2}, "none takes part"),
        ("{}:Mean", {"controller.options.alowed": 2}, "Did you mean 'allowed'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, own, controller, changes, words):
    controller = controller.format(own[0]) if isinstance(controller, str) else controller
    with pytest.raises(feederlab.InputError, match=words):
        feederlab.league(controller, tmp_path / "out", changes=changes)
    assert not (tmp_path / "out").exists()
