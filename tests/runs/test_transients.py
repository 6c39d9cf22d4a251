"""Transients in runs and drills: which events are played, and what they do to the verdict."""

import pickle
import subprocess
import sys

import pytest
from commands import cli
from disturbances import needs_ngspice, ngspice_extremes_v
from support import run

import feederlab
from feederlab.keys import SUMMARY_KEYS
from feederlab.results.headlines import headlines
from feederlab.runs.simulate import simulate
from feederlab.runs.state import RunState
from feederlab.scenario.library import bundled
from feederlab.setup.prepare import prepare
from feederlab.studies.drill import prepare_drill, run_drill

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BUNDLED = bundled()["late-converters"].read_text()
SMALL = {"days": 1, "feeder.households": 3, "controller.name": "backup"}
EVENING = {"outages": [{"day": 1, "at": "19:05", "hours": 2}]}
LATE = {"kit.dynamics": {"capacitance_uf": "470 uF", "lag_ms": 1, "delay_ms": 10}}
SOUND = {"kit.dynamics": {}}


def happened(result):
    rows = result.transients
    return list(zip(rows.time.dt.strftime("%H:%M"), rows.event, rows.detail, strict=True))


def same_slow_tables(one, other):
    names = {path.name for path in one.glob("*.csv") if "transient" not in path.name}
    return len(names) > 3 and all((one / name).read_bytes() == (other / name).read_bytes() for name in names)


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    return run({"days": 2}, "late-converters", out=tmp_path_factory.mktemp("late"))


def test_the_bundled_village_fails_here_alone_and_its_slow_run_is_not_altered(late):
    slow = run({"days": 2, "kit": None}, "late-converters")
    assert slow["service.kept"] and slow.transients is None
    assert not late["service.kept"] and late["service.verdict"].endswith(": 2 transients failed")
    assert same_slow_tables(late.folder, slow.folder)
    header = "time event household v_min_pu v_max_pu settled settle_ms dark_ms"
    assert " ".join(late.transients.columns).startswith(header)
    assert list(late.transients.settled) == [0, 0]
    assert late["transients.dark_ms"] == late.transients.dark_ms.max() > 100
    assert list(late["transients.assumed"]) == [
        "kit.dynamics.hold_up_ms",
        "feeder.mh_per_km",
        "feeder.busbar_uf",
    ]
    for key in SUMMARY_KEYS:
        if key.startswith("transients."):
            late[key]


@pytest.mark.parametrize("key", ["capacitance_uf", "delay_ms"])
def test_each_cure_that_is_named_cures_it(late, key):
    value = late[f"transients.cure.{key}"]
    cured = run({"days": 2, f"kit.dynamics.{key}": value}, "late-converters")
    assert cured["service.kept"] and cured["transients.events"] == 2 and cured["transients.damping"] > 0
    assert f"kit.dynamics.{key}={value:g}" in BUNDLED


@needs_ngspice
def test_ngspice_runs_the_worst_case_as_it_lies_in_the_folder(late):
    extremes_pu = ngspice_extremes_v(late.folder / "worst_transient.cir") / 48
    worst = late.transients.iloc[0]
    assert (extremes_pu.min(), extremes_pu.max()) == pytest.approx(
        (worst.v_min_pu, worst.v_max_pu), abs=0.02 / 48
    )


def test_every_kind_of_event_is_played_and_those_at_one_instant_together():
    events = [
        {"kind": "line_cut", "day": 1, "at": "19:05", "hours": 1, "households": ["h2"]},
        {"kind": "battery_failure", "day": 1, "at": "03:00", "hours": 1, "households": ["h1", "h3"]},
        {"kind": "panel_failure", "day": 1, "at": "12:00", "hours": 1},
    ]
    # One household's kit is enough, and the others' dynamics are assumed.
    one_kit = {"feeder.households.h2.kit.dynamics": {"capacitance_uf": 2200, "lag_ms": 0, "delay_ms": 0}}
    result = run(SMALL | EVENING | one_kit | {"events": events})
    assert happened(result) == [
        ("03:00", "battery_failure", "h1, h3"),
        ("19:05", "grid_down", ""),
        ("19:05", "line_cut", "busbar-h2"),
        ("20:05", "line_cut_over", "busbar-h2"),
        ("21:05", "grid_up", ""),
    ]
    assert result.transients.v_min_pu[1] == result.transients.v_min_pu[2] < 1
    assert result["service.kept"] and result["transients.assumed"]["kit.dynamics.lag_ms"] == 0.2


def test_the_grid_is_lost_under_the_command_that_still_counts_on_it():
    """At 01:00 `backup` charges from the grid. Its answer to the outage would have stopped that."""
    outage = {"outages": [{"day": 1, "at": "01:00", "hours": 1}], "battery.soc_start": 0.25}
    result = run(SMALL | SOUND | outage)
    assert result.transients.v_min_pu[0] < result.intervals.v_min_pu[4] - 0.005


def test_a_steady_collapse_is_shown_but_not_counted_twice():
    result = run(SMALL | SOUND | EVENING | {"battery.capacity_wh": 0})
    down, up = result.transients.itertuples()
    assert (down.outcome, down.v_min_pu, down.dark_ms) == ("shortage", 0, 500)
    assert (up.outcome, up.settled) == ("shortage", 1)
    assert (result["transients.failed"], result["transients.shortage"]) == (0, 2)
    assert "transient" not in result["service.verdict"] and not result["service.kept"]


def test_a_village_without_events_says_so_and_has_no_grid_to_lose():
    result = run(SMALL | LATE | {"grid.connected": False})
    assert result.transients.empty and "none to play" in dict(headlines(result.summary))["Transients"]


def test_expect_tests_them_and_the_next_run_clears_their_files(tmp_path):
    words = ["run", "late-converters", "--set", "feeder.households=3", "--out", tmp_path, "--overwrite"]
    (tmp_path / "mine.yaml").write_text(BUNDLED + "expect: {transients.failed: {max: 0}}\n")
    done = cli("run", tmp_path / "mine.yaml", *words[2:])
    assert done.returncode == 1 and "transients.failed is 2" in done.stdout and "Cure" in done.stdout
    assert cli(*words, "--set", "kit=null").returncode == 0
    assert not list(tmp_path.glob("*transient*"))


def drill(folder, changes):
    folder.mkdir()
    run_drill(prepare_drill(feederlab.load(None, SMALL | changes), None, 2.1, 8), folder, lambda done: None)
    return feederlab.Result(folder)


def test_a_drill_plays_both_ends_of_every_blackout(tmp_path):
    played, assumed = drill(tmp_path / "played", LATE), drill(tmp_path / "assumed", {})
    assert [row[:2] for row in happened(played)] == [
        (f"{hour + later:02}:{minute}", event)
        for hour in (0, 8, 16)
        for later, minute, event in ((0, "00", "grid_down"), (2, "06", "grid_up"))
    ]
    assert played.transients.blackout.nunique() == 3 and (played.folder / "worst_transient.cir").exists()
    assert same_slow_tables(played.folder, assumed.folder)
    assert played["drill.failed_transients"] >= 2 and played["service.kept"]  # which is the undisturbed run's
    assert dict(headlines(played.summary))["Verdict"].startswith("a transient failed in")
    assert "Islanding" not in dict(headlines(played.summary))
    assert "assumed to succeed" in dict(headlines(assumed.summary))["Islanding"]


def test_a_drills_first_blackout_comes_as_unexpected_as_a_later_one(tmp_path):
    changes = SOUND | {"battery.soc_start": 0.25}
    later = run(SMALL | changes | {"outages": [{"day": 1, "at": "00:01", "hours": 1}]})
    first = drill(tmp_path / "drill", changes).transients
    assert first.v_min_pu[0] == pytest.approx(later.transients.v_min_pu[0], abs=1e-4)


def test_a_pickled_run_plays_an_event_at_the_very_tick_at_which_it_goes_on(tmp_path):
    setup = prepare(
        feederlab.load(None, SMALL | LATE | {"outages": [{"day": 1, "at": "06:00", "hours": 12}]})
    )
    whole, first, second = (tmp_path / name for name in "abc")
    for folder in (whole, first, second):
        folder.mkdir()
    state = RunState.at_start(setup)
    simulate(setup, first, state=state, pause_at=18 * 60)
    resumed = simulate(setup, second, state=pickle.loads(pickle.dumps(state)))
    assert resumed["transients"] == simulate(setup, whole)["transients"]
    assert happened(resumed) == [("18:00", "grid_up", "")] and (second / "worst_transient.cir").exists()


def test_a_comparison_says_why_its_targets_are_missed(tmp_path):
    compared = feederlab.compare(feederlab.load(None, SMALL | LATE | EVENING), out=tmp_path, only="backup")
    assert "a transient failed" in " ".join(feederlab.Result(tmp_path)["notes"])
    assert list(compared["transients.failed"]) == [2]


def test_an_inductance_without_dynamics_is_said_to_have_no_effect():
    assert (
        "feeder.mh_per_km has no effect" in run(SMALL | {"feeder.mh_per_km": 2})["caveats.ignored_settings"]
    )
    assert not run(SMALL | SOUND | {"feeder.mh_per_km": 0})["caveats"]


def test_without_dynamics_none_of_it_is_imported():
    script = (
        f"import sys, feederlab; feederlab.run(feederlab.load(None, {SMALL | EVENING})); "
        "sys.exit('plant.transient' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=False).returncode == 0
