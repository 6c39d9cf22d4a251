"""CSV cells that keep a user's text as text, also in a spreadsheet."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feederlab.results.folder import write_whole

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def text_cell(text: str) -> str:
    if text.startswith(_GUARDED) or text.lstrip().startswith(_GUARDED):
        text = f"'{text}"
    # Semicolons and tabs too: they split cells in some spreadsheets' settings.
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',";\t\r\n') else text


def cell(value: Any) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if value is None or value != value:
        return ""
    return value.isoformat() if hasattr(value, "isoformat") else f"{round(float(value), 6) + 0.0:.12g}"


def line(values: Iterable[Any]) -> str:
    return ",".join(map(cell, values)) + "\n"


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    lines = [columns, *([row.get(name) for name in columns] for row in rows)]
    write_whole(path, "".join(map(line, lines)))


def read_table(
    path: Path, text: Sequence[str] = (), times: Sequence[str] = (), zone: str = "UTC"
) -> "pd.DataFrame":
    """A table as it was written. A last line that a kill cut short is left out."""
    return _decoded(_read_csv(path, [*text, *times]), text, times, zone)


def read_parts(
    path: Path, rows: int, text: Sequence[str] = (), times: Sequence[str] = (), zone: str = "UTC"
) -> Iterator["pd.DataFrame"]:
    """As `read_table`, so many rows at a time, for a table that need not fit in memory."""
    with _read_csv(path, [*text, *times], chunksize=rows) as reader:
        yield from (_decoded(frame, text, times, zone) for frame in reader)


def _read_csv(path: Path, words: Sequence[str], **options: Any) -> Any:
    import pandas as pd

    source: Path | io.BytesIO = path
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1, 0))
        if file.read() != b"\n":
            data = path.read_bytes()
            source = io.BytesIO(data[: data.rfind(b"\n") + 1])
    return pd.read_csv(
        source, dtype=dict.fromkeys(words, "category"), keep_default_na=False, na_values=[""], **options
    )


def _decoded(frame: "pd.DataFrame", text: Sequence[str], times: Sequence[str], zone: str) -> "pd.DataFrame":
    import pandas as pd

    for name in frame.columns.intersection(list(text)):
        words = [word.removeprefix("'") for word in frame[name].cat.categories]
        frame[name] = pd.Index([*words, ""], dtype=object)[frame[name].cat.codes]
    for name in frame.columns.intersection(list(times)):
        moments = pd.to_datetime(frame[name].cat.categories, utc=True, format="ISO8601").tz_convert(zone)
        frame[name] = moments[frame[name].cat.codes]
    return frame
