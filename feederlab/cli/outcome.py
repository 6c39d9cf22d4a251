"""How a command that writes a result begins and ends: notes, progress, the closing summary, the exit status."""

import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from feederlab.cli.common import Exit, console, note, printable, progress_bar
from feederlab.errors import InputError
from feederlab.keys import Summary
from feederlab.results.folder import release_folder
from feederlab.results.headlines import CAVEAT, MISSED, main_lines, note_lines, subject
from feederlab.results.result import read_summary
from feederlab.results.story import story
from feederlab.runs import Progress
from feederlab.scenario.controllers import CUSTOM

if TYPE_CHECKING:
    from feederlab.scenario.load import Scenario


def show(lines: Iterable[tuple[str, str]]) -> None:
    for label, text in lines:
        bad = label in ("DANGER", "FAILED", "Incomplete", "Warning", "Lights out", "Transients failed") or (
            label == "Verdict"
            and any(words in text for words in ("missed", "went out", "failed", "to nobody"))
        )
        console.print(
            f"  {label:<17} {printable(text)}",
            style="bold red"
            if bad or text.startswith(MISSED)
            else {"Verdict": "bold", CAVEAT: "yellow"}.get(label),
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
    show(main_lines(summary))


def run_command(file: Path, scenario: "Scenario", controller: str | None) -> str:
    """What runs a scenario that a study has written. The file cannot name a user's own controller."""
    own = ["--controller", controller] if controller and scenario.controller.name == CUSTOM else []
    return shlex.join(["feederlab", "run", file.as_posix(), *own])


def carry_out(
    folder: Path,
    notes: Sequence[str],
    work: Callable[[Progress], object],
    describe: Callable[[Summary], None] = show_run,
) -> NoReturn:
    """Do the work, which fills `folder`; then say what came of it, also after Ctrl-C, and exit."""
    for text in notes:
        note(text)
    try:
        # The summary tells of an interrupt.
        with suppress(KeyboardInterrupt), progress_bar(folder.name) as progress:
            work(progress)
        if not (folder / "summary.json").exists():
            raise typer.Exit(Exit.CUT_SHORT)
        summary, places = read_summary(folder), {"Results": str(folder)}
        if summary["kind"] != "paper":  # which writes its own
            places |= _report(folder)  # before printing, which a closed pipe may end
    finally:
        release_folder(folder)
    console.print(printable(f"{summary['name']}: {subject(summary)}"), style="bold")
    if sentences := story(summary):
        console.print("", *(f"  {printable(sentence)}" for sentence in sentences), "", sep="\n")
    describe(summary)
    # Notes were shown before the work, but a warning bears repeating beside the figures.
    show((label, text) for label, text in note_lines(summary) if text not in notes or label != "Note")
    show(places.items())
    if not summary["complete"] or "Incomplete" in places:
        raise typer.Exit(Exit.CUT_SHORT)
    outcomes = [check["passed"] for check in summary.get("expect", [])]
    outcomes += [run.get("expect_passed", True) for run in summary.get("runs", [])]
    raise typer.Exit(Exit.DONE if all(outcomes) else Exit.EXPECTATION_FAILED)


def _report(folder: Path) -> dict[str, str]:
    """Where the report is, or why there is none. A full disk must not cost the verdict too."""
    from feederlab.report import write_report

    try:
        return {"Report": str(write_report(folder))}
    except InputError as error:
        return {"Incomplete": f"{error} `feederlab report` then builds it."}
