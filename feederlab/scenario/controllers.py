"""The controller names that a scenario may use."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

BUILT_IN = ("drjcc", "mpc", "rule", "backup", "local", "oracle")
CUSTOM = "custom"  # a result's name for a controller that came from the command line or the API
ENTRY_POINTS = "feederlab.controllers"


def installed() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=ENTRY_POINTS)}
