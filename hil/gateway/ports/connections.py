"""The ports of a device, one for each of its instruments."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from hil.errors import bad_setup
from hil.gateway.parts import Place
from hil.gateway.ports.port import InstrumentPort
from hil.gateway.profile import Profile


class Connections:
    def __init__(self, profile: Profile, addresses: str, place: str, attend: Callable[[], None]) -> None:
        """`addresses` has one for each of the profile's instruments, with commas between. Does no I/O."""
        names = profile.instruments
        given = [address.strip() for address in re.split(r",(?!\d+::)", addresses)]  # VISA has HOST,PORT::
        if len(given) != len(names) or not all(given):
            wanted = " and ".join(f"the {name or 'instrument'}" for name in names)
            remedy = "Give them in that order, with a comma between." if len(names) > 1 else "Give one."
            raise bad_setup(place, f"this profile needs the address of {wanted}", remedy)
        self.addresses = ",".join(given)
        self.by_name = {
            name: _port_for(profile.interface_of(name), address, profile.timeout_s, place)
            for name, address in zip(names, given, strict=True)
        }
        for port in self.by_name.values():
            port.attend = attend
        self.last_asked = names[0]  # the instrument to blame for a `PortFault`

    def of(self, place: Place) -> InstrumentPort:
        self.last_asked = place.instrument
        return self.by_name[place.instrument]

    @contextmanager
    def together(self, places: Sequence[Place]) -> Iterator[None]:
        """As `InstrumentPort.together`, for the places of all instruments."""
        with ExitStack() as stack:
            for name, port in self.by_name.items():
                self.last_asked = name
                stack.enter_context(port.together([place for place in places if place.instrument == name]))
            yield

    def close(self) -> None:
        for port in self.by_name.values():
            port.close()


def _port_for(interface: str, address: str, timeout_s: float, place: str) -> InstrumentPort:
    """An interface's library is imported only when an instrument needs it."""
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
