"""Options, exit statuses and output shared by the commands."""

import codecs
import inspect
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from feederlab.errors import bad_input
from feederlab.results.folder import claim_folder
from feederlab.runs import Progress
from feederlab.text import Note, as_ascii

if TYPE_CHECKING:
    from feederlab.scenario.load import Scenario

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
    list[str] | None,
    typer.Option(
        "--controller",
        metavar="NAME",
        help="bill, drjcc, mpc, rule, backup, local or oracle; or yours: FILE.py:CLASS, exec:COMMAND, mqtt.",
    ),
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key to a YAML value.")
]
JobsOption = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Local processes; one per core by default.")
]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="An existing Dask cluster.")]


@dataclass(frozen=True)
class ScenarioOptions:
    """What every command takes that prepares a scenario."""

    scenario: ScenarioArgument
    weather: WeatherOption = None
    controllers: ControllerOption = None
    assignments: SetOption = None

    @property
    def controller(self) -> str | None:
        """For a command that runs only one."""
        given = self.controllers or []
        if len(given) > 1:
            remedy = "Give one, or put them side by side with `feederlab compare` or `feederlab league`."
            raise bad_input("--controller", f"it is given {len(given)} times", remedy)
        return given[0] if given else None

    def load(self, *more: str) -> "Scenario":
        """`more` are further KEY=VALUE pairs."""
        return load_scenario(self.scenario, self.weather, [*(self.assignments or []), *more])


@dataclass(frozen=True)
class RunOptions(ScenarioOptions):
    """What every command takes that also writes a result."""

    out: OutOption = None
    overwrite: OverwriteOption = False

    def claim_folder(self, name: str) -> Path:
        return claim_folder(self.out, name, self.overwrite)


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer, which reads signatures, the fields of the command's first parameter as parameters."""
    group, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(group.annotation).parameters

    @wraps(command)
    def expanded(**given: Any) -> None:
        command(group.annotation(**{name: given.pop(name) for name in shared}), **given)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]
    vars(expanded)["__signature__"] = inspect.Signature(parameters)
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded


def load_scenario(
    source: str | None, weather: list[Path] | None = None, assignments: list[str] | None = None
) -> "Scenario":
    """The scenario with the command line's changes; with no `source`, the defaults."""
    from feederlab.scenario.load import load, parse_assignments

    changes = parse_assignments(assignments or [])
    return load(source, changes | ({"weather.file": weather} if weather else {}))


def processes_for(jobs: int | None, scheduler: str | None) -> int:
    if jobs and scheduler:
        note("--jobs has no effect with --scheduler, whose workers do the runs")
    return jobs or os.cpu_count() or 1


def printable(text: str) -> str:
    """Users' names must not reach the terminal as control codes."""
    return "".join(char if char.isprintable() else " " for char in text)


def note(text: str) -> None:
    errors.print(f"note: {printable(text)}", style="yellow")


def show_facts(facts: Iterable[tuple[str, str]]) -> None:
    """How a file was read, as labels and values."""
    for label, text in facts:
        console.print(
            f"{label:<14}{printable(text)}", style="bold red" if text.startswith("FAILED") else None
        )


def adapt_output() -> None:
    """Prints a stand-in for each character that the terminal or file lacks, and a `Note` as a note."""

    def stand_in(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return as_ascii(error.object[error.start : error.end]), error.end

    codecs.register_error("stand_in", stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="stand_in")
    show_other, shown = warnings.showwarning, set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not isinstance(message, Note):
            show_other(message, *details, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            note(str(message))

    warnings.showwarning = show


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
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
