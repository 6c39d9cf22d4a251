"""Tables as people save them, and folders as benches leave them."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from logged_kits import DAY, DROOP, Kit, assert_near, by_voltage, held, log_of
from support import ROOT

from feederlab.errors import InputError
from feederlab.fitting import Hints, fit_log
from feederlab.fitting.bench_log import read_bench_log

LOG = log_of(Kit(), held(DAY)).drop(columns="asked_w")
RELEASED = ROOT / "tests/released"


def in_a_german_spreadsheet(log):
    columns = {
        "Datum": log.time.dt.strftime("%d.%m.%Y"),
        "Zeit": log.time.dt.strftime("%H:%M"),
        "Battery power (kW)": log.battery_w / 1000,
        "State of charge": (100 * log.soc).round().astype(int).astype(str) + " %",
    }
    return "Kit 7\n\n" + pd.DataFrame(columns).to_csv(sep=";", decimal=",", index=False)


def with_holes(log):
    random = np.random.default_rng(0)
    log = log.assign(battery_w=log.battery_w.where(random.random(len(log)) > 0.05))
    log = log.assign(soc=log.soc.where(random.random(len(log)) > 0.3).where(log.index != 99, 255))
    return log.sample(frac=0.8, random_state=0)


@pytest.mark.parametrize(
    "save",
    [
        in_a_german_spreadsheet,
        with_holes,
        lambda log: log.assign(time=log.time.dt.strftime("02/03/2025 %H:%M")),
        lambda log: log.assign(time=(log.time + pd.Timedelta(hours=9)).dt.strftime("%H:%M:%S")),
        lambda log: log.drop(columns="time").assign(time_min=log.index),
        lambda log: log.assign(battery_w=log.battery_w.shift()),
    ],
    ids=["spreadsheet", "holes", "either date order", "times of day", "minutes", "means of the step before"],
)
def test_a_log_is_read_as_it_was_saved(fit, save):
    assert_near(fit(save(LOG)), Kit())


def test_options_say_what_a_table_does_not(fit):
    log = pd.DataFrame({"when": LOG.time, "a": -LOG.battery_w / 1000, "b": LOG.soc})
    fitted = fit(log, hints=Hints({"time": "when", "battery_w": "a", "soc": "3"}, "kW", reverse_sign=True))
    assert_near(fitted, Kit())


@pytest.mark.parametrize(
    ("log", "hints", "remedy"),
    [
        (LOG.rename(columns={"battery_w": "x"}), Hints(), "--column battery_w=NAME"),
        (LOG.assign(battery_power=1.0), Hints(), "may be any of"),
        (LOG.assign(time=LOG.index), Hints(), "as in time_s"),
        (LOG.drop(columns="time"), Hints(), "--column time=NAME"),
        (LOG.assign(battery_w=LOG.battery_w / 1000), Hints(), "--power-unit"),
        (LOG.assign(battery_w=LOG.battery_w * 1000), Hints(), "--power-unit"),
        (LOG.assign(soc=np.nan, asked_w=-LOG.battery_w), Hints(), "--reverse-sign turns"),
        (LOG, Hints(reverse_sign=True), "Leave out --reverse-sign"),
        (LOG, Hints({"sco": "soc"}), "Did you mean 'soc'"),
    ],
)
def test_no_guess_is_made_where_it_would_be_unsafe(fit, tmp_path, log, hints, remedy):
    with pytest.raises(InputError, match=remedy):
        fit(log, hints=hints)
    assert not list(tmp_path.glob("kit.*"))


def test_a_folder_with_a_log_may_hold_the_nameplate(tmp_path):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(InputError, match="--capacity-wh"):
        fit_log(tmp_path, tmp_path / "kit.yaml")
    plate = {"capacity_wh": 60, "power_w": 20, "soc_min": 0.2, "soc_max": 1}
    (tmp_path / "nameplate.json").write_text(json.dumps(plate))
    assert_near(fit_log(tmp_path, tmp_path / "kit.yaml"), Kit())


@pytest.mark.parametrize(("version", "steps", "first_w"), [(1, 4, 2.4032), (2, 8, -1.0023)])
def test_the_released_bench_folders_are_read(tmp_path, version, steps, first_w):
    folder = RELEASED / f"format-{version}-bench"
    log = read_bench_log(folder, "=shop", {})
    assert (len(log), log.battery_w[0], log.plate.capacity_wh) == (steps, first_w, 20)
    assert "emulated" in fit_log(folder, tmp_path / "kit.yaml", device="h1").notes[0]
    with pytest.raises(InputError, match=r"--device.*h1, =shop"):
        fit_log(folder, tmp_path / "other.yaml")


def bench_folder(tmp_path, exchanges, scale=1, speed="max", couple="power"):
    """`exchanges` holds a step, the command's battery_w and bus_v, and the answer's battery_w and soc or None."""
    folder = shutil.copytree(RELEASED / "format-2-bench", tmp_path / "bench")
    summary = json.loads((folder / "summary.json").read_text())
    summary["bench"] |= {"speed": speed, "kits": [{"household": "h1", "kind": "native", "scale": scale}]}
    (folder / "summary.json").write_text(json.dumps(summary))
    scenario = (folder / "scenario.yaml").read_text()
    (folder / "scenario.yaml").write_text(
        scenario.replace("devices: {}", f"devices: {{h1: {{couple: {couple}}}}}")
    )
    lines = []
    for seq, (step, asked_w, bus_v, answer) in enumerate(exchanges):
        both = {"v": 1, "boot": "b", "seq": seq}
        command = both | {"step": step, "dt_s": 60, "ttl_s": 3, "battery_w": asked_w, "bus_v": bus_v}
        messages = [("out", "cmd", command)]
        if answer:
            telemetry = both | {"n": seq, "mode": "run", "battery_w": answer[0], "soc": answer[1]}
            # The second is a duplicate, which the bridge would not have believed either.
            messages += [("in", "telemetry", telemetry), ("in", "telemetry", telemetry | {"battery_w": 9})]
        for direction, leaf, payload in messages:
            place = {"unix_s": seq, "direction": direction, "topic": f"feederlab/lab/h1/{leaf}"}
            lines.append(json.dumps(place | {"payload": json.dumps(payload)}))
    (folder / "messages.jsonl").write_text("\n".join(lines) + '\n{"topic": "feederlab/lab/h1/cmd", "pay')
    return folder


def test_a_scaled_kit_that_fell_silent_fits_its_household_or_itself(tmp_path):
    kit, exchanges = Kit(), []
    for step, asked_w in enumerate(held(DAY)):
        answer = kit.run(asked_w, 60) / 4, round(kit.reading, 2)
        exchanges.append((step, asked_w / 4, 48 - asked_w / 10, None if 560 < step < 620 else answer))
    folder = bench_folder(tmp_path, exchanges, scale=4)
    fitted = fit_log(folder, tmp_path / "household.yaml")
    assert_near(fitted, kit)
    assert not fitted.curve
    assert "1 gap, of 1 h" in fitted.notes[-1]
    own = fit_log(folder, tmp_path / "own.yaml", 15, 5)
    assert (own.capacity.value, own.standby_w.value) == pytest.approx((0.8, 0.1), abs=0.02)


@pytest.mark.parametrize("moves_at", [0, -1], ids=["first exchange", "last exchange"])
def test_a_voltage_coupled_bench_with_several_exchanges_in_a_step(tmp_path, moves_at):
    kit, exchanges = Kit(), []
    for step, bus_v in enumerate(np.r_[by_voltage()[:112], 48 + held(DAY) / -6]):
        tried_v = (bus_v - 0.4, bus_v)
        kit.run(kit.answer_w(tried_v[moves_at]), 60)
        flows = 0 < kit.soc < 1
        exchanges += [(step, 0.0, v, (kit.answer_w(v) * flows, round(kit.reading, 2))) for v in tried_v]
    fitted = fit_log(bench_folder(tmp_path, exchanges, couple="voltage"), tmp_path / "kit.yaml")
    assert_near(fitted, kit)
    assert np.array(fitted.curve) == pytest.approx(np.array(DROOP), abs=0.05)


def test_in_real_time_a_step_has_its_mean_power_unless_the_kit_went_stale(tmp_path):
    powers_w = {0: (2, 4, 6), 1: (2, None, None, None, None), 2: (1, None, 4), 3: (0,)}
    exchanges = [(step, 5, 48, w and (w, 0.5)) for step, watts in powers_w.items() for w in watts]
    log = read_bench_log(bench_folder(tmp_path, exchanges, speed=1.0), None, {})
    assert log.battery_w.tolist() == pytest.approx([4, 2])
    assert not log.joined.any()
