"""The usual cures for each cause of lost load, and what they change in a scenario."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from feederlab.keys import LOADS, Summary, lookup
from feederlab.results.headlines import missed_targets
from feederlab.results.story import LEAST_SHARE, NAMED, listed
from feederlab.scenario.equipment import FeederLayout
from feederlab.scenario.load import Scenario
from feederlab.setup.prepare import Setup
from plant.arrays import Floats

RIDE_THROUGHS_H = (4, 8, 12, 16, 24, 48)
SHORTER = (0.75, 0.5, 0.25)  # of the ride-through
NEEDY = 1.2  # of the mean loss: where everybody loses, such a household may be given more by itself
CAPACITANCE = "kit.dynamics.capacitance_uf"


class Size(NamedTuple):
    """Something of which there can be more."""

    noun: str
    key: str  # in the scenario
    unit: str = "W"
    own_key: str = ""  # of a household
    attribute: str = ""  # of the village
    priced: bool = False
    starter: float = 0.0  # where there is none, twice as much means this much for each household


SIZES = {
    "storage": Size("battery capacity", "battery.capacity_wh", "Wh", "battery_wh", "battery_wh", True, 20),
    "power": Size("battery power", "battery.power_w", "W", "battery_w", "battery_rating_w", False, 20),
    "panels": Size("panels", "pv.rated_w", "W", "pv_w", "pv_rated_w", True, 10),
    "converters": Size("household converters", "converter.rating_w", "W", "converter_w", "converter_w"),
    "grid": Size("grid converter", "grid.rating_w_per_household"),
    "lines": Size("lines", "feeder.ohm_per_km"),
}
# By the limit that held. A controller does not say why it refuses load, so whatever might make it is tried.
_SIZES_FOR = {
    "refused": ("storage", "panels", "converters", "grid", "lines"),
    "rationed": ("storage", "power", "panels"),
    "battery_empty": ("storage", "panels"),
    "battery_power": ("power",),
    "battery_failed": ("storage", "power"),
    "household_converter": ("converters",),
    "grid_converter": ("grid",),
    "thin_line": ("lines",),
    "cut_line": ("storage", "power", "panels"),
}
_SIZES_FOR_FIRMNESS = {"import": ("storage", "power"), "voltage": ("lines",)}
_UNPRICED_SETTINGS = {"controller.name": "another controller", CAPACITANCE: "capacitors"}


class Change(NamedTuple):
    """One of SIZES and a factor on it, or else a scenario key and its new value."""

    what: str
    value: Any
    where: tuple[str, ...] = ()  # households; none means the whole village


Design = tuple[Change, ...]


def with_changes(design: Design, *changes: Change) -> Design:
    """Each replaces the design's change to the same thing in the same place. A factor of 1 takes that away."""
    by_place = {(change.what, change.where): change for change in (*design, *changes)}
    ordered = (by_place[place] for place in sorted(by_place))
    return tuple(change for change in ordered if change.what not in SIZES or change.value != 1)


def _losses(summary: Summary) -> list[dict[str, Any]]:
    """Those that bear on the missed targets. Flexible load has none on the lights."""
    loads = LOADS[:1] if missed_targets(summary["service"]) == ["lit"] else LOADS
    return [loss for load in loads if (loss := summary["shortfalls"][load])]


def _limits(loss: dict[str, Any]) -> list[str]:
    return [limit for limit, wh in loss["limits"].items() if wh >= LEAST_SHARE * loss["wh"]]


def settings_for(scenario: Scenario, summary: Summary, may_swap: bool) -> Iterator[Change]:
    """For a scenario whose run missed a target. `may_swap` allows another controller. No target is ever lowered."""
    control, missed = scenario.controller, missed_targets(summary["service"])
    limits = {limit for loss in _losses(summary) for limit in _limits(loss)}
    # Too little was kept for the lights, or so much that other load went without.
    emptied = "lit" in missed and not limits.isdisjoint(("battery_empty", "battery_failed", "cut_line"))
    hoarded = missed != ["lit"] and not limits.isdisjoint(("refused", "rationed"))
    values: dict[str, Iterable[Any]] = {}
    if control.name == "backup":
        values["keep_soc"] = [1.0] * (emptied or hoarded)
        cuts = (0.3, 0.5, 0.7, 0.85, 1.0)
        values["cut_soc"] = [soc for soc in cuts if (emptied if soc > control.cut_soc else hoarded)]
    elif control.name != "local":
        values["ride_through_h"] = [
            *(hours for hours in RIDE_THROUGHS_H if emptied and hours > control.ride_through_h),
            *(share * control.ride_through_h for share in SHORTER if hoarded),
        ]
    if control.name in ("drjcc", "mpc", "oracle"):
        values["objective"] = ["bill", "paper"]
    if "firm" in missed and control.name == "drjcc":
        values |= {"margin": ["net_load"], "ambiguity": ["moments", "calibrated"]}
    elif "firm" in missed and may_swap:
        values["name"] = ["drjcc"]
    for key, options in values.items():
        yield from (Change(f"controller.{key}", value) for value in options if value != getattr(control, key))
    if capacitance_uf := lookup(summary, "transients.cure.capacitance_uf"):
        yield Change(CAPACITANCE, capacitance_uf)


def sizes_for(setup: Setup, summary: Summary) -> list[tuple[str, tuple[str, ...]]]:
    """What to enlarge after a run that missed a target, and where: in the whole village, or only where needed."""
    village, service, found = setup.village, summary["service"], []
    for loss in _losses(summary):
        lost_wh = loss["households"]
        least_wh = 0 if len(lost_wh) < village.household_count else NEEDY * loss["wh"] / len(lost_wh)
        needy = tuple(name for name in village.households if lost_wh.get(name, 0) > least_wh)
        for what in (what for limit in _limits(loss) for what in _SIZES_FOR[limit]):
            found += [(what, ()), (what, () if what == "grid" else needy)]
    if "firm" in missed_targets(service):
        why = (name for name in _SIZES_FOR_FIRMNESS if service["not_firm"][name])
        found += [(what, ()) for name in why for what in _SIZES_FOR_FIRMNESS[name]]
    return list(dict.fromkeys(found))


@dataclass
class Refit:
    """A design as changes to a scenario's keys, and in words."""

    setup: Setup
    design: Design
    changes: dict[str, Any] = field(default_factory=dict)
    words: list[str] = field(default_factory=list)
    unpriced: dict[str, float] = field(default_factory=dict)  # what no price covers, and how much of it

    def __post_init__(self) -> None:
        self._scenario, self._village = self.setup.scenario, self.setup.village
        homes = self._scenario.feeder.households
        self._homes = homes if isinstance(homes, tuple) else ()
        for change in (change for change in self.design if change.what not in SIZES):
            self._set(change)
        for what, size in SIZES.items():
            # Those of the whole village come first.
            if changes := [change for change in self.design if change.what == what]:
                {"grid": self._enlarge_grid, "lines": self._thicken}.get(what, self._enlarge)(size, changes)
                if not size.priced:
                    self.unpriced[size.noun] = sum(
                        (change.value - 1) * (len(change.where) / len(self._village) or 1)
                        for change in changes
                    )

    def _set(self, change: Change) -> None:
        self.changes[change.what] = change.value
        self.words.append(f"{change.what}={change.value:{'' if isinstance(change.value, str) else 'g'}}")
        if change.what in _UNPRICED_SETTINGS:
            self.unpriced[_UNPRICED_SETTINGS[change.what]] = 1.0
        if change.what == CAPACITANCE:  # a household's own value would take the place of the village's
            for number, home in enumerate(self._homes):
                if own_uf := lookup(home.model_dump(), CAPACITANCE):
                    self.changes[f"feeder.households.{number}.{CAPACITANCE}"] = max(own_uf, change.value)

    def _enlarge(self, size: Size, changes: list[Change]) -> None:
        before = getattr(self._village, size.attribute)
        after, own = before.copy(), np.zeros(len(before), dtype=bool)
        own[: len(self._homes)] = [getattr(home, size.own_key) is not None for home in self._homes]
        for _, factor, where in changes:
            there = np.isin(self._village.households, where or self._village.households)
            old = after[there]
            added = 0.0 if old.any() else size.starter * (factor - 1)
            after[there] = old * factor + added
            if where:
                own |= there
            else:
                section, _, key = size.key.partition(".")
                general = np.array(getattr(getattr(self._scenario, section), key))  # it may be a range
                self.changes[size.key] = _rounded(general * factor + added)
            amounts = f"from {_amount(old.sum())} to {_amount(after[there].sum())} {size.unit}"
            self.words.append(f"{size.noun}{_place('at', where)} {amounts}{' in all' * (len(old) > 1)}")
        for number in np.flatnonzero(own & (after != before)):
            self.changes[f"feeder.households.{number}.{size.own_key}"] = _rounded(after[number])

    def _enlarge_grid(self, size: Size, changes: list[Change]) -> None:
        ((_, factor, _),), grid_w = changes, self._village.grid_w
        self.changes[size.key] = _rounded(self._scenario.grid.rating_w_per_household * factor)
        self.words.append(f"{size.noun} from {_amount(grid_w)} to {_amount(grid_w * factor)} W")

    def _thicken(self, size: Size, changes: list[Change]) -> None:
        layout, feeder = self._scenario.feeder, self._village.feeder
        factors = np.ones(len(feeder.line_ids))
        for _, factor, where in changes:
            factors[self._lines_to(where) if where else slice(None)] *= factor
            self.words.append(f"lines{_place('to', where)} with {factor:g} times the cross-section")
        assert feeder.line_m is not None and not isinstance(layout.lines, str)
        if np.ptp(factors) == 0 and not any(line.ohm_per_km for line in layout.lines):
            self.changes[size.key] = _rounded(layout.ohm_per_km / factors[0])
            return
        # Only lines that are listed can differ from each other.
        columns = (feeder.line_ids, feeder.line_ends, feeder.line_m, feeder.line_ohm / factors)
        self.changes["feeder.lines"] = [
            {"id": name, "from": feeder.buses[one], "to": feeder.buses[other], "length_m": float(length_m)}
            | {"ohm_per_km": _rounded(ohm / length_m * 1000)}
            for name, (one, other), length_m, ohm in zip(*columns, strict=True)
        ]
        self.changes |= {
            f"feeder.{key}": FeederLayout.model_fields[key].default for key in ("layout", "line_m")
        }

    def _lines_to(self, households: tuple[str, ...]) -> list[int]:
        """The indices of the lines on the shortest ways from the busbar."""
        feeder, lines = self._village.feeder, set()
        for bus in feeder.household_bus[np.isin(self._village.households, households)].tolist():
            while bus:
                lines.add(bus - 1)
                bus = int(feeder.line_ends[bus - 1, 0])
        return sorted(lines)


def _rounded(values: Floats | float) -> Any:
    """A number, or a list of them, with no more digits than a person would write."""
    return [_rounded(value) for value in np.asarray(values)] if np.ndim(values) else float(f"{values:.5g}")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _place(preposition: str, households: tuple[str, ...]) -> str:
    if len(households) > NAMED:
        households = (*households[: NAMED - 1], f"{len(households) - NAMED + 1:,} more")
    return f" {preposition} {listed(households)}" * bool(households)
