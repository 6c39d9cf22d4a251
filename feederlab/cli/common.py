"""Options, exit statuses and output shared by the commands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

if TYPE_CHECKING:
    from feederlab.scenario.schema import Scenario

# Markup is off: names and paths are the user's text.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Exit(IntEnum):
    DONE = 0
    EXPECTATION_FAILED = 1
    BAD_INPUT = 2
    CUT_SHORT = 3


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled name such as village.")
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Result folder; a new one under results/ if left out."),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in --out.")]
WeatherOption = Annotated[
    list[Path] | None,
    typer.Option("--weather", metavar="FILE", help="Measured weather; repeat to join files."),
]
ControllerOption = Annotated[
    str | None,
    typer.Option("--controller", metavar="NAME|FILE.py:CLASS", help="drjcc, mpc, rule, oracle, or your own."),
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key to a YAML value.")
]


def load_scenario(
    source: str | None, weather: list[Path] | None = None, assignments: list[str] | None = None
) -> "Scenario":
    """The scenario with the command line's changes; with no `source`, the defaults."""
    from feederlab.scenario.load import load, parse_assignments

    changes = parse_assignments(assignments or [])
    return load(source, changes | ({"weather.file": weather} if weather else {}))


def printable(text: str) -> str:
    """Users' names must not reach the terminal as control codes."""
    return "".join(char if char.isprintable() else " " for char in text)


def note(text: str) -> None:
    errors.print(f"note: {printable(text)}", style="yellow")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done. The bar shows on a terminal alone."""
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda done: bar.update(task, completed=done)
