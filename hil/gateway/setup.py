"""The `setup` of a profile: sending its entries to the instruments, and checking what they show."""

import math
import re
from collections import deque
from collections.abc import Callable, Sequence

from hil.gateway.parts import SetupEntry, level
from hil.gateway.ports.connections import Connections
from hil.gateway.ports.port import PortFault
from hil.gateway.settings import agree


class InstrumentSetup:
    """It knows nothing of the outputs, so its caller must have switched them off before `write`."""

    def __init__(self, entries: Sequence[SetupEntry], ports: Connections, armed: bool) -> None:
        self._entries, self._ports, self._armed = entries, ports, armed
        # The settings that must stay as they were written, such as a mode or a voltage limit.
        self.constants = deque(entry for entry in entries if armed and entry.payload is not None)

    def identify(self, instrument: str) -> None:
        """Raises `PortFault` if it is not the model that the profile expects."""
        for entry in self._entries:
            if entry.identifies and entry.instrument == instrument:
                self.verify(entry)

    def write(self, may_clear: bool, is_held: Callable[[], bool]) -> None:
        """Ends as soon as the bench `is_held`. Entries that clear protections are sent only if it `may_clear`."""
        for entry in self._entries if self._armed else ():
            if is_held():
                return
            if entry.identifies or (entry.clears and not may_clear):
                continue
            if entry.keep and not self.misfit(entry):
                continue
            port = self._ports.of(entry)
            port.write(entry, entry.sent)
            port.check()
            self.verify(entry)

    def verify(self, entry: SetupEntry) -> None:
        if misfit := self.misfit(entry):
            raise PortFault("mismatch", misfit, entry.remedy)

    def misfit(self, entry: SetupEntry) -> str | None:
        """Reads the entry back, and says how the instrument differs from it."""
        source = entry.shown_at
        if source is None or (entry.payload is None and entry.expect is None):
            return None
        shown = self._ports.of(entry).read(source)
        if entry.expect is not None:
            fits = bool(re.search(entry.expect, shown))
        elif math.isnan(wanted := level(entry.sent)):
            fits = shown.upper() == entry.sent.upper()
        else:
            stricter = {"lower": 0 < level(shown) < wanted, "higher": level(shown) > wanted, None: False}
            step = entry.step or (0.5 if entry.modbus is not None else None)
            fits = stricter[entry.keep] or agree(wanted, level(shown), step)
        return None if fits else f"{source.where} is {shown[:80]!r}, not {entry.sent or entry.expect}"
