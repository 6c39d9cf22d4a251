"""The service figures against their targets."""

from feederlab.keys import Summary
from feederlab.report.parts.page import Row, Section, Table
from feederlab.results.headlines import counted, percent

_FIGURES = {
    "lit": ("Lights on", "Of the time in which a household wanted its critical load"),
    "served": ("Energy served", "Of all that was wanted, whoever refused it"),
    "firm_daylight": (
        "Firm in daylight",
        "Of intervals: voltage in its band, no load lost, no import above the plan",
    ),
    "firm": ("Firm day and night", "The same, of all intervals"),
    "steady": ("Steady", "The part of firm that households feel: voltage in its band, no load lost"),
    "least_served": ("Least served", "Energy served, for the household that got least"),
}
_CAUSES = {
    "voltage": "voltage left the band",
    "load": "allowed load was lost",
    "import": "import passed the plan",
}


def service_section(summary: Summary) -> Section:
    service = summary["service"]
    if service["lit"] is None:
        return Section("Service", ["Lights on, firm supply and the bill are not recorded in this result."])
    rows = []
    for name, (title, meaning) in _FIGURES.items():
        value, ci = service[name], service["ci"].get(name)
        target = service["targets"].get(name.removesuffix("_daylight"))
        if value is None and target is None:
            continue
        ends = " to ".join(percent(end, 2) for end in ci) if ci else "–"
        cells = (title, percent(value, 2), "–" if target is None else f"{100 * target:.10g} %", ends, meaning)
        rows.append(Row(cells, "bad" if value is not None and value < (target or 0) else ""))
    columns = ("Figure", "Delivered", "Target", "95 % confidence", "Meaning")
    texts = [
        f"The confidence intervals speak for weather and outages like those of the {counted(summary['days'], 'day')} "
        f"from {summary['start']}, and not for other seasons."
    ]
    if causes := [f"{_CAUSES[cause]} in {count:,}" for cause, count in service["not_firm"].items() if count]:
        texts.append(f"Of the intervals that were not firm, {'; '.join(causes)}.")
    return Section("Service", [Table("targets", "Against the targets", columns, rows, words=(0, 4)), *texts])
