"""Summaries of earlier formats, read as the present one."""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from feederlab.errors import InputError
from feederlab.keys import ADDED_KEYS, CAUSES, SERVICE_FIGURES, SUMMARY_KEYS, Summary

if TYPE_CHECKING:
    import pandas as pd


def upgraded(summary: Summary, intervals: Callable[[], "pd.DataFrame"]) -> Summary:
    """Format 1 has no service verdict, bill or equipment. What a result did not record or imply is None."""
    new = copy.deepcopy(summary)
    new.setdefault("caveats", {})
    for run in new.get("runs", ()):
        run |= {key: run.get(key) for key in SERVICE_FIGURES}
    if "service" not in new:
        return new
    new.setdefault("shortfalls", {f"{cause}_wh": None for cause in CAUSES})
    for section, _, name in (key.partition(".") for key in ADDED_KEYS):
        if section in new:
            new[section].setdefault(name, None)
    if summary["format_version"] != 1:
        return new
    for key in SUMMARY_KEYS:
        section, _, name = key.partition(".")
        if section in ("service", "bill", "equipment") or (section == "drill" and section in new):
            new.setdefault(section, {}).setdefault(name.partition(".")[0], None)
    new["service"]["verdict"] = "none, as a result of format 1 does not record the service"
    with suppress(InputError, KeyError):
        rows = intervals()
        lost_w = (rows["critical_unserved_w"] + rows["flexible_unserved_w"]).sum()
        if demand_w := lost_w + (rows["load_w"] - rows["converter_loss_w"]).sum():
            new["service"]["served"] = float(1 - lost_w / demand_w)
    return new
