"""`feederlab gateway` as a user starts it, commanded over the bare protocol."""

import json
import subprocess
import threading
import time
from contextlib import ExitStack, suppress

import psutil
from benches import START_S, Spy, started, until
from mocks.modbus import Converter, Riden
from mocks.nodes import EsphomeSupply, Tasmota
from mocks.scpi import RigolPair, Rp7900

# Each writable profile's device, and the variables of one on MQTT.
DEVICES = {
    "keysight-rp7900": (Rp7900, ()),
    "sunspec-storage": (Converter, ()),
    "rigol-dp800-dl3000": (RigolPair, ()),
    "riden-rd6006": (Riden, ()),
    "esphome-supply": (EsphomeSupply, ("--var", "prefix=psu", "--var", "max_a=2")),
    "tasmota": (Tasmota, ("--var", "topic=t")),
}


class Standalone(Spy):
    """Asks for `watts` all the while, whatever the gateway says. Each has a bench of its own, named `name`."""

    def __init__(self, url, profile, name=None, watts=5, ttl_s=3, **kind):
        self.name, self.watts, self.ttl_s, self.said = name or profile, watts, ttl_s, []
        make, variables = DEVICES[profile]
        self._stack, self._done = ExitStack(), threading.Event()
        self.device = self._stack.enter_context(make(url, **kind) if variables else make(**kind))
        self.where = ("--broker", url, "--name", self.name)
        self._words = ("--profile", profile, *(variables or ("--address", self.device.address)))
        self._topic = f"feederlab/{self.name}/h1/"
        super().__init__(url, [self._topic + "#"])
        threading.Thread(target=self._command, daemon=True).start()
        self.start()

    def start(self):
        self.heard.clear()
        command = "gateway", "--device", "h1", *self.where, *self._words
        self.process = self._stack.enter_context(started(*command, stdout=subprocess.PIPE, text=True))
        lines = self.process.stdout
        self._reader = threading.Thread(
            target=lambda: [self.said.append(line) for line in lines], daemon=True
        )
        self._reader.start()

    @property
    def last(self):
        return json.loads((self.payloads(self._topic + "telemetry") or ["{}"])[-1])

    def events(self, kind):
        return [event["detail"] for event in self.json(self._topic + "event") if event["kind"] == kind]

    def await_power(self):
        until(lambda: self.device.power_w > 0.6 * self.watts and self.last.get("battery_w", 0) > 1, START_S)

    def await_reports(self, count):
        before = self.last.get("n", 0)
        until(lambda: self.last.get("n", 0) >= before + count, START_S)

    @property
    def guard(self):
        return psutil.Process(self.process.pid).children()[0]

    def kill_with_guard(self):
        """As when its computer fails."""
        guard = self.guard
        psutil.Process(self.process.pid).suspend()  # or it would start another
        guard.kill()
        self.process.kill()

    def end(self):
        self.process.terminate()
        status = self.process.wait(START_S)
        self._reader.join()
        return status

    def _command(self):
        while not self._done.wait(self.ttl_s / 6):
            if last := self.last:
                fields = {"v": 1, "run": "r", "seq": time.monotonic_ns() // 10**6, "boot": last["boot"]}
                with suppress(RuntimeError):  # the broker is away
                    self.publish(
                        self._topic + "cmd",
                        fields | {"echo": last["n"], "ttl_s": self.ttl_s, "battery_w": self.watts},
                    )

    def __exit__(self, *_):
        self._done.set()
        if self.process.poll() is None:
            with suppress(IndexError, psutil.Error):  # a guard must not outlive its mock
                self.kill_with_guard()
        self._stack.close()
        super().__exit__()
