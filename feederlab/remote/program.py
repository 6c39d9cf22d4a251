"""`exec:COMMAND`: a program that reads its standard input and answers on its standard output."""

import os
import queue
import shlex
import shutil
import subprocess
import threading
from contextlib import suppress
from typing import IO

from feederlab.errors import bad_input
from feederlab.remote.channel import MAX_WAITING, Channel, Gone
from feederlab.scenario.controllers import EXEC

MAX_LINE_BYTES = 1 << 20  # a plan for a thousand households takes a tenth of it
GRACE_S = 1.0  # to end by itself, once its input is closed
# Waits until its input closes, as it does however feederlab ends, and then ends the program's whole process group.
_UNDERTAKER = ("/bin/sh", "-c", 'read -r line; kill -s KILL -- "-$0" 2>/dev/null')


def command_words(controller: str) -> list[str]:
    """Split as a shell would split it. No shell runs it. Raises `InputError`."""
    place = f"--controller {controller}"
    try:
        words = shlex.split(controller.removeprefix(EXEC), posix=os.name == "posix")
    except ValueError as error:
        raise bad_input(place, f"it cannot be split into words ({error})", "Check its quotes.") from None
    if not words:
        raise bad_input(place, "it names no command", 'Write, for example, --controller "exec:node rule.js".')
    # On Windows the quotes are still there, since a backslash must stay one.
    words = [os.path.expanduser(word if os.name == "posix" else word.strip('"')) for word in words]  # noqa: PTH111
    if not shutil.which(words[0]):
        remedy = "Check its path, and that it may be run. A script needs its interpreter in front."
        raise bad_input(place, f"there is no program {words[0]!r}", remedy)
    return words


class Program(Channel):
    start_s = 10.0
    stays = False

    def __init__(self, words: list[str]) -> None:
        self._words = words
        self._running: _Running | None = None

    def open(self) -> None:
        self.close()
        try:
            self._running = _Running(self._words)
        except OSError as error:
            raise Gone(f"it could not be started ({error.strerror})") from None

    def send(self, message: bytes) -> None:
        outgoing = self._alive().outgoing
        if outgoing.qsize() >= MAX_WAITING:
            raise Gone("it has stopped reading its input")
        outgoing.put(message + b"\n")

    def receive(self, wait_s: float) -> bytes | None:
        running = self._alive()
        try:
            line = running.incoming.get(timeout=max(wait_s, 0.0))
        except queue.Empty:
            return None
        if not line:
            self.close()
            raise Gone(f"it ended with status {running.process.returncode}")
        return line

    def close(self) -> None:
        running, self._running = self._running, None
        if running:
            running.end()

    def _alive(self) -> "_Running":
        if (running := self._running) is None:
            raise Gone("it has been ended")
        return running


class _Running:
    """One process. A thread serves each of its pipes, so that neither can hold up the run."""

    def __init__(self, words: list[str]) -> None:
        # In a session of its own: Ctrl-C is then ours to handle, and all that it starts can be ended with it.
        self.process = subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._undertaker = None
        if os.name == "posix":
            self._undertaker = subprocess.Popen(
                [*_UNDERTAKER, str(self.process.pid)], stdin=subprocess.PIPE, start_new_session=True
            )
        self.outgoing: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.incoming: queue.Queue[bytes] = queue.Queue(MAX_WAITING)  # an empty line is the end
        self._ending = threading.Event()
        for serve, pipe in ((self._write, self.process.stdin), (self._read, self.process.stdout)):
            threading.Thread(target=serve, args=(pipe,), name="feederlab-exec", daemon=True).start()

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while message := self.outgoing.get():
                pipe.write(message)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            while line := pipe.readline(MAX_LINE_BYTES):
                if line.strip():
                    self._hand_over(line)
        self._hand_over(b"")

    def _hand_over(self, line: bytes) -> None:
        while not self._ending.is_set():
            with suppress(queue.Full):
                return self.incoming.put(line, timeout=0.1)
        return None

    def end(self) -> None:
        import psutil

        family = []
        with suppress(psutil.Error):  # some may have left its process group, and Windows has none
            family = psutil.Process(self.process.pid).children(recursive=True)
        self._ending.set()
        self.outgoing.put(b"")
        try:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(GRACE_S)
        finally:
            if self._undertaker:
                self._undertaker.communicate()
            for member in (self.process, *family):
                with suppress(psutil.Error):
                    member.kill()
            self.process.wait()
