"""One island through a transient: the kernel's entry point, which chooses the steps and takes the figures."""

import math
from collections.abc import Callable

import numpy as np

from plant.kernel.compiler import compilable
from plant.kernel.tables import Row, Table
from plant.transient.stepping import discretise, look_back, parabola, solve_step
from plant.transient.tables import WINDOW_S

SETTLED_V = 1e-3  # the most that a settled island strays from the steady state, in the last tenth of its time
SETTLING_PU = 1e-3  # the settling time ends when every household stays this close to it
IDLE_W = 1e-3
# An island that has not settled is played on, for twice as long each time, as long as it is closing in.
MAX_RINGING_S = 4.0
MAX_CREEPING_S = 4096.0  # a surplus of milliwatts takes minutes to charge the capacitors

FIRST_STEP_S = 1e-10
EARLY_STEP = 0.001  # of the time since the event. Lines ring at first, far faster than any battery
ERROR_V = 1e-5  # between a step and its prediction; while it is less, steps may grow beyond the model's own
ERROR_SHARE = 2e-3  # the same as a share of the swing, so that a small swing neither dies nor grows by error


def make_entry(digest: str) -> Callable[..., None]:
    def play(
        islands: Table,
        homes: Table,
        laws: Table,
        kits: Table,
        nodes: Table,
        buses: Table,
        links: Table,
        lines: Table,
        plays: Table,
        waveform: Table,
    ) -> None:
        """Fills in the figures of `kits` and `plays`, and widens `waveform` by this island's households."""
        _ = digest  # see `compiled`
        island, run = islands[0], plays[0]
        first_s, sample_s = FIRST_STEP_S * run.fineness, WINDOW_S / len(waveform)
        ring = _ring_length(kits, run) - 1
        times_s, past_v = np.empty(ring + 1), np.empty((ring + 1, len(homes)))
        for stored in range(3):  # it was at rest before the event
            times_s[stored] = (stored - 2) * first_s
            for number, home in enumerate(homes):
                past_v[stored, number], kits[number].cursor = buses[home.node].v1, 2
        new, now_s, last_step_s, step_s, end_s = 3, 0.0, first_s, first_s, WINDOW_S
        off_v = recent_v = halfway_v = final_v = 0.0
        creeping = True
        while True:
            least_s = run.fineness * min(run.step_s, FIRST_STEP_S + EARLY_STEP * now_s)
            most_s = run.fineness * (0.99 * sample_s if now_s < WINDOW_S else now_s / 100)
            step_s = min(max(step_s, least_s), most_s)
            times_s[new & ring] = now_s + step_s
            # Currents may jump at the event, so the first two steps use backward Euler, which has no memory.
            rate = discretise(kits, nodes, buses, links, lines, step_s, step_s / last_step_s * (new > 4))
            look_back(laws, kits, times_s, past_v, new, island.nominal_v)
            weights = parabola(now_s + step_s, times_s[(new - 3) & ring], times_s[(new - 2) & ring], now_s)
            for number, bus in enumerate(buses):
                bus.predicted_v = weights[0] * bus.v3 + weights[1] * bus.v2 + weights[2] * bus.v1
                nodes[number].v = bus.predicted_v
            solve_step(island, homes, laws, kits, nodes, buses, links, lines, rate, run.limit_v)

            error_v = 1e-15
            for home in homes:
                error_v = max(error_v, abs(nodes[home.node].v - buses[home.node].predicted_v))
            allowed_v = min(ERROR_V, ERROR_SHARE * max(recent_v, SETTLED_V / 10))
            growth = run.fineness * (allowed_v / error_v) ** (1 / 3)
            if growth < 0.7 and step_s > least_s:
                step_s *= max(growth, 0.2)
                continue

            now_s, last_off_v = now_s + step_s, off_v
            off_v = _measure(island, run, homes, kits, nodes, buses, now_s, step_s, end_s)
            for number, home in enumerate(homes):
                v = past_v[new & ring, number] = nodes[home.node].v
                if now_s < WINDOW_S:
                    sample = waveform[int(now_s / sample_s)]
                    sample.lowest_v, sample.highest_v = min(sample.lowest_v, v), max(sample.highest_v, v)
            _keep(kits, nodes, buses, lines)
            recent_v = max(off_v, 0.98 * recent_v)
            new, last_step_s, step_s = new + 1, step_s, step_s * min(growth, 1.5)

            if 0.4 * end_s < now_s < 0.5 * end_s:
                halfway_v = max(halfway_v, off_v)
            elif now_s > 0.9 * end_s:
                final_v = max(final_v, off_v)
            creeping &= now_s < 0.5 * end_s or off_v < last_off_v + 1e-7
            if now_s >= end_s:
                run.settled = run.stable > 0 and final_v < SETTLED_V
                dying = final_v < 0.9 * halfway_v and end_s < MAX_RINGING_S
                if run.settled or not run.stable or not (dying or (creeping and end_s < MAX_CREEPING_S)):
                    return
                end_s, halfway_v, final_v, creeping = 2 * end_s, final_v, 0.0, True
                for kit in kits:
                    kit.swing_v = 0.0

    return play


@compilable
def _ring_length(kits: Table, run: Row) -> int:
    """A power of two, above the most steps that can lie within the longest delay."""
    delay_s = 0.0
    for kit in kits:
        delay_s = max(delay_s, kit.delay_s)
    early = math.log1p(EARLY_STEP * delay_s / FIRST_STEP_S) / EARLY_STEP
    return 1 << int(math.log2(8 + 1.1 * (early + delay_s / run.step_s) / run.fineness) + 1)


@compilable
def _measure(
    island: Row,
    run: Row,
    homes: Table,
    kits: Table,
    nodes: Table,
    buses: Table,
    now_s: float,
    step_s: float,
    end_s: float,
) -> float:
    """Adds a step to each household's figures. Returns how far the farthest is from the steady state."""
    at_rest, farthest_v = run.idle > 0, 0.0
    for node in nodes:
        at_rest &= abs(node.power_w) < IDLE_W
    for number, kit in enumerate(kits):
        v, bus = nodes[homes[number].node].v, buses[homes[number].node]
        off_v = 0.0 if at_rest and abs(v - bus.v1) < IDLE_W * step_s else abs(v - bus.steady_v)
        farthest_v = max(farthest_v, off_v)
        if off_v > SETTLING_PU * island.nominal_v:
            kit.settle_s = now_s
        if now_s > 0.9 * end_s:
            kit.swing_v = max(kit.swing_v, off_v)
        if now_s - step_s < WINDOW_S:
            _measure_window(kit, bus.v1, v, step_s, min(step_s, WINDOW_S - now_s + step_s))
    return farthest_v


@compilable
def _measure_window(kit: Row, last_v: float, v: float, step_s: float, within_s: float) -> None:
    """The voltage is taken as straight during the step, of which `within_s` lies in the window."""
    end_v = last_v + (v - last_v) * within_s / step_s
    low_v, high_v = min(last_v, end_v), max(last_v, end_v)
    kit.lowest_v, kit.highest_v = min(kit.lowest_v, low_v), max(kit.highest_v, high_v)
    if low_v < kit.dimming_v:
        kit.dark_s += within_s * min((kit.dimming_v - low_v) / (high_v - low_v), 1.0)


@compilable
def _keep(kits: Table, nodes: Table, buses: Table, lines: Table) -> None:
    for number, bus in enumerate(buses):
        bus.v1, bus.v2, bus.v3 = nodes[number].v, bus.v1, bus.v2
    for line in lines:
        current_a = line.kept_a + line.siemens * (nodes[line.one].v - nodes[line.other].v)
        line.current_a1, line.current_a2 = current_a, line.current_a1
    for kit in kits:
        kit.battery_w1, kit.battery_w2 = kit.battery_w, kit.battery_w1
