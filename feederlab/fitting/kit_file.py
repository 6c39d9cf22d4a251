"""The kit file of a fit."""

import textwrap

import yaml

from feederlab.fitting.findings import Fitted


def kit_text(fitted: Fitted) -> str:
    """Each value under a comment with its interval, and last what was left out."""
    plate, words = fitted.plate, fitted.told()
    name = "".join(char if char.isprintable() else " " for char in fitted.name[:100])
    description = f"Fitted to {name}, for a nameplate of {plate.capacity_wh:g} Wh and {plate.power_w:g} W."
    values = {}
    if fitted.capacity:
        values["capacity"] = f"capacity: {100 * fitted.capacity.value:.1f}%"
    if fitted.efficiency:
        points = [[share, round(there.value, 3)] for share, there in fitted.efficiency]
        values["efficiency"] = f"efficiency: {points if len(points) > 1 else points[0][1]}"
    if fitted.standby_w:
        values["standby_w"] = f"standby_w: {fitted.standby_w.value:z.3f}"
    if fitted.soc_error:
        values["soc_error"] = f"soc_error: {fitted.soc_error.value:z.3f}"
    if fitted.curve:
        values["curves.battery"] = f"curves:\n  battery: {[list(point) for point in fitted.curve]}"
    lines = [
        "version: 1",
        yaml.safe_dump({"description": description}, allow_unicode=True, width=1000).strip(),
    ]
    for key, line in values.items():
        lines += [*_comment(words[key]), line]
    lines += _comment(f"Intervals are of 95 %. Check: {fitted.check}.")
    for keys, reason in fitted.reasons():
        lines += _comment(f"Left out, {keys}: {reason}.")
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 110, initial_indent="# ", subsequent_indent="#   ")
