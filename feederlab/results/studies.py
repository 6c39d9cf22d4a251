"""What a comparison and a sweep found, in words and as columns, for the terminal and the report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from feederlab.keys import SEED, Summary, credited
from feederlab.results.headlines import NOT_RECORDED, Line, counted, money, percent, resting_on

ORACLES = ("oracle", "paper-oracle")

Run = Mapping[str, Any]  # an entry of the summary's `runs`


def _share(key: str, decimals: int = 1) -> Callable[[Run], str]:
    return lambda run: percent(run[key], decimals, NOT_RECORDED if run["service.kept"] is None else "–")


def _targets(run: Run) -> str:
    if not credited(run["controller.own_share"]):
        return "no credit"
    return {True: "kept", False: "missed", None: NOT_RECORDED}[run["service.kept"]]


def _caveats(run: Run) -> list[str]:
    return run.get("caveats", "").split()


SERVICE_COLUMNS: dict[str, Callable[[Run], str]] = {
    "Targets": _targets,
    "Lights on": _share("service.lit", 2),
    "Energy served": _share("service.served"),
    "Firm in daylight": _share("service.firm_daylight"),
    "Firm overall": _share("service.firm"),
    "Steady": _share("service.steady"),
    "Bill": lambda run: money(run["bill.total"], run["bill.currency"]),
    "Price a kWh": lambda run: money(run["equipment.price_per_kwh"]) if run["service.served"] != 0 else "–",
}


def best_entrant(runs: Sequence[Run]) -> Run | None:
    """The lowest bill among those that kept the targets, or else among all.

    The oracle is no choice, and nor is a controller whose decisions were mostly a fallback's.
    """
    real = [run for run in runs if run["controller"] not in ORACLES and run["service.kept"] is not None]
    real = [run for run in real if credited(run["controller.own_share"])]
    return min(real, key=lambda run: (not run["service.kept"], run["bill.total"]), default=None)


def comparison_verdict(runs: Sequence[Run]) -> Line:
    if (best := best_entrant(runs)) is None:
        old = any(run["service.kept"] is None for run in runs)
        why = "a result of format 1 does not record the service" if old else "no real controller has finished"
        if not all(credited(run["controller.own_share"]) for run in runs):
            why = "no real controller made half of its decisions"
        return "Verdict", f"none, as {why}"
    if not best["service.kept"]:
        return "Verdict", f"every controller missed the targets; of them, {best['controller']} cost least"
    doubt = ", in a run too short to be sure of other periods" * (not best["service.sure"])
    return (
        "Verdict",
        f"the controller {best['controller']} kept the targets and cost least{doubt}{resting_on(_caveats(best))}",
    )


def sweep_lines(summary: Summary) -> list[Line]:
    done = [run for run in summary["runs"] if run["status"] == "ok"]
    if not done:
        return []
    if "cheapest" not in summary:
        return [("Verdict", "none, as a result of format 1 does not record the service")]
    kept, runs = sum(run["service.kept"] for run in done), counted(len(done), "run")
    lines = [("Verdict", f"targets kept in {kept:,} of {runs}" if kept else f"targets missed in all {runs}")]
    if uncredited := sum(not credited(run["controller.own_share"]) for run in done):
        nobody = f"; {uncredited:,} credited to nobody, as a fallback made most decisions"
        lines = [("Verdict", f"targets kept in {kept:,} of {runs}{nobody}")]
    conditions = summary.get("conditions", [SEED])
    if conditions == summary["keys"] != [SEED]:
        return [*lines, ("Cheapest design", "none to choose, as only conditions vary")]
    if not (best := summary["cheapest"]):
        return [*lines, ("Cheapest design", "none, as no design kept the targets in all its runs")]
    design = ", ".join(f"{key}={spelt(value)}" for key, value in best["values"].items()) or "the only one"
    price = f"{money(best['price_per_kwh'], best['currency'])} a kWh served"
    where = ""
    if conditions == [SEED]:
        where = f" on all {best['runs']} seeds" * (best["runs"] > 1)
    elif conditions:
        where = f" under every {' and '.join(conditions)} tried"
    caveats = resting_on(best.get("caveats", ()))
    return [*lines, ("Cheapest design", f"{design}, which keeps the targets{where} at {price}{caveats}")]


def spelt(value: Any) -> str:
    """As the scenario would spell it."""
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
