"""Emulated kits as a process of their own."""

import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from feederlab.bench.emulation import emulated_kits
from feederlab.bench.errors import as_input_error
from feederlab.errors import bad_input, suggest
from feederlab.scenario.bench import NATIVE, Device
from feederlab.scenario.load import Scenario
from feederlab.setup.equipment import build_equipment, with_files_read
from hil.emulator.fleet import Fleet
from hil.emulator.kit import EmulatedKit
from hil.mqtt.address import parse_address
from hil.protocol import Topics


def emulate(scenario: Scenario, broker: str, names: Sequence[str], say: Callable[[str], None]) -> NoReturn:
    """Play kits until interrupted: those named, or else the scenario's native devices."""
    kits = _kits(with_files_read(scenario), names)
    with as_input_error():
        address = parse_address(broker, "--broker")
        say(f"connecting {len(kits)} emulated kit{'s' * (len(kits) > 1)} to {address}; Ctrl-C ends them")
        with Fleet(address, kits, scenario.bench.wait_s) as fleet:
            topics = Topics(scenario.bench.name)
            modes: dict[EmulatedKit, str] = {}
            while True:
                fleet.check()
                for kit in kits:
                    if modes.get(kit) != kit.guard.mode:
                        modes[kit] = kit.guard.mode
                        say(f"{kit.household}: {modes[kit]} ({topics.telemetry(kit.household)})")
                time.sleep(0.1)


def _kits(scenario: Scenario, names: Sequence[str]) -> list[EmulatedKit]:
    equipment, devices = build_equipment(scenario), scenario.bench.devices
    households = equipment.village.households
    names = names or [name for name, device in devices.items() if device.profile == NATIVE]
    if not names:
        raise bad_input("--device", "no kit is named", "Add --device h1, or a scenario with bench.devices.")
    for name in names:
        if name not in households:
            raise bad_input("--device", f"there is no household {name!r}", suggest(name, households))
    clock = None
    if any(fault.timed for fault in scenario.bench.faults):  # the run's first day may depend on its weather
        from feederlab.setup.prepare import prepare

        clock = prepare(scenario, "rule").clock
    chosen = {name: devices.get(name) or Device.model_validate({}) for name in names}
    return emulated_kits(scenario, equipment, clock, chosen)
