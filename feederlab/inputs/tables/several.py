"""Several series in one table, such as areas, meters or registers, which must never pass for one."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from feederlab.errors import InputError, Problem
from feederlab.inputs.tables.columns import Column
from feederlab.inputs.tables.dates import looks_like_time
from feederlab.inputs.tables.numerals import is_missing, is_number
from feederlab.inputs.tables.table import Body, Table
from plant.arrays import Floats, Ints

SENSOR = "sensor|entity|item|topic|metric|measurement|field|channel|parameter|variable|statistic"
_SOURCE = (
    "area|zon[ae]|region|province|county|district|municipality|city|town|village|community|suburb|ward"
    "|locality|location|place|site|block|group|feeder|circuit|transformer|(sub)?stations?|device|logger"
    "|meter|customer|household|house|home|building|gebiet|ort|quartier|commune|barrio|bairro|contador|medidor"
    f"|{SENSOR}"
)
_NAMES_A_SOURCE = re.compile(
    f"(affected|loadshedding|supply)?({_SOURCE})(s?affected|name|id|no|number|code)?"
)
_NAMES_A_COUNT = re.compile("(?!area|zone|block|group|ward).*saffected")
_IS_A_SOURCE = re.compile(rf"({_SOURCE})[-_ ]?(\d+|[a-z])", re.IGNORECASE)


@contextmanager
def together_with(problems: Sequence[Problem]) -> Iterator[None]:
    """Reports `problems` with any that the block finds, so that one message names every hint that is needed."""
    try:
        yield
    except InputError as error:
        raise InputError(*error.problems, *problems) from None
    if problems:
        raise InputError(*problems)


def source_columns(table: Table, but: Sequence[Column | None], on_change: bool = False) -> list[Column]:
    """The columns that say where a row is from, by their name or by cells such as `area-1`.

    Where no shared stamps can show that series overlap, as in a log written `on_change`, any column of words may.
    """
    found = []
    for column in table.columns[:50]:
        if column in but or column.position in table.where or not (sample := table.sample(column)):
            continue
        by_name = _NAMES_A_SOURCE.fullmatch(column.key) and not _are_readings(column, sample)
        by_words = (on_change or not table.stamped) and holds_words(sample)
        if by_name or by_words or all(map(_IS_A_SOURCE.fullmatch, sample)):
            found.append(column)
    return found


def holds_words(sample: list[str]) -> bool:
    return bool(sample) and not any(
        is_number(cell) or is_missing(cell) or looks_like_time(cell) for cell in sample
    )


def _are_readings(column: Column, sample: list[str]) -> bool:
    """Under `house` there may be its number or its load, and under `houses affected` names or a count."""
    present = [cell for cell in sample if not is_missing(cell)]
    if _NAMES_A_COUNT.fullmatch(column.key):
        return sum(bool(re.match(r"\W*\d", cell)) for cell in present) >= len(present) / 2
    has_unit = column.name.endswith((")", "]"))
    return all(map(is_number, present)) and (
        has_unit or not all(map(str.isdigit, present)) or len(set(present)) > 20
    )


def ask_where(
    body: Body, labels: Mapping[Column, np.ndarray], picks: Mapping[Column, object] | None = None
) -> Problem:
    """`labels` holds the cells of the columns that tell the series apart, and `picks` an example for each."""
    found, example = [], {}
    for column, cells in labels.items():
        values = list(dict.fromkeys(cells.tolist()))
        shown = ", ".join(repr(value[:40]) for value in values[:6]) + (", ..." if len(values) > 6 else "")
        found.append(f"{column} ({shown})")
        key = column.name if column.name and not column.has_twin else str(column.position + 1)
        example[key] = (picks or {}).get(column, values[0])
    settled = {body.table.columns[at].name or str(at + 1): list(v) for at, v in body.table.where.items()}
    remedy = (
        f"Pick one with {body.setting}.where, such as {json.dumps(settled | example, ensure_ascii=False)}. "
        'A list of values, or "*" for all, takes them as one.'
    )
    return Problem(
        str(body.table.path), f"it holds several series, told apart by {' and '.join(found)}", remedy
    )


def telling_columns(body: Body, clashes: Callable[[Ints], int]) -> dict[Column, np.ndarray]:
    """The columns within whose values nearly no rows clash, if any. `clashes` counts them within groups."""
    table = body.table
    sources = source_columns(table, [])
    candidates = [
        column
        for column in table.columns[:50]
        if column.position not in table.where
        and not any(map(looks_like_time, sample := table.sample(column)[:3]))
        and (column in sources or not re.search("affected|customers|households", column.key))
        and (column not in body.cells or column in sources or not any(map(is_number, sample)))
    ]
    if not candidates:
        return {}
    others = table.read(candidates, body.decimal, body.setting)
    others.keep(np.isin(others.rows, body.rows))
    codes = {column: np.unique(cells, return_inverse=True)[1] for column, cells in others.cells.items()}
    # A measurement or a serial number also differs from row to row, but a label comes again and again.
    codes = {c: own for c, own in codes.items() if 0 < own.max() < len(own) / (2 if c in sources else 3)}
    groups, found = np.zeros(len(body.rows), np.int64), {}
    left = at_first = clashes(groups)
    while codes and left > 0.1 * at_first:
        trials = {column: pd.factorize(groups * (own.max() + 1) + own)[0] for column, own in codes.items()}
        # Of those that help, a label in words beats one in numbers, and few values beat many.
        helping = [column for column in trials if clashes(trials[column]) <= 0.8 * left]
        if not helping:
            break
        best = min(helping, key=lambda c: (c not in sources, is_number(others.cells[c][0]), codes[c].max()))
        if best not in sources and is_number(others.cells[best][0]) and not others.cells[best][0].isdigit():
            break
        groups, found[best] = trials[best], others.cells[best]
        left = clashes(groups)
        del codes[best]
    return found if left <= 0.1 * at_first else {}


def require_one_series(
    body: Body, time_s: Ints, values: Floats, repeats: str | None, sources: Sequence[Column]
) -> None:
    """`time_s` is equal for rows that may not differ; `sources` are among the columns of `body`."""
    if not pd.Index(time_s).is_unique:
        rows = pd.DataFrame(values).assign(time_s=time_s)

        def clashes(groups: Ints) -> int:
            return int(rows.assign(group=groups).drop_duplicates().duplicated(["time_s", "group"]).sum())

        # Fewer are the hour that comes twice, or corrections, which `repeats` is for.
        if clashes(np.zeros(len(rows), np.int64)) > 0.05 * len(rows) and (
            labels := telling_columns(body, clashes)
        ):
            problem = ask_where(body, labels, _one_series(labels, time_s, values))
            if not repeats:
                raise InputError(problem)
            body.note(f"{problem.fault}, which {body.setting}.repeats merges. {problem.remedy}")
            return
    require_one_source(body, time_s, repeats, sources)


def require_one_source(body: Body, time_s: Ints, repeats: str | None, sources: Sequence[Column]) -> None:
    for column in sources:
        cells = body.cells[column]
        if (cells != cells[0]).any() and len(spans := _spans(cells, time_s)) > 1:
            problem = ask_where(body, {column: cells})
            # One after the other, they are a meter that was replaced; but rows with no stamps cannot show that.
            overlap = (spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]).any()
            if not repeats and (overlap or not body.table.stamped):
                raise InputError(problem)
            body.note(f"{problem.fault}, which are joined. {problem.remedy}")


def _spans(cells: np.ndarray, time_s: Ints) -> pd.DataFrame:
    labelled = cells != ""
    codes = np.unique(cells[labelled], return_inverse=True)[1]
    return pd.Series(time_s[labelled]).groupby(codes).agg(["min", "max"]).sort_values("min")


def _one_series(labels: Mapping[Column, np.ndarray], time_s: Ints, values: Floats) -> dict[Column, object]:
    """The labels of the largest value. Those that take turns with it, as day and night do, are added."""
    row = int(np.nan_to_num(values[:, 0]).argmax())
    picks: dict[Column, object] = {column: cells[row] for column, cells in labels.items()}
    column, cells = next(iter(labels.items()))
    names = np.unique(cells).tolist()
    if len(labels) == 1 and len(names) <= 20:
        chosen, taken_s = [], time_s[:0]
        for name in sorted(names, key=lambda name: -SequenceMatcher(None, name, cells[row]).ratio()):
            if name[:2] == cells[row][:2] and not np.isin(time_s[cells == name], taken_s).any():
                chosen.append(name)
                taken_s = np.r_[taken_s, time_s[cells == name]]
        picks[column] = chosen if len(chosen) > 1 else chosen[0]
    return picks
