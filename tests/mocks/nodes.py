"""Devices on MQTT, as their firmware's source or documentation describes them. None knows of a profile."""

import json
import math
import threading
import time
from collections import deque

from benches import Spy
from mocks.modbus import supply_output


class Node(Spy):
    """Calls `report` every `every_s`."""

    def __init__(self, address, topics, every_s, **options):
        self._done = threading.Event()
        super().__init__(address, topics, **options)
        threading.Thread(target=self._keep_reporting, args=(every_s,), daemon=True).start()

    def _keep_reporting(self, every_s):
        while not self._done.wait(every_s):
            self.report()

    def report(self):
        pass

    def __exit__(self, *_):
        self._done.set()
        super().__exit__()


class EsphomeSupply(Node):
    """A supply with 48 V and 5 A left on its panel. `number` is the id of its current limit.

    wildekek/rdtech-esphome calls that output_current, and syssi/esphome-dps current_setting. The latter
    rounds down, and shows a setting only at its next poll. ESPHome publishes a switch's state when it changes, and
    on connecting. With `frame_s`, each write and poll takes that long on its serial line, and 15 can wait for it.
    """

    def __init__(self, address, number="current_setting", every_s=0.1, frame_s=0.0, **load):
        self.number, self.load = number, load or {"ohm": 12.0}
        self.on, self.limit_a, self.gain, self.deaf, self.mute = False, 5.0, 1.0, False, False
        self.switched_on, self.reports_w = [], []
        self._frame_s, self._queue, self.longest_queue, self._shown_on = frame_s, deque(), 0, None
        super().__init__(address, ["psu/+/+/command"], every_s, will=("psu/status", "offline"))
        if frame_s:
            threading.Thread(target=self._work_off_frames, daemon=True).start()

    def press_off(self):
        self.on = False

    trip = press_off

    def rejoin(self):
        """After its Wi-Fi has been away, as the broker and the node tell of it."""
        self.client.publish("psu/status", "offline", retain=True)
        self.client.publish("psu/status", "online", retain=True)
        self._shown_on = None
        self._poll()

    def _frame(self, act):
        if not self._frame_s:
            act()
        elif len(self._queue) < 15:
            self._queue.append(act)
            self.longest_queue = max(self.longest_queue, len(self._queue))

    def _work_off_frames(self):
        while not self._done.wait(self._frame_s):
            if self._queue:
                self._queue.popleft()()

    @property
    def output(self):
        return supply_output(48, self.gain * self.limit_a, **self.load) if self.on else (0.0, 0.0)

    @property
    def power_w(self):
        return math.prod(self.output)

    def on_message(self, message):
        self._frame(lambda: self._write(message))

    def report(self):
        self._frame(self._poll)

    def _write(self, message):
        if message.topic == f"psu/number/{self.number}/command" and not self.deaf:
            if 0 <= float(message.payload) <= 6:
                self.limit_a = int(float(message.payload) * 1000) / 1000
        elif message.topic == "psu/switch/output/command":
            self.on = message.payload == b"ON"
            self.switched_on += [self.limit_a] * self.on

    def _poll(self):
        on, (volts, amps) = self.on, self.output
        if not self.mute:
            self.reports_w.append(volts * amps)
            self.client.publish(f"psu/number/{self.number}/state", f"{self.limit_a:f}", retain=True)
            self.client.publish("psu/sensor/output_voltage/state", f"{volts:.2f}", retain=True)
            self.client.publish("psu/sensor/output_current/state", f"{amps:.3f}", retain=True)
            if on != self._shown_on:
                self._shown_on = on
                self.client.publish("psu/switch/output/state", "ON" if on else "OFF", retain=True)


class Tasmota(Node):
    """A relay and an INA219 that sees 3.45 V, and 1 A while the relay is closed."""

    def __init__(self, address):
        self.settings, self._opens_s = {"VOLTRES": 0, "AMPRES": 3, "PULSETIME1": 0}, 0.0
        super().__init__(address, ["cmnd/t/#"], 0.05)

    def press_off(self):
        self._opens_s = 0.0
        self._tell()

    def report(self):
        if 0 < self._opens_s < time.monotonic():
            self.press_off()

    def _tell(self):
        self.client.publish("stat/t/POWER", "ON" if self.power_w else "OFF")

    @property
    def power_w(self):
        return 3.45 * (time.monotonic() < self._opens_s)

    def on_message(self, message):
        super().on_message(message)
        command, text = message.topic.split("/")[-1].upper(), message.payload.decode()
        if command in self.settings:
            self.settings[command] = int(text)
        elif command == "POWER":
            self._opens_s = (
                time.monotonic() + (self.settings["PULSETIME1"] / 10 or math.inf) if text == "ON" else 0
            )
            self._tell()
        elif (command, text) == ("STATUS", "10"):
            sensor = {"Voltage": round(3.45, self.settings["VOLTRES"]), "Current": self.power_w / 3.45}
            self.client.publish("stat/t/STATUS10", json.dumps({"StatusSNS": {"INA219": sensor}}))


class Venus(Node):
    """A GX device: changes alone, all values after an empty keep-alive, and nothing gets out during a `gap`."""

    def __init__(self, address, charging_w, every_s=3.0):
        self.values, self.gap = {"Power": charging_w, "Soc": 80}, False
        super().__init__(address, ["R/c0/keepalive"], every_s)

    def on_message(self, message):
        if not message.payload:
            for name in self.values:
                self.change(name, self.values[name])

    def change(self, name, value):
        self.values[name] = value
        self._send(f"system/0/Dc/Battery/{name}", value)

    def report(self):
        self._send("heartbeat", int(time.time()))

    def _send(self, path, value):
        if not self.gap:
            self.client.publish(f"N/c0/{path}", json.dumps({"value": value}))
