"""The station in a process of its own, where no controller can hold back a command by keeping the interpreter busy.

It stays in its caller's process group, so Ctrl-C and Ctrl-Z reach both. When the caller dies it sends zero power.
"""

import gc
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from typing import IO, Any, cast

import psutil

from feederlab.bench import processes
from feederlab.bench.station import Station, open_station
from feederlab.cosim.kits import StopRun
from feederlab.errors import bad_input
from feederlab.scenario.load import Scenario
from feederlab.setup.clock import Clock

CLOSING_S = 30.0  # for zero power to be confirmed, and the guard and the broker to end


@contextmanager
def open_apart(scenario: Scenario, clock: Clock, broker: str | None, listen: str | None) -> Iterator[Station]:
    """As `open_station`. Any thread may call the station's methods, which raise `StopRun` if its process has died."""
    with tempfile.TemporaryFile() as errors:
        process = processes.start(serve, errors, own_session=False)
        try:
            calls = _Calls(process)
            try:
                calls.open(scenario, clock, broker, listen, os.getpid())
            except StopRun:
                fault = f"the bridge did not start ({processes.last_words(errors)})"
                raise bad_input("bench", fault, "Reinstall feederlab.") from None
            yield cast(Station, calls)
        finally:
            processes.dismiss(process, CLOSING_S)


class _Calls:
    """Each method is the station's of that name."""

    def __init__(self, process: processes.Process) -> None:
        assert process.stdin is not None and process.stdout is not None
        self._send, self._numbers = _Sender(process.stdin), count()
        self._waiting: dict[int, Future] = {}
        self._ended = False
        threading.Thread(target=self._listen, args=(process.stdout,), name="station", daemon=True).start()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name)

    def _call(self, name: str, *arguments: Any) -> Any:
        number = next(self._numbers)
        answer = self._waiting[number] = Future()
        self._send(number, name, arguments)
        if self._ended:
            self._give_up()
        value, error = answer.result()
        if error:
            raise error
        return value

    def _listen(self, pipe: IO[bytes]) -> None:
        try:
            with pipe:
                for number, *answer in _received(pipe):
                    self._waiting.pop(number).set_result(answer)
        finally:
            self._ended = True
            self._give_up()

    def _give_up(self) -> None:
        with suppress(KeyError):  # once none is left
            while True:
                self._waiting.popitem()[1].set_result((None, StopRun("the bridge's process has ended")))


class _Sender:
    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock = pipe, threading.Lock()

    def __call__(self, *message: Any) -> None:
        """Whoever reads from the other end learns if that has gone."""
        data = pickle.dumps(message)
        with self._lock, suppress(OSError, ValueError):
            self._pipe.write(data)
            self._pipe.flush()


def _received(pipe: IO[bytes]) -> Iterator[tuple]:
    with suppress(EOFError, pickle.UnpicklingError):  # the other process ended, perhaps within a message
        while True:
            yield pickle.load(pipe)


def serve() -> None:
    """The station's own process."""
    send, calls = _Sender(os.fdopen(os.dup(1), "wb")), _received(sys.stdin.buffer)
    os.dup2(2, 1)  # so that nothing that prints can spoil an answer

    def answer(number: int, method: Callable[..., Any], arguments: tuple) -> None:
        try:
            send(number, method(*arguments), None)
        except Exception as error:
            send(number, None, error)

    with ExitStack() as stack:
        number, _, (scenario, clock, broker, listen, caller) = next(calls)
        try:
            station = stack.enter_context(
                open_station(scenario, clock, broker, listen, partial(_runs, caller))
            )
        except Exception as error:
            send(number, None, error)
            return
        processes.on_signals(station.interrupt)
        gc.freeze()  # a search of the libraries for garbage would hold up a step every few seconds
        send(number, None, None)
        threads = stack.enter_context(ThreadPoolExecutor())
        stack.callback(station.interrupt)  # which ends any step that a dead caller left under way
        for number, name, arguments in calls:
            threads.submit(answer, number, getattr(station, name), arguments)


def _runs(pid: int) -> bool:
    """A frozen caller can react to nothing, so its kits must lapse as if it had died."""
    with suppress(psutil.Error):
        return psutil.Process(pid).status() not in ("stopped", "tracing-stop", "zombie")
    return False
