"""How a command that writes a result begins and ends: notes, progress, the closing summary, the exit status."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from feederlab.cli.common import Exit, console, note, printable, progress_bar
from feederlab.keys import Summary
from feederlab.results.headlines import headlines, note_line, subject
from feederlab.results.result import read_summary
from feederlab.runs import Progress


def show(lines: Iterable[tuple[str, str]]) -> None:
    for label, text in lines:
        bad = label in ("DANGER", "FAILED", "Incomplete", "Warning", "Lights out") or (
            label == "Verdict" and ("missed" in text or "went out" in text)
        )
        console.print(
            f"  {label:<17} {printable(text)}",
            style="bold red" if bad else "bold" if label == "Verdict" else None,
        )


def show_table(
    rows: Sequence[Mapping[str, Any]], columns: Mapping[str, Callable[[Mapping[str, Any]], str]]
) -> None:
    table = Table(box=None, padding=(0, 0, 0, 2))
    for number, title in enumerate(columns):
        table.add_column(Text(title), justify="right" if number else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell(row))) for cell in columns.values()))
    Console(width=max(console.width, 200)).print(table)  # a long row is better than a cut one


def show_run(summary: Summary) -> None:
    show(headlines(summary))


def carry_out(
    folder: Path,
    notes: Sequence[str],
    work: Callable[[Progress], object],
    describe: Callable[[Summary], None] = show_run,
) -> NoReturn:
    """Do the work, which fills `folder`; then say what came of it, also after Ctrl-C, and exit."""
    for text in notes:
        note(text)
    # The summary tells of an interrupt.
    with suppress(KeyboardInterrupt), progress_bar(folder.name) as progress:
        work(progress)
    if not (folder / "summary.json").exists():
        raise typer.Exit(Exit.CUT_SHORT)
    summary, places = read_summary(folder), [("Results", str(folder))]
    if summary["kind"] != "paper":  # which writes its own
        from feederlab.report import write_report

        places.append(("Report", str(write_report(folder))))  # before printing, which a closed pipe may end
    console.print(printable(f"{summary['name']}: {subject(summary)}"), style="bold")
    describe(summary)
    # Notes were shown before the work, but a warning bears repeating beside the figures.
    show(line for line in map(note_line, summary["notes"]) if line[1] not in notes or line[0] == "Warning")
    show(places)
    if not summary["complete"]:
        raise typer.Exit(Exit.CUT_SHORT)
    outcomes = [check["passed"] for check in summary.get("expect", [])]
    outcomes += [run.get("expect_passed", True) for run in summary.get("runs", [])]
    raise typer.Exit(Exit.DONE if all(outcomes) else Exit.EXPECTATION_FAILED)
