"""Rows of text cells from a delimited file or a workbook."""

import csv
import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from feederlab.errors import InputError, bad_input
from feederlab.text import code_page_note, open_bytes, open_text, too_large

MAX_TABLE_BYTES = 2_000_000_000
MAX_WORKBOOK_BYTES = 1_000_000_000  # unpacked
HEAD_ROWS = 300  # the header is looked for in these

# Cut at its commas or spaces, any of these would pass for a header with no rows under it.
_OTHER_FORMATS = {
    "JSON": r"""\{\s*["'}]|\[\s*[\[\]{"']|\[\s*-?[\d.]+\s*,""",
    "a web page (HTML)": r"(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body|meta|table|div)\b",
    "XML": r"<[?!]|<[a-z][^>]*>[^<]*(<[^>]*>[^<]*)?</|<[a-z][^>]*>\s*<[a-z][^>]*(/>|>\s*<)",
    "an iCalendar file": "BEGIN:VCALENDAR",
    "a text document (RTF)": r"\{\\rtf",
}
_AS_A_TABLE = "Save its values as CSV or .xlsx, with a heading over each column."

Row = Sequence[str]
Rows = Generator[Row, None, None]


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: with one delimiter, or as one sheet of a workbook."""

    head: list[Row]
    rows_from: Callable[[int], Rows]
    decimal: str | None = None  # the mark to expect if the numbers themselves do not show it
    number: int | None = None  # among a workbook's sheets, from 1
    notes: tuple[str, ...] = ()
    spaced: bool = False  # only spaces part its cells, as they part the words of a sentence

    @classmethod
    def of(cls, rows: list[Row]) -> "Sheet":
        return cls(rows[:HEAD_ROWS], lambda first: (row for row in rows[first:]), ".")


def is_workbook(path: Path) -> bool:
    with open_bytes(path, MAX_TABLE_BYTES) as file:
        signature = file.read(4)
    if signature == b"\xd0\xcf\x11\xe0":
        raise bad_input(path, "this is an old or a locked Excel file", "Save it as .xlsx or as CSV.")
    if signature == b"%PDF":
        raise bad_input(path, "this is a PDF document, and not a table", _AS_A_TABLE)
    return signature == b"PK\x03\x04"


def candidate_sheets(path: Path) -> list[Sheet]:
    return _worksheets(path) if is_workbook(path) else _delimited(path)


def _delimited(path: Path) -> list[Sheet]:
    with open_text(path, MAX_TABLE_BYTES) as file:
        lines = list(islice(iter(partial(file.readline, 1 << 20), ""), HEAD_ROWS))
        note = code_page_note(file, "".join(lines))
    start = "".join(lines).lstrip()[:4096]
    for name, signature in _OTHER_FORMATS.items():
        if re.match(signature, start, re.IGNORECASE):
            raise bad_input(path, f"this is {name}, and not a table", _AS_A_TABLE)
    sheets: list[Sheet] = []
    for delimiter in ";\t| " if _commas_are_decimal(lines) else ",;\t| ":
        try:
            head: list[Row] = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        # Spaces part the cells only where nothing else does.
        if delimiter != " " or not any(len(row) > 1 for sheet in sheets for row in sheet.head[-3:]):
            decimal = None if delimiter in ";\t" else "."
            rows = partial(_delimited_rows, path, delimiter)
            sheets.append(Sheet(head, rows, decimal, notes=(note,) if note else (), spaced=delimiter == " "))
    return sheets


def _commas_are_decimal(lines: list[str]) -> bool:
    """Whether the rows are parted by something else, and have commas only inside numbers."""
    rows = [line.strip() for line in lines[len(lines) // 2 :] if re.search(r"\d", line)]
    parted = any(all(delimiter in row for row in rows) for delimiter in ";\t")
    inside = re.compile(r'(^|[;\t])[ "]*[-+−]?[\d. \xa0\u202f\x27’]+,\d+[ "]*(?=[;\t]|$)')
    return parted and any("," in row for row in rows) and not any("," in inside.sub("", row) for row in rows)


def _delimited_rows(path: Path, delimiter: str, first: int) -> Rows:
    with open_text(path, MAX_TABLE_BYTES) as file:
        reader = partial(csv.reader, file, delimiter=delimiter, skipinitialspace=True)
        for _ in islice(reader(), first):
            pass
        # Strict from here on, since a quote that is never closed would swallow the rows after it.
        body = reader(strict=True)
        try:
            yield from body
        except csv.Error as error:
            fault = f"the quotes up to here do not pair up ({error})"
            raise bad_input(f"{path}, line {first + body.line_num}", fault, "Remove the stray one.") from None


def _worksheets(path: Path) -> list[Sheet]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile:
        raise _broken_workbook(path) from None
    if not any(member.filename.startswith("xl/") for member in members):
        raise bad_input(path, "this is an archive but not an .xlsx workbook", "Unpack it, or save it as CSV.")
    if sum(member.file_size for member in members) > MAX_WORKBOOK_BYTES:
        raise too_large(path, MAX_WORKBOOK_BYTES)
    count = sum(bool(re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename)) for member in members)
    readers = [partial(_worksheet_rows, path, number) for number in range(min(count, 20))]
    return [Sheet(list(islice(rows(0), HEAD_ROWS)), rows, ".", n) for n, rows in enumerate(readers, 1)]


def _worksheet_rows(path: Path, number: int, first: int) -> Rows:
    import openpyxl

    # Given a path, openpyxl would judge the file by its extension.
    with open_bytes(path, MAX_WORKBOOK_BYTES) as file:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles that it does not know
                sheet = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets[number]
            sheet.reset_dimensions()  # some programs state them wrongly
            for row in sheet.iter_rows(min_row=first + 1, values_only=True):
                yield [_cell_text(value) for value in row]
        except Exception as error:  # a damaged workbook raises almost anything
            raise _broken_workbook(path) from error


def _broken_workbook(path: Path) -> InputError:
    return bad_input(path, "the workbook is damaged", "Open it and save it again, or save it as CSV.")


def _cell_text(value: object) -> str:
    # A spreadsheet holds 24:00 as one whole day, which is also its 1 January 1900.
    if isinstance(value, dt.datetime) and value.date() == dt.date(1900, 1, 1):
        value = value - dt.datetime(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from passing for a thousand.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    return "" if value is None else str(value)


def has_text(row: Row) -> bool:
    return any(cell.strip() for cell in row)
