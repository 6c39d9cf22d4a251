"""What a verdict will rest on, as far as that is known before the run. The kinds are those of `keys.CAVEATS`."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from feederlab.scenario.controllers import BUILT_IN
from feederlab.scenario.library import bundled
from feederlab.scenario.load import Scenario, load
from feederlab.scenario.schema import Control
from feederlab.scenario.values import Settings, minutes_between
from feederlab.setup.equipment import Equipment

if TYPE_CHECKING:  # `feederlab check` does without pandas where it can
    from feederlab.setup.environment import Environment

MINUTE_S = 60  # the step of added clouds and of appliances used at random

# The verdict reads the reliability, and the fallback the ride-through.
_FOR_EVERY_CONTROLLER = {"name", "reliability", "ride_through_h"}
_PLANNING = {"objective", "solver", "horizon"}
_READ_BY = {
    "backup": {"keep_soc", "cut_soc"},
    "drjcc": {*_PLANNING, "allocation", "ambiguity", "margin"},
    "mpc": _PLANNING,
    "oracle": _PLANNING,
}


def may_have_caveats(scenario: Scenario, equipment: Equipment) -> bool:
    """For a scenario that has no input files, without making its weather."""
    control = scenario.controller
    ignored = [unread_offline(scenario), unread_by([control], control), *overridden(scenario, equipment)]
    return any(ignored) or bool(currency(scenario)) or scenario.step.plant_s > MINUTE_S


def changed_keys(section: Settings) -> list[str]:
    """Those that do not have their default values."""
    fields = type(section).model_fields
    return [
        key
        for key, value in section
        if value != fields[key].get_default(call_default_factory=True, validated_data={})
    ]


def ignoring(reasons: Iterable[str]) -> dict[str, str]:
    """The caveat for some settings that have no effect, if there are any."""
    text = ". ".join(dict.fromkeys(filter(None, reasons)))
    return {"ignored_settings": text} if text else {}


def no_effect(keys: Sequence[str], why: str) -> str:
    """Empty if there are no keys."""
    if len(keys) > 1:
        return f"{', '.join(keys[:-1])} and {keys[-1]} have no effect {why}"
    return f"{keys[0]} has no effect {why}" if keys else ""


def unread_offline(scenario: Scenario) -> str:
    """What only a bench reads, in words."""
    bench = scenario.bench
    keys = [f"bench.{key}" for key in changed_keys(bench)]
    if bench.emulator.ideal:  # which is the offline plant's own battery
        keys.remove("bench.emulator")
    why = "outside `feederlab bench`"
    if "bench.emulator" in keys or bench.faults:
        why += "; describe the equipment's flaws under `kit`, which every command reads"
    return no_effect(keys, why)


def unread_by(controllers: Sequence[Control], meant_for: Control, scenario_name: str = "") -> str:
    """The controller's settings that none of the `controllers` that run will read.

    To try another controller on a scenario is no slip, so the settings of the one that it was `meant_for` pass.
    So do those that came with a bundled scenario, whose controller may have been changed by name.
    """
    read = _FOR_EVERY_CONTROLLER.union(*map(_read_by, (*controllers, meant_for)))
    names = {control.name for control in controllers}
    if names <= {"backup", "local"}:  # a promise that is dropped is worth a word in any case
        read.remove("ride_through_h")
    keys = [key for key in changed_keys(meant_for) if key not in read]
    if keys and scenario_name in bundled():
        original = load(bundled()[scenario_name]).controller
        keys = [key for key in keys if getattr(meant_for, key) != getattr(original, key)]
    return no_effect([f"controller.{key}" for key in keys], f"on {', '.join(sorted(names))}")


def _read_by(control: Control) -> set[str]:
    if control.name not in BUILT_IN:  # it may well extend `DRJCC`
        return {"options", "deadline_s", "outages", *_READ_BY["drjcc"]} - {"allocation"}
    keys = _READ_BY.get(control.name, set())
    if control.objective == "bill" and control.name in ("drjcc", "mpc"):
        return keys - {"horizon"} | {"outages"}
    return keys


def overridden(scenario: Scenario, equipment: Equipment) -> Iterator[str]:
    """Settings that other settings leave with nothing to do."""
    pv, loads, homes = scenario.pv, scenario.loads, equipment.details
    turned = pv.azimuth_deg is not None or any(home.azimuth_deg is not None for home in homes)
    if turned and not pv.tilt_deg and not any(home.tilt_deg for home in homes):
        yield no_effect(["azimuth_deg"], "on flat panels; give tilt_deg too")
    if scenario.feeder.lines:
        keys = [key for key in changed_keys(scenario.feeder) if key in ("layout", "line_m")]
        yield no_effect([f"feeder.{key}" for key in keys], "where the lines are listed")
    if not any(kit.dynamics for kit in equipment.kits):
        keys = [key for key in changed_keys(scenario.feeder) if key in ("mh_per_km", "busbar_uf")]
        yield no_effect([f"feeder.{key}" for key in keys], "without kit.dynamics")
    if loads.mix and "appliances" in changed_keys(loads):
        yield no_effect(["loads.appliances"], "beside loads.mix")
    if scenario.bench.emulator.ideal:
        keys = [key for key in changed_keys(scenario.bench.emulator) if key != "ideal"]
        yield no_effect([f"bench.emulator.{key}" for key in keys], "on an ideal emulator")
    for number, event in enumerate(scenario.events):
        kinds = {"sun": "storm", "factor": "load_surge"}
        keys = [key for key in changed_keys(event) if kinds.get(key, event.kind) != event.kind]
        yield no_effect([f"events.{number}.{key}" for key in keys], f"on a {event.kind}")


def currency(scenario: Scenario) -> dict[str, str]:
    prices = scenario.prices
    if prices.unconverted:
        text = (
            f"the currency is {prices.currency}, but these prices are left in USD: {', '.join(prices.unconverted)}. "
            f"So the bill and the plans for it are wrong. Give them in {prices.currency}, or give prices.per_usd"
        )
    elif prices.in_dollars and prices.per_usd not in (None, 1):
        text = "prices.per_usd is given, but the amounts are labelled USD. Give prices.currency too"
    elif "critical_lost_per_kwh" in prices.left_out and prices.critical_lost_per_kwh < max(
        prices.import_by_minute()
    ):
        text = (
            f"import costs more than the default {prices.critical_lost_per_kwh:g} a kWh of lost light, so a blackout "
            "lowers the bill. If the tariff is not in USD, give prices.currency and prices.per_usd"
        )
    else:
        return {}
    return {"currency": text}


def plant_step(environment: "Environment", equipment: Equipment) -> dict[str, str]:
    """The plant sees the mean of each step, so it misses the peaks of whatever changes faster."""
    metered, step_s = environment.metered, environment.clock.plant_s
    measured = metered.households if metered else ()
    homes = zip(equipment.village.households, equipment.appliances, strict=True)
    items = {item for name, own in homes if name not in measured for item in own}
    changes_s = {
        "the weather": MINUTE_S if environment.clouds else environment.sunshine.step_s,
        "the metered load": metered.measured.step_s if metered else step_s,
        "the appliances": min(
            (MINUTE_S * (1 if item.is_random else minutes_between(item.start, item.end)) for item in items),
            default=step_s,
        ),
    }
    if not (faster := [name for name, every_s in changes_s.items() if every_s < step_s]):
        return {}
    return {
        "plant_step": f"a plant step of {step_s} s hides the swings of {' and '.join(faster)}, so the supply "
        f"looks firmer than it is. Set step.plant_s to {min(changes_s.values()):g} to see them"
    }
