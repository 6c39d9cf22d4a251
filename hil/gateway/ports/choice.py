"""The port for an interface. Each one's library is imported only when an instrument needs it."""

from hil.errors import bad_setup
from hil.gateway.ports.port import Port


def port_for(interface: str, address: str, timeout_s: float, place: str) -> Port:
    try:
        if interface == "scpi":
            from hil.gateway.ports.scpi import ScpiPort

            return ScpiPort(address, timeout_s, place)
        if interface == "modbus":
            from hil.gateway.ports.modbus import ModbusPort

            return ModbusPort(address, timeout_s, place)
        from hil.gateway.ports.sunspec import SunSpecPort

        return SunSpecPort(address, timeout_s, place)
    except ImportError as error:
        remedy = "Install feederlab with its extra: pip install '.[instruments]'."
        raise bad_setup(place, f"instruments need {error.name}, which is not installed", remedy) from None
