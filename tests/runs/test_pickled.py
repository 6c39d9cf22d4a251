"""A run's state is plain data: pickled at noon, it goes on in another process as if nothing had happened."""

import pickle
import subprocess
import sys

import pytest

import feederlab
from feederlab.runs.simulate import simulate
from feederlab.runs.state import RunState
from feederlab.setup.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CONTINUE = """
import pickle, sys
from pathlib import Path
import feederlab
from feederlab.runs.simulate import simulate
from feederlab.setup.prepare import prepare
for folder in map(Path, sys.argv[1:]):
    setup = prepare(feederlab.load(folder / "morning/scenario.yaml"))
    simulate(setup, folder / "afternoon", state=pickle.loads((folder / "noon.pickle").read_bytes()))
"""
TROUBLE = {
    "days": 1,
    "outages": [{"day": 1, "at": "11:20", "hours": 9}],
    "events": [{"kind": "line_cut", "households": ["h2"], "day": 1, "at": "10:00", "hours": 4}],
}
CASES = {
    "village": ("village", {}),
    "bill": ("weak-grid", {}),
    "oracle": ("village", {"controller.name": "oracle"}),
}


@pytest.mark.slow
def test_the_afternoon_in_another_process_has_the_rows_and_figures_of_an_unbroken_run(tmp_path):
    for name, (scenario, changes) in CASES.items():
        whole, morning, afternoon = (tmp_path / name / part for part in ("whole", "morning", "afternoon"))
        for folder in (whole, morning, afternoon):
            folder.mkdir(parents=True)
        setup = prepare(feederlab.load(scenario, TROUBLE | changes))
        simulate(setup, whole)
        state = RunState.at_start(setup)
        assert simulate(setup, morning, state=state, pause_at=setup.clock.ticks // 2)["hours"] == 12
        (tmp_path / name / "noon.pickle").write_bytes(pickle.dumps(state))
    subprocess.run([sys.executable, "-c", CONTINUE, *(tmp_path / name for name in CASES)], check=True)
    for name in CASES:
        whole, morning, afternoon = (tmp_path / name / part for part in ("whole", "morning", "afternoon"))
        for table in ("intervals.csv", "households.csv", "violations.csv"):
            first, second, both = (
                (folder / table).read_text().splitlines() for folder in (morning, afternoon, whole)
            )
            assert first + second[1:] == both, (name, table)
        for section in ("service", "bill", "equipment", "reliability", "energy", "audit"):
            assert feederlab.Result(afternoon)[section] == feederlab.Result(whole)[section], (name, section)
