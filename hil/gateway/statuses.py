"""What an instrument's protections have shown, and whether that is a trip. No I/O."""

from hil.gateway.parts import Protection


class ProtectionStatus:
    def __init__(self, protection: Protection) -> None:
        self.protection = protection
        self._last = 0
        self._cleared: int | None = None  # what it showed when a person cleared the trip

    def clear(self) -> None:
        self._cleared = self._last if self.protection.until_on else None

    def trip(self, status: int, driven: bool) -> str | None:
        """For each reading of the status. `driven` says that power has been asked of the instrument."""
        before, self._last = self._last, status
        if driven or status != self._cleared:
            self._cleared = None
        # 0 is also what an unused register reads, and what a converter may show while it has nothing to do.
        if status == self._cleared or not (status or (before and driven)):
            return None
        names = [name for bit, name in self.protection.bits.items() if status & bit]
        names += [name for value, name in self.protection.values.items() if status == value]
        if not names:
            return None
        return f"{self.protection.where} shows that it has tripped ({', '.join(names)}); see to that on the device"
