"""The network: a table of resistive lines between buses."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from plant.arrays import Cache, Floats, Ints, Shared

if TYPE_CHECKING:
    from scipy.sparse import csc_array

BUSBAR = "busbar"
DENSE_BUSES = 100  # up to here dense linear algebra beats sparse


class TopologyError(ValueError):
    """The lines do not reach every household."""


@dataclass(frozen=True, eq=False)
class Feeder(Shared):
    """A connected network whose bus 0 is the root.

    Lines are numbered from 1 in the order of their arrays, and line n is the one by which a search from the root
    first reaches bus n. The lines after those close loops.
    """

    voltage_v: float
    buses: tuple[str, ...]
    line_ends: Ints  # by line: its two buses, the one that was reached first in front
    line_ohm: Floats  # by line: both conductors together
    household_bus: Ints
    line_ids: tuple[str, ...]
    line_m: Floats | None = None  # by line; only transients need it, for the inductance
    _cache: Cache = field(default_factory=Cache, init=False, repr=False)

    def __post_init__(self) -> None:
        # Users' controllers are handed these.
        for array in (self.line_ends, self.line_ohm, self.household_bus):
            array.flags.writeable = False

    @classmethod
    def from_lines(
        cls,
        voltage_v: float,
        lines: Sequence[tuple[str, str, float]],
        household_buses: Sequence[str],
        ids: Sequence[str | None] = (),
        length_m: Sequence[float] = (),
    ) -> "Feeder":
        """Build the feeder from (one end, other end, ohms) in any order and direction.

        A line with no id is named after its ends, as in `h1-h2`.
        """
        buses, order = _search(BUSBAR, [line[:2] for line in lines])
        named = dict.fromkeys([*household_buses, *(end for line in lines for end in line[:2])])
        if lost := [bus for bus in named if bus not in buses]:
            raise TopologyError(f"no line leads from {BUSBAR!r} to {', '.join(map(repr, lost[:10]))}")
        names, taken = [*ids] or [None] * len(lines), set(ids)
        for row, (one, other, _) in enumerate(lines):
            spellings = (f"{one}-{other}" + f"-{number}" * (number > 1) for number in count(1))
            names[row] = names[row] or next(name for name in spellings if name not in taken)
            taken.add(names[row])
        ends = [sorted(buses[end] for end in lines[row][:2]) for row in order]
        return cls(
            voltage_v,
            tuple(buses),
            np.array(ends, dtype=np.intp).reshape(-1, 2),
            np.array([lines[row][2] for row in order], dtype=float),
            np.array([buses[bus] for bus in household_buses], dtype=np.intp),
            tuple(str(names[row]) for row in order),
            np.array(length_m, dtype=float)[order] if length_m else None,
        )

    @cached_property
    def branch(self) -> Ints:
        """By bus: the first of the buses that it reaches without passing the root. Branches share no line."""
        branch, tree = np.arange(len(self.buses)), len(self.buses) - 1
        for near, far in self.line_ends[:tree].tolist():
            branch[far] = branch[near] if near else far
        for ends in self.line_ends[tree:]:
            if ends.all():
                branch[branch == branch[ends].max()] = branch[ends].min()
        return branch

    def _admittance_terms(self) -> tuple[Floats, tuple[Ints, Ints]]:
        (near, far), g = self.line_ends.T, 1 / self.line_ohm
        return np.r_[g, g, -g, -g], (np.r_[near, far, near, far], np.r_[near, far, far, near])

    @cached_property
    def admittance_siemens(self) -> "csc_array":
        """The matrix Y of P = diag(v) Y v."""
        from scipy.sparse import csc_array

        return csc_array(self._admittance_terms(), shape=(len(self.buses),) * 2)

    @cached_property
    def incidence(self) -> "csc_array":
        """Sums a value by household into one by bus."""
        from scipy.sparse import csc_array

        homes = len(self.household_bus)
        return csc_array((np.ones(homes), (self.household_bus, np.arange(homes))), (len(self.buses), homes))

    @cached_property
    def _transfer_ohm(self) -> Floats:
        """By bus and household. It needs no SciPy, which `feederlab check` would have to wait for."""
        admittance, impedance = np.zeros((2, len(self.buses), len(self.buses)))
        siemens, places = self._admittance_terms()
        np.add.at(admittance, places, siemens)
        impedance[1:, 1:] = np.linalg.inv(admittance[1:, 1:])
        return impedance[:, self.household_bus]

    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        if not self._cache:
            self._cache["factors"] = splu(self.admittance_siemens[1:, 1:])
        return self._cache["factors"]

    def rise_v(self, current_a: Floats) -> Floats:
        """Each bus's voltage above the root's when households inject `current_a` (one column per case)."""
        if len(self.buses) <= DENSE_BUSES:
            return self._transfer_ohm @ current_a
        rise_v = self.incidence @ current_a
        rise_v[0], rise_v[1:] = 0.0, self._factors().solve(rise_v[1:])
        return rise_v

    def flow_v(self, injection_w: Floats) -> Floats:
        """Bus voltages for fixed injections, with the root at nominal voltage taking up the balance."""
        bus_v = self.voltage_v + self.rise_v(injection_w / self.voltage_v)
        # Each round shrinks the error by the relative drop in voltage, so a wide band needs more of them.
        for round_ in range(20):
            last_v, household_v = bus_v, np.maximum(bus_v[self.household_bus], self.voltage_v / 2)
            bus_v = self.voltage_v + self.rise_v(injection_w / household_v)
            if round_ >= 2 and np.abs(bus_v - last_v).max() < 1e-4 * self.voltage_v:
                break
        return bus_v

    def line_loss_w(self, bus_v: Floats) -> float:
        near_v, far_v = bus_v[self.line_ends.T]
        return float((near_v - far_v) ** 2 @ (1 / self.line_ohm))

    def split(self, cut: Iterable[int]) -> list["Section"]:
        """The islands that remain when the lines with these numbers are open. The root's comes first."""
        closed = np.setdiff1d(np.arange(len(self.line_ohm)), np.array(list(cut), dtype=np.intp) - 1)
        if len(closed) == len(self.line_ohm):
            return [Section(self, np.arange(len(self.buses)), np.arange(len(self.household_bus)))]
        sections, renumbered = [], np.full(len(self.buses), -1)
        while (renumbered < 0).any():
            found, order = _search(int(np.argmax(renumbered < 0)), self.line_ends[closed].tolist())
            buses, lines = np.array(list(found)), closed[order]
            renumbered[buses] = np.arange(len(buses))
            households = np.flatnonzero(np.isin(self.household_bus, buses))
            feeder = Feeder(
                self.voltage_v,
                tuple(self.buses[bus] for bus in buses),
                np.sort(renumbered[self.line_ends[lines]]),
                self.line_ohm[lines],
                renumbered[self.household_bus[households]],
                tuple(self.line_ids[line] for line in lines),
                None if self.line_m is None else self.line_m[lines],
            )
            sections.append(Section(feeder, buses, households))
        return sections


@dataclass(frozen=True, eq=False)
class Section(Shared):
    """A connected part of a feeder, with the indices that its buses and households have in the whole."""

    feeder: Feeder
    buses: Ints
    households: Ints

    @property
    def has_busbar(self) -> bool:
        return bool(self.buses[0] == 0)


def _search(root: Any, ends: Sequence[Sequence[Any]]) -> tuple[dict[Any, int], list[int]]:
    """Breadth first: the buses that `root` reaches, numbered, and their lines. Those that close a loop come last."""
    touching = defaultdict(list)
    for row, (one, other) in enumerate(ends):
        touching[one].append((row, other))
        touching[other].append((row, one))
    queue, numbers, first = [root], {root: 0}, []
    for bus in queue:  # the list grows as the search spreads
        for row, far in touching[bus]:
            if far not in numbers:
                numbers[far] = len(queue)
                queue.append(far)
                first.append(row)
    return numbers, first + sorted({row for bus in queue for row, _ in touching[bus]} - set(first))
