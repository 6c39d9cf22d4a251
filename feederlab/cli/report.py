"""The command that rebuilds a report."""

from pathlib import Path
from typing import Annotated

import typer

from feederlab.cli.common import console, printable


def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A result folder, finished or not.")],
) -> None:
    """Build report.html again from the files in a result folder."""
    from feederlab.report import write_report

    console.print(printable(str(write_report(folder.expanduser()))))
