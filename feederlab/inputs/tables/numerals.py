"""Numbers as people and spreadsheets write them: 12,5 and 1 234.5 and (3) and #N/A."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = re.compile(
    r"|[-–—?./*]+|n[./]?[ad]\.?|nan|null|none|nil|missing|[-+]?inf(inity)?|#.*|err(or)?"
    r"|unavailable|unknown|undef(ined)?"
)
MISSING_NUMBERS = (-99, -999, -9999, -99999)
# A thousand and more with one convention, and a little over one with the other.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d\d)*(,\d{3})+)(\.\d*)?(e[-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?(e[-+]?\d+)?"),
}


class AmbiguousNumberError(ValueError):
    """The number's value depends on a decimal mark that is not known."""


def parse_number(cell: str, decimal: str | None = ".") -> float:
    """NaN for a mark that a value is missing; ValueError for other text.

    `decimal` settles only the cells that could be read both ways, such as 1,234.
    """
    text = _tidy(cell)
    if _MISSING.fullmatch(text):
        return math.nan
    mark = decimal if _EITHER.fullmatch(text) else _own_mark(text) or "."
    if mark is None:
        raise AmbiguousNumberError(cell)
    if not _FORMS[mark].fullmatch(text):
        raise ValueError(cell)
    number = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    return number if math.isfinite(number) else math.nan


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_tidy(cell)))


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(parse_number(cell))
    except ValueError:
        return False


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    marked = (_tidy(cell) for cell in cells if "." in cell or "," in cell)
    plain = (text for text in marked if re.search(r"\d", text) and not _EITHER.fullmatch(text))
    return next(filter(None, map(_own_mark, plain)), None)


def _own_mark(text: str) -> str | None:
    fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
    return fitting[0] if len(fitting) == 1 else None


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-")
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)
    negative = re.fullmatch(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-", text)
    return f"-{negative[1] or negative[2]}" if negative else text
