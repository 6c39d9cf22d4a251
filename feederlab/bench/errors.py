"""`hil` cannot import feederlab's error, so its own is translated here."""

from collections.abc import Iterator
from contextlib import contextmanager

from feederlab.errors import InputError, Problem
from hil.errors import SetupError


@contextmanager
def as_input_error() -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        raise InputError(*(Problem(*problem) for problem in error.problems)) from None
