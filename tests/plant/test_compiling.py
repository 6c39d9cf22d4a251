"""The kernel's cache, in fresh processes on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

from plant.kernel.compiler import NOTICE

SCRIPT = """
import numpy as np
from villages import command, conditions, star, step
from plant.model import Plant
from plant.signals import Faults
village = star(1)
flows = step(Plant(village, np.array([0.6]), 60), command(village), conditions(village, critical_w=6), Faults(False))
print(f"{48 - flows.household_v[0]:.3f}")
"""


@pytest.fixture
def start(tmp_path):
    shutil.copytree(ROOT / "plant", tmp_path / "plant", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "tests/villages.py", tmp_path)
    plain = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return lambda **more: subprocess.Popen(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=plain | more, **pipes
    )


@pytest.mark.slow
def test_two_workers_compile_at_once_a_third_loads_their_work_and_an_edit_is_noticed(start, tmp_path):
    said = [worker.communicate() for worker in [start(), start()]]
    assert [out for out, _ in said] == ["0.200\n"] * 2
    assert {error for _, error in said} - {""} == {NOTICE + "\n"}
    assert start().communicate() == ("0.200\n", "")
    curves = tmp_path / "plant/curves.py"  # not the entry point's file, which is all that numba watches
    curves.write_text(curves.read_text().replace("BATTERY_GAIN = 72.0", "BATTERY_GAIN = 144.0"))
    assert start().communicate() == ("0.100\n", NOTICE + "\n")


def test_it_runs_where_no_cache_can_be_written(start, tmp_path):
    blocked = tmp_path / "plant/kernel/__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    assert start(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)).communicate() == ("0.200\n", NOTICE + "\n")
