"""Series with no stamps, as planning tools write them: a row's place says when it is."""

import re
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from feederlab.errors import bad_input
from feederlab.inputs.tables.columns import Column
from feederlab.inputs.tables.dates import parse_times
from feederlab.inputs.tables.header import columns_of, is_unit_row, sheet_notes
from feederlab.inputs.tables.numerals import is_missing, is_number, parse_number
from feederlab.inputs.tables.regular import describe_duration
from feederlab.inputs.tables.sheets import Row, Sheet, candidate_sheets, has_text
from feederlab.inputs.tables.stamps import Stamps, TimeColumns, content_of, is_time_name
from feederlab.inputs.tables.table import Body, Table
from feederlab.scenario.files import TableHints
from feederlab.units import DAY_S
from plant.arrays import Ints

_Shape = tuple[bool, ...]  # which of a row's cells are numbers


def open_unstamped(path: Path, hints: TableHints, setting: str) -> Table:
    """The header, if there is one, is the row above the first row of numbers."""
    assert hints.step
    sheets = candidate_sheets(path)
    tables = [table for sheet in sheets if (table := _table_of(path, sheet))]
    if not tables:
        raise bad_input(path, "there are no rows of numbers", "Export the data again.")
    table = tables[0] if tables[0].sheet.number else _best_split(tables, hints.step, hints.decimal, setting)
    table = replace(table, notes=sheet_notes(table.sheet, [other.sheet for other in tables]))
    return _below_numbered_header(table, hints.step).picking(hints.where, setting)


def _usual_shape(rows: list[Row]) -> _Shape:
    shapes = Counter(tuple(map(is_number, row)) for row in rows[-40:])
    return next((shape for shape, _ in shapes.most_common() if any(shape)), ())


def _is_value(cell: str) -> bool:
    """A number, a mark for a missing one, or a spoilt one such as `~0.4`; so no heading."""
    spoilt = re.fullmatch(r"\D{0,8}\d+[.,]\d+\D{0,8}", cell)
    return is_number(cell) or (is_missing(cell) and cell[:2] != "# ") or bool(spoilt)


def _table_of(path: Path, sheet: Sheet) -> Table | None:
    if not (shape := _usual_shape(sheet.head) or _usual_shape(sheet.head[:40])):
        return None

    def is_data(row: Row) -> bool:
        cells = [cell for cell, numeric in zip(row, shape, strict=False) if numeric]
        is_units = len(cells) > 1 and set(cells) == {"-"}
        return has_text(cells) and not is_units and all(_is_value(cell) for cell in cells)

    first = next(index for index, row in enumerate(sheet.head) if is_data(row))
    above = [index for index in range(first) if has_text(sheet.head[index])]
    units = sheet.head[above.pop()] if len(above) > 1 and is_unit_row(sheet.head[above[-1]]) else ()
    width = max(map(len, sheet.head[first : first + 40]))
    header_row, names = first, [""] * width
    heads = [*sheet.head[above[-1]], *names][:width] if above else names
    # A title fills one cell, and a header those over all the numbers, save perhaps the rows' own.
    if has_text(heads) and all(
        name.strip() for name, numeric in zip(heads[1:], shape[1:], strict=False) if numeric
    ):
        header_row, names = above[-1], heads
    return Table(path, sheet, columns_of(names, units), header_row, first, stamped=False)


def _best_split(tables: list[Table], step_s: int, decimal: str | None, setting: str) -> Table:
    """The delimiter that gives most columns of numbers, unless it cuts one column of numbers in two."""

    def merits(table: Table) -> tuple[bool, int]:
        row = table.sheet.head[table.first_row]
        return not any(re.search(r"\d[;\t]", cell.strip()) for cell in row), len(table.numeric())

    split = max(tables, key=merits)
    whole = next((table for table in tables if len(table.columns) == 1), None)
    if whole is None or len(split.columns) == 1:
        return split
    lines = [row[0] for row in whole.sheet.head[split.first_row :] if has_text(row)]
    if sum(is_number(line) or is_missing(line) for line in lines) < 0.95 * len(lines):
        return split
    if (split.header_row < split.first_row and split.columns[-1].name) or _counts(split, split.columns[0]):
        return split
    rows = [row for row in split.sheet.head[split.first_row :] if has_text(row)]
    is_cut = any(len(row) == 1 or re.match(r"0\d", row[1]) for row in rows if is_number(row[0]))
    is_cut |= decimal is None and all(row[1:] == ["0"] for row in rows)
    if is_cut or decimal == "," or whole.columns[0].name:
        return whole
    if decimal is None and "," in lines[-1].rstrip(", ") and _below_numbered_header(split, step_s) is split:
        fault = f"{lines[-1]!r} may be one number or two"
        raise bad_input(whole.path, fault, f"Set {setting}.decimal to ',' for one, or to '.' for two.")
    return split


def _below_numbered_header(table: Table, step_s: int) -> Table:
    """pandas heads its columns 0, 1, 2 and MicroGridsPy 1, 2, 3, which looks like a row of values."""
    row = [cell.strip() for cell in table.sheet.head[table.first_row]]
    if any(column.name for column in table.columns[1:]):
        return table
    names = columns_of([*row, *[""] * len(table.columns)][: len(table.columns)])
    headed = replace(table, columns=names, header_row=table.first_row, first_row=table.first_row + 1)
    has_counter = _counts(headed, names[0])
    if has_counter and not row[0]:
        return headed
    if not all(map(is_number, filter(None, row))) or (len(row) == 1 and not row[0].isdigit()):
        return table
    numbers = [parse_number(cell) for cell in row if cell]
    is_years = len(numbers) > 1 and 1900 < numbers[0] < 2200
    if not (numbers[0] in (0, 1) or is_years) or (np.diff(numbers) != 1).any():
        return table
    if has_counter:
        return table if numbers[0] < parse_number(headed.sample(names[0])[0]) else headed
    with closing(table.sheet.rows_from(table.first_row)) as rows:
        count = sum(any(map(is_number, row[:2])) for row in rows)
    if count * step_s % DAY_S == 0 or ((count - 1) * step_s % DAY_S and len(numbers) == 1):
        return table
    return replace(headed, notes=(*table.notes, f"row {headed.first_row} is taken to number the columns."))


def _counts(table: Table, column: Column) -> bool:
    """Whether a column numbers the rows, with perhaps a few left out."""
    if len(table.columns) == 1 or not (column.position == 0 or is_time_name(column)):
        return False
    sample = table.sample(column)
    if len(sample) < 5 or not all(map(is_number, sample)):
        return False
    rises = np.diff([parse_number(cell) for cell in sample])
    usual = np.median(rises)
    may_count = usual == 1 or not column.name or is_time_name(column)
    return bool(may_count and (rises > 0).all() and np.isclose(rises, usual, rtol=0.02).mean() > 0.8)


def _is_calendar(table: Table, column: Column) -> bool:
    """Under `day` there may be the day of the month, or the load at the day's tariff."""
    sample = table.sample(column)
    if len(table.columns) == 1 or not is_time_name(column):
        return False
    if not all(map(is_number, sample)):
        return not any(map(is_number, sample))
    numbers = np.array([parse_number(cell) for cell in sample])
    rises = np.diff(numbers)
    is_even = len(set(rises[rises > 0])) <= 1 and (rises.max(initial=0) <= 1 or rises.all())
    return bool(is_even and not (numbers % 1).any() and (numbers.any() or column.key != "day"))


def counting_columns(table: Table, hints: TableHints, setting: str) -> TimeColumns:
    """The columns that hold no values. Any that tell the time must agree with the hints."""
    assert hints.start and hints.step
    found = [column for column in table.columns if _counts(table, column) or _is_calendar(table, column)]
    for column in table.columns:
        sample = table.sample(column)
        content = content_of(table, column) if column in found or not all(map(is_number, sample)) else None
        if content in ("stamp", "date") and (column.name or not is_number(sample[0])):
            fault = (
                f"{column} holds dates, but {setting}.start and {setting}.step are for rows that have none"
            )
            raise bad_input(table.path, fault, "Remove those two hints, or the column.")
        if content == "clock" and ":" in sample[0] and not table.where:
            clock_s = parse_times(np.array(sample), None, str, setting).clock_s
            late_s = (clock_s - hints.start.hour * 3600 - hints.start.minute * 60) % DAY_S
            if late_s[0] > hints.step or (np.diff(clock_s) % DAY_S != hints.step).any():
                fault = f"the times under {column} do not follow from {setting}.start and {setting}.step"
                raise bad_input(table.path, fault, "Correct those hints.")
    return TimeColumns({}, tuple(found))


def count_stamps(body: Body, times: TimeColumns, hints: TableHints) -> Stamps:
    """When each row begins. Text under the last row of numbers is dropped from `body`."""
    assert hints.start and hints.step
    last = len(body.rows)
    while last and not any(
        is_number(c[last - 1]) or is_missing(c[last - 1] or "x") for c in body.cells.values()
    ):
        last -= 1
    # A row of units may be a dash, which is also the mark of a missing value. Only the count can tell.
    dashes = all(cells[:1].tolist() == ["-"] for cells in body.cells.values())
    first = int(dashes and last > 1 and (last - 1) * hints.step % DAY_S == 0)
    body.keep((np.arange(len(body.rows)) >= first) & (np.arange(len(body.rows)) < last))
    if not last:
        raise bad_input(body.table.path, "there are no rows of numbers", "Export the data again.")
    counter = next((column for column in times.counters if _counts(body.table, column)), None)
    places = None if counter is None else _places_by_counter(body, counter)
    places = _places_by_row(body, hints.step) if places is None else places
    if (count := int(places[-1] + 1)) * hints.step % DAY_S:
        body.note(
            f"{count:,} rows of {describe_duration(hints.step)} are not whole days. "
            f"Check {body.setting}.step, and that no row is missing."
        )
    offset = hints.start.utcoffset()
    first_s = np.datetime64(hints.start.replace(tzinfo=None), "s").astype(np.int64)
    offset_s = np.full(len(places), np.nan if offset is None else offset.total_seconds())
    return Stamps(first_s + places * hints.step, offset_s, dated=True, counted=True)


def _places_by_counter(body: Body, counter: Column) -> Ints | None:
    """A number that is left out is a gap. None for a counter that starts again, as the hour of the day does."""
    numbers = body.numbers(counter, lenient=False)
    rises = np.diff(numbers)
    if not len(rises):
        return None
    steps = np.round(rises / (np.nanmedian(rises) or 1))
    if (steps >= 1).all():
        return np.r_[0, np.cumsum(steps)].astype(np.int64)
    period = int(np.argmin(steps == 1)) + 1
    if len(wrong := np.flatnonzero(numbers != np.resize(numbers[:period], len(numbers)))):
        fault = "the rows are not numbered in order here"
        raise bad_input(body.place(int(wrong[0]), counter), fault, "Sort them, and give each number once.")
    return None


def _places_by_row(body: Body, step_s: int) -> Ints:
    """An empty row may be a missing value or may be nothing, and only the count can tell."""
    table = body.table
    places, spaced = np.arange(len(body.rows)), body.rows - body.rows[0]
    if table.where or len(places) * step_s % DAY_S == 0:
        return places
    above = table.sheet.head[: table.first_row][::-1]
    empty_above = next((count for count, row in enumerate(above) if has_text(row)), len(above))
    for found in (spaced, spaced + empty_above):
        if (found[-1] + 1) * step_s % DAY_S == 0:
            if found[0]:
                body.note(
                    f"what is empty above row {body.rows[0]} counts as missing, which makes whole days."
                )
            return found
    if spaced[-1] == places[-1]:
        return places
    place = f"{body.table.path}, row {body.rows[(spaced != places).argmax() - 1] + 1}"
    fault = "this row has no value, so it is not clear when the later ones are"
    raise bad_input(place, fault, "Write NaN for a missing value, or remove the row.")
