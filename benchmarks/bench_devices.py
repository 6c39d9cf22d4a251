"""Trips, kills and lost frames, with the real commands on the mocks of the test suite. Needs Mosquitto.

python benchmarks/bench_devices.py [trips] [kills] [slow] [loss]          # about ten minutes for all
"""

import os
import random
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from benches import START_S, Mosquitto, Spy, started, until
from commands import fresh_cli
from mocks.modbus import Converter, Riden
from mocks.standalone import DEVICES, Standalone

import feederlab

GIVE_UP_S = 6
REAL_NODE = {"every_s": 5, "frame_s": 0.45, "sink_v": 12.8}  # as syssi/esphome-dps is set up in its example
LOSS = """
days: 1
feeder: {households: 2}
controller: {name: rule}
outages: [{day: 1, hours: 24}]
bench:
  window: {day: 1, at: "00:00", hours: 5 min}
  devices:
    h1: {profile: riden-rd6006, armed: true, power_w: 20, address: "%s"}
    h2: {profile: sunspec-storage, armed: true, power_w: 3000, address: "%s"}
"""


def took(condition: Callable[[], object]) -> str:
    began_s = time.monotonic()
    while not condition():
        if time.monotonic() - began_s > GIVE_UP_S:
            return "NEVER"
        time.sleep(0.005)
    return f"{time.monotonic() - began_s:.2f} s"


def stays_off(gateway: Standalone) -> bool:
    end_s = time.monotonic() + 3
    return bool(until(lambda: gateway.device.power_w or time.monotonic() > end_s) is True)


def trips(broker: Mosquitto, _folder: Path) -> None:
    """Power is asked for throughout. The broker is restarted too, so that it forgets the stop."""
    for profile, (kind, _) in DEVICES.items():
        for cause in ("trip", "press_off")[profile == "tasmota" :]:
            options = REAL_NODE if kind.__name__ == "EsphomeSupply" else {}
            with Standalone(broker.address, profile, f"{profile} {cause}", **options) as gateway:
                gateway.await_power()
                getattr(gateway.device, cause)()
                event = took(lambda: gateway.events("kit_emergency"))
                getattr(gateway.device, "hang_up", lambda: None)()
                off = stays_off(gateway)
                gateway.kill_with_guard()
                broker.stop()
                broker.start()
                gateway.start()
                gateway.await_reports(1)
                print(f"{profile}, {cause}: event after {event}; stays off: {off and stays_off(gateway)}")


def kills(broker: Mosquitto, _folder: Path) -> None:
    cases: list[tuple[str, dict[str, Any]]] = [(profile, {}) for profile in DEVICES]
    cases += [("sunspec-storage", {"timer": timer}) for timer in ("own write", "cosmetic", "backwards")]
    for number, (profile, options) in enumerate(cases):
        for both in (False, True):
            with Standalone(broker.address, profile, f"{number} {both}", **options) as gateway:
                until(lambda: gateway.device.power_w > 3 or gateway.events("timer_failed"), START_S)
                if gateway.events("timer_failed"):
                    device = gateway.device
                    print(f"{profile} {options}: refused; {device.most_w} W at most, {device.power_w} W now")
                    break
                time.sleep(4)  # longer than a timer that is not restarted
                assert gateway.device.power_w > 3
                gateway.kill_with_guard() if both else gateway.process.kill()
                safe = took(lambda: not gateway.device.power_w)
                print(f"{profile} {options}, SIGKILL{' with its guard' * both}: at 0 W after {safe}")
                time.sleep(1.5)  # for the guard to see it safe and end


def slow(broker: Mosquitto, _folder: Path) -> None:
    with Standalone(broker.address, "rigol-dp800-dl3000", watts=-5, vxi11=True) as gateway:
        pair = gateway.device
        until(lambda: pair.power_w < -4, START_S)
        pair.supply.trouble, first = "deaf", len(gateway.heard) - 1
        off = took(lambda: not pair.load.on)
        time.sleep(15)
        times_s = [at_s for at_s, message in gateway.heard[first:] if message.topic.endswith("telemetry")]
        gap_s = max(map(float.__sub__, times_s[1:], times_s))
        print(f"VXI-11, a silent supply: load off after {off}; the gateway mute for at most {gap_s:.2f} s")
    with Standalone(broker.address, "esphome-supply", **REAL_NODE) as gateway, Spy(broker.address) as spy:
        gateway.await_power()
        for _ in range(120):
            gateway.watts = random.uniform(4, 8)
            time.sleep(0.5)
        spy.publish(f"feederlab/{gateway.name}/stop", "stop")
        off = took(lambda: not gateway.device.power_w)
        print(
            f"ESPHome, after a busy minute: off after {off}; {gateway.device.longest_queue} frames queued at most"
        )


def loss(broker: Mosquitto, folder: Path) -> None:
    with Riden(sink_v=12.8) as riden, Converter() as converter, ExitStack() as stack:
        devices, chance = {"RD6006": riden, "SunSpec": converter}, random.Random(1)
        fates: dict[str, list[bool]] = {name: [] for name in devices}
        for name, device in devices.items():
            device.loses = lambda _, own=fates[name]: own.append(chance.random() < 0.01) or own[-1]
        (folder / "loss.yaml").write_text(LOSS % (riden.address, converter.address))
        assert fresh_cli("check", folder / "loss.yaml").returncode == 0
        command = "bench", folder / "loss.yaml", "--broker", broker.address, "--out", folder / "loss"
        bench = stack.enter_context(started(*command, stdout=None))
        until(lambda: min(riden.power_w, converter.power_w) > 0.2, START_S)
        end_s, cut = time.monotonic() + 295, set()
        while time.monotonic() < end_s:
            cut |= {name for name, device in devices.items() if not device.power_w}
            time.sleep(0.01)
        status = bench.wait(START_S)
    kinds = feederlab.Result(folder / "loss").events.kind
    for name, own in fates.items():
        print(f"{name}: {sum(own)} of {len(own)} replies lost; cut: {name in cut}")
    print(
        f"status {status}; events of instruments and kits: {list(kinds[kinds.str.match('instrument|kit')])}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_STATE_HOME"] = scratch
        mosquitto = Mosquitto(Path(scratch)).start()
        try:
            for part in (trips, kills, slow, loss):
                if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                    part(mosquitto, Path(scratch))
        finally:
            mosquitto.stop()
