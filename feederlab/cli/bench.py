"""The commands that put kits in the loop."""

from contextlib import ExitStack, suppress
from typing import Annotated

import typer

from feederlab.cli.common import (
    Exit,
    RunOptions,
    SetOption,
    console,
    errors,
    load_scenario,
    printable,
    with_options,
)
from feederlab.keys import Summary
from feederlab.runs import Progress

LIVE_STEPS_PER_S = 5  # slow enough to watch, and quick enough for a button to show at once
_URL = "mqtt://HOST:PORT"
_LOGIN = "The login comes from FEEDERLAB_MQTT_USERNAME and FEEDERLAB_MQTT_PASSWORD."
LOCAL = "mqtt://127.0.0.1:1883"

BrokerOption = Annotated[str, typer.Option("--broker", metavar=_URL, help=f"mqtts:// for TLS. {_LOGIN}")]
OtherBrokerOption = Annotated[
    str | None, typer.Option("--broker", metavar=_URL, help=f"In place of the embedded one. {_LOGIN}")
]
ListenOption = Annotated[
    str | None,
    typer.Option("--listen", metavar="HOST:PORT", help="For the embedded broker; loopback by default."),
]
NameOption = Annotated[str, typer.Option("--name", help="The scenario's bench.name.")]
SpeedOption = Annotated[
    str | None,
    typer.Option("--speed", metavar="X|max", help="By default 1 with an outside device, else max."),
]


def say(text: str) -> None:
    """Progress, on standard error."""
    errors.print(printable(text))


def speed_setting(speed: str | None) -> list[str]:
    return [] if speed is None else [f"bench.speed={speed}"]


@with_options
def bench(
    given: RunOptions,
    broker: OtherBrokerOption = None,
    speed: SpeedOption = None,
    listen: ListenOption = None,
    live: Annotated[
        bool, typer.Option("--live", help="Serve a page to watch and cut the grid on; slows emulated kits.")
    ] = False,
) -> None:
    """Run a scenario with real or emulated kits in the loop, over MQTT."""
    loaded = given.load(*speed_setting(speed))
    from feederlab.bench.devices import outside
    from feederlab.bench.loop import connect
    from feederlab.bench.summary import bench_headlines
    from feederlab.cli.kit_table import live_view, zero_watch
    from feederlab.cli.outcome import carry_out, show
    from feederlab.live.desk import Desk
    from feederlab.live.server import serve
    from feederlab.results.headlines import main_lines
    from feederlab.runs.simulate import simulate
    from feederlab.setup.prepare import prepare

    def describe(summary: Summary) -> None:
        show(main_lines(summary) + bench_headlines(summary["bench"]))

    if live and loaded.bench.speed is None and not outside(loaded.bench):
        loaded = loaded.changed({"bench.speed": LIVE_STEPS_PER_S * loaded.step.plant_s})
    setup = prepare(loaded, given.controller)
    with (
        connect(setup, broker, listen, say) as loop,
        ExitStack() as page,
    ):

        def work(progress: Progress) -> None:
            with zero_watch(loop, errors), live_view(loop, errors):
                simulate(loop.setup, folder, progress, loop, outside=desk)

        folder, desk = given.claim_folder(loaded.name), Desk(loop) if live else None
        if desk:  # served until the report is written, so that the page can tell how the run ended
            console.print(f"live page: {page.enter_context(serve(desk, folder))}")
        carry_out(folder, loop.setup.notes, work, describe)


def emulate(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]", help="For the kits' size, model and faults, and the bench's name."
        ),
    ] = None,
    broker: BrokerOption = LOCAL,
    devices: Annotated[
        list[str] | None,
        typer.Option(
            "--device", metavar="ID", help="Repeat for more; by default the scenario's native ones."
        ),
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Play emulated kits as a process of their own, until Ctrl-C."""
    loaded, names = load_scenario(scenario, None, assignments), list(dict.fromkeys(devices or []))
    from feederlab.bench import standalone

    if scenario is None and names and "feeder" not in loaded.model_fields_set:
        loaded = loaded.changed({"feeder.households": [{"id": name} for name in names]})  # any id will do
    with suppress(KeyboardInterrupt):
        standalone.emulate(loaded, broker, names, lambda text: console.print(printable(text)))


def stop(
    reason: Annotated[str, typer.Argument(help="Goes into the run's events.")] = "stop",
    broker: BrokerOption = LOCAL,
    name: NameOption = "lab",
    clear: Annotated[bool, typer.Option("--clear", help="Allow the bench to run again.")] = False,
) -> None:
    """Hold every kit of a bench at 0 W until the stop is cleared, and say which confirmed."""
    from feederlab.bench.stop import READ_ONLY, clear_stop, set_stop

    if clear:
        console.print(f"cleared {clear_stop(broker, name)}")
        return
    topic, answers = set_stop(
        broker, name, reason or "stop", lambda text: errors.print(printable(text), style="bold red")
    )
    console.print(f"latched {topic}")
    for kit, answer in answers.items():
        line = f"  {kit}: {'confirmed' if answer.safe else 'NOT confirmed'}; {answer.words}"
        console.print(printable(line), style=None if answer.safe else "bold red")
    if not answers:
        console.print("  no kit answered; if one is running, check --broker and --name")
    if not all(answer.safe for answer in answers.values()):
        errors.print("For each kit that did not confirm, cut its power.", style="bold red")
        raise typer.Exit(Exit.EXPECTATION_FAILED)
    if answers:
        only_read = any(answer.words == READ_ONLY for answer in answers.values())
        console.print(f"all kits are at 0 W{', apart from the read-only ones' * only_read}")
