"""What a league found, in words and as columns, for the terminal and the report."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from feederlab.keys import Summary, credited
from feederlab.results.headlines import Line, counted, money, percent

BASELINE, FORESIGHT = "backup", "oracle"  # which score 0 and 1
ALL = "all"  # in place of a case's name, for the mean of the cases
UNCLEAR = "no clear difference"

Entry = Mapping[str, Any]  # of the summary's `scores` or `differences`


def short_name(case: str) -> str:
    return case.removeprefix("league-")


def score_text(entry: Entry) -> str:
    if entry["score"] is None:
        return "failed" if entry["failed"] else "–"
    return f"{entry['score']:z.2f}"


def interval_text(entry: Entry) -> str:
    if entry["low"] is None or entry.get("controller") in (BASELINE, FORESIGHT):
        return "–"
    return f"{entry['low']:z.2f} to {entry['high']:z.2f}"


def finding(entry: Entry) -> str:
    if not entry["clear"]:
        return UNCLEAR
    return f"{entry['first' if entry['difference'] > 0 else 'second']} is better"


def _share(key: str, decimals: int = 1) -> Callable[[Entry], str]:
    return lambda entry: percent(entry[key], decimals, "–")


SCORE_COLUMNS: dict[str, Callable[[Entry], str]] = {
    "Controller": lambda entry: entry["controller"],
    "Score": score_text,
    "95 % interval": interval_text,
    "Targets kept": lambda entry: f"{entry['kept']} of {entry['runs']}",
    "Lights on": _share("service.lit", 2),
    "Energy served": _share("service.served"),
    "Firm": _share("service.firm"),
    "Steady": _share("service.steady"),
    "Mean bill": lambda entry: "–" if entry["bill"] is None else money(entry["bill"]),
    "Fallbacks": lambda entry: f"{entry['controller.fallbacks']:,}",
}
DIFFERENCE_COLUMNS: dict[str, Callable[[Entry], str]] = {
    "Pair": lambda entry: f"{entry['first']} − {entry['second']}",
    "Difference": lambda entry: f"{entry['difference']:z.2f}",
    "95 % interval": interval_text,
    "Finding": finding,
}


def in_case(summary: Summary, table: str, case: str = ALL) -> list[Entry]:
    """`table` is "scores" or "differences"."""
    return [entry for entry in summary[table] if entry["case"] == case]


def leaders(summary: Summary) -> list[Entry]:
    """The highest score, and those that are not clearly below it.

    The oracle is no choice, and nor is a controller whose decisions were mostly a fallback's.
    """
    real = [entry for entry in in_case(summary, "scores") if entry["controller"] != FORESIGHT]
    real = [entry for entry in real if entry["score"] is not None and credited(entry["controller.own_share"])]
    clear = {(pair["first"], pair["second"]) for pair in in_case(summary, "differences") if pair["clear"]}
    return [entry for entry in real if (real[0]["controller"], entry["controller"]) not in clear]


def league_lines(summary: Summary) -> list[Line]:
    """The verdict, and whatever a score alone would hide."""
    lines = [("Verdict", _verdict(summary))]
    runs = defaultdict(list)
    for run in summary["runs"]:
        runs[run["controller"]].append(run)
    for entry in in_case(summary, "scores"):
        name, own = entry["controller"], runs[entry["controller"]]
        if failed := [run for run in own if run["status"] == "failed"]:
            where = f"{len(failed)} of its {counted(len(own), 'run')}, which leaves those cases unscored"
            lines.append(
                ("FAILED", f"{name} in {where}; the first, {_place(failed[0])}: {failed[0]['error']}")
            )
        if fell := [run for run in own if run.get("controller.fallbacks")]:
            count = counted(entry["controller.fallbacks"], "decision")
            nobody = ", and is credited to nobody" * (not credited(entry["controller.own_share"]))
            first = f"the first, {_place(fell[0])}: {fell[0]['controller.first_fallback']}"
            lines.append(("Fallbacks", f"the score of {name} counts {count} by a fallback{nobody}; {first}"))
    if waiting := sum(run["status"] == "waiting" for run in summary["runs"]):
        lines.append(("Incomplete", f"the same command again does the {counted(waiting, 'missing run')}"))
    return lines


def _place(run: Entry) -> str:
    return f"in {run['case']} with seed {run['seed']}"


def _verdict(summary: Summary) -> str:
    scores = in_case(summary, "scores")
    if any(entry["score"] is None for entry in scores):
        return "none, as not every controller has finished every run"
    best, *level = leaders(summary)
    if level:
        names = [entry["controller"] for entry in (best, *level)]
        if len(level) == 1:
            return f"{UNCLEAR} at the top, between {' and '.join(names)}"
        return f"{UNCLEAR} at the top, between {names[0]} and each of {', '.join(names[1:])}"
    entrants = [entry for entry in scores if entry["controller"] not in (BASELINE, FORESIGHT)]
    if not entrants:
        return f"none, as only {BASELINE} and {FORESIGHT} took part"
    if not any(credited(entry["controller.own_share"]) for entry in entrants):
        return "none, as no entrant made half of its decisions"
    kept = f"it kept the targets in {best['kept']} of {counted(best['runs'], 'run')}"
    return f"the controller {best['controller']} clearly has the best score, {score_text(best)}; {kept}"
