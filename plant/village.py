"""The equipment of a village and its ratings."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from plant.arrays import Cache, Floats, Shared
from plant.curves import Thresholds
from plant.feeder import Feeder, Section


@dataclass(frozen=True, eq=False)
class Village(Shared):
    """Every array has one element per household, in the order of `households`."""

    households: tuple[str, ...]
    feeder: Feeder
    pv_rated_w: Floats
    battery_wh: Floats
    battery_rating_w: Floats
    battery_efficiency: float  # each way
    soc_min: float
    soc_max: float
    converter_w: Floats  # the rating of the port between a household and its line
    port_efficiency: float
    port_standby_w: float
    grid_w: float  # the converter between the utility and the busbar; zero in an off-grid village
    grid_efficiency: float
    grid_standby_w: float
    v_min_pu: float
    v_max_pu: float
    thresholds: Thresholds = field(default_factory=Thresholds)
    shared: tuple[str, ...] = ()  # those of `households` that are only a battery or an array at the busbar
    _parts: Cache = field(default_factory=Cache, init=False, repr=False)

    def __post_init__(self) -> None:
        # Users' controllers are handed this very object.
        ratings = (self.pv_rated_w, self.battery_wh, self.battery_rating_w, self.converter_w)
        for array in (*ratings, self.empty_wh, self.full_wh):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.households)

    @property
    def household_count(self) -> int:
        """Without the shared equipment, where nobody lives."""
        return len(self) - len(self.shared)

    @property
    def battery_w(self) -> Floats:
        """Another name for `battery_rating_w`, which users' controllers may read."""
        return self.battery_rating_w

    @cached_property
    def empty_wh(self) -> Floats:
        return self.soc_min * self.battery_wh

    @cached_property
    def full_wh(self) -> Floats:
        return self.soc_max * self.battery_wh

    def soc(self, stored_wh: Floats) -> Floats:
        """State of charge; zero for a household with no battery."""
        return stored_wh / self._divisor_wh

    @cached_property
    def _divisor_wh(self) -> Floats:
        return np.where(self.battery_wh > 0, self.battery_wh, np.inf)

    def discharge_room_w(self, stored_wh: Floats, hours: float) -> Floats:
        """The power that would just empty each battery in `hours`."""
        return np.maximum(stored_wh - self.empty_wh, 0.0) * (self.battery_efficiency / hours)

    def charge_room_w(self, stored_wh: Floats, hours: float) -> Floats:
        """The power that would just fill each battery in `hours`."""
        return np.maximum(self.full_wh - stored_wh, 0.0) / (self.battery_efficiency * hours)

    def drain_w(self, battery_w: Floats) -> Floats:
        """The rate at which stored energy falls while the terminals deliver `battery_w`."""
        return np.maximum(battery_w / self.battery_efficiency, battery_w * self.battery_efficiency)

    def injection_w(self, surplus_w: Floats) -> Floats:
        """What reaches the line when a household has `surplus_w` to spare (or lacks it, if negative)."""
        return np.minimum(surplus_w * self.port_efficiency, surplus_w / self.port_efficiency)

    def within_converters(self, surplus_w: Floats) -> bool:
        """Whether every household's converter can pass its surplus, or bring in what it lacks."""
        return bool(
            ((-self.converter_w * self.port_efficiency <= surplus_w) & (surplus_w <= self.converter_w)).all()
        )

    def parts(self, cut_lines: frozenset[int]) -> list[tuple[Section, "Village"]]:
        """The villages that remain when some lines are open. The one with the busbar comes first."""
        if cut_lines not in self._parts:
            sections = self.feeder.split(cut_lines)
            self._parts[cut_lines] = [(s, self._part(s) if cut_lines else self) for s in sections]
        return self._parts[cut_lines]

    def _part(self, section: Section) -> "Village":
        homes = section.households
        return replace(
            self,
            households=tuple(self.households[i] for i in homes),
            feeder=section.feeder,
            pv_rated_w=self.pv_rated_w[homes],
            battery_wh=self.battery_wh[homes],
            battery_rating_w=self.battery_rating_w[homes],
            converter_w=self.converter_w[homes],
            grid_w=self.grid_w if section.has_busbar else 0.0,
        )
