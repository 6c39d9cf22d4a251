"""From a result folder to its report."""

from collections.abc import Callable
from pathlib import Path

from feederlab.errors import bad_input
from feederlab.report.compare import compare_page
from feederlab.report.improve import improve_page
from feederlab.report.league import league_figures, league_page
from feederlab.report.parts.page import Page, render
from feederlab.report.parts.tables import REMEDY, Folder
from feederlab.report.run import run_page
from feederlab.report.sweep import sweep_page
from feederlab.results.folder import write_whole

PAGES: dict[str, Callable[[Folder], Page]] = {
    "run": run_page,
    "drill": run_page,
    "compare": compare_page,
    "sweep": sweep_page,
    "improve": improve_page,
    "league": league_page,
}


def write_report(folder: Path) -> Path:
    """Write report.html into a result folder, finished or not, and return its path."""
    result = Folder(folder)
    if result.summary.get("kind") == "paper":
        fault = "it is a result of `feederlab paper`, which writes its own report"
        raise bad_input(folder, fault, "Run `feederlab paper` again to rebuild that.")
    try:
        if (kind := result.summary["kind"]) not in PAGES:
            fault = f"there is no report for a result of kind {kind!r}"
            raise bad_input(
                folder, fault, "Name a folder of run, bench, drill, compare, sweep, improve or league."
            )
        page = PAGES[kind](result)
        figures = league_figures(result.summary) if kind == "league" else {}
    except (KeyError, TypeError) as error:
        fault = f"summary.json or scenario.yaml is not as feederlab writes it ({error!r})"
        raise bad_input(folder, fault, REMEDY) from error
    path = folder / "report.html"
    try:
        write_whole(path, render(page))
        for name, text in figures.items():
            write_whole(folder / name, text)
    except OSError as error:
        fault = f"it cannot be written ({error.strerror})"
        raise bad_input(path, fault, "Make room, or copy the folder to where you can write.") from None
    return path
