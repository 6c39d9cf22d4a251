"""Brokers, a listening client and a plain kit for the bench's tests."""

import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from support import ROOT

from hil.mqtt.address import Address
from hil.mqtt.broker import EmbeddedBroker

PATIENCE_S = 60  # only a failing test waits this long
FIRMWARE = ROOT / "hil" / "firmware"
START_S = 300  # for a process to import its libraries on a busy machine
NIGHT = """
days: 1
controller: {name: rule}
feeder: {households: 3}
outages: [{day: 1, hours: 24}]
bench: {period_s: 0.2, ttl_s: 1, wait_s: 300, devices: {%s}}
"""


def require(found, name):
    if not found:
        reason = f"{name} is not installed; run .ci/bench-setup"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return found


def tool(name):
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return require(shutil.which(name, path=folders), name)


def until(condition, timeout_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.01)
    return value


@contextmanager
def running(*command, **options):
    process = subprocess.Popen([str(part) for part in command], **{"stdout": subprocess.DEVNULL} | options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def _heed_signals():
    """Under nohup or in a shell's background the tests ignore these, which a command would inherit."""
    for number in (signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)


def started(*arguments, **options):
    options = {"preexec_fn": _heed_signals} | options
    return running(sys.executable, "-m", "feederlab", *arguments, **options)


def night(folder, devices):
    """A real-time bench in a blackout, so that every kit is asked to discharge."""
    (folder / "night.yaml").write_text(NIGHT % devices)
    return "bench", folder / "night.yaml", "--out", folder / "out"


def free_port():
    """Below the range that the system hands out, so that it stays free while its broker restarts."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 20_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.address = Address("127.0.0.1", free_port())
        self._file = folder / f"mosquitto-{self.address.port}.conf"
        # As root it would switch to a user who cannot read the test's files.
        self._file.write_text(
            f"user root\nset_tcp_nodelay true\nlistener {self.address.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self._process = subprocess.Popen([tool("mosquitto"), "-c", self._file], stderr=subprocess.DEVNULL)
        until(lambda: listening(self.address.port))
        return self

    def stop(self):
        self._process.kill()
        self._process.wait()


class Embedded:
    def __init__(self):
        self.address = Address("127.0.0.1", free_port())
        self._broker = None

    def start(self):
        self._broker = EmbeddedBroker(self.address).__enter__()
        return self

    def stop(self):
        if self._broker:
            self._broker.__exit__()
        self._broker = None


class Spy:
    """A bare paho client that keeps what it hears, with the time of arrival."""

    def __init__(self, address, topics=("#",), client_id="", will=None, keepalive_s=60):
        self.heard = []
        self.connections = 0
        self._subscribed = threading.Event()
        self.client = client = Client(CallbackAPIVersion.VERSION2, client_id)
        client.reconnect_delay_set(1, 1)
        if address.username:
            client.username_pw_set(address.username, address.password)
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.on_socket_open = lambda c, d, s: s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in topics])
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda c, d, message: self.on_message(message)
        client.connect(address.host, address.port, keepalive_s)
        client.loop_start()
        assert self._subscribed.wait(PATIENCE_S)

    def _on_subscribe(self, *_):
        self.connections += 1
        self._subscribed.set()

    def on_message(self, message):
        self.heard.append((time.monotonic(), message))

    def payloads(self, topic):
        return [message.payload for _, message in list(self.heard) if message.topic == topic]

    def json(self, topic):
        return [json.loads(payload) for payload in self.payloads(topic)]

    def publish(self, topic, payload, retain=False):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self.client.publish(topic, payload, 1, retain).wait_for_publish(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


class PlainKit(Spy):
    """A kit that shares no code with feederlab. It delivers `share` of what it is asked.

    It has a dead-man timer and obeys the stop only if it is told to.
    """

    def __init__(self, address, name="h1", share=1.0, capacity_wh=60, dead_man=False, stops=False):
        self.topic = f"feederlab/lab/{name}/"
        self.share, self.capacity_wh, self.soc, self.step = share, capacity_wh, 0.6, None
        self.silent = self.stopped = False
        self.dead_man, self.expires_s = dead_man, math.inf
        self._lock, self._done = threading.RLock(), threading.Event()
        self.reboot()
        super().__init__(address, [self.topic + "cmd"] + ["feederlab/lab/stop"] * stops)
        threading.Thread(target=self._beat, daemon=True).start()

    def reboot(self):
        with self._lock:
            self.boot, self.n, self.seq, self.power_w = os.urandom(2).hex(), 0, None, 0.0

    def on_message(self, message):
        super().on_message(message)
        with self._lock:
            if message.topic.endswith("/stop"):
                self.stopped, self.power_w = bool(message.payload), 0.0
            if self.stopped:
                return
            try:
                command = json.loads(message.payload)
            except ValueError:
                return
            if self.silent or command.get("boot") != self.boot or command["seq"] <= (self.seq or 0):
                return
            self.seq, self.power_w = command["seq"], self.share * command["battery_w"]
            self.expires_s = time.monotonic() + command["ttl_s"] if self.dead_man else math.inf
            if command["step"] != self.step:
                self.step = command["step"]
                drain_w = max(self.power_w / 0.95, self.power_w * 0.95)
                self.soc -= drain_w * command["dt_s"] / 3600 / self.capacity_wh
            self._report()

    def fields(self, **changes):
        state = {"boot": self.boot, "n": self.n, "seq": self.seq, "battery_w": self.power_w, "soc": self.soc}
        mode = "stopped" if self.stopped else "safe" if self.seq is None else "run"
        return {"v": 1, "mode": mode, **state, **changes}

    def _report(self):
        with self._lock:
            if time.monotonic() > self.expires_s:
                self.power_w = 0.0
            if not self.silent:
                self.n += 1
                self.client.publish(self.topic + "telemetry", json.dumps(self.fields()))

    def _beat(self):
        while not self._done.wait(0.2):
            self._report()

    def __exit__(self, *_):
        self._done.set()
        super().__exit__()


def micropython(*arguments, **options):
    """Start the MicroPython interpreter with the firmware and umqtt on its path."""
    library = Path(sys.prefix) / "lib" / "micropython"
    require((library / "umqtt").is_dir(), "umqtt")
    environment = os.environ | {"MICROPYPATH": f"{FIRMWARE}:{library}:.frozen"}
    command = [tool("micropython"), *arguments]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True, **options)


class Firmware:
    """The reference firmware on a virtual board. `power_w` is what flows at its pins."""

    def __init__(self, address, folder, name="h1", start_delay_s=0):
        settings = json.loads((FIRMWARE / "settings.json").read_text())
        settings |= {"id": name, "broker": address.host, "port": address.port, "start_delay_s": start_delay_s}
        (folder / "settings.json").write_text(json.dumps(settings))
        self.power_w = None
        self.process = micropython(ROOT / "tests" / "hil" / "virtual_board.py", cwd=folder)
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self):
        for line in self.process.stdout:
            self.power_w = float(line)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
