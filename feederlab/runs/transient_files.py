"""transients.csv, which grows as the run goes, and the worst transient's waveform and netlist."""

from collections.abc import Iterable
from pathlib import Path

from feederlab.results.cells import line
from feederlab.results.folder import write_whole
from feederlab.scoring.transients import Row, TransientLog
from plant.transient.spice import netlist
from plant.transient.tables import WINDOW_S

COLUMNS = (
    *("time", "event", "household", "v_min_pu", "v_max_pu", "settled", "settle_ms", "dark_ms"),
    *("outcome", "damping", "delay_limit_ms", "detail", "blackout"),
)


class TransientFiles:
    def __init__(self, folder: Path, log: TransientLog) -> None:
        self.folder, self.log = folder, log
        self._written: object = None
        write_whole(folder / "transients.csv", line(COLUMNS))

    def append(self, rows: Iterable[Row]) -> None:
        if text := "".join(line(map(row.get, COLUMNS)) for row in rows):
            with (self.folder / "transients.csv").open(
                "a", encoding="utf-8", errors="replace", newline=""
            ) as file:
                file.write(text)

    def write_worst(self) -> None:
        """Before each summary, so that the three always tell of the same event."""
        if self.log.worst is None or self.log.worst is self._written:
            return
        (event, named), village = self.log.worst, self.log.village
        transient = self.log.player.play(event)
        sample_ms, nominal_v = 1e3 * WINDOW_S / len(transient.waveform), village.feeder.voltage_v
        rows = [
            ((number + 0.5) * sample_ms, low_v / nominal_v, high_v / nominal_v)
            for number, (low_v, high_v) in enumerate(transient.waveform.tolist())
        ]
        text = "".join(map(line, [("after_ms", "v_min_pu", "v_max_pu"), *rows]))
        write_whole(self.folder / "worst_transient.csv", text)
        title = f"{named['event']} at {named['time']}"
        write_whole(self.folder / "worst_transient.cir", netlist(village, transient.circuits, title))
        self._written = self.log.worst
