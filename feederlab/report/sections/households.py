"""households.csv, boiled down in one pass, and the section on what each household got."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederlab.errors import bad_input
from feederlab.report.parts.marks import rows_height_px, unserved_bars
from feederlab.report.parts.page import Chart, Row, Section, Table, number
from feederlab.report.parts.tables import PART_ROWS, REMEDY, Folder
from feederlab.results.headlines import counted, percent
from plant.arrays import Floats

MAX_BARS = 20

_SUMMED = ("critical_w", "flexible_w", "critical_unserved_w", "flexible_unserved_w")
_OF_KITS = ("asked_w", "battery_w", "soc", "stale")


@dataclass(frozen=True, eq=False)
class Households:
    totals: pd.DataFrame  # by household
    shared: list[str]  # the rows of `totals` that are equipment at the busbar, and no household
    soc: Floats  # the lowest, mean and highest by interval, of those that have a battery
    kits: dict[str, dict[str, Floats]]  # by household: asked_w, battery_w, soc and stale by interval
    at_moment: pd.DataFrame  # the rows of one interval


def read_households(folder: Folder, hours: Floats, kits: Sequence[str], moment: int) -> Households:
    """The file has a row for each interval and household, always in the same order. `hours` is by interval."""
    shared, intervals = folder.summary.get("shared", []), len(hours)
    count = folder.summary["households"]
    columns = ("household", *_SUMMED, "v_pu", "pv_w", *_OF_KITS)
    soc = np.full((3, intervals), np.nan)
    of_kits = {name: np.full((intervals, len(kits)), np.nan) for name in _OF_KITS}
    sums, lowest = np.zeros((len(_SUMMED) + 2, count)), np.full((2, count), np.inf)
    has_battery, names, done = np.zeros(count, dtype=bool), pd.Index([]), 0
    for part in folder.parts("households.csv", columns, max(PART_ROWS // count, 1) * count):
        # A kill can leave this file a little ahead of intervals.csv.
        if not (rows := min(len(part) // count, intervals - done)):
            break
        grid = {name: part[name].to_numpy()[: rows * count].reshape(rows, count) for name in columns}
        names = names if done else pd.Index(grid["household"][0])
        if not names.is_unique or (grid["household"] != names.to_numpy()).any() or set(kits) - set(names):
            raise bad_input(folder.folder / "households.csv", "rows are missing or out of order", REMEDY)
        sums[: len(_SUMMED)] += [hours[done : done + rows] @ grid[name] for name in _SUMMED]
        heard_w = grid["asked_w"] * (grid["stale"] == 0)
        sums[-2:] += [(heard_w * grid[name]).sum(axis=0) for name in ("battery_w", "asked_w")]
        lowest = np.minimum(lowest, [grid["soc"].min(axis=0), grid["v_pu"].min(axis=0)])
        has_battery |= grid["soc"].any(axis=0)
        if has_battery.any():
            charged = grid["soc"][:, has_battery]
            soc[:, done : done + rows] = charged.min(axis=1), charged.mean(axis=1), charged.max(axis=1)
        for name, values in of_kits.items():
            values[done : done + rows] = grid[name][:, names.get_indexer(kits)]
        if done <= moment < done + rows:
            at_moment = part[(moment - done) * count :][:count]
        done += rows
    if done < intervals:
        fault = f"it has {done} of the {intervals} intervals in intervals.csv"
        raise bad_input(folder.folder / "households.csv", fault, REMEDY)
    totals = {f"{name}h": total for name, total in zip(_SUMMED, sums, strict=False)}
    totals["soc_min"], totals["v_min_pu"] = np.where(has_battery, lowest[0], np.nan), lowest[1]
    # The slope of measured on asked power, which sensor noise does not bias.
    totals["delivered_share"] = sums[-2] / np.where(sums[-1] > 1e-6, sums[-1], np.nan)
    by_kit = {kit: {name: values[:, i] for name, values in of_kits.items()} for i, kit in enumerate(kits)}
    return Households(pd.DataFrame(totals, index=names), shared, soc, by_kit, at_moment)


def households_section(households: Households) -> Section:
    unserved = ["critical_unserved_wh", "flexible_unserved_wh"]
    totals = households.totals.drop(households.shared)
    lost_wh = totals[unserved].sum(axis=1)
    wanted_wh = lost_wh + totals["critical_wh"] + totals["flexible_wh"]
    totals = totals.assign(served=(1 - lost_wh / wanted_wh).where(lost_wh > 1e-6, 1.0))
    totals = totals.sort_values(["served", unserved[0]], ascending=[True, False], kind="stable")
    short = totals[unserved].sum(axis=1) > 1e-6
    blocks: list[Chart | Table | str] = ["Every household got all the energy that it asked for."]
    if short.any():
        worst = totals.sort_values(unserved, ascending=False, kind="stable")[:MAX_BARS]
        caption = f"{short.sum():,} of {counted(len(totals), 'household')} went short."
        caption += " Those that lost most critical energy come first"
        caption += f", and {MAX_BARS} are shown." if len(totals) > MAX_BARS else "."
        figure = unserved_bars(list(worst.index), *(worst[name] for name in unserved))
        blocks = [Chart("service", "Energy not served", caption, figure, rows_height_px(len(worst)))]
    columns = (
        *("Household", "Served", "Critical served, Wh", "Critical not served, Wh", "Flexible served, Wh"),
        *("Flexible not served, Wh", "Lowest SoC, %", "Lowest mean voltage, p.u."),
    )
    rows = [
        Row(
            (
                name,
                percent(home.served),
                *map(number, (home.critical_wh, home.critical_unserved_wh)),
                *map(number, (home.flexible_wh, home.flexible_unserved_wh)),
                number(100 * home.soc_min, 0),
                number(home.v_min_pu, 3),
            ),
            "bad" if home.critical_unserved_wh > 1e-6 else "",
        )
        for name, home in zip(totals.index, totals.itertuples(), strict=True)
    ]
    title = "Each household, the worst served first"
    table = Table("households", title, columns, rows, folded=len(rows) > MAX_BARS, source="households.csv")
    return Section("Households", [*blocks, table])
