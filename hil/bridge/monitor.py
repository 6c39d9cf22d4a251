"""A Victron battery monitor, such as a SmartShunt, over the text protocol of VE.Direct. Nothing is sent to it."""

import math
import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Self

from hil.errors import Problem, bad_setup

BAUD = 19_200
MAX_AGE_S = 5.0  # it reports once a second

# The checksum is one byte of any value, a colon or a line feed too, so it is found before any HEX message is cut out.
_BLOCK = re.compile(rb"(.*?\r\nChecksum\t)(.)", re.DOTALL)
_HEX_MESSAGE = re.compile(rb":[0-9A-F]*\n")
_LONGEST_BYTES = 4096


class MonitorReading(NamedTuple):
    """NaN for what is not known."""

    soc: float = math.nan
    battery_w: float = math.nan  # at the battery's own terminals; positive when discharging


class Blocks:
    """Cuts the stream into blocks of fields, and drops those whose checksum is wrong."""

    def __init__(self) -> None:
        self._unread = b""

    def feed(self, data: bytes) -> Iterator[dict[str, str]]:
        self._unread = (self._unread + data)[-_LONGEST_BYTES:]
        while match := _BLOCK.match(self._unread):
            self._unread, text = self._unread[match.end() :], _HEX_MESSAGE.sub(b"", match[1])
            if sum(text + match[2]) % 256 == 0:
                lines = text.decode("ascii", errors="replace").split("\r\n")
                yield {label: value for label, _, value in (line.partition("\t") for line in lines)}


class Monitor:
    """Listens on a thread of its own while it is open, and opens the port again if that is unplugged."""

    def __init__(self, port: str, place: str) -> None:
        try:
            import serial
        except ImportError:
            remedy = "Install feederlab with its extra: pip install '.[instruments]'."
            raise bad_setup(place, "a monitor needs pyserial, which is not installed", remedy) from None
        self._name, self._place = port, place
        self._port = serial.Serial(baudrate=BAUD, timeout=0.1, exclusive=True)
        self._port.port = port
        self._last: tuple[dict[str, str], float] = ({}, -math.inf)  # the fields, and when they came
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="monitor", daemon=True)

    def __enter__(self) -> Self:
        try:
            self._port.open()
        except (OSError, ValueError) as error:
            remedy = (
                "Give its serial port, such as /dev/ttyUSB0 or COM3, and close other programs that use it."
            )
            raise bad_setup(self._place, f"{self._name} cannot be opened ({error})", remedy) from None
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self._port.close()

    def gauge(self, now_s: float) -> MonitorReading:
        fields, heard_s = self._last
        if now_s - heard_s > MAX_AGE_S:
            return MonitorReading()
        permille, millivolts, milliamps = (_number(fields.get(label, "")) for label in ("SOC", "V", "I"))
        soc = permille / 1000 if 0 <= permille <= 1000 else math.nan
        return MonitorReading(soc, -millivolts * milliamps / 1e6)

    def problem(self, now_s: float) -> Problem | None:
        fields, heard_s = self._last
        if now_s - heard_s > MAX_AGE_S:
            return Problem(
                self._place, f"no VE.Direct report on {self._name}", "Check its cable and its power."
            )
        if "SOC" not in fields:
            fault = f"the device on {self._name} reports no state of charge"
            return Problem(self._place, fault, "Connect a battery monitor, such as a SmartShunt or a BMV.")
        if math.isnan(self.gauge(now_s).soc):
            fault = f"the monitor on {self._name} does not know the charge"
            return Problem(self._place, fault, "Charge the battery fully once, or synchronise the monitor.")
        return None

    def _listen(self) -> None:
        blocks = Blocks()
        while not self._closing.is_set():
            try:
                data = self._port.read(max(self._port.in_waiting, 1))
            except (OSError, TypeError):  # the latter from a port that is closed
                self._port.close()
                self._closing.wait(0.5)
                with suppress(OSError):
                    self._port.open()
                continue
            for fields in blocks.feed(data):
                if "V" in fields:  # every other block holds the history
                    self._last = fields, time.monotonic()


def _number(text: str) -> float:
    """A monitor writes --- for what it does not know."""
    return float(text) if re.fullmatch(r"-?[0-9]{1,10}", text) else math.nan
