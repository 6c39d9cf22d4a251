"""Newton's method for P(v) = diag(v) Y v on one island, with every device on its own curve and no slack bus.

The mismatch in current, Y v − P(v)/v, is the gradient of a potential that is convex but for the slight
bend of constant-power loads. So a search along each Newton step for the point where the potential stops
falling carries the method across the curves' corners and flats, on which plain Newton would cycle.
"""

from plant.kernel.compiler import compilable
from plant.kernel.devices import grid_converter, household
from plant.kernel.tables import Row, Table

MAX_ITERATIONS = 100
MAX_STEP_PU = 0.1
SETTLED_PU = 1e-7


@compilable
def solve(island: Row, homes: Table, nodes: Table, links: Table) -> bool:
    """Moves the nodes from their present voltages to the operating point. Returns whether it found one."""
    squared_a2 = _evaluate(island, homes, nodes, links)
    for iteration in range(MAX_ITERATIONS):
        if squared_a2 < island.tolerance_a**2:
            _settle(island, homes, nodes, links)
            return True
        if not _choose_step(island, nodes, links):
            return False
        # A little overshoot saves work at first; none at all guarantees progress later.
        squared_a2 = _search_along(island, homes, nodes, links, 0.1 if iteration < 6 else 1e-6)
    return False


@compilable
def _evaluate(island: Row, homes: Table, nodes: Table, links: Table) -> float:
    """Sets every power and mismatch for the nodes' voltages, and returns the sum of the squared mismatches."""
    for node in nodes:
        node.power_w = node.slope_w_per_v = node.mismatch_a = 0.0
    root = nodes[island.root]
    island.grid_w, root.slope_w_per_v = grid_converter(island, root.v)
    root.power_w = island.grid_w
    for home in homes:
        node = nodes[home.node]
        node.slope_w_per_v += household(home, node.v, island.nominal_v)
        node.power_w += home.injection_w
    for link in links:
        current_a = link.siemens * (nodes[link.node].v - nodes[link.later].v)
        nodes[link.node].mismatch_a += current_a
        nodes[link.later].mismatch_a -= current_a
    squared_a2 = 0.0
    for node in nodes:
        node.mismatch_a -= node.power_w / node.v
        squared_a2 += node.mismatch_a**2
    return squared_a2


@compilable
def _choose_step(island: Row, nodes: Table, links: Table) -> bool:
    """Newton's step, or where the curves are too flat for one, a step that moves no bus by more than the limit."""
    limit_v, squared_v2, total_a = MAX_STEP_PU * island.nominal_v, 0.0, 0.0
    for node in nodes:
        node.pivot_siemens = node.lines_siemens + (node.power_w / node.v - node.slope_w_per_v) / node.v
    downhill = eliminate(nodes, links)
    for node in nodes:
        squared_v2, total_a = squared_v2 + node.step_v**2, total_a + node.mismatch_a
    if downhill and squared_v2 <= limit_v**2 * len(nodes):
        return True
    # A small shunt stands in for the curves, sized to move every bus by the limit.
    shunt_siemens = 1e-9 + abs(total_a) / (limit_v * len(nodes))
    for node in nodes:
        node.pivot_siemens = node.lines_siemens + shunt_siemens - node.slope_w_per_v / node.v
    downhill, longest_v = eliminate(nodes, links), limit_v
    for node in nodes:
        longest_v = max(longest_v, abs(node.step_v))
    for node in nodes:
        node.step_v *= limit_v / longest_v
    return downhill


@compilable
def eliminate(nodes: Table, links: Table) -> bool:
    """Solves Jacobian × step = −mismatch by an LDLᵀ factorisation, given the diagonal in `pivot_siemens`.

    Returns False unless the Jacobian is positive definite, which is what makes the step lead downhill.
    """
    for link in links:
        link.factor_siemens = -link.siemens
    for node in nodes:
        node.step_v = -node.mismatch_a
    for node in nodes:
        if not node.pivot_siemens > 0:
            return False
        for own in range(node.first_link, node.end_link):
            later, ratio = nodes[links[own].later], links[own].factor_siemens / node.pivot_siemens
            later.pivot_siemens -= ratio * links[own].factor_siemens
            later.step_v -= ratio * node.step_v
            target = later.first_link
            for other in range(own + 1, node.end_link):  # only in a mesh
                while links[target].later != links[other].later:
                    target += 1
                links[target].factor_siemens -= ratio * links[other].factor_siemens
    for number in range(len(nodes) - 1, -1, -1):
        node = nodes[number]
        for own in range(node.first_link, node.end_link):
            node.step_v -= links[own].factor_siemens * nodes[links[own].later].step_v
        node.step_v /= node.pivot_siemens
    return True


@compilable
def _search_along(island: Row, homes: Table, nodes: Table, links: Table, overshoot: float) -> float:
    """Takes the step, or the part of it at which the potential stops falling. Returns as `_evaluate` does."""
    descent_w = squared_a2 = 0.0
    for node in nodes:
        node.base_v = node.v
        descent_w -= node.step_v * node.mismatch_a
    short, long, length = 0.0, 1.0, 1.0
    for _ in range(50):
        for node in nodes:
            node.v = node.base_v + length * node.step_v
        squared_a2, ascent_w = _evaluate(island, homes, nodes, links), 0.0
        for node in nodes:
            ascent_w += node.step_v * node.mismatch_a
        if ascent_w > overshoot * descent_w and squared_a2 > island.tolerance_a**2:
            long = length
        elif length < 1 and ascent_w < -0.5 * descent_w:
            short = length
        else:
            break
        length = (short + long) / 2
    return squared_a2


@compilable
def _settle(island: Row, homes: Table, nodes: Table, links: Table) -> None:
    """With every curve flat and no current in any line, a whole range of voltages balances.

    Nothing drives a feeder further from nominal than it must go, so this moves to the nearest of them.
    """
    for node in nodes:
        if node.slope_w_per_v or abs(node.power_w / node.v) > island.tolerance_a:
            return
    idle_v, near_v, trial_v = nodes[island.root].v, island.nominal_v, island.nominal_v
    while True:
        for node in nodes:
            node.v = trial_v
        idle = _evaluate(island, homes, nodes, links) < island.tolerance_a**2
        if abs(idle_v - near_v) <= SETTLED_PU * island.nominal_v and trial_v == idle_v:
            return
        idle_v, near_v = (trial_v, near_v) if idle else (idle_v, trial_v)
        trial_v = (near_v + idle_v) / 2 if abs(idle_v - near_v) > SETTLED_PU * island.nominal_v else idle_v
