"""The controller names that a scenario may use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from feederlab.scenario.schema import Control

BUILT_IN = ("drjcc", "mpc", "rule", "backup", "local", "oracle")
CUSTOM = "custom"  # a result's name for a controller that came from the command line or the API
ENTRY_POINTS = "feederlab.controllers"
EXEC, MQTT = "exec:", "mqtt"

CONES = ("single", "bonferroni", "evolutionary")
_PAPER = {"name": "drjcc", "objective": "paper", "allocation": "nested"}
# What each entrant of a comparison changes in the scenario's `controller` section.
ENTRANTS: dict[str, dict[str, str]] = {
    "rule": _PAPER | {"name": "rule"},
    "backup": _PAPER | {"name": "backup"},
    "local": _PAPER | {"name": "local"},
    "mpc": _PAPER | {"name": "mpc"},
    "drjcc": _PAPER,
    "calibrated": _PAPER | {"ambiguity": "calibrated"},
    "bill": _PAPER | {"objective": "bill"},
    **{name: _PAPER | {"allocation": name, "margin": "auto"} for name in CONES},
    "oracle": _PAPER | {"name": "oracle", "objective": "bill"},
    "paper-oracle": _PAPER | {"name": "oracle"},
}


def entrant_settings(name: str, given: "Control") -> dict[str, Any]:
    """The `controller` section for one of the `ENTRANTS`, with whatever of the `given` one suits it."""
    settings = given.model_dump()
    if given.ambiguity == "calibrated" and name != "bill":
        settings["ambiguity"] = "unimodal"
    if given.solver == "piqp" and name in CONES:
        settings["solver"] = "auto"
    return settings | ENTRANTS[name]


def changes_for(name: str, given: "Control") -> dict[str, Any]:
    """What `--controller NAME` changes in a scenario. An entrant such as `bill` is a controller with settings."""
    if name in ENTRANTS and name not in BUILT_IN and name not in installed():
        return {"controller": entrant_settings(name, given)}
    return {"controller.name": name}


def is_remote(controller: str) -> bool:
    """Whether it runs outside this process."""
    return controller.startswith(EXEC) or is_mqtt(controller)


def is_mqtt(controller: str) -> bool:
    return controller == MQTT or controller.startswith(("mqtt://", "mqtts://"))


def is_own(controller: str) -> bool:
    """Whether only the command line or Python may name it, as a scenario file runs no code."""
    return is_remote(controller) or ".py" in controller


def installed() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=ENTRY_POINTS)}
