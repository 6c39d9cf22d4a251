"""A feeder whose households and lines come from files."""

from pathlib import Path
from typing import Any

from feederlab.scenario.equipment import FeederLayout


def read_layout(layout: FeederLayout) -> FeederLayout:
    """A copy of `layout` with the contents of its files in place of their paths."""
    # The readers are imported late, so that a feeder without files is checked without pandas.
    contents: dict[str, Any] = {}
    if layout.pandapower:
        from feederlab.inputs.pandapower_json import read_pandapower

        contents = read_pandapower(Path(layout.pandapower), layout) | {"pandapower": None}
    else:
        if isinstance(layout.households, str):
            from feederlab.inputs.feeder_tables import read_households

            contents["households"] = read_households(Path(layout.households))
        if isinstance(layout.lines, str):
            from feederlab.inputs.feeder_tables import read_lines

            contents["lines"] = read_lines(Path(layout.lines))
    return layout.model_copy(update=contents)
