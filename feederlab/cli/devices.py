"""The commands that bring outside devices to a bench."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from feederlab.cli.bench import (
    LOCAL,
    BrokerOption,
    ListenOption,
    NameOption,
    OtherBrokerOption,
    SpeedOption,
    say,
    speed_setting,
)
from feederlab.cli.common import (
    Exit,
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    console,
    errors,
    load_scenario,
    printable,
)
from feederlab.errors import bad_input
from feederlab.results.folder import claim_folder, release_folder, write_whole

# A user's own files may have these names, so no other command replaces them.
_KIT_FILES = ("log.csv", "nameplate.json", "kit.yaml", "kit.html")


def gateway(
    profile: Annotated[str, typer.Option("--profile", metavar="NAME|FILE", help="What the instrument is.")],
    device: Annotated[str, typer.Option("--device", metavar="ID", help="Its household, such as h1.")],
    address: Annotated[
        str | None,
        typer.Option(
            "--address",
            help="A VISA address, tcp://HOST:PORT or a serial port; for a device on MQTT, its broker.",
        ),
    ] = None,
    broker: BrokerOption = LOCAL,
    name: NameOption = "lab",
    power_w: Annotated[
        float | None, typer.Option("--power-w", help="The most that it is asked for; 20 W if left out.")
    ] = None,
    variables: Annotated[
        list[str] | None, typer.Option("--var", metavar="NAME=VALUE", help="One of the profile's variables.")
    ] = None,
    couple: Annotated[
        str,
        typer.Option("--couple", metavar="power|voltage", help="voltage makes it hold a kit's bus voltage."),
    ] = "power",
) -> None:
    """Arm an instrument and make it a native kit, until Ctrl-C."""
    from feederlab.bench.serve import serve_gateway

    pairs = [text.partition("=") for text in variables or []]
    if bare := [key for key, sign, _ in pairs if not sign]:
        raise bad_input("--var", f"{bare[0]!r} has no value", "Write NAME=VALUE.")
    values = {key: value for key, _, value in pairs}
    entry = {"profile": profile, "power_w": power_w, "variables": values, "couple": couple}
    if not serve_gateway(device, entry, address, broker, name, lambda text: console.print(printable(text))):
        raise typer.Exit(Exit.CUT_SHORT)


def commission(
    scenario: ScenarioArgument,
    broker: OtherBrokerOption = None,
    listen: ListenOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Test each outside device at low power: link, sign, scale, step response, limits, timer and stop."""
    loaded = load_scenario(scenario, None, assignments)
    from feederlab.bench import commission as checks

    with ExitStack() as stack:
        # A refusal must come before any power.
        folder = stack.enter_context(_claimed(out, "", overwrite)) if out else None
        findings = checks.commission(loaded, broker, listen, say)
        lines = [printable(line) for line in checks.report_lines(findings)]
        folder = folder or stack.enter_context(_claimed(None, f"{loaded.name}-commission"))
        write_whole(report := folder / checks.REPORT_FILE, "\n".join(lines) + "\n")
    for line in lines:
        console.print(line, style="bold red" if "FAIL" in line else None)
    console.print(printable(f"Report: {report}"))
    raise typer.Exit(Exit.EXPECTATION_FAILED if checks.failed(findings) else Exit.DONE)


def characterise(
    scenario: ScenarioArgument,
    device: Annotated[
        str | None, typer.Option("--device", metavar="ID", help="The kit's household, if there are several.")
    ] = None,
    hours: Annotated[
        float | None,
        typer.Option("--hours", min=0.1, help="The longest that it may take. A shorter log tells less."),
    ] = None,
    broker: OtherBrokerOption = None,
    speed: SpeedOption = None,
    listen: ListenOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Take a kit through charge, discharge and rest, and make its kit file."""
    loaded = load_scenario(scenario, None, [*(assignments or []), *speed_setting(speed)])
    from feederlab.bench.exercise.session import LOG_FILE, Session
    from feederlab.cli.fit import show_fitted
    from feederlab.fitting import fit_log

    session = Session(loaded, device, hours)
    console.print(printable(f"{session.duration}. Ctrl-C ends it, and keeps the log."), style="bold")
    with ExitStack() as stack:
        with session.connected(broker, listen, say) as station:
            name = f"{loaded.name}-{session.name}"
            folder = stack.enter_context(_claimed(out, name, overwrite, _KIT_FILES))
            cut_short = session.run(station, folder, say)
        if cut_short:
            errors.print(printable(f"Cut short: {cut_short}"), style="bold red")
            say(f"{folder / LOG_FILE} has the steps so far, and `feederlab fit` takes its folder.")
            raise typer.Exit(Exit.CUT_SHORT)
        fitted = fit_log(folder, folder / "kit.yaml")
    show_fitted(fitted)
    raise typer.Exit(Exit.EXPECTATION_FAILED if fitted.passed is False else Exit.DONE)


@contextmanager
def _claimed(
    out: Path | None, name: str, overwrite: bool = False, also: Sequence[str] = ()
) -> Iterator[Path]:
    folder = claim_folder(out, name, overwrite, also=also)
    try:
        yield folder
    finally:
        release_folder(folder)
