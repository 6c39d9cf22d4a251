"""How a command that has written a result ends: the closing summary and the exit status."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import typer

from feederlab.cli.common import Exit, console
from feederlab.results.headlines import headlines, subject
from feederlab.results.result import Result

Lines = Iterable[tuple[str, str]]


def show(lines: Lines) -> None:
    for label, text in lines:
        bad = label in ("FAILED", "Incomplete") or (label == "Verdict" and "missed" in text)
        style = "bold red" if bad else "bold" if label == "Verdict" else None
        console.print(f"  {label:<17} {printable(text)}", style=style)


def printable(text: str) -> str:
    """Users' names must not reach the terminal as control codes."""
    return "".join(char if char.isprintable() else "?" for char in text)


def finish(
    folder: Path, work: Callable[[], object], describe: Callable[[Result], Lines] | None = None
) -> NoReturn:
    """Do the work, which fills `folder`; then say what came of it, also after Ctrl-C, and exit."""
    from feederlab.sim.interrupts import Interrupted

    with suppress(Interrupted):  # the summary says so
        work()
    result = Result(folder)
    summary = result.summary
    console.print(printable(f"{summary['name']}: {subject(summary)}"), style="bold")
    show(describe(result) if describe else headlines(summary))
    show(("Note", note) for note in summary["notes"])
    show([("Results", str(folder))])
    if not summary["complete"]:
        raise typer.Exit(Exit.CUT_SHORT)
    passed = all(outcome["passed"] for outcome in summary.get("expect", []))
    raise typer.Exit(Exit.DONE if passed else Exit.EXPECTATION_FAILED)
