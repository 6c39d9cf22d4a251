"""Who lost load, when, how much and why, in a few sentences. The terminal and the report lead with them."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from feederlab.keys import LOADS, Summary, lookup
from feederlab.results.headlines import counted, missed_targets

NAMED = 3  # households, and as many reasons
LEAST_SHARE = 0.05  # of a loss, for a reason to be told
LEAST_WH = 0.05  # less would read as 0.0 Wh

REASONS = {
    "refused": "the controller refused it",
    "rationed": "the controller refused it while there was no grid to draw on",
    "battery_empty": "no stored energy was left",
    "battery_power": "the batteries had charge but too little power",
    "battery_failed": "a battery had failed",
    "household_converter": "a household's converter was at its rating",
    "grid_converter": "the grid converter could not supply enough",
    "thin_line": "the lines could not carry the power",
    "cut_line": "a cut line kept the rest of the village from helping",
}
_NOT_FIRM = {
    "import": "more was imported than the controller had scheduled",
    "load": "load that the controller had allowed was lost",
    "voltage": "a voltage left its band",
}


def story(summary: Summary) -> list[str]:
    """For a run, a bench, a drill, or the run that `improve` starts from. Others, and older results, have none."""
    if summary["kind"] == "improve":
        return lookup(summary, "before.story") or []
    if "drill" in summary:
        return _drill_story(summary)
    if lookup(summary, "shortfalls.refused_wh") is None or not summary["intervals"]:
        return []
    return [
        *_losses(summary["shortfalls"], summary, dark=bool(summary["service"]["saidi_h"])),
        *_firmness(summary),
    ]


def _drill_story(summary: Summary) -> list[str]:
    if not (worst := lookup(summary, "drill.worst")):
        return []
    if not any(worst["shortfalls"][load] for load in LOADS):
        return ["No load was lost in any case."]
    return [
        f"The worst case is {worst_case(summary['drill'])}.",
        *_losses(worst["shortfalls"], summary, dark=bool(worst["first_dark"])),
    ]


def worst_case(drill: dict[str, Any]) -> str:
    worst = drill["worst"]
    faults = {"line_cut": "the line to {} cut", "battery_failure": "the battery of {} failed"}
    fault = f", with {faults[drill['fault']].format(worst['fault_at'])}" if drill["fault"] else ""
    return f"the {drill['hours']:g} h from {_moment(worst['start'])}{fault}"


def _losses(shortfalls: dict[str, Any], summary: Summary, dark: bool) -> list[str]:
    critical, flexible = (shortfalls[load] for load in LOADS)
    if not critical and not flexible:
        return ["No load was lost."]
    everyone = summary["households"] - len(summary.get("shared", ()))
    sentences = ["Every light stayed on."]
    if critical:
        sentences = [
            f"The lights {'went out' if dark else 'dimmed'} for {_who(critical, everyone)} {_when(critical)}.",
            f"{_amount(critical['wh'])} of critical load was lost, because {_why(critical)}.",
        ]
    if flexible:
        sentences += [
            f"Flexible load went unserved for {_who(flexible, everyone)} {_when(flexible)}.",
            f"{_amount(flexible['wh'])} of it was lost, because {_why(flexible)}.",
        ]
    return sentences


def _firmness(summary: Summary) -> list[str]:
    """The one target that can be missed with no load lost."""
    service = summary["service"]
    if "firm" not in missed_targets(service):
        return []
    counts = service["not_firm"]
    why = [
        f"{words} in {counted(counts[name], 'interval')}" for name, words in _NOT_FIRM.items() if counts[name]
    ]
    return [f"The supply was less firm than promised: {listed(why)}."]


def _who(loss: dict[str, Any], everyone: int) -> str:
    names = list(loss["households"])
    if len(names) <= NAMED:
        return listed(names)
    return f"{'all ' * (len(names) == everyone)}{len(names):,} households ({names[0]} lost most)"


def _when(loss: dict[str, Any]) -> str:
    start, end = loss["worst_start"], loss["worst_end"]
    stretch = f"from {start[11:16] if start[:10] == end[:10] else _moment(start)} to {_moment(end)}"
    return stretch if loss["episodes"] == 1 else f"on {loss['episodes']:,} occasions, the worst {stretch}"


def _why(loss: dict[str, Any]) -> str:
    shares = {limit: wh / loss["wh"] for limit, wh in loss["limits"].items()}
    told = [limit for limit, share in shares.items() if share >= LEAST_SHARE][:NAMED]
    if len(told) == 1:
        return REASONS[told[0]]
    return listed([f"{REASONS[limit]} ({shares[limit] * 100:.0f} %)" for limit in told])


def _amount(wh: float) -> str:
    return f"Under {2 * LEAST_WH:g} Wh" if wh < LEAST_WH else f"{wh:,.{0 if wh >= 100 else 1}f} Wh"


def _moment(stamp: str) -> str:
    time = dt.datetime.fromisoformat(stamp)
    return f"{time:%H:%M} on {time.day} {time:%b}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
