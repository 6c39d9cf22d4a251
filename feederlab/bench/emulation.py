"""From a scenario to emulated kits and their faults."""

import random
from collections.abc import Iterator, Mapping
from dataclasses import replace

from feederlab.bench.devices import fit_of
from feederlab.bench.voltage.law import assumed_curve
from feederlab.errors import bad_input
from feederlab.scenario.bench import Device, KitFault
from feederlab.scenario.load import Scenario
from feederlab.setup.clock import Clock
from feederlab.setup.equipment import Equipment
from feederlab.setup.spans import spans_of
from hil.emulator.fleet import MAX_KITS
from hil.emulator.kit import EmulatedKit, Fault
from hil.emulator.storage import CellStorage, Imperfections, KitStorage, Nameplate, Storage
from hil.protocol import Topics


def emulated_kits(
    scenario: Scenario,
    equipment: Equipment,
    clock: Clock | None,
    devices: Mapping[str, Device],
) -> list[EmulatedKit]:
    """Only faults that say when they happen need the `clock`."""
    if len(devices) > MAX_KITS:
        raise bad_input(
            "bench.devices",
            f"{len(devices)} emulated kits are more than the {MAX_KITS} that one process can play",
            "List the households that need a kit, or share them among several `feederlab emulate`.",
        )
    bench, village, kits = scenario.bench, equipment.village, []
    flaws = Imperfections(**bench.emulator.model_dump(exclude={"ideal"}))
    for name, device in devices.items():
        index, fit = village.households.index(name), fit_of(name, device, village)
        capacity_wh = float(village.battery_wh[index]) / fit.scale
        plate = Nameplate(
            capacity_wh, fit.limit_w, float(equipment.soc_start[index]), village.battery_efficiency
        )
        kit, rating_w = equipment.kits[index], float(village.battery_rating_w[index]) / fit.scale
        storage: Storage
        if name in equipment.with_kits:
            kit = replace(kit, standby_w=kit.standby_w / fit.scale)
            storage = KitStorage(plate, kit, rating_w, (village.soc_min, village.soc_max))
        elif capacity_wh and not bench.emulator.ideal:
            storage = CellStorage(plate, flaws, random.Random(f"{scenario.seed} {name} sensors"))
        else:
            storage = KitStorage(plate, kit, rating_w, (0.0, 1.0))
        own = [entry for entry in bench.faults if name in (entry.households or devices)]
        faults = [fault for entry in own for fault in _faults(entry, clock)]
        curve = kit.battery or assumed_curve(kit, village.feeder.voltage_v)
        curve_w = [(volts, share * rating_w) for volts, share in curve]
        kits.append(
            EmulatedKit(name, Topics(bench.name), storage, fit.limit_w, faults, scenario.seed, curve_w)
        )
    return kits


def _faults(entry: KitFault, clock: Clock | None) -> Iterator[Fault]:
    if not entry.timed:
        yield Fault(entry.kind, amount=entry.amount)
        return
    assert clock is not None
    for start, end in spans_of(entry, clock, clock.days):
        if entry.kind == "reboot" and not entry.hours:
            end = start
        if end >= 0 and start < clock.ticks:
            yield Fault(entry.kind, max(start, 0) * clock.plant_s, end * clock.plant_s, entry.amount)
