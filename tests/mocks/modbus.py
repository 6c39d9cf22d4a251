"""Modbus instruments, from the device's side. `power_w` and `trouble` are as in scpi.py.

`loses` is given each request after it has been obeyed, and says whether its answer is lost.
"""

import math
import os
import select
import struct
import threading
import time

from mocks.wires import SerialDevice, TcpDevice
from sunspec2.device import Model


def supply_output(set_v, limit_a, ohm=0.0, sink_v=0.0):
    """Volts and amperes of a supply that feeds a voltage behind a resistance."""
    amps = min(limit_a, max(set_v - sink_v, 0) / ohm if ohm else math.inf * (set_v > sink_v) or 0)
    return sink_v + ohm * amps, amps


class Riden(SerialDevice):
    """An RD6006 on a pseudo-terminal, with libsigrok's registers, and 48 V and 5 A left on its panel."""

    def __init__(self, model=60062, ignored=(), **load):
        self.registers = dict.fromkeys(range(120), 0) | {0: model, 8: 4800, 9: 5000, 82: 6200, 83: 6200}
        self.ignored, self.load, self.trouble = ignored, load or {"ohm": 12.0}, None
        self.switched_on, self.written, self.loses = [], [], lambda request: False
        super().__init__()

    @property
    def output(self):
        on, set_v, limit_a = self.registers[18], self.registers[8] / 100, self.registers[9] / 1000
        return supply_output(set_v, limit_a, **self.load) if on else (0.0, 0.0)

    @property
    def power_w(self):
        return math.prod(self.output)

    def trip(self):
        self.registers |= {16: 1, 18: 0}

    def press_off(self):
        self.registers[18] = 0

    def serve(self):
        frame = b""
        while not self.closing.is_set():
            if not select.select([self.line], [], [], 0.02)[0]:
                frame = b""
                continue
            frame += os.read(self.line, 256)
            if len(frame) >= 8 and frame[0] == 1 and self._checked(frame[:-2]) == frame:
                request, frame = frame[1:-2], b""
                if self.trouble == "deaf":
                    continue
                answer = self._checked(b"\1" + self._answer(request))
                if self.trouble != "timeout" and not self.loses(request):
                    os.write(self.line, answer[::-1] if self.trouble == "garbage" else answer)

    def _answer(self, request):
        function, start, count = struct.unpack(">BHH", request[:5])
        if function == 3:
            if self.trouble == "error":
                return b"\x83\4"
            volts, amps = self.output
            shown = self.registers | {10: round(100 * volts), 11: round(1000 * amps)}
            return struct.pack(f">BB{count}H", 3, 2 * count, *(shown[start + n] for n in range(count)))
        for register, value in enumerate(
            [count] if function == 6 else struct.unpack(f">{count}H", request[6:]), start
        ):
            self.written.append(register)
            if (register, value) == (18, 1):
                self.switched_on.append(dict(self.registers))
                self.registers[16] = 0
            if register not in self.ignored:
                self.registers[register] = value
        return request[:5]

    @staticmethod
    def _checked(data):
        crc = 0xFFFF
        for byte in data:
            crc ^= byte
            for _ in range(8):
                crc = (crc >> 1) ^ (0xA001 * (crc & 1))
        return data + crc.to_bytes(2, "little")


class Converter(TcpDevice):
    """A SunSpec storage converter on Modbus TCP, laid out by the Alliance's model definitions.

    With its setpoint disabled it runs a programme of its own, and a setpoint of 900 W is left from earlier.
    With `house_w` it is metered at the grid connection, and has model 714 for its battery. Its `timer` is one of:

    spec       restarted by any setting, as the specification has it
    own write  restarted only by a write to WSetRvrtTms
    cosmetic   counts down and does nothing, as david2069/franklinwh-modbus found on an aGate with firmware V10
    backwards  as on V12: the reversion value during the countdown, then the setpoint, which may not be negative
    """

    def __init__(self, ignored=(), gain=1.0, timer="spec", house_w=None, lacks=()):
        self.ignored, self.gain, self.timer, self.house_w, self.lacks = ignored, gain, timer, house_w, lacks
        self.trouble, self.loses, self.most_w = None, lambda request: False, 0.0
        self._points, self._models, self._lock = {}, [], threading.RLock()
        start = 40002
        for number in (1, 701, 704, 713, 714)[: 4 + (house_w is not None)]:
            model = Model(number, data={"NPrt": 1, "Prt": [{}]} if number == 714 else None)
            model.L.value = len(model.get_mb()) // 2 - 2
            self._models.append(model)
            self._points |= {start + point.offset: point for point in model.points.values()}
            start += model.L.value + 2
        _, self.ac, self.control, self.storage = self._models[:4]
        self.power_up()
        self.address = f"tcp://127.0.0.1:{self.listen()}"

    def serve(self, reader, writer):
        while head := reader.read(7):
            request = reader.read(int.from_bytes(head[4:6]) - 1)
            if self.trouble == "deaf":
                continue
            with self._lock:
                answer = self._answer(request)
            if self.trouble != "timeout" and not self.loses(request):
                writer.write(head[:4] + (len(answer) + 1).to_bytes(2) + head[6:] + answer)

    def power_up(self):
        values = {"WSetEna": 0, "WSetMod": 0, "WSet": 90_000, "WSet_SF": -2, "WSetRvrt": 50_000}
        for name, value in (values | {"WSetEnaRvrt": 0, "WSetRvrtTms": 0}).items():
            self.control.points[name].value = None if name in self.lacks else value
        self.ac.W_SF.value, self.storage.Pct_SF.value, self.storage.SoC.value = -1, -1, 600
        self.ac.St.value, self.ac.InvSt.value, self.ac.Alrm.value = 1, 3, 0
        self._ends_s = None

    def trip(self):
        """On DC over-voltage."""
        self.ac.InvSt.value, self.ac.Alrm.value = 6, 2

    def press_off(self):
        self.ac.St.value = self.ac.InvSt.value = 0

    @property
    def power_w(self):
        control = self.control
        with self._lock:
            if self._ends_s and time.monotonic() > self._ends_s:
                self._ends_s = None
                if self.timer in ("spec", "own write"):
                    control.WSet.value, control.WSetEna.value = (
                        control.WSetRvrt.value,
                        control.WSetEnaRvrt.value,
                    )
            if self.ac.InvSt.value != 3:
                return 0.0
            if not control.WSetEna.value:
                return -3.0
            point = control.WSetRvrt if self.timer == "backwards" and self._ends_s else control.WSet
            watts = self.gain * point.value / 100 if control.WSetMod.value == 1 else 0.0
            self.most_w = max(self.most_w, abs(watts))
            return watts

    def _image(self):
        power_w, left_s = self.power_w, self._ends_s - time.monotonic() if self._ends_s else 0
        self.ac.W.value = (
            -0x8000 if self.trouble == "garbage" else round(10 * (power_w + (self.house_w or 0)))
        )
        self.control.WSetRvrtRem.value = None if "WSetRvrtRem" in self.lacks else max(int(left_s), 0)
        for port in self._models[4:]:
            port.DCW.value, port.DCW_SF.value = round(10 * power_w), -1
        return b"SunS" + b"".join(model.get_mb() for model in self._models) + b"\xff\xff\0\0"

    def _answer(self, request):
        function, start, count = struct.unpack(">BHH", request[:5])
        image, refusal = self._image(), bytes([0x80 | function])
        if not 40000 <= start <= start + count <= 40000 + len(image) // 2:
            return refusal + b"\2"
        if function == 3:
            data = image[2 * (start - 40000) :][: 2 * count]
            return refusal + b"\4" if self.trouble == "error" else bytes([3, len(data)]) + data
        point = self._points[start]
        name = point.pdef["name"]
        if point.pdef.get("access") != "RW" or count != point.len:
            return refusal + b"\2"
        if (self.timer, name) == ("backwards", "WSet") and request[6] & 0x80:
            return refusal + b"\3"
        if name not in (*self.ignored, *self.lacks):
            point.set_mb(request[6:])
            if self.timer == "spec" or name == "WSetRvrtTms":
                seconds = self.control.WSetRvrtTms.value
                self._ends_s = time.monotonic() + seconds if seconds else None
        return request[:5]
