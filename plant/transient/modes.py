"""Counting an island's poorly damped modes: the small-signal kernel.

A mode is a complex frequency s at which the nodal admittance matrix is singular. A line adds 1/(R + sL) to it, a bus
sC and the slope of its devices, and a battery g·exp(−s·delay)/(1 + s·lag). By the argument principle, the
determinant turns once for each mode inside a closed path. The delay needs no approximation, and since the determinant
is the product of the pivots of a sparse elimination, the work grows only as the households do.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from plant.kernel.compiler import compilable
from plant.kernel.devices import grid_converter, household
from plant.kernel.tables import Row, Table

SLOWEST_PER_S = 1e-3  # the path keeps this far from 0, where an idle island has a mode
# A mode that dies faster than this, or within one delay, is over before it matters. Without such a bound there is
# no least damping, as a delay has ever faster modes with an ever smaller damping ratio.
FASTEST_DECAY_PER_S = 3000.0


def make_entry(digest: str) -> Callable[..., None]:
    def count_modes(
        islands: Table,
        homes: Table,
        laws: Table,
        kits: Table,
        nodes: Table,
        buses: Table,
        links: Table,
        lines: Table,
        queries: Table,
    ) -> None:
        """Counts the modes with less than the query's `damping`, if every battery had `gain` times its own gain.

        Unless the query's `delay_s` is NaN, every battery has that delay.
        """
        _ = digest  # see `compiled`
        query, delay_s = queries[0], 1e-12
        _linearise(islands[0], homes, laws, kits, buses)
        for kit in kits:
            if kit.gain_siemens:
                delay_s = max(delay_s, _delay_s(kit, query))
        path = _path(query.damping, _fastest_per_s(homes, kits, buses, lines, query), delay_s)
        pivots, last = np.empty(len(nodes), np.complex128), np.empty(len(nodes), np.complex128)
        factors = np.empty(len(links), np.complex128)
        s, step, turned = path[0], SLOWEST_PER_S, 0.0
        _admittances(s, query, homes, kits, buses, lines, last, factors)
        _factorise(nodes, links, last, factors)
        for corner in path[1:]:
            while s != corner:
                left = abs(corner - s)
                step = min(step, 0.45 * abs(s), left)
                trial = corner if step == left else s + (corner - s) * (step / left)
                _admittances(trial, query, homes, kits, buses, lines, pivots, factors)
                _factorise(nodes, links, pivots, factors)
                # No pivot may change so much that a whole turn could go unseen.
                change = _delays_turn(trial, step, query, homes, kits, pivots)
                for number in range(len(nodes)):
                    change = max(change, _size(pivots[number] - last[number]) / _size(last[number]))
                if change < 0.8 or step < 1e-9 * abs(s):
                    for number in range(len(nodes)):
                        turned += cmath.phase(pivots[number] * last[number].conjugate())
                    s, pivots, last = trial, last, pivots
                step = max(step * min(max(0.5 / change, 0.1), 2.0), 1e-10 * abs(s))
        query.modes = round(-turned / math.pi)  # the path is the upper half of a clockwise one

    return count_modes


@compilable
def _linearise(island: Row, homes: Table, laws: Table, kits: Table, buses: Table) -> None:
    """Sets each bus's shunt and each battery's gain, as the current that it draws for each volt more."""
    for bus in buses:
        bus.shunt_siemens = 0.0
    root = buses[island.root]
    power_w, slope = grid_converter(island, root.steady_v)
    root.shunt_siemens = (power_w / root.steady_v - slope) / root.steady_v
    for number, kit in enumerate(kits):
        home, law = homes[number], laws[number]
        v = buses[home.node].steady_v
        law_slope = household(law, v, island.nominal_v)
        home.droop_w_per_v, home.droop_offset_w = law_slope, law.injection_w - law_slope * v
        with_battery = household(home, v, island.nominal_v)
        home.droop_w_per_v, home.droop_offset_w = 0.0, law.injection_w
        slope = household(home, v, island.nominal_v)
        buses[home.node].shunt_siemens += (home.injection_w / v - slope) / v
        kit.gain_siemens = (slope - with_battery) / v


@compilable
def _delay_s(kit: Row, query: Row) -> float:
    return kit.delay_s if math.isnan(query.delay_s) else query.delay_s


@compilable
def _fastest_per_s(homes: Table, kits: Table, buses: Table, lines: Table, query: Row) -> float:
    """A frequency beyond every mode that counts: those that the devices drive, and the lines' ringing."""
    siemens, per_henry = np.zeros(len(buses)), np.zeros(len(buses))
    for number, kit in enumerate(kits):
        siemens[homes[number].node] += math.e * query.gain * kit.gain_siemens
    for line in lines:
        if line.henry:
            per_henry[line.one] += 1 / line.henry
            per_henry[line.other] += 1 / line.henry
    fastest = FASTEST_DECAY_PER_S
    for number, bus in enumerate(buses):
        if bus.farad:
            driven = (siemens[number] + abs(bus.shunt_siemens)) / bus.farad
            fastest = max(fastest, driven + math.sqrt(2 * per_henry[number] / bus.farad))
    return 2 * fastest


@compilable
def _path(damping: float, fastest_per_s: float, delay_s: float) -> Any:
    """From the real axis out along the ray of that damping ratio, and around the right half plane back to it."""
    ray = complex(-damping, math.sqrt(1 - damping**2))
    path = np.empty(7, np.complex128)
    path[0], path[1], path[2] = SLOWEST_PER_S, SLOWEST_PER_S * cmath.sqrt(ray), SLOWEST_PER_S * ray
    path[3] = path[4] = path[5] = fastest_per_s * ray
    if damping > 0:
        path[3] = ray * min(fastest_per_s, min(FASTEST_DECAY_PER_S, 1 / delay_s) / damping)
        path[4], path[5] = complex(path[3].real, fastest_per_s), complex(0.0, fastest_per_s)
    path[6] = fastest_per_s
    return path


@compilable
def _admittances(
    s: complex, query: Row, homes: Table, kits: Table, buses: Table, lines: Table, diagonal: Any, below: Any
) -> None:
    for number, bus in enumerate(buses):
        diagonal[number] = s * bus.farad + bus.shunt_siemens
    for number in range(len(below)):
        below[number] = 0.0
    for line in lines:
        siemens = 1 / (line.ohm + s * line.henry)
        diagonal[line.one] += siemens
        diagonal[line.other] += siemens
        below[line.link] -= siemens
    delay_s, delayed = 0.0, 1 + 0j
    for number, kit in enumerate(kits):
        if kit.gain_siemens:
            if _delay_s(kit, query) != delay_s:  # neighbours mostly have the same kit
                delay_s = _delay_s(kit, query)
                delayed = cmath.exp(-s * delay_s)
            diagonal[homes[number].node] += query.gain * kit.gain_siemens * delayed / (1 + s * kit.lag_s)


@compilable
def _factorise(nodes: Table, links: Table, pivots: Any, factors: Any) -> None:
    """Turns the diagonal into the pivots, in the power flow's order of elimination."""
    for number, node in enumerate(nodes):
        for own in range(node.first_link, node.end_link):
            ratio = factors[own] * pivots[number].conjugate() * (1 / _size(pivots[number]) ** 2)
            pivots[links[own].later] -= ratio * factors[own]
            target = nodes[links[own].later].first_link
            for other in range(own + 1, node.end_link):  # only in a mesh
                while links[target].later != links[other].later:
                    target += 1
                factors[target] -= ratio * factors[other]


@compilable
def _delays_turn(s: complex, step: float, query: Row, homes: Table, kits: Table, pivots: Any) -> float:
    """The most that a delay turns within the step, among the batteries that are a large part of their pivot."""
    turn = 0.0
    for number, kit in enumerate(kits):
        delay_s = _delay_s(kit, query)
        if step * delay_s > turn and s.real * delay_s < 5:
            battery_siemens = math.e * query.gain * kit.gain_siemens / _size(1 + s * kit.lag_s)
            if battery_siemens > 0.3 * _size(pivots[homes[number].node]):
                turn = step * delay_s
    return turn / 2


@compilable
def _size(value: complex) -> float:
    """`abs` without its guard against overflow, which takes half the time."""
    return math.sqrt(value.real**2 + value.imag**2)
