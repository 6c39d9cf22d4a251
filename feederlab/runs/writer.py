"""A run's tables, appended to as it goes."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from feederlab.cosim.kits import LoggedEvent
from feederlab.keys import CAUSE_OF, LOADS
from feederlab.results.cells import line, text_cell
from feederlab.scoring.scorer import HOUSEHOLD_COLUMNS, INTERVAL_COLUMNS, Score
from feederlab.scoring.shortfalls import ShortfallLog, Spell
from feederlab.setup.clock import Clock
from plant.arrays import Floats
from plant.kernel.tables import LIMITS

HEADERS = {
    "households.csv": ("time", "household", *HOUSEHOLD_COLUMNS),
    "violations.csv": ("time", "family", "household", "value", "limit"),
    "events.csv": ("time", "kind", "household", "detail"),
    "shortfalls.csv": ("start", "end", "household", "load", "wh", "cause"),
    "intervals.csv": ("time", *INTERVAL_COLUMNS),
}
DECIMALS = 6
SPELL_DECIMALS = 9  # thousands of spells must add up to the summary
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
        self._ended_bytes = self._files["shortfalls.csv"].tell()
        self._names = [text_cell(name) for name in households]
        # One template for all of an interval's household rows: formatting is most of the cost of writing.
        numbers = _template(HOUSEHOLD_COLUMNS)
        self._household_rows = [f",{name.replace('%', '%%')}{numbers}\n" for name in self._names]
        self._interval_row = "%s" + _template(INTERVAL_COLUMNS) + "\n"
        money = np.isin(INTERVAL_COLUMNS, ("bill", "import_per_kwh"))
        self._interval_scale = 10.0 ** np.where(money, MONEY_DECIMALS, DECIMALS)

    def write(self, score: Score) -> None:
        time = self.clock.time(score.interval.tick).isoformat()
        template = time + time.join(self._household_rows)
        self._append("households.csv", template % _rounded(score.households.T.ravel(), 10.0**DECIMALS))
        if score.violations:
            self._append(
                "violations.csv", "".join(line((time, *violation)) for violation in score.violations)
            )
        values = _rounded(score.values, self._interval_scale)
        self._append("intervals.csv", self._interval_row % (time, *values))

    def write_events(self, events: Iterable[LoggedEvent]) -> None:
        if text := "".join(line((self.clock.time(tick), *rest)) for tick, *rest in events):
            self._append("events.csv", text)

    def write_shortfalls(self, log: ShortfallLog) -> None:
        """Spells that are under way come last, and the next call replaces them. So the file is whole after a kill."""
        file = self._files["shortfalls.csv"]
        file.seek(self._ended_bytes)
        self._append("shortfalls.csv", "".join(map(self._spell_row, log.take_ended())))
        self._ended_bytes = file.tell()
        self._append("shortfalls.csv", "".join(map(self._spell_row, log.under_way())))
        file.truncate()

    def _spell_row(self, spell: Spell) -> str:
        start, end = (self.clock.time(tick).isoformat() for tick in (spell.start, spell.end))
        name, cause = self._names[spell.household], CAUSE_OF[LIMITS[spell.limit]]
        return f"{start},{end},{name},{LOADS[spell.load]},{spell.wh:.{SPELL_DECIMALS}f},{cause}\n"

    def _append(self, name: str, text: str) -> None:
        data = memoryview(text.encode(errors="replace"))
        while data:
            data = data[self._files[name].write(data) :]


def _template(columns: Iterable[str]) -> str:
    """Quantities keep their decimal point, so that a column reads as the same type in every run."""
    return "".join(",%d" if name in FLAGS else ",%r" for name in columns)


def _rounded(values: Floats, scale: Floats | float) -> tuple[float, ...]:
    """To multiples of 1 / `scale`."""
    return tuple((np.rint(values * scale) / scale + 0.0).tolist())  # adding zero turns −0 into 0
