"""The live table of kits in the terminal, and the warning of one that may still be on."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from feederlab.bench.status import KitStatus
from feederlab.cli.common import printable

if TYPE_CHECKING:
    from feederlab.bench.loop import BenchLoop

_STYLES = {"run": "green", "read-only": "cyan", "safe": "yellow", "stale": "bold red", "stopped": "bold red"}
_COLUMNS = ("asked W", "measured W", "SoC %", "round trip ms", "lost", "rejected")


@contextmanager
def live_view(loop: "BenchLoop", console: Console) -> Iterator[None]:
    """Shows nothing unless `console` is a terminal."""
    if not console.is_terminal:
        yield
        return
    with Live(console=console, get_renderable=lambda: render(loop, console.height), transient=True):
        yield


@contextmanager
def zero_watch(loop: "BenchLoop", console: Console) -> Iterator[None]:
    """Names a kit that does not confirm 0 W at once, and not only when the report has been written."""
    over = threading.Event()

    def watch() -> None:
        named: list[str] = []
        while True:
            is_last = over.wait(0.1)
            if (zero := loop.zero()) and zero.left_on != named:
                named = zero.left_on
                with suppress(OSError):
                    console.print(printable(zero.words), style="bold red" if named else None)
            if is_last:
                return

    thread = threading.Thread(target=watch, name="zero", daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(1)


def render(loop: "BenchLoop", height: int) -> Group:
    clock, (speed, late_steps, _, kits) = loop.setup.clock, loop.status()
    if loop.tick is None:
        heading = "preparing the controller"
    else:
        timing = "lockstep" if speed == "max" else f"speed {speed:g}, {late_steps} steps late"
        heading = f"{clock.time(loop.tick):%Y-%m-%d %H:%M:%S}  {timing}"
    table = Table("kit", "link", box=None)
    for name in _COLUMNS:
        table.add_column(name, justify="right")
    room = max(height - 5, 1)
    if len(kits) > room:  # those in trouble come first
        kits = sorted(kits, key=lambda kit: kit.link in ("run", "read-only"))
        table.caption = f"and {len(kits) - room} more"
    for kit in kits[:room]:
        table.add_row(*_row(kit))
    return Group(Text(f"{heading}  {loop.broker}", style="bold"), table)


def _row(kit: KitStatus) -> Iterator[Text]:
    yield Text(printable(kit.household), no_wrap=True)
    yield Text(kit.link, style=_STYLES.get(kit.link, "dim"))
    figures = (kit.asked_w, kit.measured_w, 100 * kit.soc, kit.round_trip_ms, kit.lost, kit.rejected)
    yield from map(_figure, figures, (2, 2, 1, 1, 0, 0))


def _figure(value: float, digits: int) -> Text:
    return Text("–" if math.isnan(value) else f"{value:z.{digits}f}")
