"""From the plant's solved islands to circuits."""

import numpy as np

from plant.arrays import Floats
from plant.feeder import Feeder
from plant.kernel.islands import Island
from plant.kernel.tables import BATTERY, CRITICAL, FLEXIBLE, PV, Table
from plant.transient.tables import BUS, KIT, LINE, Circuit

_NEVER = -1e30  # a curve at this share never takes over from the droop


def circuit_of(
    island: Island,
    feeder: Feeder,
    cut: frozenset[int],
    dynamics: Table,
    busbar_farad: float,
    henry_per_m: float,
) -> Circuit:
    """An island at rest in the steady state that the plant has just solved.

    Parameters
    ----------
    feeder, cut
        The whole feeder, and the numbers of its open lines.
    dynamics
        DYNAMICS, for each household of the village.
    """
    whole, homes, nodes, links = (table.copy() for table in island)
    own = dynamics[homes["column"]]
    kits = np.zeros(len(homes), KIT)
    kits["lag_s"], kits["delay_s"] = own["lag_s"], own["delay_s"]
    buses = np.zeros(len(nodes), BUS)
    buses["farad"] = np.bincount(homes["node"], own["farad"], len(nodes)) + busbar_farad * (nodes["bus"] == 0)
    buses["steady_v"] = nodes["v"]

    node_of = np.full(len(feeder.buses), -1)
    node_of[nodes["bus"]] = np.arange(len(nodes))
    rows = closed_lines(feeder, cut, nodes)
    lines = np.zeros(len(rows), LINE)
    lines["one"], lines["other"] = node_of[feeder.line_ends[rows]].T
    lines["ohm"] = feeder.line_ohm[rows]
    if feeder.line_m is not None:
        lines["henry"] = feeder.line_m[rows] * henry_per_m
    earlier, later = np.sort([lines["one"], lines["other"]], axis=0)
    lines["link"] = np.searchsorted(links["node"] * len(nodes) + links["later"], earlier * len(nodes) + later)
    return Circuit(whole, _without_law(homes), _law_alone(homes), kits, nodes, buses, links, lines)


def closed_lines(feeder: Feeder, cut: frozenset[int], nodes: Table) -> np.ndarray:
    """The feeder's rows of an island's lines."""
    inside = np.isin(feeder.line_ends[:, 0], nodes["bus"])
    inside[[line - 1 for line in cut]] = False
    return np.flatnonzero(inside)


def start_from(circuit: Circuit, bus_v: Floats, current_a: Floats, battery_w: Floats) -> None:
    """Sets the state at the event. The arrays are by the circuit's own nodes, lines and households."""
    buses, kits, laws = circuit.buses, circuit.kits, circuit.laws
    buses["v1"] = buses["v2"] = buses["v3"] = bus_v
    circuit.lines["current_a1"] = circuit.lines["current_a2"] = current_a
    # A battery that has failed stops at once.
    possible_w = np.clip(battery_w, laws["low_w"][:, BATTERY], laws["high_w"][:, BATTERY])
    kits["battery_w1"] = kits["battery_w2"] = possible_w
    kits["lowest_v"] = kits["highest_v"] = bus_v[laws["node"]]


def _law_alone(homes: Table) -> Table:
    """Households whose injection is the power that their battery aims for."""
    laws = homes.copy()
    laws["high_w"][:, PV] = laws["low_w"][:, FLEXIBLE] = laws["low_w"][:, CRITICAL] = 0.0
    laws["port_efficiency"], laws["converter_w"] = 1.0, np.inf
    return laws


def _without_law(homes: Table) -> Table:
    """Households whose battery gives `droop_offset_w + droop_w_per_v × v`, whatever that is."""
    homes = homes.copy()
    homes["obeys"], homes["rating_w"] = 1.0, 1.0
    homes["battery"]["length"], homes["battery"]["corners"][:, 0] = 1, (np.inf, _NEVER)
    homes["low_w"][:, BATTERY], homes["high_w"][:, BATTERY] = -np.inf, np.inf
    return homes
