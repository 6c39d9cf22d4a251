"""What happened on the bench: every message as a line of JSON, and events for people to read."""

import time
from collections import Counter
from typing import NamedTuple, TextIO

from hil.protocol import MAX_BYTES, Message, compact_json

EVENTS_PER_STEP = 50  # of one kind from one kit, so that a babbling device cannot bury the rest


class BenchEvent(NamedTuple):
    kind: str
    household: str  # empty for the whole bench
    detail: str


class Journal:
    """Not thread-safe: the bridge holds its lock around every call."""

    def __init__(self) -> None:
        self._file: TextIO | None = None
        self._early: list[str] = []
        self._events: list[BenchEvent] = []
        self._counts: Counter[tuple[str, str]] = Counter()

    def write_to(self, file: TextIO | None) -> None:
        """With no file, messages wait in memory: a failed pre-flight check leaves no result folder."""
        self._file = file
        if file:
            file.writelines(self._early)
            self._early.clear()

    def message(self, direction: str, message: Message) -> None:
        line = {
            "unix_s": round(time.time(), 4),
            "direction": direction,
            "topic": message.topic,
            "payload": message.payload[:MAX_BYTES].decode(errors="backslashreplace"),
        }
        if message.retained:
            line["retained"] = True
        if len(message.payload) > MAX_BYTES:
            line["bytes"] = len(message.payload)
        write = self._file.write if self._file else self._early.append
        write(compact_json(line) + "\n")

    def flush(self) -> None:
        if self._file:
            self._file.flush()

    def event(self, kind: str, household: str, detail: str) -> None:
        self._counts[kind, household] += 1
        if self._counts[kind, household] <= EVENTS_PER_STEP:
            self._events.append(BenchEvent(kind, household, detail))

    def take_events(self) -> list[BenchEvent]:
        events, self._events = self._events, []
        for (kind, household), count in self._counts.items():
            if count > EVENTS_PER_STEP:
                events.append(BenchEvent(kind, household, f"and {count - EVENTS_PER_STEP} more in this step"))
        self._counts.clear()
        return events
