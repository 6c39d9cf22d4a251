import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from benches import started
from commands import cli, fresh_cli
from support import ROOT, assert_sound, run

import feederlab
from feederlab.scenario.library import bundled
from feederlab.studies.league.cases import CASES


@pytest.mark.slow
def test_run_ends_with_a_summary_and_expect_sets_the_exit_status(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "days: 1\nexpect:\n  service.outage_h: {max: 0}\n  reliability.delivered_daylight: {min: 0.95}\n"
    )
    kept = fresh_cli("run", "s.yaml", cwd=tmp_path)
    assert (kept.returncode, kept.stderr) == (0, "")
    for words in (
        "synthetic",
        *("Lights on", "Energy served", "Supply firm", "Bill"),
    ):
        assert words in kept.stdout
    missed = cli("run", "s.yaml", "--controller", "rule", cwd=tmp_path)
    assert missed.returncode == 1
    assert "FAILED            reliability.delivered_daylight" in missed.stdout
    assert len(list(tmp_path.glob("results/s-*/summary.json"))) == 2


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_readable_rows_marked_incomplete(tmp_path, sent):
    words = ("run", "village", "--set", "days=300", "--out", tmp_path)
    with started(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        deadline, rows = time.monotonic() + 120, tmp_path / "intervals.csv"
        while not (rows.exists() and rows.read_text().count("\n") > 30) and time.monotonic() < deadline:
            time.sleep(0.05)
        process.send_signal(sent)
        stdout, stderr = process.communicate(timeout=120)
    assert json.loads((tmp_path / "summary.json").read_text())["complete"] is False
    intervals = pd.read_csv(rows)
    assert 30 <= len(intervals) < 300 * 96
    assert intervals.notna().all().all()
    if sent != signal.SIGKILL:
        assert (process.returncode, stderr) == (3, "")
        assert f"interrupted after {len(intervals)} intervals" in stdout


def test_help_and_check_load_nothing_heavy():
    script = (
        "import sys; from feederlab.cli import app\n"
        "for words in (['--help'], ['check', 'village']): app(words, standalone_mode=False)\n"
        "print([name for name in ('pandas', 'scipy', 'cvxpy', 'mosaik', 'pvlib', 'numba') if name in sys.modules])"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed.endswith("village is valid.\n[]\n")


def test_new_writes_a_valid_file_once_and_list_names_the_library(tmp_path):
    assert cli("new", "mine.yaml", cwd=tmp_path).returncode == 0
    assert cli("check", "mine.yaml", cwd=tmp_path).returncode == 0
    assert cli("new", "mine.yaml", cwd=tmp_path).returncode == 2
    assert [line.split()[0] for line in cli("list").stdout.splitlines()] == list(bundled())


def test_check_warns_of_a_ride_through_that_cannot_be_held():
    checked = cli("check", "village", "--set", "controller.ride_through_h=72")
    assert checked.returncode == 0
    assert "cannot hold a ride-through of 72 h" in checked.stderr


@pytest.mark.parametrize("name", [name for name in bundled() if name not in CASES])  # which have their own
@pytest.mark.slow
def test_every_bundled_scenario_runs(name):
    result = run({"days": 2}, name)
    assert_sound(result)
    assert result["controller.fallbacks"] == 0
    assert all(outcome["passed"] for outcome in result["expect"])


@pytest.mark.parametrize(
    ("source", "name", "words"),
    [
        ("class A: pass", "A", "no plan method"),
        ("class Mine:\n  def plan(self, seen): ...", "Mien", "Did you mean 'Mine'"),
        ("import nothing_of_that_name", "A", "ModuleNotFoundError.* line 1"),
        ("class A:\n  def __init__(self, size): ...", "A", "no arguments"),
    ],
)
def test_a_controller_that_cannot_be_loaded_is_bad_input_and_nothing_is_written(
    tmp_path, source, name, words
):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(feederlab.InputError, match=words):
        run(controller=f"{tmp_path / 'mine.py'}:{name}", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_example_controller_runs_and_its_result_asks_for_it_again(tmp_path):
    example = f"{ROOT / 'docs/examples/cautious.py'}:Cautious"
    assert (
        cli("run", "village", "--set", "days=2", "--controller", example, "--out", tmp_path).returncode == 0
    )
    result = feederlab.Result(tmp_path)
    assert (result["controller.name"], result["controller.fallbacks"]) == ("cautious.py:Cautious", 0)
    assert result["reliability.delivered_daylight"] > 0.9
    with pytest.raises(feederlab.InputError, match="--controller"):
        feederlab.run(tmp_path / "scenario.yaml")


def test_a_controller_is_found_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "idle_plugin.py").write_text(
        "import feederlab\nclass Idle:\n  def plan(self, seen): return feederlab.Plan(0)"
    )
    info = tmp_path / "idle_plugin-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: idle-plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[feederlab.controllers]\nidle = idle_plugin:Idle\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = run({"controller.name": "idle"})
    assert result["controller.name"] == "idle"
    assert not result.households.setpoint_w.any()
