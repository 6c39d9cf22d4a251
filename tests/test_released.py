"""What an earlier release wrote must keep opening, whole, and what was written against it must keep running."""

import json
import shlex
import shutil
import subprocess
import sys

import pytest
import typer.main
from reports import Report
from support import ROOT, write_weather
from typer.testing import CliRunner

import feederlab
from feederlab.cli import app
from feederlab.report import write_report

RELEASED = ROOT / "tests/released"
FOLDERS = sorted(RELEASED.glob("format-*"))
RUNS = sorted(table.parent for table in RELEASED.rglob("intervals.csv"))


def name(path):
    return path.relative_to(RELEASED).as_posix()


def kept(old, new):
    """Everything in `old` is still in `new`."""
    if isinstance(old, dict):
        return all(kept(value, new[key]) for key, value in old.items())
    return all(map(kept, old, new)) and len(old) == len(new) if isinstance(old, list) else old == new


@pytest.mark.parametrize("folder", sorted({*FOLDERS, *RUNS}), ids=name)
def test_a_released_result_opens_and_gets_its_report(folder, tmp_path):
    old = feederlab.Result(shutil.copytree(folder, tmp_path / "old"))
    assert kept(json.loads((folder / "summary.json").read_text()), old.summary)
    assert kept(old.settings, json.loads(feederlab.load(folder / "scenario.yaml").model_dump_json()))
    assert old.settings["name"] in write_report(old.folder).read_text(encoding="utf-8")
    if folder in RUNS:
        assert len(old.intervals) == old["intervals"] == 24
        assert old.households.household.unique().tolist() == ["h1", "=shop"]


def test_format_1_gives_the_share_served_and_says_what_it_did_not_record(tmp_path):
    old = feederlab.Result(shutil.copytree(RELEASED / "format-1-compare/runs/rule", tmp_path / "old"))
    homes = old.households
    lost_w = (homes.critical_unserved_w + homes.flexible_unserved_w).sum()
    assert old["service.served"] == pytest.approx(
        1 - lost_w / (lost_w + (homes.critical_w + homes.flexible_w).sum())
    )
    assert old["service.lit"] is old["service.kept"] is old["bill.total"] is None
    report = Report(write_report(old.folder))
    assert "Lights on not recorded" in report.top and 'id="verdict" class="bad"' in report.body


def test_format_2_says_that_it_did_not_record_what_is_newer():
    old = feederlab.Result(RELEASED / "format-2")
    assert old["service.steady"] is old["bill.off_schedule"] is old["controller.own_share"] is None
    assert old["caveats"] == {} and old["service.firm"] is not None


COMMANDS = {
    "format-1": "run",
    "format-1-bench": "bench",
    "format-1-compare": "compare --only rule,oracle",
    "format-1-drill": "drill --hours 9 --every-h 8",
    "format-1-sweep": "sweep --vary battery.capacity_wh=10,60 --jobs 1",
    "format-2": "run",
    "format-2-bench": "bench",
    "format-2-compare": "compare --only backup,oracle",
    "format-2-drill": "drill --hours 9 --every-h 8",
    "format-2-sweep": "sweep --vary battery.capacity_wh=10,60 --jobs 1",
}


@pytest.mark.parametrize("old", FOLDERS, ids=name)
def test_a_released_scenario_still_gives_all_its_columns_and_keys(old, tmp_path):
    command = COMMANDS[old.name]
    done = CliRunner().invoke(app, [*command.split(), str(old / "scenario.yaml"), "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    for table in old.glob("*.csv"):
        before, now = (
            path.read_text().partition("\n")[0].split(",") for path in (table, tmp_path / table.name)
        )
        assert now[: len(before)] == before  # new columns come last, for those who read by position
    before, now = (feederlab.Result(path).summary for path in (old, tmp_path))
    assert before.keys() <= now.keys()
    for key, section in before.items():
        if isinstance(section, dict) and key != "versions":
            assert section.keys() <= now[key].keys()
    for row, new_row in zip(before.get("runs", ()), now.get("runs", ()), strict=True):
        assert row.keys() <= new_row.keys()


@pytest.mark.parametrize("script", sorted(RELEASED.glob("programs/*.py")), ids=name)
@pytest.mark.slow
def test_a_script_for_an_earlier_release_runs(script, tmp_path):
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("commands", sorted(RELEASED.glob("programs/*.txt")), ids=name)
def test_the_commands_of_an_earlier_release_run(commands, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_weather(tmp_path / "sky.csv", days=4)
    site = "site: {latitude: -0.8, longitude: 37.75, timezone: Africa/Nairobi}"
    (tmp_path / "SMALL").write_text(
        f"days: 1\nfeeder: {{households: 2}}\nstep: {{control_s: 3600, plant_s: 1800}}\n{site}"
    )
    for line in commands.read_text().splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["?"]:
            typer.main.get_command(app).commands[words[1]].make_context(words[1], words[2:])
        elif words:
            done = CliRunner().invoke(app, words)
            assert done.exit_code == 0, (line, done.output, done.exception)
