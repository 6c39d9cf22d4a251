"""A run's four tables, appended to as it goes."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from feederlab.cosim.kits import LoggedEvent
from feederlab.results.cells import line, text_cell
from feederlab.scoring.scorer import HOUSEHOLD_COLUMNS, INTERVAL_COLUMNS, Score
from feederlab.setup.clock import Clock

HEADERS = {
    "households.csv": ("time", "household", *HOUSEHOLD_COLUMNS),
    "violations.csv": ("time", "family", "household", "value", "limit"),
    "events.csv": ("time", "kind", "household", "detail"),
    "intervals.csv": ("time", *INTERVAL_COLUMNS),
}
DECIMALS = 6
MONEY_DECIMALS = 12  # a small village's interval costs a fraction of a cent
FLAGS = ("daylight", "weather_filled", "ok", "fallback", "clipped", "stale", "firm", "steady")


class TableWriter(ExitStack):
    """Each interval's rows go out in one unbuffered write per file, so a kill leaves whole rows."""

    def __init__(self, folder: Path, clock: Clock, households: Iterable[str]) -> None:
        super().__init__()
        self.clock = clock
        self._files = {name: self.enter_context((folder / name).open("xb", buffering=0)) for name in HEADERS}
        for name, header in HEADERS.items():
            self._append(name, line(header))
        # One template for all of an interval's household rows: formatting is most of the cost of writing.
        numbers = _template(HOUSEHOLD_COLUMNS)
        self._household_rows = [f",{text_cell(name).replace('%', '%%')}{numbers}\n" for name in households]
        self._interval_row = "%s" + _template(INTERVAL_COLUMNS) + "\n"
        self._money = np.isin(INTERVAL_COLUMNS, ("bill", "import_per_kwh"))

    def write(self, score: Score) -> None:
        time = self.clock.time(score.interval.tick).isoformat()
        template = time + time.join(self._household_rows)
        self._append("households.csv", template % _plain(score.households.T.ravel().round(DECIMALS)))
        if score.violations:
            self._append(
                "violations.csv", "".join(line((time, *violation)) for violation in score.violations)
            )
        values = np.array(list(score.row.values()))
        values = np.where(self._money, values.round(MONEY_DECIMALS), values.round(DECIMALS))
        self._append("intervals.csv", self._interval_row % (time, *_plain(values)))

    def write_events(self, events: Iterable[LoggedEvent]) -> None:
        if text := "".join(line((self.clock.time(tick), *rest)) for tick, *rest in events):
            self._append("events.csv", text)

    def _append(self, name: str, text: str) -> None:
        data = memoryview(text.encode(errors="replace"))
        while data:
            data = data[self._files[name].write(data) :]


def _template(columns: Iterable[str]) -> str:
    """Quantities keep their decimal point, so that a column reads as the same type in every run."""
    return "".join(",%d" if name in FLAGS else ",%r" for name in columns)


def _plain(values: np.ndarray) -> tuple[float, ...]:
    return tuple((values + 0.0).tolist())  # adding zero turns −0 into 0
