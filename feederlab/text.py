"""The one place where a user's file becomes text, and text becomes what a user's system can show."""

import codecs
import io
import itertools
import re
import unicodedata
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from feederlab.errors import InputError, bad_input

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE = 4096
_TEXT_CONTROLS = "\t\n\v\f\r\x1a\x1b"
_LOOKALIKES = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "—": "-",
        "×": "x",
        "±": "+-",
        "≥": ">=",
        "≤": "<=",
        "°": "deg ",
        "ε": "eps",
        "Ω": "ohm",
        "·": ".",
    }
)
PADDING = "\x1a\0"  # DOS programs end a file with Ctrl-Z, and a logger that loses power leaves zeros


class Note(UserWarning):
    """Something for the user to read, from code that has no list of notes to add to."""


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text, with `\\n` for every kind of line end."""
    with open_text(path, max_bytes) as file:
        return file.read().rstrip(PADDING)


@contextmanager
def open_text(path: Path, max_bytes: int) -> Iterator[TextIO]:
    """The same text as a stream, for files too large to hold twice."""
    with open_bytes(path, max_bytes) as raw:
        encoding = _encoding(raw)
        raw.seek(0)
        try:
            with io.TextIOWrapper(raw, encoding) as file:
                start = file.read(_SAMPLE)
                if len(start) < _SAMPLE or start.strip(PADDING):
                    start = start.rstrip(PADDING)
                if any(char < " " and char not in _TEXT_CONTROLS for char in start):
                    raise bad_input(path, "this is not a text file", "Unpack it, or save it as UTF-8 text.")
                file.seek(0)
                yield file
        except UnicodeDecodeError as error:
            fault = f"the file starts as {error.encoding.upper()} text, but does not go on as such"
            raise bad_input(path, fault, "Save it again as UTF-8.") from None


@contextmanager
def open_bytes(path: Path, max_bytes: int) -> Iterator[BinaryIO]:
    try:
        if path.is_dir():
            raise bad_input(path, "this is a folder", "Name a file in it.")
        with path.open("rb") as file:
            # A pipe states no size and can be read only once.
            raw = file if path.is_file() else io.BytesIO(file.read(max_bytes + 1))
            if raw.seek(0, io.SEEK_END) > max_bytes:
                raise too_large(path, max_bytes)
            raw.seek(0)
            yield raw
    except FileNotFoundError:
        raise bad_input(path, "there is no such file", "Check the path.") from None
    except OSError as error:
        fault = f"the file cannot be read ({error.strerror})"
        raise bad_input(path, fault, "Check its permissions, and close it in other programs.") from None


def too_large(path: Path, max_bytes: int) -> InputError:
    limit = f"{max_bytes / 1e6:,.0f} MB" if max_bytes >= 1e6 else f"{max_bytes / 1e3:.3g} kB"
    return bad_input(path, f"the file is larger than the limit of {limit}", "Split it, or cut it down.")


def code_page_note(file: TextIO, text: str) -> str | None:
    """For text from `open_text`, if it holds letters that another code page would read otherwise."""
    # The signs in units, such as ° and ², are the same in nearly all of them.
    word = re.search(r"[A-Za-z]*[^\0-\x7f°²³ºµ\xa0]\w*", text)
    if file.encoding not in ("cp1252", "latin-1") or not word:
        return None
    return (
        f"the file is not UTF-8, so it is read in the Western European encoding, which gives {word[0][:30]!r}. "
        "If that is wrong, save it as UTF-8."
    )


def as_ascii(text: str) -> str:
    """The nearest that any system can show: `São m²` gives `Sao m2`."""
    letters = unicodedata.normalize("NFKD", text.translate(_LOOKALIKES))
    return (
        "".join(char for char in letters if not unicodedata.combining(char))
        .encode("ascii", "replace")
        .decode()
    )


def numbered(name: str, taken: Container[str]) -> str:
    """`name`, or else the first of `name (2)`, `name (3)` and so on that is not taken."""
    spellings = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
    return next(spelling for spelling in spellings if spelling not in taken)


def _encoding(raw: BinaryIO) -> str:
    sample = raw.read(_SAMPLE)
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    # Unmarked UTF-16 gives itself away by the zero half of each Latin character.
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return next((encoding for encoding in ("utf-8", "cp1252") if _decodes(raw, encoding)), "latin-1")


def _decodes(raw: BinaryIO, encoding: str) -> bool:
    raw.seek(0)
    try:
        for _ in codecs.iterdecode(iter(lambda: raw.read(1 << 20), b""), encoding):
            pass
    except UnicodeDecodeError:
        return False
    return True
