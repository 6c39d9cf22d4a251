"""The built wheel, away from the checkout and among a user's own files of the same names."""

import os
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

SCRIPT = """
{first}
import feederlab
from controllers import Mine
import plant
assert feederlab.__file__.startswith({site!r}), feederlab.__file__
assert plant.WHOSE == "the user's"
village = feederlab.load("village", {{"days": 1, "outages": []}})
results = [feederlab.run(village), feederlab.run(village, controller=Mine)]
print([(result["controller.name"], result["controller.fallbacks"]) for result in results])
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, ROOT],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    return folder


@pytest.fixture
def python(site, tmp_path):
    (tmp_path / "controllers.py").write_text(
        "import feederlab\nclass Mine:\n  def plan(self, seen): return feederlab.Plan(0)"
    )
    (tmp_path / "plant.py").write_text('WHOSE = "the user\'s"')
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios/__init__.py").write_text("raise SystemExit('the wrong scenarios')")
    (tmp_path / "scenarios/village.yaml").write_text("not: ours")

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, *words],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.slow
def test_the_command_line_runs_the_village(python, tmp_path):
    assert "by drjcc" in python("-m", "feederlab", "run", "village", "--set", "days=1", "--out", "out")
    assert (tmp_path / "out/report.html").is_file()


@pytest.mark.parametrize("first", ["", "import controllers"])
def test_a_script_can_import_both_feederlab_and_its_own_controllers(python, site, first):
    assert python("-c", SCRIPT.format(first=first, site=str(site))) == "[('drjcc', 0), ('Mine', 0)]\n"
