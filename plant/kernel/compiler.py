"""Compiling the kernel with numba, which nothing imports until a plant is built."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from plant.kernel.tables import FEEDER_STEP, HOUSEHOLD, HOUSEHOLD_STEP, ISLAND, LINK, NODE

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = "Compiling the plant, which takes some seconds. Later runs load the result from a cache."
_HELPERS: list[Callable[..., Any]] = []


def compilable(function: Function) -> Function:
    """Marks a function that compiled code may call. From Python it stays an ordinary function."""
    _HELPERS.append(function)
    return function


@cache
def compiled(
    make_entry: Callable[[str], Callable[..., None]], tables: tuple[np.dtype, ...] = ()
) -> Callable[..., None]:
    """A kernel as machine code, from numba's cache if it is there.

    `tables` are the record types of its arguments. Without them it takes those of the plant's own kernel.

    numba checks only the entry point's own file, and the values that it closes over, before it trusts its cache.
    So `make_entry` closes over a digest of all the sources, and of the name under which they were imported.
    """
    import numba
    from numba.core import event
    from numba.extending import register_jitable

    class Notice(event.Listener):
        def on_start(self, _: Any) -> None:
            _give_notice()

        def on_end(self, _: Any) -> None:
            pass

    while _HELPERS:  # each only once, though several kernels call it
        register_jitable(error_model="numpy")(_HELPERS.pop())
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    entry = make_entry(hashlib.sha256(b"".join([__name__.encode(), *sources])).hexdigest())
    signature = tuple(numba.from_dtype(table)[::1] for table in tables) or (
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


@cache
def _give_notice() -> None:
    """Once, however many functions and kernels are compiled."""
    if sys.stderr:
        print(NOTICE, file=sys.stderr, flush=True)
