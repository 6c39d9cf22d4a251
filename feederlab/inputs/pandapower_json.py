"""A feeder from pandapower's JSON.

pandapower's own loader imports and calls what the file names, so the tables are read here as plain data.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from feederlab.errors import bad_input
from feederlab.scenario.equipment import MAX_HOUSEHOLDS, FeederLayout, Household, Line, with_unique_ids
from feederlab.text import read_text
from plant.feeder import BUSBAR

MAX_NETWORK_BYTES = 100_000_000

Element = dict[str, Any]
_UNSUPPORTED = ("trafo", "trafo3w", "impedance", "dcline", "line_dc")


def read_pandapower(path: Path, layout: FeederLayout) -> dict[str, Any]:
    """The settings of `layout` that the network gives: a household for each load, the lines, the voltage."""
    if layout.lines or not isinstance(layout.households, int):
        fault = "it gives the households and the lines, which are also listed"
        raise bad_input("feeder.pandapower", fault, "Remove it, or feeder.households and feeder.lines.")
    text = read_text(path, MAX_NETWORK_BYTES)
    try:
        network = json.loads(text)
        network = network.get("_object", network)
        return _settings(json.loads(network) if isinstance(network, str) else network, path, layout)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        fault = f"{error['loc'][0]} of {error['input']!r} does not suit a DC feeder ({error['msg']})"
        raise bad_input(path, fault, "Correct it in pandapower.") from None
    except (json.JSONDecodeError, LookupError, TypeError, AttributeError, ZeroDivisionError, RecursionError):
        raise bad_input(
            path, "this is not a pandapower network", "Save it with pandapower.to_json."
        ) from None


def _settings(network: dict[str, Any], path: Path, layout: FeederLayout) -> dict[str, Any]:
    buses = _in_service(network, "bus")
    for kind in _UNSUPPORTED:
        if kind in network and _in_service(network, kind):
            fault = f"the network has a {kind}, but a feeder has one voltage and only lines"
            raise bad_input(path, fault, "Keep the low-voltage part, with an ext_grid where it is fed.")
    grids = [grid["bus"] for grid in _in_service(network, "ext_grid").values()]
    if len(grids) != 1:
        raise bad_input(path, f"the network has {len(grids)} ext_grids", "Put exactly one at the busbar.")
    switches = _in_service(network, "switch").values() if "switch" in network else []
    names = _bus_names(buses, grids[0], [s for s in switches if s["et"] == "b" and s["closed"]])
    opened = {switch["element"] for switch in switches if switch["et"] == "l" and not switch["closed"]}
    live = (
        line
        for index, line in _in_service(network, "line").items()
        if index not in opened and line["from_bus"] in names and line["to_bus"] in names
    )
    # A line between two buses that a switch joins carries nothing.
    lines = with_unique_ids([_line(x, names) for x in live if names[x["from_bus"]] != names[x["to_bus"]]])
    loads = [load for load in _in_service(network, "load").values() if load["bus"] in names]
    if not 1 <= len(loads) <= MAX_HOUSEHOLDS or not 1 <= len(lines) <= 4 * MAX_HOUSEHOLDS:
        fault = f"the network has {len(loads):,} loads and {len(lines):,} lines in service"
        raise bad_input(path, fault, f"Give each household a load and a line, up to {MAX_HOUSEHOLDS:,}.")
    ids = [str(load.get("name") or f"h{number}") for number, load in enumerate(loads, 1)]
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise bad_input(path, f"several loads are named {repeated[0]!r}", "Give each its own name, or none.")
    households = tuple(
        Household.model_validate({"id": name, "bus": names[load["bus"]]})
        for name, load in zip(ids, loads, strict=True)
    )
    voltage_v = layout.voltage_v
    if "voltage_v" not in layout.model_fields_set:
        voltage_v = FeederLayout.model_validate(
            {"voltage_v": round(buses[grids[0]]["vn_kv"] * 1e3, 6)}
        ).voltage_v
    return {"households": households, "lines": lines, "voltage_v": voltage_v}


def _in_service(network: dict[str, Any], kind: str) -> dict[int, Element]:
    table = json.loads(network[kind]["_object"])
    elements = (dict(zip(table["columns"], row, strict=False)) for row in table["data"])
    return {i: e for i, e in zip(table["index"], elements, strict=False) if e.get("in_service", True)}


def _bus_names(buses: dict[int, Element], busbar: int, couplers: list[Element]) -> dict[int, str]:
    """A name for each bus that no other has; buses joined by a closed switch share one."""
    counts = Counter([BUSBAR, *(str(bus.get("name")) for bus in buses.values())])
    names = {
        index: str(bus["name"]) if bus.get("name") and counts[str(bus["name"])] == 1 else f"bus {index}"
        for index, bus in buses.items()
    }
    names[busbar] = BUSBAR
    joined = {index: index for index in buses}

    def leader(index: int) -> int:
        while joined[index] != index:
            index = joined[index]
        return index

    for coupler in couplers:
        if coupler["bus"] in buses and coupler["element"] in buses:
            kept, merged = sorted(
                map(leader, (coupler["bus"], coupler["element"])), key=lambda i: i != busbar
            )
            joined[merged] = kept
    return {index: names[leader(index)] for index in buses}


def _line(line: Element, names: dict[int, str]) -> Line:
    return Line.model_validate(
        {
            "id": str(line.get("name") or "")[:200] or None,
            "from": names[line["from_bus"]],
            "to": names[line["to_bus"]],
            "length_m": line["length_km"] * 1e3,
            "ohm_per_km": line["r_ohm_per_km"] / line.get("parallel", 1),
        }
    )
