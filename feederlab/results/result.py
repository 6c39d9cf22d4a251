"""A result folder, opened."""

import json
import os
import shutil
import weakref
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feederlab.errors import bad_input
from feederlab.keys import FORMAT_VERSION, Summary, lookup
from feederlab.results.cells import read_table
from feederlab.results.migrate import upgraded
from feederlab.scenario.yamlfile import Document

if TYPE_CHECKING:
    import pandas as pd

TEXT_COLUMNS = (
    *("household", "family", "kind", "detail", "first_dark", "event", "outcome", "blackout"),
    *("load", "cause", "fault_at"),
)


class Result:
    """The result that a run or a study left in `folder`. `result["service.lit"]` looks a key up in the summary.

    Attributes:
        summary, settings: summary.json and scenario.yaml, as plain data.
        intervals, households: pandas frames with a row for each control interval, and for each household in it.
            Column names end in their unit, and powers are means over the interval.
        violations, events: pandas frames of the limits that were broken, and of what happened when.
        shortfalls: a pandas frame of the spells of lost load with their causes, or None if the result records none.
        transients: a pandas frame of the events that were played in milliseconds, or None if no kit gave `dynamics`.
    """

    def __init__(self, folder: str | os.PathLike) -> None:
        self.folder = Path(folder)
        self.summary = read_summary(self.folder)

    def remove_folder_when_dropped(self) -> None:
        self._removal = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def __getstate__(self) -> dict[str, Any]:
        """A copy, as from a worker process, may outlive a temporary folder, and so takes the tables along."""
        names = ("intervals", "households", "violations", "events", "shortfalls", "transients")
        tables = {name: getattr(self, name) for name in names if "_removal" in vars(self)}
        return {name: value for name, value in vars(self).items() if name != "_removal"} | tables

    def __getitem__(self, key: str) -> Any:
        value = lookup(self._current, key)
        section, _, last = key.rpartition(".")
        if value is None and last not in (
            (lookup(self._current, section) if section else self._current) or ()
        ):
            raise KeyError(key)
        return value

    @cached_property
    def _current(self) -> Summary:
        """`summary` stays as it was stored. This has the keys of the present format."""
        return upgraded(self.summary, lambda: self.intervals)

    def __repr__(self) -> str:
        return f"<Result of {self.summary.get('name')!r} in {self.folder}>"

    @cached_property
    def settings(self) -> dict[str, Any]:
        """scenario.yaml as plain data, readable even when the input files that it names are gone."""
        path = self._file("scenario.yaml")
        return Document(path.read_text(encoding="utf-8"), str(path)).value

    @cached_property
    def intervals(self) -> "pd.DataFrame":
        return self._table("intervals.csv")

    @cached_property
    def households(self) -> "pd.DataFrame":
        return self._table("households.csv")

    @cached_property
    def violations(self) -> "pd.DataFrame":
        return self._table("violations.csv")

    @cached_property
    def events(self) -> "pd.DataFrame":
        return self._table("events.csv")

    @cached_property
    def shortfalls(self) -> "pd.DataFrame | None":
        return self._table("shortfalls.csv") if "shortfalls" in self.summary else None

    @cached_property
    def transients(self) -> "pd.DataFrame | None":
        return self._table("transients.csv") if "transients" in self.summary else None

    def _file(self, name: str) -> Path:
        if not (self.folder / name).is_file():
            raise bad_input(self.folder, f"{name} is missing", "Restore it, or run the scenario again.")
        return self.folder / name

    def _table(self, name: str) -> "pd.DataFrame":
        path, zone = self._file(name), self.settings["site"]["timezone"]
        try:
            return read_table(path, TEXT_COLUMNS, ("time", "start", "end"), zone)
        except ValueError as error:
            raise bad_input(
                path, f"it is damaged ({error})", "Restore it, or run the scenario again."
            ) from None


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(summary["format_version"])
    except OSError:
        raise bad_input(folder, "it holds no summary.json", "Name a folder that feederlab wrote.") from None
    except (ValueError, KeyError, TypeError):
        raise bad_input(
            path, "it is not a feederlab summary", "Restore it, or run the scenario again."
        ) from None
    if version > FORMAT_VERSION:
        raise bad_input(
            path, f"it has format {version}, and this release reads {FORMAT_VERSION}", "Upgrade feederlab."
        )
    return summary
