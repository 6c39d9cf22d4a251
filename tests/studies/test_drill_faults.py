"""Drills with a fault, and the worst case that every drill leaves."""

import shlex

import pandas as pd
import pytest
from commands import cli
from support import ROOT, write_weather

import feederlab
from feederlab.results.story import story

pytestmark = pytest.mark.filterwarnings("ignore::feederlab.Note")

SMALL = {"days": 1, "controller.name": "backup", "step.control_s": 1800}
ONE_WEAK = {"feeder.households": [{}, {"id": "weak", "battery_wh": 3}, {}], "battery.capacity_wh": 200}


def assert_replays(replay, drill_folder):
    rows = pd.read_csv(drill_folder / "drill.csv", parse_dates=["start"])
    worst = rows.sort_values(["critical_unserved_wh", "flexible_unserved_wh"]).iloc[-1]
    assert worst.critical_unserved_wh > 1
    times, interval_h = replay.intervals.time, replay.settings["step"]["control_s"] / 3600
    within = replay.intervals[
        (times >= worst.start) & (times < worst.start + pd.Timedelta(hours=worst.hours))
    ]
    for load in ("critical", "flexible"):
        lost_wh = within[f"{load}_unserved_w"].sum() * interval_h
        assert lost_wh == pytest.approx(worst[f"{load}_unserved_wh"], abs=1e-4)


def test_a_cut_line_finds_the_household_that_cannot_stand_alone(tmp_path):
    scenario = feederlab.load(None, SMALL | ONE_WEAK)
    rows = feederlab.drill(scenario, tmp_path, hours=6, every_h=19, fault="line_cut")
    assert list(rows.fault_at) == ["h1", "weak", "h3"] * 2
    dark = rows[rows.first_dark != ""]
    assert set(zip(dark.fault_at, dark.first_dark, dark.cause, strict=True)) == {("weak", "weak", "line")}
    assert story(feederlab.Result(tmp_path).summary)[0] == (
        "The worst case is the 6 h from 19:00 on 1 Jan, with the line to weak cut."
    )
    assert_replays(feederlab.run(tmp_path / "worst.yaml"), tmp_path)


def test_a_failed_battery_is_tried_off_the_grid_wherever_there_is_one(tmp_path):
    homes = [{"battery_wh": 0}, {"battery_wh": 400, "battery_w": 60}, {"battery_wh": 50, "battery_w": 2}]
    scenario = feederlab.load(None, SMALL | {"feeder.households": homes, "grid.connected": False})
    rows = feederlab.drill(scenario, tmp_path, every_h=19, fault="battery_failure")
    assert list(rows.fault_at) == ["h2", "h3"] * 2
    assert set(rows.cause[rows.first_dark != ""]) == {"battery_failed"}
    assert feederlab.Result(tmp_path)["drill.worst.fault_at"] == "h2"
    assert_replays(feederlab.run(tmp_path / "worst.yaml"), tmp_path)


@pytest.mark.slow
def test_the_worst_case_replays_from_another_folder_with_all_that_the_command_line_gave(tmp_path):
    write_weather(tmp_path / "sky.csv", days=6)
    (tmp_path / "s.yaml").write_text(
        "days: 2\nsite: {latitude: -0.8, longitude: 37.75, timezone: Africa/Nairobi}\nweather: {clouds: true}\n"
        "feeder: {households: 3}\nstep: {control_s: 1800}\nexpect: {drill.starts: {min: 1}}\n"
        "outages: [{per_month: 90, mean_hours: 1}, {every: day, at: '17:00', hours: 2, announced: true}]\n"
    )
    done = cli(
        *("drill", "s.yaml", "--weather", "sky.csv", "--set", "seed=7", "--set", "battery.capacity_wh=15"),
        *("--controller", f"{ROOT / 'docs/examples/cautious.py'}:Cautious", "--keep-outages"),
        *("--hours", 8, "--every-h", 21, "--out", "out"),
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    _, *words = shlex.split(done.stdout.partition("Worst case")[2].splitlines()[0])
    words[1] = "worst.yaml"
    again = cli(*words, "--out", "again", cwd=tmp_path / "out")
    assert again.returncode == 0, again.stderr
    assert_replays(feederlab.Result(tmp_path / "out/again"), tmp_path / "out")


def test_a_fault_that_nobody_can_have_is_refused():
    with pytest.raises(feederlab.InputError, match="line_cut"):
        feederlab.drill("village", fault="line-cut")
    with pytest.raises(feederlab.InputError, match="no household has a battery"):
        feederlab.drill(feederlab.load(None, SMALL | {"battery.capacity_wh": 0}), fault="battery_failure")
