"""Results are never stale, mixed or lost to a full disk."""

import errno
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import feederlab
from feederlab.cli import app
from feederlab.inputs.code import code_digest
from feederlab.results.folder import OWN_FILES
from feederlab.results.studies import sweep_lines

pytestmark = pytest.mark.filterwarnings("ignore::feederlab.Note")

SMALL = {"days": 1, "feeder.households": 1, "controller.name": "rule", "step": {"control_s": 3600}}
HOLD = "import sys, feederlab.results.folder as f; f.claim_folder(sys.argv[1], '', True); print(flush=True); input()"


def small(**changes):
    return feederlab.load(None, SMALL | changes)


def test_a_folder_is_refused_while_in_use_and_free_once_its_user_is_killed(tmp_path):
    command = [sys.executable, "-c", HOLD, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        (tmp_path / "events.csv").write_text("theirs")
        with pytest.raises(feederlab.InputError, match="in use"):
            feederlab.run(small(), tmp_path, overwrite=True)
        with pytest.raises(feederlab.InputError, match="in use"):
            feederlab.sweep(small(), tmp_path, vary={"seed": [1]})
        assert (tmp_path / "events.csv").read_text() == "theirs"
        holder.kill()
    with pytest.raises(feederlab.InputError, match="already holds"):
        feederlab.run(small(), tmp_path)
    for _ in range(2):
        assert feederlab.run(small(), tmp_path, overwrite=True)["complete"]
    assert {path.name for path in tmp_path.iterdir()} <= set(OWN_FILES)


def test_a_full_disk_costs_the_report_and_not_the_verdict(tmp_path, monkeypatch):
    write_text = Path.write_text

    def fill_up(path, text, **options):
        write_text(path, text[:1_000_000], **options)
        if len(text) > 1_000_000:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill_up)
    done = CliRunner().invoke(app, ["run", "nanogrid", "--set", "days=1", "--out", str(tmp_path)])
    assert done.exit_code == 3 and "Verdict" in done.output and "No space left" in done.output
    assert not list(tmp_path.glob("*report*"))
    with pytest.warns(feederlab.Note, match="No space left"):
        assert feederlab.run(small(), tmp_path, overwrite=True)["complete"]


@pytest.mark.parametrize(
    ("source", "changed"),
    [
        ("import near", "near.py"),
        ("def late():\n    from tools import outer", "tools/inner.py"),
        ("import importlib\nimportlib.import_module('near')", "near.py"),
        ("import near", "gains.json"),
    ],
)
def test_a_controller_is_known_by_all_that_it_is_made_of(tmp_path, source, changed):
    files = {
        "mine.py": source,
        "near.py": "import numpy\nGAINS = 'gains.json'",
        "gains.json": "1",
        "other.py": "",
    }
    files |= {"tools/outer.py": "from . import inner", "tools/inner.py": ""}
    (tmp_path / "tools").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    before = code_digest(f"{tmp_path}/mine.py:Mine")
    (tmp_path / "other.py").write_text("2")
    assert code_digest(f"{tmp_path}/mine.py:Mine") == before
    (tmp_path / changed).write_text("2")
    assert code_digest(f"{tmp_path}/mine.py:Mine") != before


def test_an_installed_controller_is_known_by_its_packages_modules(tmp_path, monkeypatch):
    files = {
        "shipped-1.dist-info/METADATA": "Name: shipped\nVersion: 1",
        "shipped-1.dist-info/entry_points.txt": "[feederlab.controllers]\nshipped = shipped.main:Mine",
        "shipped/__init__.py": "",
        "shipped/main.py": "from shipped.gains import GAIN",
        "shipped/gains.py": "GAIN = 1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    before = code_digest("shipped")
    (tmp_path / "shipped/gains.py").write_text("GAIN = 2")
    assert code_digest("shipped") != before


def test_a_sweep_does_not_resume_after_its_controllers_module_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(
        "import feederlab, fresh_policy\n"
        "class Mine:\n    def plan(self, seen): return feederlab.Plan(0, flexible_allowed=fresh_policy.SHARE)"
    )

    def sweep(**options):
        controller = f"{tmp_path}/mine.py:Mine"
        rows = feederlab.sweep(
            small(), tmp_path / "out", vary={"seed": [1]}, controller=controller, **options
        )
        return rows["service.served"][0], feederlab.Result(tmp_path / "out")["resumed"]

    (tmp_path / "fresh_policy.py").write_text("SHARE = 1")
    assert [sweep(), sweep()] == [(1, 0), (1, 1)]
    (tmp_path / "fresh_policy.py").write_text("SHARE = 0")
    with pytest.raises(feederlab.InputError, match="code that has changed"):
        sweep()
    assert sweep(overwrite=True)[0] < 0.5


def test_a_design_must_hold_under_every_condition_and_a_condition_is_no_design(tmp_path):
    scenario = small(outages=[{"day": 1, "at": "18:00", "hours": 5}], targets={"served": 0})
    scenario = scenario.changed({"controller.name": "backup", "pv.rated_w": 0, "battery.life_years": 5})
    hours = {"outages.0.at": ["01:00", "18:00"]}
    rows = feederlab.sweep(scenario, tmp_path / "both", vary=hours | {"battery.capacity_wh": [10, 60]})
    assert rows["service.kept"].tolist() == [True, True, False, True]
    assert feederlab.Result(tmp_path / "both")["cheapest.values"] == {"battery.capacity_wh": 60}
    feederlab.sweep(scenario, tmp_path / "alone", vary=hours)
    assert "only conditions vary" in sweep_lines(feederlab.Result(tmp_path / "alone").summary)[1][1]
