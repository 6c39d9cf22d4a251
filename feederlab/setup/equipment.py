"""From a scenario's equipment sections to the plant's objects."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress

import numpy as np

from feederlab.errors import bad_input
from feederlab.scenario.checks import household_ids
from feederlab.scenario.equipment import Household
from feederlab.scenario.load import Scenario
from feederlab.scenario.loads import Appliance as Item
from feederlab.scenario.loads import Kind, ready_appliances
from feederlab.scenario.values import clock_minutes
from feederlab.setup.kits import build_kits
from feederlab.setup.seeds import Stream, stream
from plant.arrays import Floats
from plant.feeder import BUSBAR, Feeder, TopologyError
from plant.kit import Kit, thresholds_of
from plant.loads import Appliance, Timetable
from plant.village import Village


@dataclass(frozen=True, eq=False)
class Equipment:
    village: Village
    soc_start: Floats
    size: Floats  # of each household's loads
    details: tuple[Household, ...]
    appliances: tuple[tuple[Item, ...], ...]  # by household
    kits: tuple[Kit, ...]
    with_kits: frozenset[str]  # the households whose kit the scenario describes; the others' is ideal
    notes: list[str]


def with_files_read(scenario: Scenario) -> Scenario:
    """The scenario with the households and lines of any feeder files written into it."""
    feeder = scenario.feeder
    if not feeder.names_files:
        return scenario
    from feederlab.inputs.feeder import read_layout

    return scenario.changed({"feeder": read_layout(feeder)})


def build_equipment(scenario: Scenario) -> Equipment:
    """The scenario's feeder files must have been read."""
    ids, listed = household_ids(scenario.feeder), scenario.feeder.households
    details = listed if isinstance(listed, tuple) else (Household(),) * len(ids)

    def each(key: str, default: Floats | float) -> Floats:
        own = np.array([getattr(household, key) for household in details], dtype=float)
        return np.where(np.isnan(own), default, own)

    def drawn(name: Stream, spread: tuple[float, float]) -> Floats:
        return stream(scenario.seed, name).uniform(*spread, len(ids))

    battery = scenario.battery
    battery_wh = each("battery_wh", battery.capacity_wh)
    buses = [household.bus or name for household, name in zip(details, ids, strict=True)]
    kits, notes = build_kits(scenario, details)
    unloaded = np.array(
        [home.bus == BUSBAR and (home.appliances == () or home.size == 0) for home in details]
    )
    shared = unloaded & ~unloaded.all()
    village = Village(
        households=tuple(ids),
        feeder=_build_feeder(scenario, buses, each("line_m", drawn("lines", scenario.feeder.line_m))),
        pv_rated_w=each("pv_w", drawn("panels", scenario.pv.rated_w)),
        battery_wh=battery_wh,
        battery_rating_w=each("battery_w", battery.power_w) * (battery_wh > 0),
        battery_efficiency=battery.efficiency,
        soc_min=battery.soc_min,
        soc_max=battery.soc_max,
        converter_w=each("converter_w", scenario.converter.rating_w),
        port_efficiency=scenario.converter.efficiency,
        port_standby_w=scenario.converter.standby_w,
        grid_w=scenario.grid.rating_w_per_household * int((~shared).sum()) * scenario.grid.connected,
        grid_efficiency=scenario.grid.efficiency,
        grid_standby_w=scenario.grid.standby_w,
        v_min_pu=scenario.feeder.v_min_pu,
        v_max_pu=scenario.feeder.v_max_pu,
        thresholds=thresholds_of(kits, scenario.feeder.voltage_v),
        shared=tuple(compress(ids, shared)),
    )
    # Appliances that a household lists itself are meant as they are written.
    own = np.array([household.appliances is not None for household in details])
    size = each("size", np.where(own, 1.0, drawn("sizes", scenario.loads.size))) * ~shared
    return Equipment(
        village,
        each("soc_start", battery.soc_start),
        size,
        details,
        tuple(_appliances(scenario, details)),
        kits,
        frozenset(name for name, home in zip(ids, details, strict=True) if scenario.kit or home.kit),
        notes,
    )


def _appliances(scenario: Scenario, details: Sequence[Household]) -> Iterator[tuple[Item, ...]]:
    mix, ready, given = scenario.loads.mix or {}, cache(ready_appliances), Counter[Kind]()
    for household in details:
        if household.appliances is not None:
            yield household.appliances
        elif household.kind:
            yield ready(household.kind)
        elif mix:
            # Sainte-Laguë's rule: the shares hold at any size, and one more household changes no other's kind.
            kind = max(sorted(mix), key=lambda kind: mix[kind] / (2 * given[kind] + 1))
            given[kind] += 1
            yield ready(kind)
        else:
            yield scenario.loads.appliances


def _build_feeder(scenario: Scenario, buses: list[str], length_m: Floats) -> Feeder:
    layout = scenario.feeder
    assert not isinstance(layout.lines, str)
    lines = [(x.start, x.end, x.length_m, x.ohm_per_km or layout.ohm_per_km) for x in layout.lines]
    if not lines:
        metres = dict(zip(buses, length_m, strict=True))
        metres.pop(BUSBAR, None)
        near = [BUSBAR] * len(metres) if layout.layout == "star" else [BUSBAR, *metres]
        lines = [
            (start, end, metres[end], layout.ohm_per_km) for start, end in zip(near, metres, strict=False)
        ]
        if layout.layout == "ring" and lines:
            lines.append((lines[-1][1], BUSBAR, *lines[-1][2:]))
    try:
        return Feeder.from_lines(
            layout.voltage_v,
            [(start, end, line_m * ohm_per_km / 1000) for start, end, line_m, ohm_per_km in lines],
            buses,
            [line.id for line in layout.lines],
            [line[2] for line in lines],
        )
    except TopologyError as error:
        remedy = f"Change the lines so that a path leads from {BUSBAR!r} to each household."
        raise bad_input(f"{scenario.name}, feeder.lines", str(error), remedy) from None


def build_timetable(equipment: Equipment, metered: frozenset[str] = frozenset()) -> Timetable:
    """The regular appliances of every household whose load is not `metered`."""
    village = equipment.village
    power_w: dict[tuple[str, bool, int, int, str], Floats] = {}
    for number, items in enumerate(equipment.appliances):
        if village.households[number] in metered:
            continue
        for item in (item for item in items if not item.is_random):
            key = (item.name, item.critical, clock_minutes(item.start), clock_minutes(item.end), item.kind)
            power_w.setdefault(key, np.zeros(len(village)))[number] += item.power_w * equipment.size[number]
    return Timetable([Appliance(watts, *key[1:]) for key, watts in power_w.items()], len(village))
