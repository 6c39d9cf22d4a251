"""The conversation with a controller outside. Whatever goes wrong is a `BadPlan`, for the supervisor's fallback."""

import copy
import tempfile
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from controllers.interface import Observation, Plan
from controllers.supervisor import BadPlan
from feederlab.remote import messages
from feederlab.remote.channel import MAX_WAITING, Channel, Gone

MOST_MISSES = 3  # deadlines in a row, after which the run stops waiting
MOST_HANGS = 2  # of a drill's copies, after which none is waited for
REPEAT_START_S = 1.0


class RemoteController:
    """A `Controller`. A process cannot be copied, so a drill's copies take turns at the same channel.

    A copy that finds the far end in another's state starts it afresh, and tells it the run so far once more.
    """

    def __init__(self, channel: Channel, options: Mapping[str, Any], deadline_s: float) -> None:
        self.channel, self._options, self._deadline_s = channel, options, deadline_s
        self._fields: Sequence[str] | None = None  # None until it has answered `start`
        self._stateless = False
        self._number = self._misses = 0
        self._lost = ""  # why it is no longer waited for
        self._told: object = None  # the channel's `heard`, as this copy left it
        self._transcript: _Transcript | None = None
        self._is_copy = False

    def __deepcopy__(self, memo: dict) -> Self:
        # A drill makes its first copy before any decision. Other runs need no transcript, and make none.
        self._transcript = self._transcript or _Transcript()
        twin = copy.copy(self)
        twin._is_copy = True
        return twin

    def plan(self, observation: Observation) -> Plan:
        self._number += 1
        try:
            if self._lost:
                self._invite_back(observation)
            elif self._fields is None or (self._told is not self.channel.heard and not self._stateless):
                self._start(observation)
            return messages.plan_of(self._ask(observation))
        except Gone as error:
            self._lost = str(error)
            if not self.channel.stays:
                self.channel.close()
            raise

    def _start(self, seen: Observation) -> None:
        channel = self.channel
        if channel.hangs >= MOST_HANGS:
            raise Gone("it hung in earlier blackouts of this drill")
        channel.open()
        self._told = channel.heard = object()
        wait_s = max(self._deadline_s, channel.start_s)
        end_s = time.monotonic() + wait_s
        self._discard_waiting()
        while (left_s := end_s - time.monotonic()) > 0:
            channel.send(messages.start_message(seen, self._options))
            if self._greeted(min(left_s, REPEAT_START_S) if channel.stays else left_s):
                return self._retell()
        channel.hangs += 1
        raise Gone(f"it did not answer `start` within {wait_s:g} s")

    def _greeted(self, wait_s: float) -> bool:
        """Whether it answers `start` in time. A plan that comes late is no such answer."""
        try:
            for answer in self._answers(wait_s):
                if "n" not in answer:
                    self._fields = messages.wanted_fields(answer)
                    self._stateless = answer.get("stateless") is True
                    return True
        except BadPlan as error:
            raise Gone(str(error)) from None
        return False

    def _retell(self) -> None:
        for number, message in self._transcript.read() if self._transcript else ():
            self.channel.send(message)
            try:
                answer = self._answer_to(number)
            except Gone:
                raise
            except BadPlan:  # as it was the first time, when the fallback took over
                continue
            if answer is None:
                self.channel.hangs += 1
                raise Gone("it fell silent while it was told the run so far")

    def _invite_back(self, seen: Observation) -> None:
        """A device may have restarted or lost its network. It is offered a new start, and not waited for."""
        if self.channel.stays:
            self.channel.open()
            if self._greeted(0.0):
                self._lost, self._misses = "", MOST_MISSES - 1
                return
            self.channel.send(messages.start_message(seen, self._options))
        raise BadPlan(self._lost)

    def _ask(self, seen: Observation) -> dict[str, Any]:
        assert self._fields is not None
        message = messages.plan_message(self._number, seen, self._fields)
        if self._transcript and not self._is_copy and not self._stateless:
            self._transcript.add(self._number, message)
        self._told = self.channel.heard = object()
        self._discard_waiting()
        self.channel.send(message)
        if (answer := self._answer_to(self._number)) is not None:
            self._misses = 0
            return answer
        self._misses += 1
        late = f"it did not answer within {self._deadline_s:g} s"
        if self._misses < MOST_MISSES:
            raise BadPlan(late)
        self.channel.hangs += 1
        raise Gone(f"{late}, {MOST_MISSES} times in a row")

    def _answer_to(self, number: int) -> dict[str, Any] | None:
        """None if it is late. The answers to earlier messages are passed over."""
        for answer in self._answers(self._deadline_s):
            if answer.get("n") == number:
                return answer
            if "plan" in answer and "n" not in answer:
                raise BadPlan("its answer does not repeat the message's `n`")
        return None

    def _answers(self, wait_s: float) -> Iterator[dict[str, Any]]:
        end_s = time.monotonic() + wait_s
        while (line := self.channel.receive(end_s - time.monotonic())) is not None:
            yield messages.decode(line)
            if time.monotonic() > end_s:  # a flood must not outlast the deadline
                return

    def _discard_waiting(self) -> None:
        """Nothing that came before a question can be its answer."""
        for _ in range(MAX_WAITING):
            if self.channel.receive(0.0) is None:
                return


class _Transcript:
    """The messages of a drill's undisturbed run. They go to a file, as a month of all fields is a gigabyte."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as the transcript
        weakref.finalize(self, self._file.close)
        self._numbers: list[int] = []

    def add(self, number: int, message: bytes) -> None:
        self._file.seek(0, 2)
        self._file.write(message + b"\n")
        self._numbers.append(number)

    def read(self) -> Iterator[tuple[int, bytes]]:
        self._file.seek(0)
        for number in self._numbers:
            yield number, self._file.readline().rstrip()
