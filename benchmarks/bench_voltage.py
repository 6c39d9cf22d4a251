"""Kits on a voltage, played by the test suite's own model of one, against offline runs. Needs Mosquitto.

python benchmarks/bench_voltage.py [exact] [stiff] [week]          # about six minutes for all
"""

import json
import sys
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from benches import Mosquitto
from commands import fresh_cli
from mocks.sold import WIDE_CURVES, SoldKit, VoltageKit

import feederlab

NAMES = ("h1", "h2", "h3", "h4")
BENCH = {"speed": "max", "allow_speedup": True, "ttl_s": 10}
BAND = {"v_min_pu": 0.75, "v_max_pu": 1.125}


def blackout(
    loop_gain: float, kits: dict[str, SoldKit], on_bench: bool, with_file: bool
) -> feederlab.Scenario:
    """A row for each plant step. The loop's gain is a line's resistance times a kit's droop in amperes a volt."""
    homes = [
        {"kit": {"curves": {"battery": kits[name].curve}}} if with_file and name in kits else {}
        for name in NAMES
    ]
    ohm = loop_gain * 48 / kits["h1"].w_per_v
    settings = {
        "days": 1,
        "step": {"control_s": 120, "plant_s": 120},
        "controller.name": "local",
        "weather.clouds": True,
        "outages": [{"day": 1, "at": "12:00", "hours": 11}],
        "battery.capacity_wh": 40,
        "kit.curves": WIDE_CURVES,
        "feeder": {"households": homes, "line_m": 100, "ohm_per_km": 10 * ohm, **BAND},
        "bench": BENCH | {"devices": {name: {"couple": "voltage"} for name in kits}} if on_bench else {},
    }
    return feederlab.load(None, settings)


def against_offline(url: Any, loop_gain: float, kits: dict[str, SoldKit], with_file: bool) -> str:
    true = feederlab.run(blackout(loop_gain, kits, on_bench=False, with_file=True)).households
    with ExitStack() as stack:
        for name, kit in kits.items():
            stack.enter_context(VoltageKit(url, kit, name))
        bench = feederlab.run_bench(blackout(loop_gain, kits, True, with_file), broker=str(url))
    own = true.household.isin(kits)
    error_w = np.sqrt(np.mean((bench.households.battery_w - true.battery_w)[own] ** 2))
    exchanges = max(kit["exchanges_per_step"] for kit in bench["bench.kits"])
    return (
        f"{error_w:.3f} W RMS, {exchanges:.2f} exchanges a step, least charge {true.soc[own].min():.2f}, "
        f"{bench['bench.stale_steps']} stale steps"
    )


def exact(url: Any, folder: Path) -> None:
    for count, with_file in ((1, True), (1, False), (3, False)):
        for loop_gain in (0.5, 1.5, 5):
            kits = {name: SoldKit(20, 47.7 + 0.2 * n, capacity_wh=40) for n, name in enumerate(NAMES[:count])}
            figures = against_offline(url, loop_gain, kits, with_file)
            print(f"{count} kits, file {with_file}, gain {loop_gain}: {figures}")


def stiff(url: Any, folder: Path) -> None:
    """Kits whose power moves by 2.4 W with the last digit of their voltmeter. The offline run does not round."""
    for centre_v in np.linspace(47.6, 47.8, 11):
        kits = {"h1": SoldKit(240, float(centre_v), capacity_wh=40)}
        print(f"a stiff kit at {centre_v:.2f} V: {against_offline(url, 5, kits, with_file=False)}")


def week(url: Any, folder: Path) -> None:
    def unknown(soc: float) -> SoldKit:
        return SoldKit(6, 47.6, 20, 44, soc, efficiency=0.9, standby_w=0.3, cut_offs=(0.08, 1.0))

    settings = {
        "days": 7,
        "controller": {"name": "local"},
        "battery": {"soc_start": 1.0},
        "kit": {"curves": WIDE_CURVES},
        "feeder": {"households": 1, **BAND},
        "outages": [{"every": "day", "at": "14:00", "hours": 14}],
        "bench": BENCH | {"devices": {"h1": {"couple": "voltage"}}},
    }
    (scenario := folder / "lab.yaml").write_text(json.dumps(settings))
    for label, gauge in (("whole per cents", lambda soc: round(soc, 2)), ("no gauge", lambda soc: None)):
        with VoltageKit(url, unknown(0.5), gauge=gauge):
            fresh_cli("characterise", scenario, "--broker", url, "--out", folder / label).check_returncode()
        with_file = {"feeder.households": [{"kit": str(folder / label / "kit.yaml")}]}
        runs = {"offline": feederlab.run(feederlab.load(scenario, with_file))}
        with VoltageKit(url, unknown(1.0), gauge=gauge):
            runs["in the loop"] = feederlab.run_bench(scenario, broker=str(url))
        for way, run in runs.items():
            print(f"{label}, {way}: {run['service.lit']:.2%} lit, bill {run['bill.total']:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", feederlab.Note)
    with tempfile.TemporaryDirectory() as scratch:
        broker = Mosquitto(Path(scratch)).start()
        try:
            for part in sys.argv[1:] or ("exact", "stiff", "week"):
                {"exact": exact, "stiff": stiff, "week": week}[part](broker.address, Path(scratch))
        finally:
            broker.stop()
