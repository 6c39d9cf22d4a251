"""From a scenario's kits to the plant's, with their curves held against each other and against the band."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from feederlab.errors import InputError, Problem
from feederlab.scenario.equipment import FeederLayout, Household
from feederlab.scenario.kit import KitSettings
from feederlab.scenario.load import Scenario
from feederlab.scenario.yamlfile import merged
from plant.kit import Dynamics, Kit

_ROUNDING_V = 1e-6


def build_kits(scenario: Scenario, details: Sequence[Household]) -> tuple[tuple[Kit, ...], list[str]]:
    """Each household's kit, and notes on them. Raises `InputError`."""

    @cache
    def kit_with(own: KitSettings | None) -> Kit:
        values = merged(*(kit.model_dump(exclude_none=True) if kit else {} for kit in (scenario.kit, own)))
        given = {
            key: values[key] for key in ("capacity", "efficiency", "standby_w", "soc_error") if key in values
        }
        if isinstance(given.get("efficiency"), float):
            given["efficiency"] = ((0.0, given["efficiency"]),)
        if "dynamics" in values:
            given["dynamics"] = Dynamics(**values["dynamics"])
        return Kit(**given, **values.get("curves", {}))

    kits = tuple(kit_with(household.kit) for household in details)
    problems: dict[str, Problem] = {}
    notes: dict[str, str] = {}
    for kit in dict.fromkeys(kits):
        number = kits.index(kit)
        own = details[number].kit
        place = f"feeder.households.{number}.kit.curves" if own and own.curves else "kit.curves"
        for key, fault, remedy in _contradictions(kit, scenario.feeder.voltage_v):
            problems.setdefault(fault, Problem(f"{scenario.name}, {place}.{key}", fault, remedy))
        for doubt in _doubts(kit, scenario.feeder):
            notes.setdefault(doubt, f"{place}: {doubt}")
    if problems:
        raise InputError(*problems.values())
    return kits, list(notes.values())


def _contradictions(kit: Kit, nominal_v: float) -> Iterator[tuple[str, str, str]]:
    """The grid converter and every plan work around the nominal voltage, so everything must run there."""
    pv_v, flexible_v, critical_v = kit.ramps_v(nominal_v)
    or_else = "or set feeder.voltage_v to the voltage that the kit is made for."
    if pv_v[0] <= nominal_v:
        fault = (
            f"the panels are curtailed from {pv_v[0]:g} V, which is not above the feeder's {nominal_v:g} V"
        )
        yield "pv_v", fault, f"Raise it, {or_else}"
    for kind, (all_v, _) in (("flexible", flexible_v), ("critical", critical_v)):
        if all_v >= 0.995 * nominal_v:
            fault = (
                f"the {kind} load gives way from {all_v:g} V, which is too near the feeder's {nominal_v:g} V"
            )
            yield f"{kind}_v", fault, f"Lower it, {or_else}"
    if kit.reconnect_v and kit.reconnect_v >= pv_v[1]:
        fault = f"the panels give nothing at {kit.reconnect_v:g} V, so the sun could never restart the feeder"
        yield "reconnect_v", fault, f"Use less than {pv_v[0]:g} V."


def _doubts(kit: Kit, layout: FeederLayout) -> Iterator[str]:
    """What real hardware may do, though it is more often a slip."""
    pv_v, flexible_v, critical_v = kit.ramps_v(layout.voltage_v)
    low_v, high_v = layout.v_min_pu * layout.voltage_v, layout.v_max_pu * layout.voltage_v
    if critical_v[1] > low_v + _ROUNDING_V:
        yield (
            f"the lights are out at {critical_v[1]:.4g} V, though the band goes down to {low_v:.4g} V; "
            "lower critical_v and flexible_v if the kit can use the whole band"
        )
    if critical_v[0] > flexible_v[1] + _ROUNDING_V:
        yield (
            f"the lights dim below {critical_v[0]:.4g} V, while flexible load runs down to {flexible_v[1]:.4g} V; "
            "put critical_v below flexible_v to have the lights go last"
        )
    if kit.flexible_v and flexible_v[1] < low_v - _ROUNDING_V:
        yield (
            f"flexible load runs down to {flexible_v[1]:.4g} V, below the band's {low_v:.4g} V, so a shortage leaves "
            "the band and is not firm; lower feeder.v_min_pu if that voltage is acceptable"
        )
    if kit.pv_v and pv_v[1] > high_v + _ROUNDING_V:
        yield (
            f"the panels push the voltage up to {pv_v[1]:.4g} V, above the band's {high_v:.4g} V, so a surplus leaves "
            "the band and is not firm; raise feeder.v_max_pu if that voltage is acceptable"
        )
    if kit.battery:
        volts, shares = zip(*kit.battery, strict=True)
        at_dimming, at_no_pv = np.interp([critical_v[0], pv_v[1]], volts, shares)
        if at_dimming < shares[0] - 1e-9:
            yield f"the lights dim below {critical_v[0]:.4g} V, before the battery is at its full discharge"
        if at_no_pv >= 0:
            yield f"the battery does not charge below {pv_v[1]:.4g} V, where the panels stop, so the sun cannot fill it"
