import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest
from commands import cli, fresh_cli
from support import write_weather

import feederlab
from feederlab.studies.jobs import run_job
from feederlab.studies.sweep import parse_variations, prepare_sweep

VARY = ["--vary", "battery.capacity_wh=15,60", "--vary", "seed=1,2,3"]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    write_weather(folder / "station.csv", days=6)
    (folder / "s.yaml").write_text(
        "days: 1\nweather: {file: station.csv}\noutages: [{day: 1, at: 18:00, hours: 6}]"
    )
    return folder / "s.yaml"


@pytest.fixture(scope="module")
def serial(scenario):
    done = cli("sweep", scenario, *VARY, "--jobs", 1, "--out", scenario.parent / "serial")
    assert done.returncode == 0, done.stderr
    return scenario.parent / "serial"


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_row_is_the_plain_run_of_its_values(scenario, serial):
    table = pd.read_csv(serial / "sweep.csv").set_index(["battery.capacity_wh", "seed"])
    with pytest.warns(UserWarning):
        plain = feederlab.run(feederlab.load(scenario, {"battery.capacity_wh": 15, "seed": 2}))
    assert table["cost.total"][15, 2] == pytest.approx(plain["cost.total"], abs=1e-6)
    assert table["service.critical_unserved_wh"][15].min() > table["service.critical_unserved_wh"][60].max()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_rows(scenario, serial, tmp_path):
    with ExitStack() as stack:

        def start(*words):
            process = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", *map(str, words)], cwd=tmp_path, stderr=subprocess.DEVNULL
                )
            )
            stack.callback(process.kill)
            return process

        contact, loopback = (
            tmp_path / "scheduler.json",
            ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        )
        start("dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", contact)
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        workers = [
            start("dask", "worker", address, *loopback, "--nthreads", 1, "--no-nanny") for _ in range(2)
        ]
        client = start("feederlab", "sweep", scenario, *VARY, "--scheduler", address, "--out", "out")
        wait_for(lambda: any(tmp_path.glob("out/runs/*/summary.json")))
        workers[0].kill()
        assert client.wait(timeout=240) == 0
    assert (tmp_path / "out/sweep.csv").read_bytes() == (serial / "sweep.csv").read_bytes()


def test_a_job_needs_no_shared_disk(scenario, tmp_path):
    shutil.copytree(scenario.parent, tmp_path / "client", ignore=shutil.ignore_patterns("serial"))
    (tmp_path / "client/mine.py").write_text(
        "import feederlab\nclass Idle:\n  def plan(self, seen): return feederlab.Plan(0)"
    )
    (job,) = prepare_sweep(
        feederlab.load(tmp_path / "client/s.yaml"), f"{tmp_path}/client/mine.py:Idle", {"seed": [1]}
    ).jobs
    contents = [(tmp_path / path).read_bytes() for path in job.files]
    shutil.rmtree(tmp_path / "client")
    summary = run_job(job, *contents)
    assert (summary["weather"]["source"], summary["controller"]["name"]) == ("station.csv", "mine.py:Idle")


@pytest.mark.slow
def test_resuming_on_local_workers_does_only_what_is_missing(scenario, serial, tmp_path):
    shutil.copytree(serial, tmp_path / "out")
    kept, *lost = sorted((tmp_path / "out/runs").iterdir())[:3]
    for folder in lost:
        shutil.rmtree(folder)
    os.utime(kept / "summary.json", (0, 0))
    done = fresh_cli("sweep", scenario, *VARY, "--jobs", 2, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert "6 of 6 runs, 4 of them from before" in done.stdout
    assert (kept / "summary.json").stat().st_mtime == 0
    assert (tmp_path / "out/sweep.csv").read_bytes() == (serial / "sweep.csv").read_bytes()
    assert cli("sweep", scenario, "--vary", "seed=9", "--out", tmp_path / "out").returncode == 2


def test_a_failed_run_costs_only_its_own_row(scenario, tmp_path):
    done = cli(
        "sweep", scenario, "--vary", "days=1,400,-1", "--controller", "rule", "--jobs", 1, "--out", tmp_path
    )
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert done.returncode == 3
    assert table.status.tolist() == ["ok", "failed", "failed"]
    assert "needs 400" in table.error[1]


def test_values_are_yaml_and_a_mistyped_key_is_bad_input():
    assert parse_variations(["pv.rated_w=[20,40],30", "a=95%"]) == {
        "pv.rated_w": [[20, 40], 30],
        "a": ["95%"],
    }
    with pytest.raises(feederlab.InputError, match="capacity_wh"):
        prepare_sweep(feederlab.load(), None, {"battery.capacty_wh": [1, 2]})


def test_the_cheapest_design_keeps_the_targets_on_every_seed(tmp_path):
    small = [
        "--set",
        "days=2",
        "--set",
        "feeder.households=2",
        "--set",
        "step={control_s: 3600, plant_s: 900}",
        "--controller",
        "rule",
        "--jobs",
        "1",
    ]
    varied = ["--vary", "pv.rated_w=10,90,400", "--vary", "seed=1,2"]
    done = cli("sweep", "off-grid", *small, *varied, "--out", tmp_path)
    table = pd.read_csv(tmp_path / "sweep.csv").groupby("pv.rated_w")
    assert table["service.kept"].all().tolist() == [False, True, True]
    assert table["equipment.price_per_kwh"].mean()[90] < table["equipment.price_per_kwh"].mean()[400]
    assert "pv.rated_w=90, which keeps the targets on all 2 seeds" in done.stdout
