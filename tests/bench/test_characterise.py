"""`feederlab characterise`, and the way from an unknown kit to a simulated village of them."""

import json
import signal
import subprocess

import pandas as pd
import pytest
import yaml
from benches import START_S, PlainKit, started, until
from commands import cli
from mocks.sold import WIDE_CURVES, SoldKit, VoltageKit

import feederlab

FAST = {"speed": "max", "allow_speedup": True, "ttl_s": 10, "wait_s": 60}


def lab(folder, couple, **more):
    settings = {"feeder": {"households": 1}, "bench": FAST | {"devices": {"h1": {"couple": couple}}}} | more
    (folder / "lab.yaml").write_text(json.dumps(settings))
    return folder / "lab.yaml"


def characterise(scenario, broker, *more):
    out = scenario.parent / "kit"
    return cli("characterise", scenario, "--broker", broker.address, "--out", out, *more), out


@pytest.mark.filterwarnings("ignore::feederlab.Note")
@pytest.mark.parametrize(
    "gauge", [lambda soc: round(soc, 2), lambda soc: None], ids=["per cents", "no gauge"]
)
@pytest.mark.slow
def test_a_week_on_the_fitted_file_is_a_week_with_the_kit_in_the_loop(mosquitto, tmp_path, gauge):
    def unknown(soc):
        return SoldKit(6, 47.6, 20, 44, soc, efficiency=0.9, standby_w=0.3, cut_offs=(0.08, 1.0))

    week = {
        "days": 7,
        "step": {"plant_s": 900},
        "controller": {"name": "local"},
        "battery": {"soc_start": 1.0},
        "kit": {"curves": WIDE_CURVES},
        "feeder": {"households": 1, "v_min_pu": 0.75, "v_max_pu": 1.125},
        "outages": [{"every": "day", "at": "14:00", "hours": 14}],
    }
    scenario = lab(tmp_path, "voltage", **week)
    with VoltageKit(mosquitto.address, unknown(0.5), gauge=gauge):
        done, out = characterise(scenario, mosquitto)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("h1 will be driven by a voltage for about 1")

    fitted = feederlab.load(scenario, {"feeder.households": [{"kit": str(out / "kit.yaml")}]})
    offline = feederlab.run(fitted)
    with VoltageKit(mosquitto.address, unknown(1.0), gauge=gauge):
        bench = feederlab.run_bench(scenario, broker=str(mosquitto.address))
    assert 0.5 < bench["service.lit"] < 0.97  # or any kit would do
    assert offline["service.lit"] == pytest.approx(bench["service.lit"], abs=0.01)
    assert offline["bill.total"] == pytest.approx(bench["bill.total"], rel=0.05)


def test_by_power_it_keeps_to_the_scenarios_range_of_charge(mosquitto, tmp_path):
    with PlainKit(mosquitto.address, capacity_wh=45) as kit:  # which has no cut-off of its own
        done, out = characterise(lab(tmp_path, "power", battery={"soc_max": 0.9}), mosquitto)
        assert kit.power_w == 0
    assert done.returncode == 0, done.stderr
    log, found = pd.read_csv(out / "log.csv"), yaml.safe_load((out / "kit.yaml").read_text())
    assert log.asked_w[0] == 0 and 0.19 < log.soc.min() < 0.21 and 0.89 < log.soc.max() < 0.91
    assert float(found["capacity"].rstrip("%")) == pytest.approx(75, abs=1)
    assert found["efficiency"] == pytest.approx(0.95, abs=0.005) and "curves" not in found
    assert characterise(tmp_path / "lab.yaml", mosquitto, "--set", "bench.wait_s=0.5")[0].returncode == 2


def test_a_small_worn_kit_is_neither_left_on_a_trickle_nor_emptied_by_the_sweep(mosquitto, tmp_path):
    with VoltageKit(mosquitto.address, SoldKit(capacity_wh=30, standby_w=0.7)):
        done, out = characterise(lab(tmp_path, "voltage", kit={"curves": WIDE_CURVES}), mosquitto)
    log = pd.read_csv(out / "log.csv")
    swept = log[log.bus_v.map(log.bus_v.value_counts()) == 1]
    assert done.returncode == 0 and (log.soc > 0.999).sum() < 20
    assert len(swept) > 70 and swept.soc.between(0.25, 0.95).all()


def test_it_takes_no_longer_than_it_was_given(mosquitto, tmp_path):
    with VoltageKit(mosquitto.address, SoldKit()):
        done, out = characterise(lab(tmp_path, "voltage"), mosquitto, "--hours", 1)
    times = pd.to_datetime(pd.read_csv(out / "log.csv").time)
    assert "at most 1.0 h" in done.stdout and pd.Timedelta(
        "40 min"
    ) < times.max() - times.min() <= pd.Timedelta("1 h")
    assert "battery" in yaml.safe_load((out / "kit.yaml").read_text())["curves"]


def test_a_reversed_sign_ends_it_with_no_kit_file(mosquitto, tmp_path):
    with PlainKit(mosquitto.address, share=-1) as kit:
        done, out = characterise(lab(tmp_path, "power"), mosquitto)
        assert kit.power_w == 0 and kit.soc > 0.55
    assert done.returncode == 3 and "wrong sign" in done.stderr and not (out / "kit.yaml").exists()


def test_ctrl_c_leaves_the_kit_at_zero_and_keeps_the_log(mosquitto, tmp_path):
    scenario, out = lab(tmp_path, "power"), tmp_path / "kit"
    words = ("characterise", scenario, "--broker", mosquitto.address, "--out", out, "--speed", 200)
    with PlainKit(mosquitto.address) as kit, started(*words, stderr=subprocess.DEVNULL) as process:
        until(lambda: kit.power_w and kit.step > 2, START_S)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 3 and kit.power_w == 0
    assert len(pd.read_csv(out / "log.csv")) > 2
