"""Which error the controller's margin covers."""

import numpy as np
import pandas as pd
import pytest
from support import run

import feederlab
from feederlab.setup.prepare import prepare

FINE_WEATHER = {"step.control_s": 1800}  # the synthetic sky has a value for every 900 s


def margin_of(changes):
    return prepare(feederlab.load(None, {"days": 1, "feeder.households": 2} | changes)).margin


@pytest.mark.parametrize(
    ("changes", "margin"),
    [
        ({}, "solar"),
        ({"step.control_s": 300}, "solar"),
        (FINE_WEATHER, "net_load"),
        ({"weather.clouds": True}, "net_load"),
        ({"loads.mix": {"basic": 1}}, "net_load"),
        ({"controller.objective": "bill"}, "net_load"),
        ({"weather.clouds": True, "controller.allocation": "single"}, "solar"),
        ({"controller.objective": "bill", "controller.margin": "solar"}, "solar"),
        ({"controller.margin": "net_load"}, "net_load"),
    ],
)
def test_the_margin_follows_the_data_unless_it_is_set(changes, margin):
    assert margin_of(changes) == margin


def test_metered_loads_get_reserve_at_night_which_the_solar_margin_would_not_give(tmp_path):
    times = pd.date_range("2025-12-20", "2026-01-05", freq="5min", name="time")
    load_w = np.random.default_rng(0).uniform(0, 15, (len(times), 2))
    pd.DataFrame(load_w, times, ["h1", "h2"]).to_csv(tmp_path / "meters.csv")
    changes = {"feeder.households": 2, "loads.profiles": {"file": tmp_path / "meters.csv", "unit": "W"}}
    chosen, solar = run(changes), run(changes | {"controller.margin": "solar"})
    assert (chosen["controller.margin"], solar["controller.margin"]) == ("net_load", "solar")
    assert chosen.intervals.reserve_w[:20].min() > 1 and not solar.intervals.reserve_w[:20].any()


def test_a_comparison_gives_each_entrant_its_own_margin(tmp_path):
    changes = {"days": 1, "feeder.households": 2, "step.control_s": 3600, "controller.margin": "net_load"}
    feederlab.compare(feederlab.load(None, changes), tmp_path, only="rule,single")
    margins = {run.name: feederlab.Result(run)["controller.margin"] for run in (tmp_path / "runs").iterdir()}
    assert margins == {"rule": None, "single": "solar", "drjcc": "net_load"}


def test_the_papers_allocations_refuse_the_net_load_margin():
    with pytest.raises(feederlab.InputError, match=r"solar error alone.*allocation: nested"):
        margin_of({"controller": {"margin": "net_load", "allocation": "single"}})
