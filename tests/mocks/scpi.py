"""SCPI instruments as their makers' manuals, or drivers for them, describe them.

None knows of a profile.
`power_w` is what really flows, discharge positive. `trouble` makes one misbehave until it is set to None.
"""

import re
import struct
import time
from functools import cache

from mocks.wires import TcpDevice


@cache
def header_pattern(manual):
    """From a manual's notation, such as [SOURce:]CURRent[:LEVel], to what an instrument accepts."""
    text = re.sub(r"([A-Z]+)([a-z]+)", lambda m: f"{m[1]}(?:{m[2].upper()})?", manual.replace("*", r"\*"))
    return re.compile(":?" + text.replace("[", "(?:").replace("]", ")?"))


class Scpi(TcpDevice):
    """An instrument on a raw socket. `SETTINGS` maps each header to an attribute, and `QUERIES` likewise."""

    SETTINGS: dict
    QUERIES: dict
    BOOLEANS = ("0", "1")
    partner = None  # on the same terminals

    def __init__(self, vxi11=False):
        self.trouble, self.ignored, self.heard = None, (), []
        self.errors, self.switched_on = [], []
        self.heard_s = time.monotonic()
        self.power_up()
        self._vxi11, port = vxi11, self.listen()
        self.address = f"TCPIP::127.0.0.1,{port}::INSTR" if vxi11 else f"TCPIP::127.0.0.1::{port}::SOCKET"

    def serve(self, reader, writer):
        if self._vxi11:
            self.serve_vxi11(reader, writer)
        for line in reader:
            if (answer := self.obey(line.decode().strip())) is not None:
                writer.write(answer.encode("latin-1") + b"\n")

    def serve_vxi11(self, reader, writer):
        """The core channel of VXI-11: ONC RPC calls, each of which is answered, a write too."""
        answer = b""
        while mark := reader.read(4):
            call = reader.read(int.from_bytes(mark) & 0x7FFFFFFF)
            if self.trouble == "deaf":
                continue
            procedure, arguments = int.from_bytes(call[20:24]), call[40:]
            result = struct.pack(">i", 0)
            if procedure == 10:  # create_link
                result += struct.pack(">iII", 1, 0, 1024)
            elif procedure == 11:  # device_write
                data = arguments[20:][: int.from_bytes(arguments[16:20])]
                answer = f"{self.obey(data.decode().strip())}\n".encode()
                result += struct.pack(">I", len(data))
            elif procedure == 12:  # device_read, which ends with END
                result += struct.pack(">iI", 4, len(answer)) + answer + bytes(-len(answer) % 4)
            reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
            writer.write((0x80000000 | len(reply)).to_bytes(4) + reply)

    def obey(self, line):
        if self.trouble == "deaf":
            return None
        self.notice_time()
        self.heard_s = time.monotonic()
        self.heard.append(line)
        header, _, argument = line.upper().partition(" ")
        answer = self._execute(
            header.removesuffix("?"), header.endswith("?"), argument.split(",")[-1].strip()
        )
        if header.endswith("?") and self.trouble == "timeout":
            return None
        return "\xff\x00#" if "MEAS" in header and self.trouble == "garbage" else answer

    def _execute(self, header, asks, argument):
        if header_pattern("SYSTem:ERRor[:NEXT]").fullmatch(header):
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        table = self.SETTINGS | self.QUERIES if asks else self.SETTINGS
        name = next(
            (name for manual, name in table.items() if header_pattern(manual).fullmatch(header)), None
        )
        if name is None:
            return self.errors.append('-113,"Undefined header"')
        value = getattr(self, name)
        if asks:
            return self.BOOLEANS[value] if isinstance(value, bool) else self.show(value)
        if callable(value):
            return value(argument)
        new = argument in ("ON", "1") if isinstance(value, bool) else float(argument)
        if self.trouble == "error" and new:
            return self.errors.append('-222,"Data out of range"')
        if name not in self.ignored:
            setattr(self, name, new)
        if name == "on" and new:
            self.switched_on.append(vars(self) | {"partner_on": self.partner and self.partner.on})
        return None

    def show(self, value):
        return value if isinstance(value, str) else f"{value:+.6E}"

    def notice_time(self):
        pass

    def press_off(self):
        self.on = False

    def __exit__(self, *_):
        super().__exit__()
        self.power_up()


class Rp7900(Scpi):
    """Keysight's RP7900 Operating and Service Guide, chapter 5, on a stiff 48 V bus."""

    SETTINGS = {  # noqa: RUF012
        "[SOURce:]FUNCtion": "choose_priority",
        "[SOURce:]CURRent[:LEVel][:IMMediate][:AMPLitude]": "level_a",
        "[SOURce:]VOLTage:LIMit[:POSitive][:IMMediate][:AMPLitude]": "limit_v",
        "OUTPut[:STATe]": "on",
        "OUTPut:PROTection:WDOG[:STATe]": "watchdog",
        "OUTPut:PROTection:WDOG:DELay": "watchdog_s",
        "OUTPut:PROTection:CLEar": "clear",
    }
    QUERIES = {  # noqa: RUF012
        "*IDN": "identity",
        "[SOURce:]FUNCtion": "priority",
        "STATus:QUEStionable:CONDition": "condition",
        "MEASure[:SCALar]:VOLTage[:DC]": "bus_v",
        "MEASure[:SCALar]:CURRent[:DC]": "measured_a",
    }
    lag_s, _flowed = 0.0, (0.0, 0.0)  # for how long its meter goes on showing a current that has ceased
    identity, bus_v, gain, has_watchdog = "Keysight Technologies,RP7932A,MY00000001,B.03.02", 48.0, 1.0, True

    def power_up(self):
        self.priority, self.level_a, self.limit_v = "VOLT", 0.0, 0.8
        self.on = self.watchdog = False
        self.latched = 0  # the bits of the questionable status: 1 for over-voltage, 2048 for the watchdog
        self.watchdog_s = 60.0

    def choose_priority(self, word):
        if word[:4] != self.priority:  # which turns the output off and resets its settings
            self.priority, self.on, self.level_a, self.limit_v = word[:4], False, 0.0, 0.8

    def clear(self, _):
        self.latched = 0

    def trip(self):
        self.latched |= 1

    @property
    def condition(self):
        return f"+{self.latched}"

    def notice_time(self):
        # The output is latched off, and its programmed state stays as it is.
        if self.has_watchdog and self.watchdog and time.monotonic() - self.heard_s > self.watchdog_s:
            self.latched |= 2048

    @property
    def current_a(self):
        self.notice_time()
        if self.latched or not self.on:
            return 0.0
        if self.priority == "VOLT" or self.limit_v < self.bus_v:
            return -20.0  # it pulls the bus down with all that it has
        return self.gain * self.level_a

    @property
    def measured_a(self):
        if self.current_a:
            self._flowed = self.current_a, time.monotonic()
        amps, at_s = self._flowed
        ceased_s = at_s + self.watchdog_s * bool(self.latched & 2048)
        return self.current_a or amps * (time.monotonic() < ceased_s + self.lag_s > ceased_s)

    @property
    def power_w(self):
        return self.bus_v * self.current_a


class Dp832(Scpi):
    """Channel 1 of a Rigol DP832, on a 12.8 V battery. Switched off, it shows no voltage."""

    SETTINGS = {  # noqa: RUF012
        "[SOURce1:]VOLTage[:LEVel][:IMMediate][:AMPLitude]": "level_v",
        "[SOURce1:]CURRent[:LEVel][:IMMediate][:AMPLitude]": "level_a",
        "OUTPut[:STATe]": "on",
    }
    QUERIES = {"*IDN": "identity", "MEASure:CURRent[:DC]": "current_a"}  # noqa: RUF012
    BOOLEANS = ("OFF", "ON")
    identity = "RIGOL TECHNOLOGIES,DP832,DP8C000000001,00.01.16"

    def power_up(self):
        self.level_v, self.level_a, self.on = 0.0, 3.0, False

    def show(self, value):
        return value if isinstance(value, str) else f"{value:.3f}"

    @property
    def current_a(self):
        return self.level_a * (self.on and self.level_v > 12.8)


class Dl3021(Scpi):
    """A Rigol DL3021 on the same battery. Outside its fixed mode it follows a list of its own, of 10 mA."""

    SETTINGS = {  # noqa: RUF012
        "[SOURce:]FUNCtion": "choose_mode",
        "[SOURce:]FUNCtion:MODE": "choose_source",
        "[SOURce:]CURRent:VON": "von_v",
        "[SOURce:]CURRent[:LEVel][:IMMediate]": "level_a",
        "[SOURce:]INPut[:STATe]": "on",
    }
    QUERIES = {  # noqa: RUF012
        "*IDN": "identity",
        "[SOURce:]FUNCtion": "mode",
        "[SOURce:]FUNCtion:MODE": "source",
        "MEASure:VOLTage[:DC]": "bus_v",
        "MEASure:CURRent[:DC]": "current_a",
    }
    identity, bus_v = "RIGOL TECHNOLOGIES,DL3021,DL3A000000001,00.01.05", 12.8

    def power_up(self):
        self.mode, self.level_a, self.on = "CR", 4.0, False
        self.source, self.von_v = "FIX", 0.0

    def choose_source(self, word):
        # Some firmware leaves a list only by a power cycle, and says nothing.
        if "source" not in self.ignored:
            self.source = word[:3]

    def choose_mode(self, word):
        self.mode = "C" + word[0]

    @property
    def current_a(self):
        amps = self.level_a if self.mode == "CC" else self.bus_v / 2
        return (self.on and self.bus_v > self.von_v) * (amps if self.source == "FIX" else 0.01)


class RigolPair:
    def __init__(self, vxi11=False):
        self.supply, self.load = Dp832(vxi11), Dl3021(vxi11)
        self.trip = self.press_off = self.supply.press_off  # its protections switch the output off
        self.supply.partner, self.load.partner = self.load, self.supply
        self.address = f"{self.supply.address},{self.load.address}"

    @property
    def power_w(self):
        return 12.8 * (self.supply.current_a - self.load.current_a)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.supply.__exit__()
        self.load.__exit__()
