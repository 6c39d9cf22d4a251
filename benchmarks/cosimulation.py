"""A whole one-minute step under `rule` against vessim's, for ten sites. vessim has no network to solve."""

import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import feederlab
from benchmarks.tools import Figures, scenario, seconds

DAYS = 30


def measure(assignments: Sequence[str]) -> Figures:
    village = scenario(assignments, {"days": DAYS, "controller.name": "rule"})
    sample = feederlab.run(village)  # also loads the libraries, which the timed runs should not pay for
    step_s = seconds(lambda: feederlab.run(village)) / (DAYS * 1440)
    yield "feederlab, with set-up, forecasts, scoring and files", f"{step_s * 1e6:.0f} µs a step"
    every_minute = village.changed({"days": 2, "step.control_s": 60})
    planned_s = seconds(lambda: feederlab.run(every_minute)) / (2 * 1440)
    yield "The same, forecasting and planning every minute", f"{planned_s * 1e6:.0f} µs a step"
    if not find_spec("vessim"):
        yield "vessim", 'not measured: pip install ".[benchmark]"'
        return
    for label, record in (("recording its results", True), ("recording nothing", False)):
        theirs_s = _vessim_step_s(sample, record)
        yield (
            f"vessim, {label}",
            f"{theirs_s * 1e6:.0f} µs a step; feederlab takes {step_s / theirs_s:.2f} times that",
        )


def _vessim_step_s(sample: feederlab.Result, record: bool) -> float:
    import vessim
    from loguru import logger

    logger.disable("vessim")
    pv_w = sample.households.pivot(index="time", columns="household", values="pv_available_w").tz_localize(
        None
    )
    start, days = str(pv_w.index[0]), 7
    with tempfile.TemporaryDirectory() as folder:
        pv_w.to_csv(trace := Path(folder, "pv.csv"))
        world = vessim.Environment(sim_start=start, step_size=60)
        for name in pv_w:
            solar = vessim.Trace.from_csv(trace, column=name, anchor=start)
            world.add_microgrid(
                name=name,
                actors=[vessim.Consumer("load", signal=8), vessim.Producer("solar", signal=solar)],
                dispatchables=[vessim.SimpleBattery("battery", capacity=60), vessim.GridConnection()],
            )
        if record:
            world.add_controller(vessim.Recorder(Path(folder, "results")))
        return seconds(lambda: world.run(until=days * 86400)) / (days * 1440)
