"""A result's tables, checked as they are read, since a report may be rebuilt long after the run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from feederlab.errors import bad_input
from feederlab.results.cells import read_parts
from feederlab.results.result import TEXT_COLUMNS, Result

REMEDY = "Restore it, or run the scenario again."
PART_ROWS = 100_000  # a year of a thousand households has 35 million

_TIMES = ("time", "start", "end")


class Folder(Result):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.summary = self._current

    @property
    def zone(self) -> str:
        return self.settings["site"]["timezone"]

    def table(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        return pd.concat(self.parts(name, columns), ignore_index=True)

    def parts(self, name: str, columns: Sequence[str], rows: int = PART_ROWS) -> Iterator[pd.DataFrame]:
        """At least one, which is empty if the table is."""
        path, zone = self._file(name), self.zone
        numbers = dict.fromkeys(set(columns) - {*TEXT_COLUMNS, *_TIMES}, float)
        try:
            for part in read_parts(
                path, rows, TEXT_COLUMNS, [time for time in _TIMES if time in columns], zone
            ):
                if missing := [column for column in columns if column not in part]:
                    raise ValueError(f"it has no column {missing[0]}")
                yield part[list(columns)].astype(numbers)
        except ValueError as error:
            raise bad_input(path, f"it is damaged ({str(error).splitlines()[0]})", REMEDY) from None
