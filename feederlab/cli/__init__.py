"""The command line. Its modules import the heavy parts inside their functions, so `--help` stays quick."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from feederlab.cli import bench, devices, drill, fit, improve, league, paper, report, run, scenarios, weather
from feederlab.cli.common import Exit, adapt_output, errors, printable
from feederlab.errors import InputError
from feederlab.runs.signals import interrupt_on_signals

MAX_PROBLEMS_SHOWN = 50

app = typer.Typer(
    name="feederlab",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_BY_JOB: dict[str, tuple[Callable[..., None], ...]] = {
    "Run a village": (run.run, drill.drill, improve.improve, run.sweep, report.report),
    "Describe a village": (
        *(scenarios.new, scenarios.list_, scenarios.check),
        *(weather.weather, scenarios.schema, scenarios.export),
    ),
    "Judge controllers": (run.compare, league.league, paper.paper),
    "Work with hardware": (
        *(bench.bench, bench.stop, devices.commission, devices.characterise),
        *(fit.fit, devices.gateway, bench.emulate),
    ),
}
for _job, _commands in _BY_JOB.items():
    for _command in _commands:
        app.command(_command.__name__.rstrip("_"), rich_help_panel=_job)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"feederlab {version('feederlab')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """What does a DC microgrid's controller really deliver? Start with: feederlab run storm"""


def main() -> None:
    # The matrices are small: threads in the linear algebra only get in each other's way.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(20_000)  # at Python's 700 it searches the large libraries again and again as they load
    adapt_output()
    interrupt_on_signals()
    try:
        app(prog_name="feederlab")
    except InputError as error:
        for problem in error.problems[:MAX_PROBLEMS_SHOWN]:
            errors.print(f"error: {printable(str(problem))}", style="red")
        if (more := len(error.problems) - MAX_PROBLEMS_SHOWN) > 0:
            errors.print(f"... and {more} more.", style="red")
        sys.exit(Exit.BAD_INPUT)
    except OSError as error:  # a full disk, say
        errors.print(f"error: {error}. The results so far are kept.", style="red")
        sys.exit(Exit.CUT_SHORT)
    except SystemExit as ending:
        # Typer answers Ctrl-C with 130.
        sys.exit(Exit.CUT_SHORT if ending.code == 128 + signal.SIGINT else ending.code)
