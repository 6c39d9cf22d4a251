"""A run's summary in words, for the terminal and the report."""

from collections.abc import Iterable

from feederlab.keys import BILL_TERMS, CAVEATS, Summary, credited
from feederlab.results.transients import ISLANDING_ASSUMED, transient_lines

SUN_CHECK_FAILED = "SUN CHECK FAILED"  # starts the one note that puts every figure in doubt
CAVEAT = "Rests on"  # the label of a caveat's line
ADDED_CLOUDS = ", with minute-scale clouds added"
NOT_RECORDED = "not recorded"  # in a result of an earlier format
MISSED = "MISSED: "  # starts the terminal's line for a figure that is below its target
# Lines that only the report shows. Beside a verdict they would distract from it, or seem to deny it.
_DETAILS = ("Not served", "95 % confidence", "Paper's figure", "Paper's cost")
_SCHEDULE = ("Supply steady", "Import schedule")
_DRILL_DETAILS = ("Starts survived", "Worst start", "Flexible load", "Supply firm", "Dark spells")
_EACH_WITH = {
    None: "",
    "line_cut": ", each with one line cut",
    "battery_failure": ", each with one battery failed",
}
_UNUSED_SHARE = 0.1  # of the import: a schedule that books this much more makes `firm` look better than it is

Line = tuple[str, str]  # a label and its text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def note_lines(summary: Summary) -> list[Line]:
    """What the verdict rests on comes first."""
    caveats = list(summary.get("caveats", {}).values())
    others = [note for note in summary["notes"] if note not in caveats]
    return [
        *((CAVEAT, text) for text in caveats),
        *(("Warning" if note.startswith(SUN_CHECK_FAILED) else "Note", note) for note in others),
    ]


def resting_on(kinds: Iterable[str]) -> str:
    """The clause for a verdict that has caveats of these kinds."""
    words = " and ".join(CAVEATS[kind] for kind in kinds)
    return f"; this rests on {words}" * bool(words)


def percent(fraction: float | None, decimals: int = 1, missing: str = "none scored") -> str:
    """Rounded down, so that a miss never reads as the target."""
    if fraction is None:
        return missing
    return f"{int(fraction * 10 ** (decimals + 2) + 1e-9) / 10**decimals:.{decimals}f} %"


def money(amount: float | None, currency: str | None = None) -> str:
    if amount is None:
        return NOT_RECORDED
    return f"{amount:z,.{3 if 0.0005 <= abs(amount) < 1 else 2}f} {currency or ''}".rstrip()


def duration(hours: float) -> str:
    whole_h, minutes = divmod(round(hours * 60), 60)
    return (
        f"{whole_h} h {minutes} min" if whole_h else f"{minutes} min" if minutes else f"{hours * 3600:.0f} s"
    )


def span(shares: list[float] | tuple[float, float]) -> str:
    return f"{percent(shares[0]).removesuffix(' %')} to {percent(shares[1])}"


def subject(summary: Summary) -> str:
    if summary["kind"] == "league":
        return summary["subject"]
    if summary["kind"] == "sweep":
        synthetic = any(run.get("weather.source") == "synthetic" for run in summary["runs"])
        runs = counted(len(summary["runs"]), "run")
        clouds = ADDED_CLOUDS * any(run.get("weather.clouds") for run in summary["runs"])
        return f"{runs} over {', '.join(summary['keys'])}{', synthetic weather' * synthetic}{clouds}"
    weather = summary["weather"]
    source = "synthetic weather" if weather["synthetic"] else f"weather from {weather['source']}"
    days, shared = counted(summary["days"], "day"), len(summary.get("shared", ()))
    households = counted(summary["households"] - shared, "household") + " and shared equipment" * bool(shared)
    return (
        f"{days} from {summary['start']}, {households}, {source}{ADDED_CLOUDS * weather.get('clouds', False)}"
    )


def headlines(summary: Summary) -> list[Line]:
    """What households got, the verdict first; then the bill, the paper's figures, and any warnings."""
    service, control = summary["service"], summary["controller"]
    lines = [*_service_lines(summary), *_money_lines(summary), *_paper_lines(summary)]
    if summary["kind"] == "drill":
        lines = _drill_lines(summary, dict(lines))
    if "transients" in summary:
        lines += transient_lines(summary["transients"], summary["complete"])
    elif summary["kind"] == "drill":
        lines.append(("Islanding", ISLANDING_ASSUMED))
    if service["saidi_h"]:
        dark = f"the average household was dark for {service['saidi_h']:.3g} h"
        most = f"; household {service['worst_household']} lost most" if service["worst_household"] else ""
        within = service["lit"] is not None and service["lit"] >= service["targets"]["lit"]
        lines.append(("Dark spells" if within else "Lights out", dark + most))
    if service.get("restarts"):
        restarts, longest = counted(service["restarts"], "restart"), duration(service["restoration_h"])
        lines.append(
            ("Restoration", f"{restarts} of a dead feeder; the longest took {longest} from the collapse")
        )
    counts = {
        "decisions made by a fallback": control["fallbacks"],
        "plans that said they could not keep a promise": control["unkept_promises"],
        "intervals with a clipped command": service["clipped_intervals"],
        "intervals with a stale kit": service["stale_intervals"],
        "intervals left out for gaps in the weather": summary["weather"]["filled_intervals"],
    }
    if any(counts.values()):
        lines.append(("Also", "; ".join(f"{what}: {count}" for what, count in counts.items() if count)))
    if abs(handover_wh := summary["energy"].get("charge_handover_wh", 0.0)) >= 0.5:
        held = f"{abs(handover_wh):.1f} Wh {'more' if handover_wh > 0 else 'less'}"
        lines.append(
            ("Kits' charge", f"they joined with {held} than the model had; the bill leaves that out")
        )
    if not summary["complete"]:
        done = counted(summary["intervals"], "interval")
        if summary.get("hours"):
            done += f", {duration(summary['hours'])} into the run"
        lines.append(("Incomplete", f"{summary['cut_short'] or 'not finished'} after {done}"))
    return lines + expectation_lines(summary)


def main_lines(summary: Summary) -> list[Line]:
    """The few of `headlines` that follow the story in a terminal, with a mark on each target that was missed."""
    service, energy = summary["service"], summary["energy"]
    hidden, missed = {*_DETAILS}, set()
    if energy["unused_import_wh"] <= _UNUSED_SHARE * energy["grid_wh"]:
        hidden.update(_SCHEDULE)
    if summary["kind"] == "drill":
        hidden.update(_DRILL_DETAILS, ["Shortest survival"] * (not summary["drill"]["failed_starts"]))
    else:
        labels = {"lit": "Lights on", "served": "Energy served", "firm": "Supply firm"}
        labels["least_served"] = labels["served"]
        missed = {labels[name] for name in missed_targets(service)}
    return [
        (label, MISSED * (label in missed) + text)
        for label, text in headlines(summary)
        if label not in hidden
    ]


def achieved(service: Summary) -> dict[str, float]:
    """For each target, the figure that is held against it. Firm supply is promised for daylight too."""
    found = {}
    for name in service["targets"]:
        figures = [service[key] for key in (name, f"{name}_daylight") if service.get(key) is not None]
        found[name] = min(figures, default=1.0)
    return found


def missed_targets(service: Summary) -> list[str]:
    return [name for name, figure in achieved(service).items() if figure < service["targets"][name]]


def _service_lines(summary: Summary) -> list[Line]:
    service, control = summary["service"], summary["controller"]
    unserved = f"{service['critical_unserved_wh']:.1f} Wh critical, {service['flexible_unserved_wh']:.1f} Wh flexible"
    verdict, lit, firm = service["verdict"], NOT_RECORDED, NOT_RECORDED
    served = NOT_RECORDED if service["served"] is None else f"{percent(service['served'])} of what was wanted"
    if service["lit"] is not None:
        aim = {name: f"{target * 100:.10g} %" for name, target in service["targets"].items()}
        verdict = f"targets {verdict}"
        lit = f"{percent(service['lit'], 2)} of the time they were wanted (target {aim['lit']})"
        served += f" (target {aim['served']})"
        if name := service["least_served_household"]:
            served += f"; {percent(service['least_served'])} for {name}, who got least"
        if "least_served" in aim:
            served += f" (target {aim['least_served']} for each household)"
        firm = f"{percent(service['firm_daylight'])} in daylight, {percent(service['firm'])} day and night"
        if credited(control["own_share"]):
            firm += f" (promised {aim['firm']} by {control['name']})"
        else:
            firm += f" (target {aim['firm']})"
    return [
        ("Verdict", verdict),
        ("Lights on", lit),
        ("Energy served", served),
        ("Supply firm", firm),
        *_schedule_lines(summary),
        ("Not served", f"{unserved}, with {round(service['outage_h'], 1):g} h without the grid"),
        *_confidence(service["ci"] or {}),
    ]


def _schedule_lines(summary: Summary) -> list[Line]:
    """A controller writes its own schedule, so firm alone would reward one that books more than it needs."""
    steady, energy = summary["service"]["steady"], summary["energy"]
    if steady is None:
        return []
    lines = [
        ("Supply steady", f"{percent(steady)} of intervals, with voltage in its band and no load tripped")
    ]
    unused_wh, above_wh = energy["unused_import_wh"], energy["unscheduled_import_wh"]
    if energy["grid_wh"] or unused_wh:
        errors = f"{unused_wh:,.1f} Wh booked and not drawn, {above_wh:,.1f} Wh drawn above it"
        lines.append(("Import schedule", f"{errors}, of {energy['grid_wh']:,.0f} Wh imported"))
    return lines


def _confidence(ranges: dict[str, list[float] | None]) -> list[Line]:
    labels = {"lit": "lights", "served": "served", "firm_daylight": "firm in daylight"}
    known = ", ".join(f"{label} {span(ci)}" for name, label in labels.items() if (ci := ranges.get(name)))
    return [("95 % confidence", f"for days like these: {known}")] * bool(known)


def _money_lines(summary: Summary) -> list[Line]:
    bill, equipment = summary["bill"], summary["equipment"]
    if bill["total"] is None:
        return [("Bill", NOT_RECORDED)]
    shown = [term for term in (*BILL_TERMS, "stored_energy") if term != "off_schedule" or bill[term]]
    terms = ", ".join(f"{money(bill[term])} {term.replace('_', ' ')}" for term in shown)
    lines = [("Bill", f"{money(bill['total'], bill['currency'])}: {terms}")]
    if (price := equipment["price_per_kwh"]) is not None:
        years = equipment["battery_life_years"]
        life = f", and batteries that last {years:.1f} years" if years else ""
        lines.append(("Price", f"{money(price, bill['currency'])} a kWh served, with the equipment{life}"))
    return lines


def _paper_lines(summary: Summary) -> list[Line]:
    reliability, cost = summary["reliability"], summary["cost"]
    figure = (
        f"{percent(reliability['delivered_daylight'])} in daylight, {percent(reliability['delivered'])} day"
    )
    figure += " and night, by the reserve declared"
    if worst := reliability["worst_family"]:
        figure += f"; {worst} broke in {summary['violations'][worst]} of {reliability['intervals']} intervals"
    return [
        ("Paper's figure", figure),
        ("Paper's cost", f"{cost['total']:.2f} in all, {cost['per_day'] or 0:.2f} a day"),
    ]


def _drill_lines(summary: Summary, undisturbed: dict[str, str]) -> list[Line]:
    drill, lines = summary["drill"], []
    if drill["starts"]:
        outcome = (
            f"lights went out in {drill['failed_starts']}"
            if drill["failed_starts"]
            else f"every light stayed on in {drill['starts']}"
        )
        noun = "trial" if drill["fault"] else "blackout"  # a village with no grid has faults alone
        when = drill["worst_start"][:16].replace("T", " ")
        worst = f"{when}, {drill['critical_unserved_wh']:.1f} Wh critical not served"
        verdict = f"{outcome} of {counted(drill['starts'], noun)} of {drill['hours']:g} h"
        verdict += _EACH_WITH[drill["fault"]]
        if failed := drill["failed_transients"]:
            verdict = f"a transient failed in {counted(failed, noun)}; apart from that, {verdict}"
        if undisturbed["Verdict"].startswith("targets missed"):
            verdict += "; the targets are missed even without them"
        if not (credited(drill["own_share"]) and credited(summary["controller"]["own_share"])):
            verdict += (
                f"; credited to nobody, as {summary['controller']['name']} made under half of its decisions"
            )
        else:
            verdict += resting_on(summary["caveats"]) * (not drill["failed_starts"] and not failed)
        lines = [("Verdict", verdict)]
        if drill["lit"] is not None:
            lines += [
                ("Lights on", f"{percent(drill['lit'], 2)} of the time they were wanted in the {noun}s"),
                ("Energy served", f"{percent(drill['served'])} of what was wanted in them"),
                ("Starts survived", _survival(drill["survival"])),
            ]
        lines += [("Worst start", worst)] * bool(drill["failed_starts"])
        lines += [("Shortest survival", f"{drill['survived_h']:.1f} h")]
        lines += [("Flexible load", f"up to {drill['flexible_unserved_wh']:.1f} Wh not served")]
        lines += [("Fallbacks", f"{drill['fallbacks']} during the {noun}s")] * bool(drill["fallbacks"])
    calm = ("Supply firm", "Bill", "Paper's figure", "Paper's cost")
    return [
        *lines,
        ("Undisturbed", undisturbed["Verdict"].replace("none, as", "no verdict, as")),
        *((label, f"{undisturbed[label]}; undisturbed") for label in calm),
    ]


def _survival(curve: list[dict[str, float]]) -> str:
    """The longest blackout for each share, thinned to a few. That of the verdict, the whole length, is first."""
    longest = list({point["share"]: point["hours"] for point in curve}.items())
    shown = dict([*longest[:: -(-len(longest) // 4)], longest[-1]])
    return ", ".join(f"{percent(share, 0)} for {hours:g} h" for share, hours in reversed(shown.items()))


def expectation_lines(summary: Summary) -> list[Line]:
    lines = []
    for outcome in summary.get("expect", []):
        wanted = ", ".join(
            f"{bound} {outcome[bound]}" for bound in ("min", "max", "equals") if bound in outcome
        )
        value = f"{outcome['value']:.6g}" if isinstance(outcome["value"], float) else outcome["value"]
        lines.append(("Passed" if outcome["passed"] else "FAILED", f"{outcome['key']} is {value} ({wanted})"))
    return lines
