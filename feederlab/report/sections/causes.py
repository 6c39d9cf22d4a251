"""Why load was lost: the energy by cause, and the largest spells."""

from typing import Any

import pandas as pd

from feederlab.keys import CAUSE_OF, LOADS
from feederlab.report.parts.page import Row, Section, Table, number
from feederlab.report.parts.tables import Folder
from feederlab.report.parts.time_axis import wall_text
from feederlab.results.story import REASONS

MAX_SPELLS = 200

_COLUMNS = ("start", "end", "household", "load", "wh", "cause")


def causes_sections(folder: Folder) -> list[Section]:
    """One section, or none where nothing was lost or the result records no causes."""
    if not (table := causes_table(folder.summary["shortfalls"], "causes", "By cause, the largest first")):
        return []
    return [Section("Why load was lost", [table, _spells(folder)])]


def causes_table(shortfalls: dict[str, Any], id_: str, title: str) -> Table | None:
    """From a summary's `shortfalls`."""
    by_load = [(shortfalls.get(load) or {}).get("limits", {}) for load in LOADS]
    lost_wh = {limit: [own.get(limit, 0.0) for own in by_load] for found in by_load for limit in found}
    total_wh = sum(map(sum, lost_wh.values()))
    rows = [
        Row(
            (
                REASONS[limit].capitalize(),
                *map(number, wh),
                number(100 * sum(wh) / total_wh),
                CAUSE_OF[limit],
            ),
            "bad" if wh[0] else "",
        )
        for limit, wh in sorted(lost_wh.items(), key=lambda entry: -sum(entry[1]))
    ]
    columns = ("What happened", "Critical, Wh", "Flexible, Wh", "% of the loss", "Cause")
    return Table(id_, title, columns, rows, words=(0, 4)) if rows else None


def _spells(folder: Folder) -> Table:
    def largest(spells: pd.DataFrame) -> pd.DataFrame:
        return spells.sort_values(["load", "wh"], ascending=[True, False], kind="stable")[:MAX_SPELLS]

    parts = [(len(part), largest(part)) for part in folder.parts("shortfalls.csv", _COLUMNS)]
    listed = largest(pd.concat(part for _, part in parts))
    rows = [
        Row(
            (spell.household, start, end, spell.load, spell.cause, number(spell.wh, 2)),
            "bad" if spell.load == "critical" else "",
        )
        for start, end, spell in zip(
            wall_text(listed["start"]), wall_text(listed["end"]), listed.itertuples(), strict=True
        )
    ]
    return Table(
        "spells",
        "Each spell, the largest losses of critical load first",
        ("Household", "From", "To", "Load", "Cause", "Wh"),
        rows,
        words=range(5),
        folded=True,
        source="shortfalls.csv",
        total=sum(count for count, _ in parts),
    )
