"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import feederlab
from benchmarks.earlier import ROOT, figures_at, importing_from
from feederlab.results.result import read_summary
from feederlab.scenario.load import parse_assignments
from feederlab.setup.prepare import prepare
from feederlab.setup.spans import OUTAGE

Figures = Iterator[tuple[str, str]]

WEATHER = ROOT.parent / "shared" / "data" / "weather"

# Those in the first row take the scenario changes, such as a measured weather file.
ON_A_SCENARIO = (
    "decision",
    "outside",
    "plant_step",
    "kits",
    "cosimulation",
    "households",
    "days",
    "weak_grid",
    "years",
    "sweep",
    "episodes",
    "gym_step",
)
OTHERS = ("transients", "commands", "reading", "bench_latency")


def print_figures(name: str, assignments: Sequence[str], against: str | None) -> None:
    measure = import_module(f"benchmarks.{name}").measure
    if name in ("years", "plant_step", "gym_step"):  # they run the earlier commit themselves
        measure, against = partial(measure, against=against), None
    earlier = figures_at(against, name, assignments) if against else None
    for label, figure in measure(assignments) if name in ON_A_SCENARIO else measure():
        print(f"  {label}: {figure}", flush=True)
        if earlier:
            print(f"    {earlier.beside(label, figure)}", flush=True)


def scenario(assignments: Sequence[str], changes: dict[str, Any]) -> "feederlab.Scenario":
    warnings.simplefilter("ignore", UserWarning)  # the runs' notes
    return feederlab.load(None, parse_assignments(assignments) | changes)


def at_temixco(assignments: Sequence[str]) -> list[str]:
    """The assignments, on the measured weather of Temixco unless they name a weather file themselves."""
    if "weather.file" in parse_assignments(assignments):
        return list(assignments)
    site = "site={latitude: 18.84, longitude: -99.24, timezone: Etc/GMT+6}"
    return [f"weather.file={WEATHER / 'temixco_2019-2021.csv'}", site, "start=2020-07-01", *assignments]


def with_listed_outages(name: str, assignments: Sequence[str]) -> list[str]:
    """The assignments, and one that lists the scenario's outages, since another commit may draw other ones."""
    setup = prepare(feederlab.load(name, parse_assignments(assignments)))
    clock = setup.clock
    outages = [
        {
            "start": clock.time(span.start).isoformat(),
            "hours": round((span.end - span.start) * clock.plant_s / 3600, 6),
            "announced": span.announced,
        }
        for span in setup.timeline.during(0, clock.ticks)
        if span.kind == OUTAGE
    ]
    return [*assignments, f"start={clock.first_day}", f"outages={json.dumps(outages)}"]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


class Finished(NamedTuple):
    seconds: float
    peak_mb: float
    cpu_s: float


def command(*words: object, assignments: Sequence[str] = (), tree: Path = ROOT) -> Finished:
    """The command line in a process of its own, timed from start to exit."""
    settings = [word for assignment in assignments for word in ("--set", assignment)]
    line = [sys.executable, "-m", "feederlab", *map(str, words), *settings]
    with tempfile.TemporaryFile() as errors:
        began = time.perf_counter()
        process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=errors, env=importing_from(tree))
        _, status, usage = os.wait4(process.pid, 0)
        took_s, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if process.returncode:
            errors.seek(0)
            raise RuntimeError(f"{' '.join(line)} failed:\n{errors.read().decode()}")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Finished(took_s, peak_mb, usage.ru_utime + usage.ru_stime)


def run_bundled(
    assignments: Sequence[str], name: str = "village", tree: Path = ROOT
) -> tuple[Finished, dict[str, Any]]:
    """`feederlab run` of a bundled scenario, report included, and its summary."""
    with tempfile.TemporaryDirectory() as folder:
        finished = command("run", name, "--out", folder, assignments=assignments, tree=tree)
        return finished, read_summary(Path(folder))
