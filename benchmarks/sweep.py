"""A sweep on a scheduler with two worker processes against a serial one, each from start to exit."""

import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import LocalCluster

from benchmarks.tools import Figures, command, seconds

DAYS = 14


def measure(assignments: Sequence[str]) -> Figures:
    with tempfile.TemporaryDirectory() as folder:

        def sweep_s(name: str, sizes: str, *where: object) -> float:
            vary = ("--vary", f"battery.capacity_wh={sizes}", "--vary", "seed=1,2,3")
            words = ("sweep", "village", *vary, *where, "--out", Path(folder, name))
            return command(*words, assignments=[*assignments, f"days={DAYS}"]).seconds

        serial_s = sweep_s("serial", "30,45,60,90", "--jobs", 1)
        yield f"12 runs of {DAYS} days, serial", f"{serial_s:.0f} s"
        with LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster:
            parallel_s = sweep_s("parallel", "30,45,60,90", "--scheduler", cluster.scheduler_address)
        tables = {Path(folder, name, "sweep.csv").read_bytes() for name in ("serial", "parallel")}
        rows = "the same" if len(tables) == 1 else "OTHER"
        yield "On two workers", f"{parallel_s:.0f} s, {serial_s / parallel_s:.2f} times as fast, {rows} rows"
        # Two busy cores slow each other down, and this is all that the machine has to give.
        with ThreadPoolExecutor(2) as pool:
            halves_s = seconds(
                lambda: list(pool.map(lambda half: sweep_s(half, half, "--jobs", 1), ("30,90", "45,60")))
            )
        yield (
            "Split by hand between two processes",
            f"{halves_s:.0f} s, {serial_s / halves_s:.2f} times as fast",
        )
