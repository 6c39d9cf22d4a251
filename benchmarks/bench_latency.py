"""Real-time pacing and round trips on Mosquitto: `python benchmarks/bench_latency.py [SECONDS] [KITS]`.

Four processes share the machine: the broker, the emulated kits, the bridge, and the co-simulation with one plant
step a second. The window starts two minutes before a control interval ends, so it includes a solve.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import feederlab
from feederlab.bench.loop import connect
from feederlab.results.folder import claim_folder
from feederlab.runs.simulate import simulate
from feederlab.setup.prepare import prepare

SCENARIO = """
days: 1
step: {{plant_s: 1}}
feeder: {{households: {kits}}}
bench: {{wait_s: 60, window: {{day: 1, at: "00:13", hours: {seconds} s}}, devices: {{{devices}}}}}
"""


def measure(seconds: int = 300, kits: int = 500) -> list[tuple[str, str]]:
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if mosquitto is None:
        return [("Bench latency", "not measured: Mosquitto is not installed")]
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), _free_port()
        url, scenario, settings = (
            f"mqtt://127.0.0.1:{port}",
            folder / "latency.yaml",
            folder / "mosquitto.conf",
        )
        devices = ", ".join(f"h{number + 1}: {{}}" for number in range(kits))
        scenario.write_text(SCENARIO.format(kits=kits, seconds=seconds, devices=devices))
        settings.write_text(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n"
        )
        with (
            _running(mosquitto, "-c", settings),
            _running(sys.executable, "-m", "feederlab", "emulate", scenario, "--broker", url),
        ):
            bench, load = _run_window(scenario, url, folder / "result", seconds)
    label = f"{kits} kits at 1 Hz for {bench['steps']} s on Mosquitto"
    return [
        (
            f"{label}: steps over 100 ms late",
            f"{bench['late_fraction']:.2%}, {bench['lateness_ms_max']:.0f} ms at worst",
        ),
        (
            f"{label}: round trip",
            f"median {bench['round_trip_ms_median']:.1f} ms, p99 {bench['round_trip_ms_p99']:.1f} ms",
        ),
        (f"{label}: drift (lateness of the last step)", f"{bench['lateness_ms_last']:.1f} ms"),
        (
            f"{label}: unanswered",
            f"{bench['lost']} of {bench['commands']}; {bench['stale_steps']} stale steps",
        ),
        (f"{label}: load average", f"{load:.1f} on {os.cpu_count()} cores"),
    ]


def _run_window(scenario: Path, url: str, out: Path, seconds: int) -> tuple[dict, float]:
    """The rest of the day would take minutes and show nothing, so the run ends with its window."""
    with connect(prepare(feederlab.load(scenario)), url) as loop:
        done, stop = threading.Event(), threading.Event()

        def end_after_window() -> None:
            while not done.wait(0.5):
                if (loop.tick or 0) > 13 * 60 + seconds:
                    stop.set()

        threading.Thread(target=end_after_window, daemon=True).start()
        try:
            simulate(loop.setup, claim_folder(out, ""), kits=loop, stop=stop)
        except KeyboardInterrupt:
            if loop.summary()["steps"] < seconds:
                raise
        finally:
            done.set()
        return loop.summary(), os.getloadavg()[1]


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def _running(*command: object) -> Iterator[None]:
    with subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


if __name__ == "__main__":
    for label, figure in measure(*map(int, sys.argv[1:])):
        print(f"{label}: {figure}")
