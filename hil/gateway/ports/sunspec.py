"""SunSpec points: pysunspec2 finds the models and applies their scale factors, over a Modbus port."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from typing import Any

from sunspec2.modbus.client import (
    SunSpecModbusClientDevice,
    SunSpecModbusValueError,
)

from hil.gateway.parts import Place, level
from hil.gateway.ports.modbus import ModbusPort
from hil.gateway.ports.port import InstrumentPort, PortFault, Unimplemented

_LACKING = (
    "The link is sound. Ask its maker for firmware that has the point, or copy the profile and do without it."
)


class _Device(SunSpecModbusClientDevice):
    def __init__(self, modbus: ModbusPort) -> None:
        super().__init__()
        self._modbus = modbus
        self.silence: PortFault | None = None
        self.once = False

    def read(self, addr: int, count: int) -> bytes:
        try:
            return self._modbus.read_block(int(addr), int(count))
        except PortFault as fault:  # which a scan hides, since it expects some addresses to be refused
            self.silence = fault if fault.kind != "error" else self.silence
            raise

    def write(self, addr: int, data: bytes) -> None:
        self._modbus.write_block(addr, data, self.once)


class SunSpecPort(InstrumentPort):
    def __init__(self, address: str, timeout_s: float, place: str) -> None:
        self._modbus = ModbusPort(address, timeout_s, place)
        self._modbus.attend = lambda: self.attend()
        self._device = _Device(self._modbus)
        self._points: dict[str, Any] = {}  # None for one that is not implemented

    def open(self) -> None:
        self._modbus.open()
        device = _Device(self._modbus)
        try:
            device.scan(connect=False, full_model_read=False)
        except Exception:  # a broken chain of models ends in errors of every kind
            raise device.silence or PortFault(
                "mismatch", f"{self._modbus.address} shows no SunSpec models"
            ) from None
        self._device = device  # only now, so that after a failed scan a zero can still be written
        self._points = {}

    def close(self) -> None:
        self._modbus.close()

    def read(self, place: Place) -> str:
        point = self._point(place)
        unit = self._unit(point, again=True)
        point.read()
        return "nan" if point.value is None else str(point.value * unit)

    def write(self, place: Place, payload: str, once: bool = False) -> None:
        point, value = self._point(place), level(payload)
        point.value = round(value / self._unit(point)) if value else 0  # zero needs no answer first
        point.model.device.once = once
        try:
            point.write()
        except PortFault as fault:
            if fault.kind != "error":
                raise
            remedy = "Narrow min and max in the profile to what it takes; some converters take no charging setpoint."
            raise PortFault("error", f"{place.where} cannot be set to {payload}: {fault}", remedy) from None
        except SunSpecModbusValueError:
            raise PortFault("error", f"{payload} does not fit {place.where}") from None

    def step(self, place: Place) -> float:
        return self._unit(self._point(place))

    def together(self, places: Iterable[Place]) -> AbstractContextManager[None]:
        points = []
        for place in places:
            with suppress(Unimplemented):
                point = self._point(place)
                points += [point, point.model.points[point.sf]] if point.sf else [point]
        return self._modbus.in_blocks((int(p.model.model_addr + p.offset), int(p.len)) for p in points)

    def _point(self, place: Place) -> Any:
        for name in str(place.sunspec).split(" or "):
            if name not in self._points:
                self._points[name] = self._implemented(*name.split("."))
            if self._points[name] is not None:
                return self._points[name]
        raise Unimplemented("mismatch", f"{self._modbus.address} does not implement {place.where}", _LACKING)

    def _implemented(self, model: str, name: str) -> Any:
        """A model has room for all its points, and marks with a special value those that the device lacks."""
        try:
            point = self._device.models[int(model)][0].points[name]
        except KeyError:
            return None
        for each in [point, point.model.points[point.sf]] if point.sf else [point]:
            each.read()
            if each.value is None:
                return None
        return point

    def _unit(self, point: Any, again: bool = False) -> float:
        """The value of one count. Some converters change a scale factor as they run."""
        if not point.sf:
            return 10.0 ** (point.sf_value or 0)
        factor = point.model.points[point.sf]
        if again or factor.value is None:
            factor.read()
        if factor.value is None or abs(factor.value) > 10:
            factor.value = None
            raise PortFault("garbage", f"{self._modbus.address} gives no scale factor {point.sf}")
        return 10.0**factor.value
