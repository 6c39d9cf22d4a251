"""A village as the kernel's tables, one set for each island that its open lines leave."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plant.arrays import Ints
from plant.curves import grid_curve
from plant.feeder import Feeder
from plant.kernel.tables import HOUSEHOLD, ISLAND, LINK, NODE, Table, set_curve
from plant.kit import Kit, as_built
from plant.village import Village

PLANNED_PU = (0.9, 1.1)  # a planned voltage is clipped to these, or to the band where that is wider


class Island(NamedTuple):
    """The kernel's first arguments."""

    whole: Table
    homes: Table
    nodes: Table
    links: Table


def household_table(village: Village, kits: Sequence[Kit]) -> Table:
    nominal_v, true = village.feeder.voltage_v, as_built(village, kits)
    numbers = {kit: number for number, kit in enumerate(dict.fromkeys(kits))}
    by_kit = np.zeros(len(numbers), HOUSEHOLD)
    for row, kit in zip(by_kit, numbers, strict=True):
        row.standby_w, row.soc_error, row.obeys = kit.standby_w, kit.soc_error, not kit.battery
        row.reconnect_v = kit.reconnect_v or kit.ramps_v(nominal_v)[2][0]
        efficiency = kit.efficiency or [(0.0, village.battery_efficiency)]
        for name, curve in (kit.curves(nominal_v) | {"efficiency": efficiency}).items():
            set_curve(row[name], curve)
    homes = by_kit[[numbers[kit] for kit in kits]]
    homes["column"], homes["rating_w"], homes["capacity_wh"] = (
        np.arange(len(true)),
        true.battery_rating_w,
        true.battery_wh,
    )
    for name in ("empty_wh", "full_wh", "converter_w", "port_efficiency", "port_standby_w"):
        homes[name] = getattr(true, name)
    return homes


def islands_of(village: Village, homes: Table, cut_lines: frozenset[int], step_h: float) -> list[Island]:
    """`homes` is the village's `household_table`. The island with the busbar comes first."""
    islands, nominal_v = [], village.feeder.voltage_v
    for number, (section, part) in enumerate(village.parts(cut_lines)):
        nodes, links, node_of = _network_tables(part.feeder)
        nodes["bus"][node_of] = section.buses
        own = homes[section.households]
        own["node"] = node_of[part.feeder.household_bus]
        whole = np.zeros(1, ISLAND)
        whole["number"], whole["root"], whole["nominal_v"], whole["step_h"] = (
            number,
            node_of[0],
            nominal_v,
            step_h,
        )
        # The second term is the rounding error of a line's current, which very short lines make large.
        whole["tolerance_a"] = 1e-10 + 1e-14 * nominal_v * nodes["lines_siemens"].max()
        whole["grid_efficiency"], whole["grid_standby_w"] = village.grid_efficiency, village.grid_standby_w
        set_curve(whole[0]["grid"], grid_curve(nominal_v))
        set_curve(whole[0]["grid_alone"], grid_curve(nominal_v, 1.0))
        whole["lowest_plan_v"] = min(PLANNED_PU[0], village.v_min_pu) * nominal_v
        whole["highest_plan_v"] = max(PLANNED_PU[1], village.v_max_pu) * nominal_v
        islands.append(Island(whole, own, nodes, links))
    return islands


def _network_tables(feeder: Feeder) -> tuple[Table, Table, Ints]:
    """Nodes and links, and each bus's node.

    Buses are eliminated in order of minimum degree (Tinney and Walker, 1967, scheme 2), which fills in
    nothing on a tree and little on a mesh.
    """
    siemens: list[dict[int, float]] = [{} for _ in feeder.buses]  # by bus and neighbour
    for (one, other), ohm in zip(feeder.line_ends.tolist(), feeder.line_ohm.tolist(), strict=True):
        siemens[one][other] = siemens[other][one] = siemens[one].get(other, 0.0) + 1 / ohm
    lines_siemens = [sum(own.values()) for own in siemens]
    waiting = sorted((len(own), bus) for bus, own in enumerate(siemens))
    node_of: dict[int, int] = {}
    while waiting:
        degree, bus = heapq.heappop(waiting)
        if bus in node_of or degree != len(siemens[bus]):
            continue  # an entry from before its degree changed
        node_of[bus] = len(node_of)
        for neighbour in siemens[bus]:
            del siemens[neighbour][bus]
            for other in siemens[bus].keys() - {neighbour}:
                siemens[neighbour].setdefault(other, 0.0)
            heapq.heappush(waiting, (len(siemens[neighbour]), neighbour))
    rows = sorted((node, node_of[far], g) for bus, node in node_of.items() for far, g in siemens[bus].items())
    nodes, links = np.zeros(len(node_of), NODE), np.zeros(len(rows), LINK)
    links["node"], links["later"], links["siemens"] = np.reshape(rows, (-1, 3)).T
    edges = np.searchsorted(links["node"], np.arange(len(nodes) + 1))
    nodes["first_link"], nodes["end_link"] = edges[:-1], edges[1:]
    nodes["lines_siemens"] = [lines_siemens[bus] for bus in node_of]
    return nodes, links, np.array([node_of[bus] for bus in range(len(nodes))])
