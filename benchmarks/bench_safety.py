"""How soon armed devices are safe, and how well instruments track, on the mocks of the test suite.

python benchmarks/bench_safety.py          # about three minutes; needs Mosquitto
"""

import os
import pty
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from benches import START_S, Mosquitto, Spy, free_port, listening, started, until
from mocks.modbus import Converter, Riden
from mocks.nodes import EsphomeSupply, Tasmota
from mocks.scpi import RigolPair, Rp7900

import feederlab
from hil.mqtt.address import Address

INSTRUMENTS = {
    "keysight-rp7900": Rp7900,
    "sunspec-storage": Converter,
    "rigol-dp800-dl3000": RigolPair,
    "riden-rd6006": Riden,
}
NODES = {"esphome-supply": (EsphomeSupply, "{prefix: psu, max_a: 1}"), "tasmota": (Tasmota, "{topic: t}")}
NIGHT = """
days: 1
feeder: {households: 6}
battery: {power_w: 10}
controller: {name: rule}
outages: [{day: 1, hours: 24}]
bench:
  wait_s: 60
  devices:
"""
GIVE_UP_S = 6


def seconds_to_safe(blow: str, folder: Path) -> dict[str, str]:
    """The default `ttl_s` of 3. Only a lost broker needs Mosquitto."""
    with ExitStack() as stack:
        devices = {name: stack.enter_context(kind()) for name, kind in INSTRUMENTS.items()}
        entries = [
            f"{{profile: {name}, armed: true, power_w: 20, address: '{d.address}'}}"
            for name, d in devices.items()
        ]
        entries += [
            f"{{profile: {name}, armed: true, power_w: 20, variables: {own}}}"
            for name, (_, own) in NODES.items()
        ]
        url = Address("127.0.0.1", free_port())
        where = ("--listen", f"{url.host}:{url.port}")
        if blow == "broker killed":
            broker = Mosquitto(folder).start()
            stack.callback(broker.stop)
            url, where = broker.address, ("--broker", broker.address)
        (folder / "night.yaml").write_text(
            NIGHT + "".join(f"    h{n}: {e}\n" for n, e in enumerate(entries, 1))
        )
        terminal, own_end = pty.openpty()
        command = "bench", folder / "night.yaml", "--out", folder / "out", "--overwrite", *where
        bench = stack.enter_context(started(*command, stdout=own_end, stderr=own_end, start_new_session=True))
        until(lambda: listening(url.port), START_S)
        devices |= {name: stack.enter_context(kind(url)) for name, (kind, _) in NODES.items()}
        spy = stack.enter_context(Spy(url))
        os.set_blocking(terminal, False)
        until(lambda: drain(terminal) and all(device.power_w > 0.2 for device in devices.values()))
        count = len(spy.payloads("feederlab/lab/h1/cmd"))
        # The worst moment.
        until(lambda: drain(terminal) and len(spy.payloads("feederlab/lab/h1/cmd")) > count)

        began_s, took_s = time.monotonic(), {}
        os.close(terminal) if blow == "SIGHUP" else stack.callback(os.close, terminal)
        if blow == "broker killed":
            broker.stop()
        else:
            bench.send_signal(getattr(signal, blow))
        while len(took_s) < len(devices) and (waited_s := time.monotonic() - began_s) < GIVE_UP_S:
            took_s = {name: waited_s for name, device in devices.items() if not device.power_w} | took_s
            time.sleep(0.005)
        if blow == "broker killed":
            broker.start()  # so that the guard can finish
            until(lambda: drain(terminal) and not devices["esphome-supply"].power_w)
        bench.kill()
        time.sleep(2)  # for the guard to see them safe and end
        return {name: f"{took_s[name]:.2f} s" if name in took_s else "STILL ON" for name in devices}


def drain(terminal: int) -> bool:
    with suppress(BlockingIOError):
        os.read(terminal, 1 << 16)
    return True


def tracking(folder: Path) -> None:
    """Real time: a minute of sun, and a minute without the panels, all in a blackout."""
    broker = Mosquitto(folder).start()
    with Rp7900() as scpi, Converter() as sunspec, RigolPair() as pair, ExitStack() as stack:
        stack.callback(broker.stop)
        mocks = dict(zip(INSTRUMENTS, (scpi, sunspec, pair), strict=False))
        devices = {
            f"h{n}": {"profile": name, "address": mock.address, "armed": True}
            for n, (name, mock) in enumerate(mocks.items(), 1)
        }
        changes = {
            "days": 1,
            "feeder.households": 3,
            "controller.name": "rule",
            "step": {"plant_s": 20, "control_s": 60},
            "outages": [{"day": 1, "at": "08:00", "hours": 4}],
            "events": [
                {"kind": "panel_failure", "households": list(devices), "day": 1, "at": "09:01", "hours": 1}
            ],
            "bench": {"devices": devices, "window": {"day": 1, "at": "09:00", "hours": "2 min"}},
        }
        result = feederlab.run_bench(feederlab.load(None, changes), broker=str(broker.address))
    for name, profile in zip(devices, mocks, strict=True):
        rows = result.households[result.households.household == name].iloc[540:542]
        misses = [
            f"{asked:+.2f} W within {abs(got / asked - 1):.2%}"
            for asked, got in zip(rows.asked_w, rows.battery_w, strict=True)
        ]
        print(f"{profile}: {', '.join(misses)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_STATE_HOME"] = scratch
        for each in ("SIGKILL", "SIGHUP", "broker killed"):
            print(each, seconds_to_safe(each, Path(scratch)), flush=True)
        tracking(Path(scratch))
