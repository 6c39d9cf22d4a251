"""A transient as a SPICE netlist, in the dialect of ngspice."""

import re
from collections.abc import Iterator, Sequence

from plant.kernel.tables import BATTERY, CRITICAL, FLEXIBLE, PV, Row
from plant.transient.player import current_limit_v, model_step_s
from plant.transient.tables import WINDOW_S, Circuit
from plant.village import Village

_HEAD = """\
feederlab: the first half second after an event
* {title}
* `ngspice -b FILE` prints the lowest and highest voltage of each household N as low_N and high_N.
* The event is at time 0, and the initial conditions are the state just before it. Dead islands are left out.
* Node bN is a bus. Node pN carries the power of household N's battery, as one volt for each watt.
.func within(x, low, high) {{min(max(x, low), high)}}
.func port(w, efficiency, rating) {{within(min(w*efficiency, w/efficiency), -rating, rating)}}"""


def netlist(village: Village, circuits: Sequence[Circuit], title: str) -> str:
    """Elements and nodes are numbered. Users' names appear in comments alone."""
    lines = [_HEAD.format(title=_comment(title))]
    for circuit in circuits:
        lines += _network(village, circuit)
        for number in range(len(circuit.homes)):
            lines += _household(village, circuit, number)
    # ngspice cannot step further than a transmission line's delay.
    delays_s = [delay_s for circuit in circuits for delay_s in circuit.kits["delay_s"] if delay_s]
    step_s = min([*map(model_step_s, circuits), *delays_s])
    lines += [
        ".options method=gear reltol=1e-6",
        f".tran {step_s / 10:.3g} {WINDOW_S} 0 {step_s:.3g} uic",
        ".end",
    ]
    return "\n".join(lines) + "\n"


def _comment(text: str) -> str:
    """Even in a comment, a line break or a backslash would be syntax."""
    return re.sub(r"[^A-Za-z0-9 _.,:+-]", "?", text)[:200]


def _network(village: Village, circuit: Circuit) -> Iterator[str]:
    numbers, island = circuit.nodes["bus"], circuit.whole[0]
    for number, bus in sorted(zip(numbers.tolist(), circuit.buses, strict=True), key=lambda pair: pair[0]):
        yield f"* Bus b{number} is {_comment(village.feeder.buses[number])}"
        if bus.farad:
            yield f"Cb{number} b{number} 0 {bus.farad:.12g} ic={bus.v1:.12g}"
    for row, line in enumerate(circuit.lines):
        name, one, other = f"{island.number}_{row}", f"b{numbers[line.one]}", f"b{numbers[line.other]}"
        if line.henry:
            yield f"Rline{name} {one} m{name} {line.ohm:.12g}"
            yield f"Lline{name} m{name} {other} {line.henry:.12g} ic={line.current_a1:.12g}"
        else:
            yield f"Rline{name} {one} {other} {line.ohm:.12g}"
    if rating_w := island.grid_rating_w:
        share = _curve(island.grid_alone if island.no_battery else island.grid, "v(b0)")
        power_w = f"within({island.setpoint_w:.12g} + {rating_w:.12g}*{share}, 0, {rating_w:.12g})"
        yield f"Bgrid 0 b0 I={power_w}/max(v(b0), {current_limit_v(circuit):.12g})"


def _household(village: Village, circuit: Circuit, row: int) -> Iterator[str]:
    home, law, kit = circuit.homes[row], circuit.laws[row], circuit.kits[row]
    n, bus = home.column + 1, f"b{circuit.nodes['bus'][home.node]}"
    v = seen_v = f"v({bus})"
    yield f"* Household {n} is {_comment(village.households[home.column])}"
    if kit.delay_s:  # a matched lossless line, which starts empty and so carries the change since the event
        start_v = circuit.buses["v1"][home.node]
        yield f"Bsense{n} s{n} 0 V={v} - {start_v:.12g}"
        yield f"Tdelay{n} s{n} 0 d{n} 0 Z0=1k TD={kit.delay_s:.12g} REL=1e9 ABS=1e9"
        yield f"Rdelay{n} d{n} 0 1k"
        seen_v = f"(v(d{n}) + {start_v:.12g})"
    aim_w = f"{law.rating_w:.12g}*{_curve(law.battery, seen_v)}"
    if law.obeys:
        aim_w = f"max({aim_w}, {law.droop_offset_w:.12g} - {abs(law.droop_w_per_v):.12g}*{seen_v})"
    yield f"Baim{n} 0 p{n} I=within({aim_w}, {law.low_w[BATTERY]:.12g}, {law.high_w[BATTERY]:.12g})"
    yield f"Rlag{n} p{n} 0 1"
    if kit.lag_s:
        yield f"Clag{n} p{n} 0 {kit.lag_s:.12g} ic={kit.battery_w1:.12g}"
    devices = (
        (home.high_w[PV], home.pv),
        (home.low_w[FLEXIBLE], home.flexible),
        (home.low_w[CRITICAL], home.critical),
    )
    total_w = f"v(p{n})" + "".join(f" {watts:+.12g}*{_curve(curve, v)}" for watts, curve in devices if watts)
    power_w = f"port({total_w}, {home.port_efficiency:.12g}, {home.converter_w:.12g})"
    yield f"Bhome{n} 0 {bus} I={power_w}/max({v}, {current_limit_v(circuit):.12g})"
    yield f".meas tran low_{n} min {v}"
    yield f".meas tran high_{n} max {v}"


def _curve(curve: Row, v: str) -> str:
    """`pwl` goes straight on beyond its ends, so a point is added at each to keep it flat."""
    corners = curve.corners[: curve.length].tolist()
    corners = [(corners[0][0] - 1, corners[0][1]), *corners, (corners[-1][0] + 1, corners[-1][1])]
    return f"pwl({v}, {', '.join(f'{x:.12g},{y:.12g}' for x, y in corners)})"
