"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from feederlab.errors import InputError, bad_input

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096
_TEXT_CONTROLS = "\t\n\v\f\r\x1a\x1b"


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text, with `\\n` for every kind of line end."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.is_dir():
            raise bad_input(path, "this is a folder", "Name a file in it.")
        if path.stat().st_size > max_bytes:
            raise too_large(path, max_bytes)
        with path.open("rb") as file:
            # A pipe or a device states no size, and reading up to the limit at once would allocate it.
            blocks, size = [], 0
            while block := file.read(1 << 24):
                blocks.append(block)
                size += len(block)
                if size > max_bytes:
                    raise too_large(path, max_bytes)
    except FileNotFoundError:
        raise bad_input(path, "there is no such file", "Check the path.") from None
    except OSError as error:
        fault = f"the file cannot be read ({error.strerror})"
        raise bad_input(path, fault, "Check its permissions, and close it in other programs.") from None
    return b"".join(blocks)


def too_large(path: Path, max_bytes: int) -> InputError:
    limit = f"{max_bytes / 1e6:.0f} MB" if max_bytes >= 1e6 else f"{max_bytes / 1e3:.3g} kB"
    return bad_input(path, f"the file is larger than the limit of {limit}", "Split it, or cut it down.")


def decode(data: bytes, path: Path) -> str:
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        fault = f"the file starts as {error.encoding.upper()} text but breaks off at byte {error.start}"
        raise bad_input(path, fault, "Save it again as UTF-8.") from None
    # DOS programs end a file with Ctrl-Z, and a logger that loses power pads it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if any(char < " " and char not in _TEXT_CONTROLS for char in text[:_SAMPLE_BYTES]):
        raise bad_input(path, "this is not a text file", "Unpack it, or save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Unmarked UTF-16 gives itself away by the zero half of each Latin character.
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
