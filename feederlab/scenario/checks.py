"""Faults that show only when one section of a scenario is held against another."""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path

from feederlab.errors import suggest
from feederlab.keys import SUMMARY_KEYS, is_summary_key
from feederlab.scenario.controllers import BUILT_IN, CUSTOM, installed, is_own
from feederlab.scenario.equipment import FeederLayout
from feederlab.scenario.explain import Finding
from feederlab.scenario.schema import Sections
from feederlab.scenario.values import PVLIB_PREFIX
from feederlab.scenario.yamlfile import KeyPath


def cross_check(scenario: Sections, whole: bool) -> Iterator[Finding]:
    """`whole` is false once faulty values have been taken out, when a missing name proves nothing."""
    for key in scenario.expect:
        if not is_summary_key(key):
            yield ("expect", key), "summary.json has no such key", suggest(key, SUMMARY_KEYS)
    name = scenario.controller.name
    if is_own(name):
        yield (
            ("controller", "name"),
            "a scenario is data and runs no code",
            f"Pass --controller {shlex.quote(name)} instead.",
        )
    elif name not in (*BUILT_IN, CUSTOM) and name not in installed():
        yield (
            ("controller", "name"),
            f"there is no controller {name!r}",
            suggest(name, [*BUILT_IN, *installed()]),
        )
    if scenario.controller.solver == "ecos" and not find_spec("ecos"):
        yield ("controller", "solver"), "ECOS is not installed", "Use clarabel, or run `pip install ecos`."
    if (scenario.site.latitude is None) != (scenario.site.longitude is None) and whole:
        yield ("site",), "it has only one of latitude and longitude", "Give both."
    feeder = scenario.feeder
    if feeder.names_files:
        return  # checked again once the files are read
    ids = household_ids(feeder)
    for name, count in Counter(ids).items():
        if count > 1 or name == "busbar":
            number = len(ids) - 1 - ids[::-1].index(name)
            yield (
                ("feeder", "households", number),
                f"the id {name!r} is taken",
                "Give each household its own.",
            )
    assert not isinstance(feeder.lines, str)
    named = [line.id for line in feeder.lines]
    for name in (name for name, count in Counter(named).items() if name and count > 1):
        number = named.index(name, named.index(name) + 1)
        yield ("feeder", "lines", number), f"the id {name!r} is taken", "Give each line its own."
    if whole or "households" in feeder.model_fields_set:
        yield from _unknown_names(scenario, ids)


def household_ids(feeder: FeederLayout) -> list[str]:
    if isinstance(feeder.households, int):
        return [f"h{number + 1}" for number in range(feeder.households)]
    assert not isinstance(feeder.households, str)
    return [household.id or f"h{number + 1}" for number, household in enumerate(feeder.households)]


def input_files(scenario: Sections) -> list[Path]:
    feeder, profiles = scenario.feeder, scenario.loads.profiles
    named = [
        *scenario.weather.file,
        scenario.weather.forecast,
        feeder.households,
        feeder.lines,
        feeder.pandapower,
    ]
    named += [profiles.file if profiles else None, *(outage.file for outage in scenario.outages)]
    named += dict.fromkeys(device.profile_file for device in scenario.bench.devices.values())
    return [Path(name) for name in named if isinstance(name, str) and not name.startswith(PVLIB_PREFIX)]


def _unknown_names(scenario: Sections, ids: list[str]) -> Iterator[Finding]:
    assert not isinstance(scenario.feeder.lines, str)
    poles = [end for line in scenario.feeder.lines for end in (line.start, line.end) if end != "busbar"]

    def unknown(path: KeyPath, names: Iterable[str], known: list[str]) -> Iterator[Finding]:
        for name in names:
            if name not in known:
                yield path, f"there is no household {name!r}", suggest(name, dict.fromkeys(known))

    for number, event in enumerate(scenario.events):
        known = ids + poles if event.kind == "line_cut" else ids
        yield from unknown(("events", number, "households"), event.households, known)
    for name in scenario.bench.devices:
        yield from unknown(("bench", "devices", name), [name], ids)
    for number, fault in enumerate(scenario.bench.faults):
        yield from unknown(("bench", "faults", number, "households"), fault.households, ids)
