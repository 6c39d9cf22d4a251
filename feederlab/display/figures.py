"""The few figures that stand in large type under a verdict.

Whatever made a verdict bad is among them and is marked, so that they cannot seem to deny it.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from feederlab.keys import LEAST_OWN_SHARE, Summary, credited, lookup
from feederlab.results.headlines import NOT_RECORDED, counted, duration, money, percent

Lookup = Callable[[str], Any]  # from a dotted key of a summary to its value, or None


class KeyFigure(NamedTuple):
    label: str
    value: str  # one number, with its unit
    note: str = ""  # its target, or else what it covers
    missed: bool = False
    merit: float = 0.0  # to rank figures of one label; the higher the better


def run_figures(summary: Summary) -> list[KeyFigure]:
    """For a run, a bench or a drill. Before anything has finished there are none: zeros would read as good news."""
    get = partial(lookup, summary)
    period = f"for {counted(summary['days'], 'day')}" if summary["complete"] else "so far"
    figures = service_figures(get, get("service.targets") or {}) if summary["intervals"] else []
    if "drill" not in summary:
        return [*figures, bill_figure(get, period)] if figures else []
    if not summary["drill"]["starts"]:
        return []
    undisturbed = [
        figure._replace(label=f"{figure.label}, undisturbed") for figure in figures if figure.missed
    ]
    return [*_drill_figures(summary["drill"]), *undisturbed, bill_figure(get, f"{period}, undisturbed")]


def service_figures(get: Lookup, targets: Mapping[str, float]) -> list[KeyFigure]:
    """Lights on, energy served and firm supply, after any other figure that missed its target."""
    firm = [share for key in ("firm", "firm_daylight") if (share := get(f"service.{key}")) is not None]
    others = [
        *_credit(get("controller.own_share")),
        _none_allowed("Transients failed", get("transients.failed")),
        _share("Worst-served household", get("service.least_served"), targets.get("least_served")),
    ]
    figures = [
        _share("Lights on", get("service.lit"), targets.get("lit"), decimals=2),
        _share("Energy served", get("service.served"), targets.get("served")),
        _share("Supply firm", min(firm, default=None), targets.get("firm")),
    ]
    if get("service.kept") is None:  # as in a result of format 1
        figures = [figure._replace(note=NOT_RECORDED * (figure.value == "–")) for figure in figures]
    return [*(figure for figure in others if figure.missed), *figures]


def bill_figure(get: Lookup, note: str) -> KeyFigure:
    if (total := get("bill.total")) is None:
        return KeyFigure("Bill", "–", NOT_RECORDED)
    return KeyFigure("Bill", money(total, get("bill.currency")), note)


def _drill_figures(drill: dict[str, Any]) -> list[KeyFigure]:
    failed, starts = drill["failed_starts"], drill["starts"]
    transients = _none_allowed("Blackouts with a failed transient", drill["failed_transients"])
    whole = f"{drill['hours']:g} h"
    lasted = duration(int(drill["survived_h"] * 60 + 1e-6) / 60) if failed else whole
    figures = [
        *_credit(drill["own_share"]),
        *[transients] * transients.missed,
        KeyFigure("Blackouts survived", f"{starts - failed:,} of {starts:,}", "target all", bool(failed)),
        KeyFigure("Shortest time with light", lasted, f"target {whole}", bool(failed)),
    ]
    if drill["served"] is not None:
        figures.append(KeyFigure("Energy served", percent(drill["served"]), "in the blackouts; no target"))
    return figures


def _share(label: str, share: float | None, target: float | None, decimals: int = 1) -> KeyFigure:
    if share is None or target is None:
        return KeyFigure(label, percent(share, decimals, "–"), merit=math.inf if share is None else share)
    aim = f"{100 * target:.10g}"
    # As many decimals as the target has, so that a figure that keeps it never reads as less.
    shown = percent(share, max(decimals, len(aim.partition(".")[2])))
    return KeyFigure(label, shown, f"target {aim} %", share < target, share)


def _credit(own_share: float | None) -> list[KeyFigure]:
    figure = _share("The controller's own decisions", own_share, LEAST_OWN_SHARE, decimals=0)
    return [] if credited(own_share) else [figure]


def _none_allowed(label: str, count: int | None) -> KeyFigure:
    return KeyFigure(label, f"{count or 0:,}", "target none", bool(count), -(count or 0))
