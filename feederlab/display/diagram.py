"""The data from which diagram.js draws a feeder's one-line diagram."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from feederlab.display.names import short_labels
from plant.arrays import Flags, Floats
from plant.feeder import Feeder
from plant.village import Village

LABEL_CHARACTERS = 13


class Moment(NamedTuple):
    """A feeder's state. Arrays are by household, and None stands for what is not known."""

    grid_up: bool
    dark: Flags
    cut_lines: Iterable[int] = ()  # by their numbers, from 1
    failed_batteries: Iterable[int] = ()
    failed_panels: Iterable[int] = ()
    grid_w: float | None = None
    line_w: Floats | None = None  # by line, from its first bus to its second
    household_v: Floats | None = None
    pv_w: Floats | None = None
    battery_w: Floats | None = None
    soc: Floats | None = None
    load_w: Floats | None = None
    unserved_w: Floats | None = None
    remarks: Sequence[str] | None = None  # in place of the voltages

    def plain(self) -> dict[str, Any]:
        """For JSON."""
        values = self._asdict()
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                values[name] = (np.nan_to_num(value).round(3) if value.dtype.kind == "f" else value).tolist()
            elif name.startswith(("cut", "failed")):
                values[name] = sorted(map(int, value))
        return values


def wiring(village: Village) -> dict[str, Any]:
    """What does not change in a run.

    `nodes` are the busbar and then the poles and households, each after its `parent`. `links` join two nodes: by
    the `line` of that number, whose first bus is `from`, or with no line where a household stands at a bus.
    """
    feeder, homes = village.feeder, defaultdict(list)
    for home, bus in enumerate(feeder.household_bus.tolist()):
        homes[bus].append(home)
    nodes: list[dict[str, Any]] = []
    links: list[dict[str, Any]] = []
    node_of: dict[int | None, int] = {}
    for bus, parent in _outwards(feeder, homes):
        here = node_of[bus] = len(nodes)
        sole = homes[bus][0] if bus and len(homes[bus]) == 1 else None
        name = feeder.buses[bus] if sole is None else village.households[sole]
        nodes.append({"name": name, "home": sole, "parent": node_of.get(parent)})
        for home in homes[bus] if sole is None else ():
            links.append({"from": here, "to": len(nodes), "line": None})
            nodes.append({"name": village.households[home], "home": home, "parent": here})
    for number, (near, far) in enumerate(feeder.line_ends.tolist(), 1):
        name = feeder.line_ids[number - 1]
        links.append({"from": node_of[near], "to": node_of[far], "line": number, "name": name})
    for node, label in zip(nodes, short_labels((n["name"] for n in nodes), LABEL_CHARACTERS), strict=True):
        node["label"] = label
    return {
        "nodes": nodes,
        "links": links,
        "has_grid": bool(village.grid_w),
        "has_pv": (village.pv_rated_w > 0).tolist(),
        "has_battery": (village.battery_wh > 0).tolist(),
        "has_load": [name not in village.shared for name in village.households],
        "band_v": [feeder.voltage_v * pu for pu in (village.v_min_pu, village.v_max_pu)],
    }


def _outwards(feeder: Feeder, homes: dict[int, list[int]]) -> list[tuple[int, int | None]]:
    """Each bus with the one that it is reached from, in the order of the drawing.

    The search is depth first, so that a ring is drawn as one chain and the line that closes it. Beyond the
    busbar a fork's small branches come first, which keeps its wires short.
    """
    neighbours = defaultdict(list)
    for near, far in feeder.line_ends.tolist():
        neighbours[near].append(far)
        neighbours[far].append(near)
    parents: dict[int, int | None] = {}
    waiting: list[tuple[int, int | None]] = [(0, None)]
    while waiting:
        bus, parent = waiting.pop()
        if bus not in parents:
            parents[bus] = parent
            in_order = sorted(neighbours[bus], key=lambda other: (not homes[other], homes[other], other))
            waiting += [(other, bus) for other in reversed(in_order)]
    children, size = defaultdict(list), dict.fromkeys(parents, 1)
    for bus, parent in reversed(parents.items()):
        if parent is not None:
            children[parent].append(bus)
            size[parent] += size[bus]
    order, stack = [], [0]
    while stack:
        order.append(bus := stack.pop())
        stack += sorted(children[bus], key=lambda child: -size[child]) if bus else children[bus]
    return [(bus, parents[bus]) for bus in order]
