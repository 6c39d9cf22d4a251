"""Compiling the kernel with numba, which nothing imports until a plant is built."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from plant.kernel.tables import FEEDER_STEP, HOUSEHOLD, HOUSEHOLD_STEP, ISLAND, LINK, NODE

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = "Compiling the plant, which takes some seconds. Later runs load the result from a cache."
_HELPERS: list[Callable[..., Any]] = []


def compilable(function: Function) -> Function:
    """Marks a function that compiled code may call. From Python it stays an ordinary function."""
    _HELPERS.append(function)
    return function


@cache
def compiled(make_entry: Callable[[str], Callable[..., None]]) -> Callable[..., None]:
    """The kernel as machine code, from numba's cache if it is there.

    numba checks only the entry point's own file, and the values that it closes over, before it trusts its cache.
    So `make_entry` closes over a digest of all the sources, and of the name under which they were imported.
    """
    import numba
    from numba.core import event
    from numba.extending import register_jitable

    class Notice(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said and sys.stderr:
                print(NOTICE, file=sys.stderr, flush=True)
            self.said = True

        def on_end(self, _: Any) -> None:
            pass

    for function in _HELPERS:
        register_jitable(error_model="numpy")(function)
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    entry = make_entry(hashlib.sha256(b"".join([__name__.encode(), *sources])).hexdigest())
    signature = (
        *(numba.from_dtype(table)[::1] for table in (ISLAND, HOUSEHOLD, NODE, LINK)),
        *[numba.types.Array(numba.float64, 2, "A", readonly=True)] * 3,
        *(
            numba.from_dtype(HOUSEHOLD_STEP)[:, ::1],
            numba.from_dtype(FEEDER_STEP)[::1],
            numba.float64[:, ::1],
        ),
    )
    with event.install_listener("numba:compile", Notice()):
        try:
            return numba.njit(signature, cache=True, error_model="numpy")(entry)
        except (RuntimeError, OSError):  # no folder can take the cache
            return numba.njit(signature, error_model="numpy")(entry)
