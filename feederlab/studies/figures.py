"""The figures by which runs are compared. None depends on how fast the machine is."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from feederlab.keys import CAVEATS, SERVICE_FIGURES, Summary, lookup

FIGURES = (
    "reliability.target",
    "reliability.delivered",
    "reliability.delivered_daylight",
    "reliability.daylight_ci.0",
    "reliability.daylight_ci.1",
    "reliability.kept",
    "cost.total",
    "cost.per_day",
    "energy.pv_counted_on",
    "service.critical_unserved_wh",
    "service.flexible_unserved_wh",
    "service.outage_h",
    "service.saidi_h",
    "controller.fallbacks",
    "controller.unkept_promises",
    "weather.source",
)


def figures_of(summary: Summary) -> dict[str, Any]:
    figures = {key: lookup(summary, key) for key in (*SERVICE_FIGURES, *FIGURES)}
    return figures | {"caveats": " ".join(summary["caveats"])}


def remarks_of(runs: Mapping[str, Summary]) -> dict[str, Any]:
    """A study's `caveats` and `notes`, from its runs by name. A caveat of some runs alone says of which."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for name, run in runs.items():
        for kind, text in run["caveats"].items():
            found[kind][name] = text
    caveats = {}
    for kind in (kind for kind in CAVEATS if kind in found):
        (name, text), *others = found[kind].items()
        if len(found[kind]) == len(runs) and len(set(found[kind].values())) == 1:
            caveats[kind] = text
        else:
            several = f"in {len(found[kind]):,} runs, such as that " * bool(others)
            caveats[kind] = f"{several}with {name}: {text}"
    notes = (note for run in runs.values() for note in run["notes"] if note not in run["caveats"].values())
    return {"caveats": caveats, "notes": [*dict.fromkeys(notes), *_transients(runs), *caveats.values()]}


def _transients(runs: Mapping[str, Summary]) -> list[str]:
    """A study's table would otherwise show a miss beside figures that all keep their targets."""
    failed = [name for name, run in runs.items() if lookup(run, "transients.failed")]
    if not failed:
        return []
    others = f" and in {len(failed) - 1:,} more" * (len(failed) > 1)
    return [f"with {failed[0]}{others}, a transient failed, which misses the targets"]
