"""A controller that is pickled in mid-run decides in another process just as it would have in this one."""

import os
import pickle
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
from support import ROOT

import feederlab
from feederlab.cosim.oracle import Oracle
from feederlab.cosim.state import WorldState
from feederlab.setup.prepare import prepare
from plant.arrays import Shared

pytestmark = pytest.mark.slow
DAY = {
    "days": 1,
    "feeder.households": 3,
    "step": {"control_s": 3600, "plant_s": 1800},
    "controller.ride_through_h": 3,
    "outages": [{"day": 1, "at": "14:00", "hours": 2}],
    "events": [{"kind": "line_cut", "day": 1, "at": "10:00", "hours": 3, "households": ["h2"]}],
}
CONTROLLERS = {
    "rule": {"name": "rule"},
    "backup": {"name": "backup"},
    "mpc": {"name": "mpc"},
    "nested": {"margin": "solar"},
    "calibrated": {"margin": "solar", "ambiguity": "calibrated"},
    "net load": {"margin": "net_load", "ambiguity": "calibrated"},
    "clarabel": {"solver": "clarabel"},
    "bill": {"objective": "bill", "ambiguity": "calibrated"},
    "single": {"allocation": "single"},
    "bonferroni": {"allocation": "bonferroni"},
    "evolutionary": {"allocation": "evolutionary"},
    "oracle": {"name": "oracle"},
    "oracle for the bill": {"name": "oracle", "objective": "bill"},
}
NOON, EVENING = 12, 18


def hours_of(setup, batteries):
    """What the observer is told in each hour. The batteries fill and empty whatever is decided."""
    clock, timeline, hours = setup.clock, setup.timeline, []
    for hour in range(EVENING):
        tick, around = hour * clock.per_interval, setup.environment.at(hour)
        status, notices = timeline.status(tick), timeline.notices(tick, clock.per_interval, clock.per_day)
        now = replace(batteries, stored_wh=setup.village.battery_wh * (0.6 + 0.3 * np.sin(hour / 2)))
        seen = (clock.time(tick), clock.minute(tick), now, status.faults, notices, status.as_announced)
        hours.append((seen, (around.sky, around.conditions()[0], None, hour % 3 > 0)))
    return hours


def decide(observer, supervisor, hours, reveal=None):
    """Returns the decisions as bytes, and the observations that they were made on."""
    decisions, observations = [], []
    for seen, measured in hours:
        observation = observer.observe(*seen)
        observations.append(reveal(observation) if reveal else observation)
        decision = supervisor.decide(observations[-1])
        assert not decision.fallback
        decisions.append(np.hstack([*astuple(decision.command), decision.reserve_w, decision.pv_w]).tobytes())
        observer.learn(*measured)
    return decisions, observations


def shared_parts(state):
    """The controllers' `Shared` objects in a state."""
    found = []

    class Collector(pickle.Pickler):
        def persistent_id(self, item):
            if isinstance(item, Shared) and type(item).__module__.startswith("controllers"):
                found.append(item)

    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        Collector(nowhere).dump(state)
    return found


def contents(shared):
    own = {name: value for name, value in vars(shared).items() if not isinstance(value, Shared)}
    return pickle.dumps(own)


@pytest.fixture(scope="module")
def continued(tmp_path_factory):
    """By controller: the afternoon's decisions here and in a new process, and the `Shared` objects that changed."""
    jobs, here, changed = {}, {}, {}
    for name, settings in CONTROLLERS.items():
        setup = prepare(feederlab.load(None, DAY | {f"controller.{k}": v for k, v in settings.items()}))
        state, oracle = WorldState.at_start(setup), Oracle(setup, setup.timeline, setup.clock.ticks)
        hours, both = hours_of(setup, state.plant.batteries), (state.observer, state.supervisor)
        reveal = (lambda seen, o=oracle: o.reveal(seen, seen.time.hour)) if "oracle" in name else None
        decide(*both, hours[:NOON], reveal)
        stored, shared = pickle.dumps(both), [(each, contents(each)) for each in shared_parts(both)]
        here[name], observations = decide(*both, hours[NOON:], reveal)
        changed[name] = {type(each).__name__: contents(each) != before for each, before in shared}
        jobs[name] = (stored, hours[NOON:], observations if reveal else None)
    file = tmp_path_factory.mktemp("pickles") / "jobs"
    file.write_bytes(pickle.dumps(jobs))
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    subprocess.run([sys.executable, __file__, file], check=True, env=os.environ | {"PYTHONPATH": paths})
    return here, pickle.loads(file.read_bytes()), changed


@pytest.mark.parametrize("name", CONTROLLERS)
def test_the_decisions_go_on_bit_for_bit(continued, name):
    here, there, _ = continued
    assert len(set(here[name])) == EVENING - NOON
    assert here[name] == there[name]


@pytest.mark.parametrize("name", CONTROLLERS)
def test_no_shared_object_changes(continued, name):
    changed = continued[2][name]
    assert "Tariff" in changed and not any(changed.values()), changed


if __name__ == "__main__":
    from pathlib import Path

    file, there = Path(sys.argv[1]), {}
    for name, (stored, hours, revealed) in pickle.loads(file.read_bytes()).items():
        reveal = (lambda seen, truth=revealed: truth[seen.time.hour - NOON]) if revealed else None
        there[name] = decide(*pickle.loads(stored), hours, reveal)[0]
    file.write_bytes(pickle.dumps(there))
