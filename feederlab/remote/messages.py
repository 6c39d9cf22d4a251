"""The JSON messages, one a line. docs/controllers.md is their specification."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from controllers import terms
from controllers.forecast.batteries import BatteryEstimate
from controllers.interface import Observation, Plan
from controllers.supervisor import BadPlan
from feederlab.errors import suggest
from hil.protocol import excerpt
from plant.feeder import Feeder
from plant.village import Village

VERSION = 1

_AT_THE_START = ("village", "terms")  # they never change
_DERIVED = ("soc", "discharge_limit_w", "charge_limit_w")
ALL_FIELDS = (*(each.name for each in fields(Observation) if each.name not in _AT_THE_START), *_DERIVED)
_PLAN_FIELDS = [each.name for each in fields(Plan)]
# What the manual documents of each.
_ATTRIBUTES: dict[type, Sequence[str]] = {
    Village: (
        *("households", "pv_rated_w", "battery_wh", "battery_rating_w", "battery_w", "battery_efficiency"),
        *("soc_min", "soc_max", "converter_w", "grid_w", "v_min_pu", "v_max_pu", "feeder"),
    ),
    Feeder: ("voltage_v", "buses", "household_bus", "line_ids", "line_ends", "line_ohm"),
    BatteryEstimate: ("capacity", "offset", "standby_w"),
    terms.Terms: terms.PUBLIC,
}


def start_message(seen: Observation, options: Mapping[str, Any]) -> bytes:
    return _encode({"type": "start", **_shown(seen, _AT_THE_START), "options": options})


def plan_message(number: int, seen: Observation, wanted: Sequence[str]) -> bytes:
    return _encode({"type": "plan", "n": number, "observation": _shown(seen, wanted)})


def _encode(message: dict[str, Any]) -> bytes:
    # The standard library's encoder would take half a millisecond for one forecast.
    return to_json({"v": VERSION, **message}, inf_nan_mode="null")


def _shown(holder: object, names: Sequence[str]) -> dict[str, Any]:
    return {name: _plain(getattr(holder, name)) for name in names}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, frozenset):
        return sorted(value)
    return _shown(value, _ATTRIBUTES[type(value)]) if type(value) in _ATTRIBUTES else value


def decode(line: bytes) -> dict[str, Any]:
    try:
        answer = from_json(line.removeprefix(b"\xef\xbb\xbf"))
    except ValueError:
        answer = None
    if not isinstance(answer, dict):
        raise BadPlan(f"it answered {excerpt(line.strip())}, which is not a JSON object on one line")
    return answer


def wanted_fields(answer: Mapping[str, Any]) -> Sequence[str]:
    """From the answer to `start`."""
    wanted = answer.get("fields", ALL_FIELDS)
    if not isinstance(wanted, list | tuple):
        raise BadPlan("`fields` is not a list of names")
    for name in wanted:
        if name not in (*ALL_FIELDS, *_AT_THE_START):
            raise BadPlan(f"an observation has no field {name!r}. {suggest(str(name), ALL_FIELDS)}")
    return wanted


def plan_of(answer: Mapping[str, Any]) -> Plan:
    """The supervisor checks the values, as it does those of a class."""
    given = answer.get("plan")
    if not isinstance(given, dict):
        raise BadPlan("its answer has no `plan` object")
    for name in given:
        if name not in _PLAN_FIELDS:
            raise BadPlan(f"a plan has no field {name!r}. {suggest(name, _PLAN_FIELDS)}")
    if "battery_w" not in given:
        raise BadPlan("its plan has no battery_w")
    return Plan(**given)
