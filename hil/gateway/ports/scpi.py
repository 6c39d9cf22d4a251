"""SCPI through PyVISA. The environment's PYVISA_LIBRARY chooses another backend than PyVISA-py.

Each port has a thread for its I/O. Over VXI-11, PyVISA-py waits seconds beyond its time-out for an instrument that has
fallen silent, also to write and to close, and that must hold up neither the gateway nor the instrument's partner.
"""

import math
import os
import re
import socket
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import pyvisa
from pyvisa.constants import BufferOperation, StatusCode

from hil.errors import bad_setup
from hil.gateway.parts import Place
from hil.gateway.ports.port import InstrumentPort, PortFault

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?[VAW]?")
_NOT_A_NUMBER = 9e37  # SCPI writes infinity as 9.9E37 and NaN as 9.91E37
_OPENING_S = 3.0  # a USB backend may search for this long
_SLICE_S = 0.1
_QUEUE = 32  # errors that may be left from earlier use


class ScpiPort(InstrumentPort):
    def __init__(self, address: str, timeout_s: float, place: str) -> None:
        try:
            pyvisa.rname.parse_resource_name(address)
        except ValueError:
            remedy = "Write it as TCPIP::HOST::5025::SOCKET, ASRL/dev/ttyUSB0::INSTR or USB0::...::INSTR."
            raise bad_setup(place, f"{address!r} is not a VISA address", remedy) from None
        try:
            self._manager = pyvisa.ResourceManager(os.environ.get("PYVISA_LIBRARY") or "@py")
        except (ValueError, OSError) as error:
            remedy = "Install pyvisa-py, or check PYVISA_LIBRARY."
            raise bad_setup(place, f"VISA does not start ({str(error).splitlines()[0]})", remedy) from None
        self._address, self._timeout_ms = address, round(1000 * timeout_s)
        self._resource: Any = None  # for the port's thread alone
        self._thread = ThreadPoolExecutor(1, "scpi")
        self._last: Future = self._thread.submit(lambda: None)
        self._is_open = False

    def open(self) -> None:
        self._await("opening it", self._last)  # the last connection's end, so that attempts do not pile up
        self._is_open = True
        self._do("opening it", self._open, _OPENING_S)
        for _ in range(_QUEUE):
            if not self._next_error():
                break

    def _open(self) -> None:
        self._resource = self._manager.open_resource(
            self._address,
            open_timeout=self._timeout_ms,
            timeout=self._timeout_ms,
            read_termination="\n",
            write_termination="\n",
        )
        with suppress(Exception):  # not every kind of connection has these
            # A query that follows a command would wait 40 ms, and PyVISA-py cannot set this attribute.
            connection = self._resource.visalib.sessions[self._resource.session].interface
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._address.upper().startswith("ASRL"):
            with suppress(Exception):
                self._resource.flush(BufferOperation.discard_read_buffer)  # an answer that came too late

    def close(self) -> None:
        if self._is_open:
            self._is_open, self._last = False, self._thread.submit(self._close)

    def _close(self) -> None:
        with suppress(Exception):
            self._resource.close()
        self._resource = None

    def read(self, place: Place) -> str:
        answer = self._query(str(place.scpi))
        if not (number := _NUMBER.fullmatch(answer)):
            return answer
        return number[1] if abs(float(number[1])) < _NOT_A_NUMBER else "nan"

    def write(self, place: Place, payload: str, once: bool = False) -> None:
        header = str(place.scpi)
        command = (header + payload if header.endswith(",") else f"{header} {payload}").strip()
        self._do(command, lambda: self._resource.write(command))

    def check(self) -> None:
        if error := self._next_error():
            raise PortFault("error", f"{self._address} reports {error[:100]!r}")

    def _next_error(self) -> str | None:
        answer = self._query("SYST:ERR?")
        if not (code := re.match(r"[-+]?\d+(?=$|[, ])", answer)):
            raise PortFault("garbage", f"{self._address} answers SYST:ERR? with {answer[:60]!r}")
        return answer if int(code[0]) else None

    def _query(self, query: str) -> str:
        self._do(query, lambda: self._resource.write(query))
        answer = self._do(query, lambda: self._resource.read_bytes(1000, break_on_termchar=True))
        return answer.decode(errors="replace").strip()

    def _await(self, doing: str, work: Future, extra_s: float = 0.0) -> None:
        # Counted in slices and not by the clock, so that a freeze of this process is not blamed on the instrument.
        for count in range(math.ceil((self._timeout_ms / 1000 + extra_s) / _SLICE_S) + 1):
            if wait([work], _SLICE_S).done:
                return
            if count:
                self.attend()
        raise PortFault("timeout", f"{self._address} does not answer {doing}")

    def _do(self, doing: str, work: Callable[[], Any], extra_s: float = 0.0) -> Any:
        """Work that is not waited for to its end is still done, in order: a zero may yet arrive."""
        if not self._is_open:
            raise PortFault("lost", f"{self._address} is not connected")
        self._last = self._thread.submit(work)
        self._await(doing, self._last, extra_s)
        try:
            return self._last.result()
        except Exception as error:  # PyVISA-py raises a bare Exception when it cannot connect
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise PortFault("timeout", f"{self._address} does not answer {doing}") from None
            raise PortFault("lost", f"{self._address} cannot be reached ({str(error)[:200]})") from None
