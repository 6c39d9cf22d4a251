"""A hardware-in-the-loop co-simulation testbed for DC microgrids.

The names in `__all__` are the whole public API. Each is imported on first use, which keeps start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from feederlab import _siblings

if TYPE_CHECKING:
    from controllers.interface import Controller, Observation, Plan
    from controllers.planning.drjcc import DRJCC
    from feederlab.api import compare, drill, improve, league, run, run_bench, sweep
    from feederlab.errors import InputError
    from feederlab.results.result import Result
    from feederlab.scenario.load import Scenario, load
    from feederlab.text import Note

__all__ = [
    "DRJCC",
    "Controller",
    "InputError",
    "Note",
    "Observation",
    "Plan",
    "Result",
    "Scenario",
    "compare",
    "drill",
    "improve",
    "league",
    "load",
    "run",
    "run_bench",
    "sweep",
]

_siblings.claim()
_HOMES = {
    "DRJCC": "controllers.planning.drjcc",
    "InputError": "feederlab.errors",
    "Note": "feederlab.text",
    "Scenario": "feederlab.scenario.load",
    "load": "feederlab.scenario.load",
    "Result": "feederlab.results.result",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'feederlab' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "feederlab.api")), name)


def __dir__() -> list[str]:
    return __all__
