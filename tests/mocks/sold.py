"""A kit as it is sold, which shares no code with feederlab, and what stands around it on a bench."""

import json
import os
import random
import time

from benches import PlainKit
from mocks.scpi import Dl3021, Dp832, Rp7900
from mocks.wires import SerialDevice

# These leave room for a kit's droop between them.
WIDE_CURVES = {"pv_v": [53, 54], "flexible_v": [42, 40], "critical_v": [38, 36]}


class SoldKit:
    """A droop with a dead band, on a battery with its own cut-offs. `fault` is a function from volts to amperes."""

    def __init__(self, w_per_v=8.0, centre_v=48.0, rating_w=20, capacity_wh=60, soc=0.6, **more):
        self.w_per_v, self.centre_v, self.rating_w = w_per_v, centre_v, rating_w
        self.capacity_wh, self.soc = capacity_wh, soc
        self.band_v, self.efficiency, self.standby_w, self.cut_offs = centre_v / 96, 0.95, 0.0, (0.2, 1.0)
        self.fault = None
        vars(self).update(more)

    def power_w(self, volts, hours=1e-6):
        """What it feeds in on average, if the voltage stands for that long."""
        off_v = self.centre_v - volts
        wanted_w = self.w_per_v * (max(off_v - self.band_v, 0) + min(off_v + self.band_v, 0))
        low, high = ((self.soc - end) * self.capacity_wh / hours - self.standby_w for end in self.cut_offs)
        most_w = min(self.rating_w, max(low, 0) * self.efficiency)
        return max(min(wanted_w, most_w), -self.rating_w, min(high, 0) / self.efficiency)

    def run(self, power_w, hours):
        self.soc -= max(power_w / self.efficiency, power_w * self.efficiency) * hours / self.capacity_wh
        self.soc -= min(self.standby_w * hours / self.capacity_wh, max(self.soc - self.cut_offs[0], 0))

    def amps(self, volts):
        return self.fault(volts) if self.fault else self.power_w(volts) / max(volts, 1)

    def voltage_at(self, amps):
        low_v, high_v = 0.0, 200.0
        for _ in range(40):
            middle_v = (low_v + high_v) / 2
            low_v, high_v = (middle_v, high_v) if self.amps(middle_v) > amps else (low_v, middle_v)
        return low_v

    @property
    def curve(self):
        """As a kit file would give it."""
        reach_v = self.band_v + self.rating_w / self.w_per_v
        corners = ((-reach_v, 1), (-self.band_v, 0), (self.band_v, 0), (reach_v, -1))
        return [[self.centre_v + off_v, share] for off_v, share in corners]


class VoltageKit(PlainKit):
    """A `SoldKit` that speaks the protocol, behind a voltmeter of 10 mV and a noisy power meter.

    Time passes under a step's last command. A `hasty` one lets it pass under the first, as a kit on power may.
    The meter's error is drawn for each step and voltage, so a run repeats however many reports the clock brings.
    """

    def __init__(self, address, kit, name="h1", noise_w=0.02, gauge=lambda soc: soc, hasty=False, **options):
        self.kit, self.noise_w, self.gauge, self.hasty = kit, noise_w, gauge, hasty
        self.error_w, self.step_soc, self.commands = 0.0, kit.soc, []
        super().__init__(address, name, **options)

    def on_message(self, message):
        with self._lock:
            if message.topic.endswith("/stop"):
                self.stopped, self.power_w = bool(message.payload), 0.0
                return
            command = json.loads(message.payload)
            if self.stopped or self.silent or command["boot"] != self.boot:
                return
            self.commands.append(command)
            is_new, hours = command["step"] != self.step, command["dt_s"] / 3600
            self.seq, self.step = command["seq"], command["step"]
            self.step_soc, later_soc = self.kit.soc if is_new else self.step_soc, self.kit.soc
            self.kit.soc = self.step_soc
            self.power_w = self.answer_w(command, hours)
            chance = random.Random(f"{self.topic} {self.step} {command['bus_v']:.2f}")
            self.error_w = chance.gauss(0, self.noise_w)
            self.kit.run(self.power_w, hours)
            if self.hasty and not is_new:
                self.kit.soc = later_soc
            if self.dead_man:
                self.expires_s = time.monotonic() + command["ttl_s"]
            self._report()

    def answer_w(self, command, hours):
        return self.kit.power_w(round(command["bus_v"], 2), hours)

    def fields(self, **changes):
        measured = {"battery_w": self.power_w + self.error_w, "soc": self.gauge(self.kit.soc)}
        return super().fields(**measured | changes)


class HoldingRp7900(Rp7900):
    """An RP7900 with a kit at its terminals. `levels` holds each voltage that it was set to while on, with its time."""

    SETTINGS = Rp7900.SETTINGS | {
        "[SOURce:]VOLTage[:LEVel][:IMMediate][:AMPLitude]": "level_v",
        "[SOURce:]CURRent:LIMit[:POSitive][:IMMediate][:AMPLitude]": "source_a",
        "[SOURce:]CURRent:LIMit:NEGative[:IMMediate][:AMPLitude]": "sink_a",
        "[SOURce:]VOLTage:PROTection[:LEVel]": "protection_v",
    }

    def __init__(self, kit):
        self.kit, self.levels = kit, []
        super().__init__()

    def power_up(self):
        super().power_up()
        self.level_v, self.source_a, self.sink_a, self.protection_v = 0.08, 2.0, -20.0, 96.0

    def obey(self, line):
        answer = super().obey(line)
        if self.on and self.level_v not in [volts for _, volts in self.levels[-1:]]:
            self.levels.append((time.monotonic(), self.level_v))
        self.latched |= self.bus_v > self.protection_v
        return answer

    @property
    def holds(self):
        self.notice_time()
        return self.on and not self.latched

    @property
    def current_a(self):
        return min(max(-self.kit.amps(self.level_v), self.sink_a), self.source_a) if self.holds else 0.0

    @property
    def bus_v(self):
        is_held = self.holds and self.sink_a < self.current_a < self.source_a
        return self.level_v if is_held else self.kit.voltage_at(-self.current_a)

    @property
    def power_w(self):
        return -self.bus_v * self.current_a


class _Supply(Dp832):
    @property
    def current_a(self):
        return max(-self.pair.flows()[1], 0.0)

    def obey(self, line):
        answer = super().obey(line)
        self.pair.watch()
        return answer


class _Load(Dl3021):
    SETTINGS = Dl3021.SETTINGS | {
        "[SOURce:]VOLTage[:LEVel][:IMMediate]": "level_v",
        "[SOURce:]VOLTage:RANGe": "range_v",
        "[SOURce:]VOLTage:ILIMt": "limit_a",
    }
    level_v, range_v, limit_a = 0.0, 15.0, 70.0

    @property
    def current_a(self):
        return max(self.pair.flows()[1], 0.0)

    @property
    def bus_v(self):
        return self.pair.flows()[0]

    def obey(self, line):
        answer = super().obey(line)
        self.pair.watch()
        return answer


class HoldingRigolPair:
    """A DP832 that can only source and a DL3021 that can only sink, with a kit at their terminals."""

    def __init__(self, kit):
        self.kit, self.fought, self.levels = kit, False, []
        self.supply, self.load = _Supply(), _Load()
        self.supply.pair = self.load.pair = self
        self.address = f"{self.supply.address},{self.load.address}"

    def watch(self):
        if self.supply.on and self.load.on:
            self.fought |= self.supply.level_v >= self.load.level_v or self.load.mode != "CV"
            if self.supply.level_v not in [volts for _, volts in self.levels[-1:]]:
                self.levels.append((time.monotonic(), self.supply.level_v))

    def flows(self):
        """The voltage, and the current that the kit feeds in."""
        supply, load, kit = self.supply, self.load, self.kit
        for device, sign, limit_a in ((supply, -1, supply.level_a), (load, 1, load.limit_a)):
            if device.on and (amps := sign * kit.amps(device.level_v)) > 0:
                return (
                    (device.level_v, sign * amps)
                    if amps < limit_a
                    else (kit.voltage_at(sign * limit_a), sign * limit_a)
                )
        return min(max(kit.voltage_at(0), supply.level_v * supply.on), load.level_v if load.on else 200), 0.0

    @property
    def holds(self):
        return self.supply.on or self.load.on

    @property
    def power_w(self):
        volts, amps = self.flows()
        return volts * amps

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.supply.__exit__()
        self.load.__exit__()


def ve_block(**fields):
    """After Victron's "VE.Direct Protocol": all bytes of a block add up to a multiple of 256."""
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + b"\r\nChecksum\t"
    return text + bytes([-sum(text) % 256])


class SmartShunt(SerialDevice):
    """On a 12.8 V battery. `show` returns the power that leaves the battery, and its charge or None."""

    def __init__(self, show):
        self.show, self.silent = show, False
        super().__init__()
        os.set_blocking(self.line, False)

    def serve(self):
        while not self.closing.wait(0.2):
            power_w, soc = self.show()
            permille = "---" if soc is None else round(1000 * soc)
            live = ve_block(
                PID="0xA389", V=12800, I=round(-power_w / 0.0128), P=round(-power_w), SOC=permille
            )
            try:
                os.write(self.line, b"" if self.silent else live + ve_block(H1=-1200, H2=-300))
            except BlockingIOError:
                continue

    @property
    def was_written_to(self):
        try:
            return bool(os.read(self.line, 1))
        except BlockingIOError:
            return False
