"""The village in a user's own mosaik world."""

import runpy
import sys
import threading

import mosaik
import mosaik_api_v3
import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_sound

import feederlab

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DAY_S = 86_400
SMALL = {
    "days": 1,
    "feeder.households": 3,
    "step": {"control_s": 3600, "plant_s": 600},
    "controller.name": "rule",
    "outages": [{"day": 1, "at": "18:20", "hours": 3}],
}


class Probe(mosaik_api_v3.Simulator):
    """Sends functions of time, and keeps what it is sent."""

    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["grid_up", "pv_w", "flexible_w", "setpoint_w"]}
        super().__init__({"type": "time-based", "models": {"Probe": model | {"any_inputs": True}}})

    def init(self, sid, time_resolution, step, sends=None, heard=None):
        self.step_size, self.sends, self.heard = step, sends, heard
        return self.meta

    def create(self, num, model):
        return [{"eid": "probe", "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        if inputs:
            self.heard.append({name: next(iter(given.values())) for name, given in inputs["probe"].items()})
        return time + self.step_size

    def get_data(self, outputs):
        return {"probe": {name: value(self.time) for name, value in self.sends.items()}}


def couple(out, sends=(), until=DAY_S, step=3600, changes=(), **options):
    """Returns what the village and h2 gave, a row for each step."""
    sys.modules.setdefault("own_world_probe", sys.modules[__name__])
    config = {
        "Feederlab": {"python": "feederlab.mosaik:Simulator"},
        "Probe": {"python": "own_world_probe:Probe"},
    }
    heard, scenario = [], feederlab.load(None, SMALL | dict(changes))
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        village = world.start("Feederlab").Village(scenario=scenario, out=out, **options)
        home, ear = village.children[1], world.start("Probe", step=step, heard=heard).Probe()
        source = world.start("Probe", step=step, sends=dict(sends)).Probe()
        for name in sends:
            world.connect(source, village if name == "grid_up" else home, name)
        world.connect(village, ear, "P[MW]")
        world.connect(home, ear, "v_pu", "soc", "soc_reported", "battery_w")
        world.run(until, print_progress=False)
    assert {type(value) for row in heard for value in row.values()} == {float}
    return pd.DataFrame(heard)


def h2(result):
    return result.households[result.households.household == "h2"].reset_index()


@pytest.mark.parametrize(("step", "controller"), [(3600, "drjcc"), (600, "rule")])
def test_with_nothing_connected_it_gives_the_rows_of_a_run(tmp_path, step, controller):
    heard = couple(tmp_path, step=step, step_s=step, controller=controller)
    alone = feederlab.run(feederlab.load(None, SMALL), controller=controller)
    for table in ("intervals.csv", "households.csv", "violations.csv", "events.csv", "scenario.yaml"):
        assert (tmp_path / table).read_bytes() == (alone.folder / table).read_bytes()
    hourly = heard.groupby(heard.index // (3600 // step))
    assert np.allclose(hourly["P[MW]"].mean() * 1e6, alone.intervals.grid_w, atol=1e-6)
    assert np.allclose(hourly[["v_pu", "battery_w"]].mean(), h2(alone)[["v_pu", "battery_w"]], atol=1e-6)
    assert np.allclose(hourly.soc.last(), h2(alone).soc, atol=1e-6)


def test_each_input_takes_the_models_place(tmp_path):
    sends = {
        "grid_up": lambda time: not 7200 <= time < 9000,
        "pv_w": lambda time: time / 36_000,
        "flexible_w": lambda time: 1.5,
        "setpoint_w": lambda time: -2.0 if time < 1800 else 1.0,
    }
    couple(tmp_path, sends, step=600, step_s=600)
    result = feederlab.Result(tmp_path)
    assert_sound(result)
    assert result.intervals.grid_up.tolist() == [1, 1, 0.5] + [1] * 21  # and not the scenario's outage
    home = h2(result)
    assert np.allclose(home.pv_available_w, (np.arange(24) * 3600 + 1500) / 36_000, atol=1e-6)
    assert np.allclose(home.flexible_w + home.flexible_unserved_w, 1.5)
    assert home.setpoint_w.tolist() == [-0.5] + [1.0] * 23
    assert result["notes"] == [
        "flexible_w, grid_up, pv_w, setpoint_w came from outside, which scenario.yaml does not replay"
    ]


def test_a_source_that_steps_faster_gets_a_warning_whose_remedy_works(tmp_path):
    pulses = {"flexible_w": lambda time: 6.0 * (time % 3600 < 1200)}
    with pytest.warns(feederlab.Note, match=r"flexible_w of h2 every 600 s.*step_s=600"):
        couple(tmp_path, pulses, step=600)
    assert "every 600 s" in feederlab.Result(tmp_path)["notes"][-1]
    couple(tmp_path, pulses, step=600, step_s=600, overwrite=True)
    result = feederlab.Result(tmp_path)
    assert (h2(result).flexible_w + h2(result).flexible_unserved_w).sum() == pytest.approx(48)
    assert "every 600 s" not in result["notes"][-1]


def test_a_world_that_ends_early_leaves_its_rows_and_no_thread(tmp_path):
    couple(tmp_path, until=3 * 3600)
    result = feederlab.Result(tmp_path)
    assert (len(result.intervals), result["complete"]) == (3, False)
    assert "feederlab-stepper" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sends": {"pv_w": lambda time: float("nan")}}, r"h2, pv_w from Probe-1.probe at time 0: nan"),
        ({"sends": {"flexible_w": lambda time: -1}}, "negative"),
        ({"sends": {"grid_up": lambda time: 230}}, "Send 1 or 0"),
        ({"step_s": 900}, "multiple of 600"),
        ({"until": DAY_S + 1}, "Run until 86400 at most"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(feederlab.InputError, match=words):
        couple(None, **options)


def test_the_example_serves_the_csv_load_and_loads_the_ac_grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = runpy.run_path(str(ROOT / "docs/examples/own_world.py"))["net"]
    result = feederlab.Result("coupled")
    assert_sound(result)
    served_w = result.households[result.households.household == "h3"].critical_w
    assert served_w.tolist() == [0] * 36 + [25] * 32 + [0] * 28
    last_w = result.intervals.grid_w.iloc[-1]
    assert last_w > 0
    assert net.res_load.p_mw.iloc[-1] * 1e6 == pytest.approx(last_w, abs=1e-5)


def test_a_household_gives_its_kits_true_and_reported_charge(tmp_path):
    kit = {"kit": {"capacity": 0.5, "soc_error": -0.1}}
    heard, offline = couple(tmp_path, changes=kit), h2(feederlab.run(feederlab.load(None, SMALL | kit)))
    assert heard.soc.to_numpy() == pytest.approx(offline.soc, abs=1e-6)
    assert heard.soc_reported.to_numpy() == pytest.approx(offline.soc - 0.1, abs=1e-6)
