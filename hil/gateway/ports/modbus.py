"""Holding registers over Modbus TCP or RTU, through pymodbus."""

import logging
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException

from hil.errors import bad_setup
from hil.gateway.parts import Place, level
from hil.gateway.ports.port import InstrumentPort, PortFault

_FORMATS = {"uint16": ">H", "int16": ">h", "uint32": ">I", "int32": ">i", "float32": ">f"}
_TRIES = 4  # where one frame in a hundred is lost, all four tries fail about once in two months
_BLOCK_GAP, _BLOCK_LENGTH = 10, 60  # registers
_FORM = (
    "Write tcp://HOST:502, or a serial port such as /dev/ttyUSB0; add ?unit=1&baud=115200&parity=N to suit."
)


class ModbusPort(InstrumentPort):
    def __init__(self, address: str, timeout_s: float, place: str) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each fault becomes an event instead
        self.address = address
        self._blocks: list[range] = []
        self._refused: set[range] = set()  # some devices refuse a block that spans an unused register
        self._fetched: dict[range, bytes] = {}
        target, _, query = address.partition("?")
        try:
            options = {"unit": "1", "baud": "115200", "parity": "N"} | dict(parse_qsl(query, True))
            self._unit, baud, url = int(options["unit"]), int(options["baud"]), urlsplit(target)
            sound = len(options) == 3 and 0 < self._unit < 256 and baud > 0 and options["parity"] in (*"NEO",)
            if not (sound and target and (url.hostname if url.scheme == "tcp" else ":" not in target)):
                raise ValueError
            self._client: Any = (
                ModbusTcpClient(str(url.hostname), port=url.port or 502, timeout=timeout_s, retries=0)
                if url.scheme == "tcp"
                else ModbusSerialClient(
                    target, baudrate=baud, parity=options["parity"], timeout=timeout_s, retries=0
                )
            )
        except ValueError:
            raise bad_setup(place, f"{address!r} is not a Modbus address", _FORM) from None

    def open(self) -> None:
        if not self._client.connect():
            raise PortFault("lost", f"{self.address} cannot be opened")

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()

    def read(self, place: Place) -> str:
        form = _FORMATS[place.type]
        return str(struct.unpack(form, self.read_block(place.modbus or 0, struct.calcsize(form) // 2))[0])

    def write(self, place: Place, payload: str, once: bool = False) -> None:
        try:
            data = struct.pack(
                _FORMATS[place.type], round(level(payload)) if self.step(place) else level(payload)
            )
        except (struct.error, OverflowError):
            raise PortFault("error", f"{payload} does not fit {place.where}, a {place.type}") from None
        self.write_block(place.modbus or 0, data, once)

    def step(self, place: Place) -> float:
        return float(place.type != "float32")

    def together(self, places: Iterable[Place]) -> AbstractContextManager[None]:
        return self.in_blocks((p.modbus or 0, struct.calcsize(_FORMATS[p.type]) // 2) for p in places)

    @contextmanager
    def in_blocks(self, spans: Iterable[tuple[int, int]]) -> Iterator[None]:
        """Neighbours among the spans, each a start and a count, are read in one frame and at one moment."""
        blocks: list[range] = []
        for start, count in sorted(spans):
            last = blocks[-1] if blocks else None
            if last and start - last.stop <= _BLOCK_GAP and start + count - last.start <= _BLOCK_LENGTH:
                blocks[-1] = range(last.start, max(last.stop, start + count))
            else:
                blocks.append(range(start, start + count))
        self._blocks = [block for block in blocks if block not in self._refused]
        try:
            yield
        finally:
            self._blocks, self._fetched = [], {}

    def read_block(self, start: int, count: int) -> bytes:
        block = next((b for b in self._blocks if start in b and start + count <= b.stop), None)
        if block is None:
            return self._fetch(start, count)
        if block not in self._fetched:
            try:
                self._fetched[block] = self._fetch(block.start, len(block))
            except PortFault as fault:
                if fault.kind != "error":
                    raise
                data = self._fetch(start, count)  # if this fails too, the block was not to blame
                self._blocks.remove(block)
                self._refused.add(block)
                return data
        return self._fetched[block][2 * (start - block.start) :][: 2 * count]

    def write_block(self, start: int, data: bytes, once: bool = False) -> None:
        self._fetched.clear()
        values = list(struct.unpack(f">{len(data) // 2}H", data))
        self._ask(self._client.write_registers, start, 1 if once else _TRIES, values=values)

    def _fetch(self, start: int, count: int) -> bytes:
        registers = self._ask(self._client.read_holding_registers, start, _TRIES, count=count).registers
        if len(registers) != count:
            raise PortFault("garbage", f"{self.address} gives {len(registers)} registers for {count}")
        return struct.pack(f">{count}H", *registers)

    def _ask(self, request: Callable[..., Any], start: int, tries: int, **arguments: Any) -> Any:
        for attempt in range(tries):
            if (answer := self._ask_once(request, start, **arguments)) is not None:
                if attempt:  # if the first answer was only late, the second must not pass for the next one
                    time.sleep(0.05)
                return answer
            self.attend()
        raise PortFault("timeout", f"{self.address} gives no valid answer for register {start}")

    def _ask_once(self, request: Callable[..., Any], start: int, **arguments: Any) -> Any:
        # pymodbus would reconnect without a word, to an instrument that may have restarted.
        if not self._client.connected:
            raise PortFault("lost", f"{self.address} has closed the connection")
        try:
            answer = request(start, device_id=self._unit, **arguments)
        except ModbusIOException:
            return None
        except (ModbusException, OSError) as error:
            raise PortFault("lost", f"{self.address} cannot be reached ({error})") from None
        except Exception as error:  # pymodbus lets some broken frames through to its decoders
            raise PortFault("garbage", f"{self.address} gives a broken answer ({error})") from None
        if answer.isError():
            raise PortFault(
                "error", f"{self.address} refuses register {start} (exception {answer.exception_code})"
            )
        return answer
