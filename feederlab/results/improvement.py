"""What `feederlab improve` found, in words, for the terminal and the report."""

from feederlab.keys import Summary, credited
from feederlab.results.headlines import Line, counted, money, percent, resting_on
from feederlab.results.story import listed
from feederlab.results.studies import Run

# What each target is called, and what its figure means.
_TARGETS = {
    "lit": ("lights", "keeps the lights on {} of the time"),
    "served": ("energy", "serves {} of the energy"),
    "firm": ("firmness", "keeps the supply firm {} of the time"),
    "least_served": ("fairness", "serves every household at least {} of its energy"),
}


def improvement_lines(summary: Summary) -> list[Line]:
    runs, best = summary["runs"], summary["best"]
    lines = [("Verdict", _verdict(summary))]
    if (chosen := best.get("all")) and chosen["cure"]:
        lines += [("Change", listed(chosen["cure"])), ("Cost", _cost(chosen, runs[0]))]
    for target, (noun, _) in _TARGETS.items():
        if (own := best.get(target)) and own["run"] != (chosen or {}).get("run"):
            lines.append((f"Best for {noun}", _for_one_target(own, target)))
    lines += _unpriced(runs)
    if failed := [run for run in runs if run["status"] == "failed"]:
        first = f"that with {failed[0]['cure']}: {failed[0]['error']}"
        lines.append(("FAILED", f"{counted(len(failed), 'run')}, the first being {first}"))
    elif not summary["complete"]:
        lines.append(("Incomplete", "the same command again goes on with the search"))
    return lines


def _verdict(summary: Summary) -> str:
    runs, best = summary["runs"], summary["best"].get("all")
    if not summary["before"]:
        return "none, as the scenario has not been run"
    if not credited(runs[0]["controller.own_share"]):
        return f"{summary['before']['verdict']}; no cure was tried"
    cures = f"{counted(len(runs) - 1, 'cure')} tried" + " so far" * (not summary["complete"])
    if not best:
        return (
            f"targets missed with each of the {cures}"
            if runs[1:]
            else "targets missed, and no usual cure applies"
        )
    if not best["cure"]:
        return f"targets kept as it is, so nothing needs to change{resting_on(summary['caveats'])}"
    needs = "new equipment" if best["new_equipment"] else "no new equipment"
    return f"targets kept with {needs}, by the cheapest of {cures}{resting_on(summary['caveats'])}"


def _for_one_target(best: Summary, target: str) -> str:
    how = listed(best["cure"]) + ", with no new equipment," * (not best["new_equipment"])
    figure = _TARGETS[target][1].format(percent(best["figure"], 2 if target == "lit" else 1))
    text = (
        f"{how if best['cure'] else 'the scenario as it is'} {figure} (target {best['target'] * 100:.10g} %)"
    )
    others = [_TARGETS[name][0] for name in best["missed"] if name != target]
    return text + f"; it misses the target for {listed(others)}" * bool(others)


def _cost(chosen: Summary, first: Run) -> str:
    more, currency = chosen["cost_per_year"] - first["cost_per_year"], first["bill.currency"]
    text = f"{money(chosen['cost_per_year'], currency)} a year for equipment and import"
    text += f", which is {money(abs(more))} {'more' if more > 0 else 'less'} than now"
    return text + f"; this leaves out the {listed(chosen['unpriced'])}" * bool(chosen["unpriced"])


def _unpriced(runs: list[Run]) -> list[Line]:
    """What was tried and has no price. Where it keeps the targets, it may in truth be the cheapest."""
    nouns = list(dict.fromkeys(noun for run in runs for noun in run["unpriced"].split("; ") if noun))
    if not nouns:
        return []
    text = f"{listed(nouns)}; a cure that needs any is chosen only if no other will do"
    if keeping := sum(
        bool(run["keeps_targets"] and run["unpriced"] and not run["chosen_for"]) for run in runs
    ):
        text += f". improve.csv has {keeping:,} more of them that {'keep' if keeping > 1 else 'keeps'} the targets"
    return [("Not priced", text)]
