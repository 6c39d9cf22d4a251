"""Running the command line, each time in a process of its own."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

TIMEOUT_S = 300
# Loading and unloading these is more than half of a short run. None of our own modules is among them.
LIBRARIES = ["cvxpy", "lightgbm", "mosaik", "numba", "pandapower", "pvlib", "scipy.signal"]


def fresh_cli(*arguments, cwd=None):
    """Exactly as a user would: for what depends on how the interpreter starts, imports or ends."""
    command = [sys.executable, "-m", "feederlab", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=TIMEOUT_S, check=False)


def cli(*arguments, cwd=None):
    """The same, forked from a process that has loaded the large libraries and nothing else."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    words = list(map(str, arguments))
    with tempfile.TemporaryDirectory() as scratch:
        outputs = [Path(scratch, name) for name in ("stdout", "stderr")]
        process = context.Process(target=_main, args=(words, cwd or Path.cwd(), dict(os.environ), outputs))
        process.start()
        try:
            process.join(TIMEOUT_S)
            if process.exitcode is None:
                raise subprocess.TimeoutExpired(words, TIMEOUT_S)
        finally:
            process.kill()
        return subprocess.CompletedProcess(words, process.exitcode, *(path.read_text() for path in outputs))


def _main(words, cwd, environment, outputs):
    for descriptor, path in enumerate(outputs, 1):
        with path.open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = words
    runpy.run_module("feederlab", run_name="__main__", alter_sys=True)
