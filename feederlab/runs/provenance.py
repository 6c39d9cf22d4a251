"""What a result was made with, so that it can be made again."""

import hashlib
import platform
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from feederlab.inputs.weather.synthetic import SOURCE as SYNTHETIC
from feederlab.keys import FORMAT_VERSION
from feederlab.setup.prepare import Setup

_PACKAGES = "feederlab mosaik pandapower cvxpy piqp clarabel ecos lightgbm pvlib numba numpy scipy pandas"


def summary_head(setup: Setup, kind: str, bench: bool = False) -> dict[str, Any]:
    """The keys that every summary.json starts with. `kind` is the command: run, drill, compare, ..."""
    scenario, caveats = setup.scenario, setup.caveats(bench)
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "complete": False,
        "cut_short": None,
        "name": scenario.name,
        "seed": scenario.seed,
        "start": str(scenario.start),
        "days": scenario.days,
        "households": len(setup.village),
        "shared": list(setup.village.shared),
        "notes": [*setup.notes, *caveats.values()],
        "caveats": caveats,
        "weather": {
            "source": setup.weather_source,
            "synthetic": setup.weather_source == SYNTHETIC,
            "clouds": setup.environment.clouds,
        },
        "controller": {
            "name": setup.controller.label,
            "margin": setup.margin if scenario.controller.name == "drjcc" else None,
        },
        "versions": versions(),
        "inputs": hashes(setup.files),
    }


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def hashes(files: Iterable[Path]) -> list[dict[str, str]]:
    found = []
    for path in files:
        with path.open("rb") as file:
            found.append({"file": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()})
    return found
