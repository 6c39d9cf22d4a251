"""The commands that simulate offline."""

from feederlab.cli.common import (
    ControllerOption,
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    WeatherOption,
    load_scenario,
    note,
    progress_bar,
)


def run(
    scenario: ScenarioArgument,
    out: OutOption = None,
    weather: WeatherOption = None,
    controller: ControllerOption = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Run one co-simulation, and say what reliability was delivered."""
    loaded = load_scenario(scenario, weather, assignments)
    from feederlab.cli.outcome import finish
    from feederlab.results.folder import claim_folder
    from feederlab.sim.setup import prepare
    from feederlab.sim.simulate import simulate

    setup = prepare(loaded, controller)
    folder = claim_folder(out, loaded.name, overwrite)
    for text in setup.notes:
        note(text)

    def work() -> None:
        with progress_bar(loaded.name) as progress:
            simulate(setup, folder, progress)

    finish(folder, work)
