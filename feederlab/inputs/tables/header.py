"""Finding a table in a file: its delimiter or worksheet, its header below any title rows, and its units."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path

from feederlab.errors import InputError, bad_input
from feederlab.inputs.tables.columns import Column, is_unit, squash
from feederlab.inputs.tables.dates import looks_like_time
from feederlab.inputs.tables.numerals import is_number
from feederlab.inputs.tables.sheets import Row, Sheet, candidate_sheets, has_text
from feederlab.inputs.tables.table import Table

_LONGEST_NAME = 200  # under the wrong delimiter, a whole row is one name
_STACK_ROWS = 8  # of a header, on either side of its names
_UNIX_TIME = re.compile(r"1\d{9}(\d{3}|\.\d+)?")
_CLOCK_HEADING = re.compile(r"\d\d?[:h]\d\d(:00)?( ?[ap]m)?( ?(-|–|to) ?\d\d?[:h]\d\d(:00)?)?", re.IGNORECASE)

# How many of a row's cells the caller knows as column names; the header is the row with the most.
Recogniser = Callable[[Sequence[Column]], int]


def open_table(
    path: Path, recognise: Recogniser, sheets: list[Sheet] | None = None, or_else: str = ""
) -> Table:
    """`or_else` is a further remedy for a file with no header."""
    sheets = candidate_sheets(path) if sheets is None else sheets
    if sheets and not any(has_text(row) for sheet in sheets for row in sheet.head):
        raise bad_input(path, "the file is empty", "Export it again.")
    for row in (row for sheet in sheets for row in sheet.head if len(row) >= 24):
        clocks = (cell for cell in row if _CLOCK_HEADING.fullmatch(cell.strip()))
        if _CLOCK_HEADING.fullmatch(row[len(row) // 2].strip()) and len(set(clocks)) >= 24:
            raise day_per_row(path)
    # Every wrong delimiter gives the same rows of one cell, so each row and cell is judged only once.
    count_known, is_time = cache(lambda row: recognise(columns_of(row))), cache(looks_like_time)
    headers = [_find_header(sheet.head, count_known, is_time) for sheet in sheets]
    found = [(header, sheet) for header, sheet in zip(headers, sheets, strict=True) if header]
    # A lone cell over several columns is a title.
    only_titles = all(len(sheet.head[header[-1]]) == 1 for header, sheet in found)
    if only_titles and (table := _headless(path, sheets)):
        return table
    if not found:
        raise bad_input(
            path, "no row names the columns", f"Add a header above the first row of values. {or_else}".strip()
        )
    (known, *_, header_row), sheet = max(found, key=lambda pair: pair[0][:-1])
    columns, first_row = _stacked(sheet.head, header_row)
    notes = sheet_notes(sheet, [other for header, other in found if header[0] == known])
    return Table(path, sheet, columns, header_row, first_row, notes)


def _stacked(head: list[Row], header_row: int) -> tuple[tuple[Column, ...], int]:
    """The columns, with what the rows round their names say of them, and the first row of values."""
    names, first_row = head[header_row], header_row + 1
    # SMA's header goes on, with nothing in its first column, down to a row of the date's format and the units.
    for number, row in enumerate(head[first_row : first_row + _STACK_ROWS], first_row):
        if has_text(row[:1]):
            if re.search("(?i)yy|hh:mm", row[0]) and is_unit_row(row):
                first_row = number
            break
    units = []
    for number, row in enumerate(head[first_row : first_row + 3], first_row):
        if has_text(row):
            if not is_unit_row(row):
                break
            first_row = number + 1
            units.append(row)
    stack = [row for row in head[max(header_row - _STACK_ROWS, 0) : first_row] if len(row) >= len(names) - 1]
    units += [row for row in stack if row and squash(row[0]) in ("unit", "units")]
    columns = columns_of(names, *units[:1])
    if len(stack) > 1:
        cells = [[*row, ""] for row in stack]
        stacks = [tuple(filter(None, (row[c.position].strip() for row in cells))) for c in columns]
        columns = tuple(replace(column, stack=own) for column, own in zip(columns, stacks, strict=True))
    return columns, first_row


def _headless(path: Path, sheets: list[Sheet]) -> Table | None:
    """A logger's bare rows, each with its stamp. Their columns go by position."""
    tables = []
    for sheet in sheets:
        for index, row in enumerate(sheet.head):
            cells = [cell.strip() for cell in row if cell.strip()]
            if len(cells) > 1 and (any(map(looks_like_time, cells[:12])) or _UNIX_TIME.fullmatch(cells[0])):
                columns = columns_of([""] * max(map(len, sheet.head[index:])))
                tables.append(Table(path, sheet, columns, index, index, sheet.notes))
                break
    # Where a stamp is the only thing that it parts, a delimiter is the space within that stamp.
    tables = [table for table in tables if table.numeric() or not table.sheet.spaced]
    return max(tables, key=lambda table: len(table.numeric()), default=None)


def sheet_notes(chosen: Sheet, alike: Sequence[Sheet]) -> tuple[str, ...]:
    if chosen.number is None or len(alike) < 2:
        return chosen.notes
    return (f"{len(alike)} sheets hold such a table, and only sheet {chosen.number} is read.",)


def day_per_row(path: Path) -> InputError:
    fault = "the table has a row for each day and a column for each time of day, a shape that is not read"
    return bad_input(path, fault, "Give each time a row of its own, as Unpivot does in a spreadsheet.")


def _find_header(
    head: list[Row], count_known: Callable[[Row], int], is_time: Callable[[str], bool]
) -> tuple[int, bool, int, int] | None:
    """The best row's merits (names known, as wide as the rows below, width), and last its index."""
    best, seen = None, set()
    widths = [len(row) if has_text(row) else 0 for row in head]
    for index, row in enumerate(head):
        if not widths[index] or tuple(row) in seen or any(map(is_time, row[:12])):
            continue
        if sum(map(is_number, row[:12])) > len(row[:12]) / 2 and is_number(row[0]):
            continue
        seen.add(tuple(row))
        below = Counter(islice(filter(None, widths[index + 1 :]), 10)).most_common(1)
        fits = not below or widths[index] == below[0][0]
        known = count_known(tuple(row))
        if not known and len(row) == 1:
            continue
        merits = (known, fits and len(row) > 1, sum(bool(cell.strip()) for cell in row))
        # Of two rows with the same merits, the upper one names groups of columns, or is a title.
        next_to_best = best is not None and known > 0 and index - best[-1] <= 2 and not is_unit_row(row)
        # A comment that describes the columns may use more of the known words than their names do.
        under_comment = best is not None and index - best[-1] <= 6 and head[best[-1]][0].startswith("#")
        if under_comment and known and fits and not row[0].startswith("#") and not is_unit_row(row):
            best = None
        if best is None or merits > best[:-1] or (merits == best[:-1] and next_to_best):
            best = (*merits, index)
    return best


def columns_of(names: Row, units: Row = ()) -> tuple[Column, ...]:
    below = [*units, *[""] * len(names)]
    names = [name[:_LONGEST_NAME].strip(" \t\xa0\ufeff") for name in names]
    uses = Counter(names)
    return tuple(Column(at, name, below[at].strip(), uses[name] > 1) for at, name in enumerate(names))


def is_unit_row(row: Row) -> bool:
    return any(map(is_unit, row)) and not any(is_number(cell) or looks_like_time(cell) for cell in row)
