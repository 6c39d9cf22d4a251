"""One step of the averaged model, by the second-order backward differentiation formula (BDF2).

That formula takes a quantity's derivative as `rate × (new value − kept value)`, which turns each capacitor and each
line into a conductance beside a current source. It is implicit and L-stable, so a short line needs no short step.
"""

from plant.arrays import Floats
from plant.kernel.compiler import compilable
from plant.kernel.devices import grid_converter, household
from plant.kernel.powerflow import eliminate
from plant.kernel.tables import Row, Table

MAX_ITERATIONS = 30
TOLERANCE_V = 1e-9


@compilable
def discretise(
    kits: Table, nodes: Table, buses: Table, links: Table, lines: Table, step_s: float, ratio: float
) -> float:
    """Returns the rate. `ratio` is this step over the last, and 0 gives a step of backward Euler."""
    rate, carried = (1 + 2 * ratio) / ((1 + ratio) * step_s), ratio**2 / (1 + 2 * ratio)
    for number, bus in enumerate(buses):
        bus.kept_v = bus.v1 + carried * (bus.v1 - bus.v2)
        nodes[number].lines_siemens = 0.0
    for link in links:
        link.siemens = 0.0
    for line in lines:
        line.siemens = 1 / (line.ohm + rate * line.henry)
        kept_a = line.current_a1 + carried * (line.current_a1 - line.current_a2)
        line.kept_a = kept_a * rate * line.henry * line.siemens
        links[line.link].siemens += line.siemens
        nodes[line.one].lines_siemens += line.siemens
        nodes[line.other].lines_siemens += line.siemens
    for kit in kits:
        kit.new_share = 1 / (1 + rate * kit.lag_s)
        kit.kept_w = (1 - kit.new_share) * (kit.battery_w1 + carried * (kit.battery_w1 - kit.battery_w2))
    return rate


@compilable
def parabola(at: float, first: float, second: float, third: float) -> tuple[float, float, float]:
    """The weights of the values at three times, for the parabola through them."""
    of_first = (at - second) * (at - third) / ((first - second) * (first - third))
    of_third = (at - first) * (at - second) / ((third - first) * (third - second))
    return of_first, 1 - of_first - of_third, of_third


@compilable
def look_back(laws: Table, kits: Table, times_s: Floats, past_v: Floats, new: int, nominal_v: float) -> None:
    """Sets the voltage that each battery sees in step `new`. With a delay shorter than the step, it is partly unknown.

    `times_s` and `past_v` are rings, whose length is a power of two.
    """
    ring, delay_s = len(times_s) - 1, -1.0
    last, of_first, of_second, of_last = 0, 0.0, 0.0, 0.0
    for number, kit in enumerate(kits):
        if kit.delay_s != delay_s:  # neighbours mostly have the same kit
            delay_s, last = kit.delay_s, kit.cursor
            then_s = max(times_s[new & ring] - delay_s, 0.0)
            while times_s[last & ring] < then_s:
                last += 1
            while times_s[(last - 1) & ring] >= then_s:  # after a step that was taken back
                last -= 1
            of_first, of_second, of_last = parabola(
                then_s, times_s[(last - 2) & ring], times_s[(last - 1) & ring], times_s[last & ring]
            )
        kit.cursor = last
        kit.seen_v = (
            of_first * past_v[(last - 2) & ring, number] + of_second * past_v[(last - 1) & ring, number]
        )
        kit.seen_share = of_last if last == new else 0.0
        if last < new:
            kit.seen_v += of_last * past_v[last & ring, number]
        if not kit.seen_share:
            household(laws[number], kit.seen_v, nominal_v)
            kit.law_w, kit.law_w_per_v = laws[number].injection_w, 0.0


@compilable
def solve_step(
    island: Row,
    homes: Table,
    laws: Table,
    kits: Table,
    nodes: Table,
    buses: Table,
    links: Table,
    lines: Table,
    rate: float,
    limit_v: float,
) -> None:
    """Newton's method from the nodes' present voltages. A step that overshoots a curve's corner is halved."""
    descent_w, length = 0.0, 0.0
    for _ in range(MAX_ITERATIONS):
        _powers(island, homes, laws, kits, nodes)
        if _balanced(island, nodes, buses, lines, rate, limit_v):
            return
        ascent_w = 0.0
        for node in nodes:
            ascent_w += node.step_v * node.mismatch_a
        if length and ascent_w > 0.5 * descent_w:
            length /= 2
        else:
            if not eliminate(nodes, links):
                # Constant-power loads outweigh the capacitors, so leave them out.
                for number, node in enumerate(nodes):
                    droop_siemens = -node.slope_w_per_v / max(node.v, limit_v)
                    node.pivot_siemens = node.lines_siemens + rate * buses[number].farad + droop_siemens
                eliminate(nodes, links)
            descent_w, length = 0.0, 1.0
            for node in nodes:
                node.base_v = node.v
                descent_w -= node.step_v * node.mismatch_a
        for node in nodes:
            node.v = node.base_v + length * node.step_v


@compilable
def _powers(island: Row, homes: Table, laws: Table, kits: Table, nodes: Table) -> None:
    """Sets each node's power, and its derivative by the node's voltage."""
    for node in nodes:
        node.power_w = node.slope_w_per_v = 0.0
    root = nodes[island.root]
    root.power_w, root.slope_w_per_v = grid_converter(island, root.v)
    for number, kit in enumerate(kits):
        home, law = homes[number], laws[number]
        node = nodes[home.node]
        if kit.seen_share:
            slope = household(law, kit.seen_v + kit.seen_share * node.v, island.nominal_v)
            kit.law_w, kit.law_w_per_v = law.injection_w, slope * kit.seen_share
        kit.battery_w = kit.kept_w + kit.new_share * kit.law_w
        home.droop_w_per_v = kit.new_share * kit.law_w_per_v
        home.droop_offset_w = kit.battery_w - home.droop_w_per_v * node.v
        node.slope_w_per_v += household(home, node.v, island.nominal_v)
        node.power_w += home.injection_w


@compilable
def _balanced(island: Row, nodes: Table, buses: Table, lines: Table, rate: float, limit_v: float) -> bool:
    """Sets each node's mismatch in current and the Jacobian's diagonal. Returns whether every mismatch is nil."""
    for number, node in enumerate(nodes):
        bus, per_v = buses[number], 1 / max(node.v, limit_v)
        current_a = node.power_w * per_v
        node.mismatch_a = rate * bus.farad * (node.v - bus.kept_v) - current_a
        devices_siemens = ((current_a if node.v > limit_v else 0.0) - node.slope_w_per_v) * per_v
        node.pivot_siemens = node.lines_siemens + rate * bus.farad + devices_siemens
    for line in lines:
        current_a = line.kept_a + line.siemens * (nodes[line.one].v - nodes[line.other].v)
        nodes[line.one].mismatch_a += current_a
        nodes[line.other].mismatch_a -= current_a
    balanced = True
    for number, node in enumerate(nodes):
        balanced &= abs(node.mismatch_a) < island.tolerance_a + TOLERANCE_V * rate * buses[number].farad
    return balanced
