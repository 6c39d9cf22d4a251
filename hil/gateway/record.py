"""What a gateway must still know of its device after a restart, in a small file.

An output that is off looks the same whoever switched it. So the file says which outputs the gateway left on,
and why one went off. The broker's retained stop would not do: the embedded broker ends with its run.
"""

import hashlib
import json
import os
import secrets
from pathlib import Path

from hil.errors import bad_setup
from hil.mqtt.address import Address


class Record:
    def __init__(self, broker: Address, bench: str, device: str) -> None:
        """`device` says which one it is, such as by its address."""
        self.broker, self.bench, self._device = broker, bench, device
        self._path = _folder(broker, bench) / f"{_digest(device)}.json"
        self.on: set[str] = set()  # the outputs that were switched on, and not off again by the gateway
        self.tripped = ""  # why an output went off, until a person clears that
        self.trip_id = ""
        self.timer_seen = False  # its own dead-man timer has been seen to act

    def open(self) -> None:
        """Raises `SetupError`, since a device whose trip could be forgotten must not be driven."""
        try:
            self._load()
            self._save()
        except OSError as error:
            fault = f"the gateway cannot keep its record of the device here ({error.strerror})"
            raise bad_setup(
                self._path.parent, fault, "Set XDG_STATE_HOME to a folder that it may write."
            ) from None

    def mark(self, output: str, on: bool) -> None:
        if on != (output in self.on):
            self.on ^= {output}
            self._save()

    def trip(self, why: str) -> None:
        self.on, self.tripped, self.trip_id = set(), why, secrets.token_hex(4)
        self._save()

    def clear(self) -> None:
        self.tripped = self.trip_id = ""
        self._save()

    def note_timer(self, acted: bool) -> None:
        self.timer_seen = acted
        self._save()

    def _load(self) -> None:
        try:
            fields = json.loads(self._path.read_bytes())
            self.on, self.timer_seen = set(fields["on"]), fields["timer_seen"] is True
            self.tripped, self.trip_id = str(fields["tripped"]), str(fields["trip_id"])
        except FileNotFoundError:
            pass
        except (ValueError, KeyError, TypeError):
            self.trip(f"its record {self._path} was damaged, and may have told of a trip")

    def _save(self) -> None:
        fields = {"device": self._device, "on": sorted(self.on), "timer_seen": self.timer_seen}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_suffix(f".{os.getpid()}")
        with draft.open("w", encoding="utf-8") as file:
            json.dump(fields | {"tripped": self.tripped, "trip_id": self.trip_id}, file)
            file.flush()
            os.fsync(file.fileno())  # a power cut may be what restarts the gateway
        draft.replace(self._path)


def clear_records(broker: Address, bench: str) -> int:
    """A person has seen to this bench's devices. Returns how many records on this computer held one off."""
    count = 0
    for path in _folder(broker, bench).glob("*.json"):
        try:
            fields = json.loads(path.read_bytes())
            if not (fields["on"] or fields["tripped"]):
                continue
        except (ValueError, KeyError, TypeError):
            pass
        path.unlink()
        count += 1
    return count


def _folder(broker: Address, bench: str) -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".local/state"
    host = "localhost" if broker.is_loopback or broker.host in ("0.0.0.0", "::") else broker.host
    return Path(state, "feederlab", _digest(f"{host}:{broker.port}/{bench}"))


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]
