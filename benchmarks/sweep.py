"""A sweep on a scheduler with two worker processes against a serial one, each from the command's start to its exit."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from distributed import LocalCluster

from benchmarks.tools import Figures, command

STUDY = ("sweep", "village", "--vary", "battery.capacity_wh=30,45,60,90", "--vary", "seed=1,2,3")


def measure(assignments: Sequence[str]) -> Figures:
    settings = [*assignments, "days=21"]
    with tempfile.TemporaryDirectory() as folder:
        serial, parallel = Path(folder, "serial"), Path(folder, "parallel")
        serial_s = command(*STUDY, "--jobs", 1, "--out", serial, assignments=settings).seconds
        yield "12 runs of 21 days, serial", f"{serial_s:.0f} s"
        with LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster:
            where = ("--scheduler", cluster.scheduler_address, "--out", parallel)
            parallel_s = command(*STUDY, *where, assignments=settings).seconds
        same = (serial / "sweep.csv").read_bytes() == (parallel / "sweep.csv").read_bytes()
        yield (
            "On two workers",
            f"{parallel_s:.0f} s, {serial_s / parallel_s:.2f} times as fast, {'the same' if same else 'OTHER'} rows",
        )
