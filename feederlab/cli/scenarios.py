"""The commands that deal with scenario files."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feederlab.cli.common import (
    ScenarioArgument,
    ScenarioOptions,
    SetOption,
    console,
    load_scenario,
    note,
    show_facts,
    with_options,
)
from feederlab.errors import bad_input

if TYPE_CHECKING:
    from feederlab.scenario.load import Scenario


def list_() -> None:
    """List the bundled scenarios."""
    from feederlab.scenario.library import bundled
    from feederlab.scenario.yamlfile import Document

    for name, path in bundled().items():
        console.print(f"{name:<20} {Document(path.read_text(encoding='utf-8'), name).value['description']}")


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")] = Path("scenario.yaml"),
    like: Annotated[
        str, typer.Option("--from", metavar="NAME", help="The bundled scenario to start from.")
    ] = "village",
) -> None:
    """Write a commented scenario file to edit."""
    from feederlab.errors import suggest
    from feederlab.scenario.library import bundled

    if like not in bundled():
        raise bad_input(f"--from {like}", "there is no such bundled scenario", suggest(like, bundled()))
    file = file if file.suffix else file.with_name(f"{file.name or 'scenario'}.yaml")
    _write_new(file, bundled()[like].read_text(encoding="utf-8"))
    console.print(f"Wrote {file}. Edit it, then: feederlab run {file}")


@with_options
def check(given: ScenarioOptions) -> None:
    """Validate a scenario without running it, with its devices' profiles, and say how its files are read."""
    loaded = given.load()
    _check_profiles(loaded)
    if given.controller or not _passes_quickly(loaded):
        from feederlab.cli.understood import describe_files
        from feederlab.setup.prepare import prepare

        setup = prepare(loaded, given.controller)
        show_facts(describe_files(setup))
        for text in (*setup.notes, *setup.caveats(bench=bool(loaded.bench.devices)).values()):
            note(text)
    console.print(f"{given.scenario} is valid.")


def _check_profiles(scenario: "Scenario") -> None:
    from feederlab.scenario.bench import EMULATED, NATIVE

    if all(device.profile in (NATIVE, EMULATED) for device in scenario.bench.devices.values()):
        return
    from feederlab.bench.devices import arming_notes, devices_of, wards_of
    from feederlab.bench.errors import as_input_error
    from feederlab.setup.equipment import build_equipment, with_files_read

    village = build_equipment(with_files_read(scenario)).village
    with as_input_error():
        for ward in wards_of(devices_of(scenario.bench, village), village).values():
            for text in arming_notes(ward):
                note(text)


def _passes_quickly(scenario: "Scenario") -> bool:
    """The whole check for a scenario that needs no sun to judge it, without the second that pvlib takes to load."""
    import numpy as np

    from feederlab.scenario.checks import input_files
    from feederlab.setup.caveats import may_have_caveats
    from feederlab.setup.clock import SYNTHETIC_START, Clock, synthetic_site
    from feederlab.setup.equipment import build_equipment, build_timetable
    from feederlab.setup.limits import ride_through_notes
    from feederlab.setup.spans import build_timeline

    if scenario.weather.file or input_files(scenario) or scenario.controller.allocation != "nested":
        return False
    equipment = build_equipment(scenario)
    azimuths = {scenario.pv.azimuth_deg, *(home.azimuth_deg for home in equipment.details)}
    if azimuths != {None} or may_have_caveats(scenario, equipment):
        return False
    if scenario.controller.ride_through_h and any(
        item.is_random for own in equipment.appliances for item in own
    ):
        return False
    short = ride_through_notes(
        scenario.controller.ride_through_h, equipment.village, build_timetable(equipment), np.zeros(96)
    )
    clock = Clock.of(scenario, scenario.start or SYNTHETIC_START, synthetic_site(scenario)["timezone"])
    _, notes = build_timeline(scenario, clock, equipment.village, scenario.days)
    return not (notes or short or equipment.notes)


def schema() -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    from feederlab.scenario.load import Scenario

    print(json.dumps(Scenario.model_json_schema(), indent=1))


def export(
    scenario: ScenarioArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE.json", help="The file to write.")],
    assignments: SetOption = None,
) -> None:
    """Write a scenario's feeder as pandapower JSON."""
    loaded = load_scenario(scenario, None, assignments)
    import pandapower

    from feederlab.setup.equipment import build_equipment, with_files_read
    from plant.audit import to_pandapower

    village = build_equipment(with_files_read(loaded)).village
    _write_new(
        file, pandapower.to_json(to_pandapower(village.feeder, village.households, loaded.feeder.ohm_per_km))
    )
    console.print(f"Wrote {file}.")


def _write_new(file: Path, text: str) -> None:
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(text)
    except OSError as error:
        raise bad_input(file, f"it cannot be written ({error.strerror})", "Choose another name.") from None
