"""A table as people save it, read a few columns at a time."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from feederlab.errors import InputError, bad_input, suggest
from feederlab.inputs.tables.columns import Column, listing, squash
from feederlab.inputs.tables.numerals import AmbiguousNumberError, decimal_mark, is_number, parse_number
from feederlab.inputs.tables.sheets import Row, Sheet, has_text
from feederlab.scenario.files import Heading
from feederlab.text import PADDING
from plant.arrays import Floats, Ints

MAX_ROWS = 16_000_000  # thirty years of minutes
MAX_CELLS = 80_000_000  # in the columns that are used
_BLOCK = 20_000
_TEXT = np.dtypes.StringDType()  # a quarter of the memory of Python's strings
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|summe|average:?|mean:?|```\w*|#\s.*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    sheet: Sheet
    columns: tuple[Column, ...]
    header_row: int
    first_row: int
    notes: tuple[str, ...] = ()
    stamped: bool = True
    where: Mapping[int, Sequence[str]] = field(default_factory=dict)  # the wanted cells, by position

    @property
    def preamble(self) -> list[Row]:
        return [row for row in self.sheet.head[: self.header_row] if has_text(row)]

    def sample(self, column: Column) -> list[str]:
        """The first few cells of a column that are not empty."""
        rows = self.sheet.head[self.first_row :]
        cells = (row[column.position].strip() for row in rows if len(row) > column.position)
        return list(islice(filter(None, cells), 30))

    def column(self, name: Heading, setting: str) -> Column:
        """The column that a setting names. A number is a position, unless a stamped table has that heading."""
        is_position = isinstance(name, int) and 1 <= name <= len(self.columns)
        if self.stamped or not is_position:
            wanted = {str(name).strip(), squash(str(name))} - {""}
            for spellings in (
                lambda c: {c.name},
                lambda c: {squash(c.name)},
                lambda c: {c.key},
                lambda c: () if is_position else c.aliases,
            ):
                found = [c for c in self.columns if wanted.intersection(spellings(c))]
                if len(found) > 1:
                    remedy = f"Give its position in {setting}, such as {found[0].position + 1}."
                    raise bad_input(self.path, f"{name!r} may be any of {listing(found)}", remedy)
                if found:
                    return found[0]
        if is_position:
            return self.columns[int(name) - 1]
        raise self.lacks(
            f"column {name!r}", f"Set {setting} to one of them, or to a position counted from 1."
        )

    def summands(self, names: Heading | tuple[Heading, ...], setting: str) -> list[Column]:
        """The columns of a setting that names one or several."""
        found = [self.column(name, setting) for name in (names if isinstance(names, tuple) else (names,))]
        if len(set(found)) < len(found):
            raise bad_input(self.path, f"{setting} names one column twice", "Name each once.")
        return found

    def numeric(self, but: Iterable[Column] = ()) -> list[Column]:
        skipped = set(but)
        return [c for c in self.columns if c not in skipped and any(map(is_number, self.sample(c)))]

    def picking(self, where: Mapping[str, Sequence[str]] | None, setting: str) -> "Table":
        """The table of which only the rows that fit `where` are read."""
        named = {int(key) if key.isdecimal() else key: values for key, values in (where or {}).items()}
        picks = {self.column(key, f"{setting}.where").position: values for key, values in named.items()}
        return replace(self, where=picks)

    def lacks(self, what: str, remedy: str) -> InputError:
        remedy = " ".join([remedy, *(note[0].upper() + note[1:] for note in self.sheet.notes)])
        return bad_input(self.path, f"there is no {what} among {listing(self.columns)}", remedy)

    def read(
        self, columns: Iterable[Column], decimal: str | None, setting: str | None, max_rows: int = MAX_ROWS
    ) -> "Body":
        """The cells of some columns. `setting` is the section of the scenario that holds the hints."""
        blocks: dict[Column, list[np.ndarray]] = {column: [] for column in columns}
        numbers, count, used = [], 0, 0
        picks = [_Pick(self.columns[at], values) for at, values in self.where.items()]
        with closing(self.sheet.rows_from(self.first_row)) as rows:
            while block := list(islice(rows, max(1, _BLOCK * 10 // max(10, len(self.columns))))):
                kept = self._data_rows(block, self.first_row + count + 1)
                for pick in picks:
                    kept = {number: row for number, row in kept.items() if pick.wants(row)}
                numbers.append(np.array(list(kept), dtype=np.intp))
                for column, parts in blocks.items():
                    at = column.position
                    parts.append(np.array([row[at] for row in kept.values()], dtype=_TEXT))
                count += len(block)
                used += len(kept)
                if used > max_rows or used * len(blocks) > MAX_CELLS:
                    fault = f"the table is over the limit of {min(max_rows, MAX_CELLS // len(blocks)):,} rows"
                    raise bad_input(self.path, fault, "Cut it down.")
        for pick in picks:
            pick.require_found(self.path, f"{setting}.where")
        cells = {
            column: np.strings.strip(np.concatenate([np.array([], _TEXT), *blocks.pop(column)]))
            for column in list(blocks)
        }
        body = Body(self, cells, np.concatenate([np.array([], np.intp), *numbers]), decimal, setting)
        for note in (*self.notes, *(note for pick in picks for note in pick.near_misses(f"{setting}.where"))):
            body.note(note)
        return body

    def _data_rows(self, block: list[Row], first_number: int) -> dict[int, Row]:
        """By row number, without empty rows, totals and repeats of the header."""
        width, header = len(self.columns), [column.name for column in self.columns]
        kept = {}
        for number, row in enumerate(block, first_number):
            if len(row) != width or not row[0][:1].isdigit():
                cells = [cell.strip().strip(PADDING) for cell in row]
                if not any(cells) or cells[:width] == header or _SUMMARY.fullmatch(next(filter(None, cells))):
                    continue
                if any(map(is_number, cells[width:])):
                    fault = f"the row has {len(cells)} cells, but the header has {width}"
                    remedy = "Name every column, and put quotes round any number with a comma in it."
                    raise bad_input(f"{self.path}, row {number}", fault, remedy)
                row = cells + [""] * (width - len(cells))
            kept[number] = row
        return kept


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


class _Pick:
    """One entry of `where`. Letter case and spacing do not count, and * stands for any text."""

    def __init__(self, column: Column, values: Sequence[str]) -> None:
        self.column, self._seen = column, dict[str, bool]()
        self._patterns = {
            value: re.compile(".*".join(map(re.escape, _plain(value).split("*"))), re.IGNORECASE)
            for value in values
        }

    def wants(self, row: Row) -> bool:
        cell = row[self.column.position].strip()
        if cell not in self._seen:
            self._seen[cell] = any(pattern.fullmatch(_plain(cell)) for pattern in self._patterns.values())
        return self._seen[cell]

    def require_found(self, path: Path, setting: str) -> None:
        for value, pattern in self._patterns.items():
            if self._seen and not any(pattern.fullmatch(_plain(cell)) for cell in self._seen):
                fault = f"no row has {value!r} under {self.column}, as {setting} asks"
                raise bad_input(path, fault, suggest(value, islice(filter(None, self._seen), 5000)))

    def near_misses(self, setting: str) -> list[str]:
        """A note on cells that were passed over though they hold a wanted value, as with a remark after it."""
        whole = [
            re.compile(rf"{pattern.pattern}(?!\w)", re.IGNORECASE) for pattern in self._patterns.values()
        ]
        left = (cell for cell, wanted in self._seen.items() if not wanted)
        near = [cell for cell in left if any(pattern.search(_plain(cell)) for pattern in whole)]
        return [
            f"{setting} leaves out rows with {cell[:40]!r}. List that too if they belong."
            for cell in near[:1]
        ]


@dataclass(eq=False)
class Body:
    """Some columns of a table's rows, as text."""

    table: Table
    cells: dict[Column, np.ndarray]
    rows: Ints  # as a spreadsheet numbers them
    decimal: str | None
    setting: str | None
    notes: list[str] = field(default_factory=list)

    def place(self, index: int, column: Column | None = None) -> str:
        return f"{self.table.path}, row {self.rows[index]}" + (f", {column}" if column else "")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.table.path.name}: {text}")

    def keep(self, wanted: np.ndarray) -> None:
        if not wanted.all():
            self.rows = self.rows[wanted]
            self.cells = {column: cells[wanted] for column, cells in self.cells.items()}

    def number(self, index: int, column: Column) -> float:
        """One cell as a number; NaN if it is missing."""
        number = self._number(index, column)
        if number is None:
            fault = f"{self.cells[column][index][:40]!r} is not a number"
            raise bad_input(self.place(index, column), fault, "Leave the number alone in its cell.")
        return number

    def _number(self, index: int, column: Column) -> float | None:
        cell = self.cells[column][index]
        try:
            return parse_number(cell, self._mark)
        except AmbiguousNumberError:
            pass
        except ValueError:
            return None
        fault = f"the mark in {cell!r} may be a decimal mark or may part thousands"
        remedy = f"Set {self.setting}.decimal to '.' or ','." if self.setting else "Add or remove a digit."
        raise bad_input(self.place(index, column), fault, remedy)

    def numbers(self, column: Column, lenient: bool = True) -> Floats:
        """A column as numbers, NaN where one is missing. If `lenient`, a few cells of text count as such."""
        cells = self.cells[column]
        values, unreadable = np.full(len(cells), np.nan), []
        for first in range(0, len(cells), _BLOCK):
            block = slice(first, first + _BLOCK)
            if (plain := _plain_numbers(cells[block], self._mark)) is not None:
                values[block] = plain
                continue
            known: dict[str, float | None] = {}
            for index, cell in enumerate(cells[block].tolist(), first):
                if cell not in known:
                    known[cell] = self._number(index, column)
                if known[cell] is None:
                    unreadable.append(index)
                else:
                    values[index] = known[cell]
        if unreadable:
            if not lenient or len(unreadable) > 0.05 * len(cells):
                self.number(unreadable[0], column)  # raises
            text, row = cells[unreadable[0]][:40], self.rows[unreadable[0]]
            self.note(f"text under {column} counts as missing, such as {text!r} in row {row}.")
        return values

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark: the hint, or else what the numbers show."""
        if self.decimal:
            return self.decimal
        sheet = self.table.sheet
        head = [cell for row in sheet.head[self.table.first_row :] for cell in row[:50]]
        spread = (cell for cells in self.cells.values() for cell in cells[:: len(cells) // 5000 + 1].tolist())
        if mark := decimal_mark(head) or decimal_mark(spread):
            return mark
        has_commas = any((np.strings.find(cells, ",") >= 0).any() for cells in self.cells.values())
        return None if has_commas else sheet.decimal


def _plain_numbers(cells: np.ndarray, decimal: str | None) -> Floats | None:
    """The quick way, for cells that hold bare numbers or nothing."""
    if decimal != "." and (np.strings.find(cells, ".") >= 0).any():
        return None
    if decimal == ",":
        cells = np.strings.replace(cells, ",", ".")
    values, present = np.full(len(cells), np.nan), cells != ""
    try:
        values[present] = cells[present].astype(float)
    except ValueError:
        return None
    return np.where(np.isfinite(values), values, np.nan)
