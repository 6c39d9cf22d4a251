"""Helper processes that take their orders on standard input, and learn of their caller's end when that closes."""

import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO

Process = subprocess.Popen[bytes]


def start(main: Callable[[], None], errors: IO[bytes] | int, own_session: bool) -> Process:
    """Not by multiprocessing, which would import the user's script again."""
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {main.__module__} import {main.__name__} as main; main()"
    return subprocess.Popen(
        [sys.executable, "-c", code, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=errors,
        start_new_session=own_session,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) * own_session,
    )


def dismiss(process: Process, patience_s: float) -> None:
    """One that is not done by then goes on by itself."""
    assert process.stdin is not None
    with suppress(OSError):
        process.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        process.wait(patience_s)


def last_words(errors: IO[bytes]) -> str:
    errors.seek(0)
    return errors.read().decode(errors="replace").strip().rpartition("\n")[2]


def on_signals(act: Callable[[], None]) -> None:
    """In the helper, in place of ending. Under nohup a closed terminal still does nothing."""
    for number in (
        getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGHUP") if hasattr(signal, name)
    ):
        if signal.getsignal(number) != signal.SIG_IGN:
            # On a thread, since the handler may have interrupted the holder of a lock that `act` needs.
            signal.signal(number, lambda *_: threading.Thread(target=act).start())
