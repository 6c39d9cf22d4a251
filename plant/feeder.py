"""The network: a tree of resistive lines that grows from the busbar."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plant.arrays import Floats, Ints

BUSBAR = "busbar"


class TopologyError(ValueError):
    """The lines do not form one tree that reaches every household."""


@dataclass(frozen=True, eq=False)
class Feeder:
    """Bus 0 is the root, and every other bus comes after its parent."""

    voltage_v: float
    buses: tuple[str, ...]
    parent: Ints  # by bus; -1 at the root
    line_ohm: Floats  # by bus: both conductors of the line to its parent
    household_bus: Ints

    @classmethod
    def from_lines(
        cls, voltage_v: float, lines: Sequence[tuple[str, str, float]], household_buses: Sequence[str]
    ) -> "Feeder":
        """Build the tree from (one end, other end, ohms) in any order and direction."""
        touching = defaultdict(list)
        for number, (one, other, ohm) in enumerate(lines):
            touching[one].append((number, other, ohm))
            touching[other].append((number, one, ohm))
        buses, parent, line_ohm, index, used = [BUSBAR], [-1], [0.0], {BUSBAR: 0}, set()
        for bus in buses:  # the list grows as the search spreads
            for number, far, ohm in touching[bus]:
                if number in used:
                    continue
                if far in index:
                    raise TopologyError(f"the line between {bus!r} and {far!r} closes a loop")
                used.add(number)
                index[far] = len(buses)
                buses.append(far)
                parent.append(index[bus])
                line_ohm.append(ohm)
        if lost := [bus for bus in dict.fromkeys([*household_buses, *touching]) if bus not in index]:
            raise TopologyError(f"no line leads from {BUSBAR!r} to {', '.join(map(repr, lost[:10]))}")
        at = np.array([index[bus] for bus in household_buses], dtype=np.intp)
        return cls(voltage_v, tuple(buses), np.array(parent), np.array(line_ohm), at)

    @cached_property
    def line_siemens(self) -> Floats:
        """By line, that is by bus from 1 on."""
        return 1 / self.line_ohm[1:]

    def admittance_entries(self) -> tuple[Floats, tuple[Ints, Ints]]:
        """The admittance matrix Y as (values, (rows, columns)); repeated places add up."""
        near, far, g = self.parent[1:], np.arange(1, len(self.buses)), self.line_siemens
        rows, columns = np.concatenate([near, far, near, far]), np.concatenate([near, far, far, near])
        return np.concatenate([g, g, -g, -g]), (rows, columns)

    def line_loss_w(self, bus_v: Floats) -> float:
        drop_v = bus_v[1:] - bus_v[self.parent[1:]]
        return float(drop_v @ (drop_v * self.line_siemens))

    def split(self, cut: Iterable[int]) -> list["Section"]:
        """The parts that remain when the lines to the buses in `cut` are open; the busbar's comes first."""
        roots = [0, *sorted(cut)]
        root_of = np.arange(len(self.buses))
        for bus in range(len(self.buses)):
            if bus not in roots:
                root_of[bus] = root_of[self.parent[bus]]
        return [self._section(np.flatnonzero(root_of == root)) for root in roots]

    def _section(self, buses: Ints) -> "Section":
        renumbered = np.full(len(self.buses), -1)
        renumbered[buses] = np.arange(len(buses))
        households = np.flatnonzero(renumbered[self.household_bus] >= 0)
        feeder = Feeder(
            self.voltage_v,
            tuple(self.buses[bus] for bus in buses),
            np.r_[-1, renumbered[self.parent[buses[1:]]]],
            np.r_[0.0, self.line_ohm[buses[1:]]],
            renumbered[self.household_bus[households]],
        )
        return Section(feeder, buses, households)


@dataclass(frozen=True, eq=False)
class Section:
    """A connected part of a feeder, with the indices that its buses and households have in the whole."""

    feeder: Feeder
    buses: Ints
    households: Ints

    @property
    def has_busbar(self) -> bool:
        return bool(self.buses[0] == 0)
