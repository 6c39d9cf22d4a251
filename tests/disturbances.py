"""Small villages and events for the transient model, built by hand."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from villages import command, conditions, village_on

from plant.feeder import Feeder
from plant.kit import Dynamics, Kit
from plant.signals import Faults
from plant.transient.player import Disturbance, Player
from plant.transient.spice import netlist

needs_ngspice = pytest.mark.skipif(
    not shutil.which("ngspice") and not os.environ.get("CI"), reason="ngspice is not installed"
)

UP, DOWN = Faults(), Faults(grid_up=False)


def village_of(layout, count=4, length_m=None, ohm_per_km=8.0, **changes):
    """A star, a chain, a ring, or a mesh with poles and two lines side by side."""
    names = [f"h{i + 1}" for i in range(count)]
    ends = list(zip(["busbar"] * count if layout == "star" else ["busbar", *names], names, strict=False))
    if layout in ("ring", "mesh"):
        ends.append((names[-1], "busbar"))
    if layout == "mesh":
        ends += [("h1", "pole"), ("pole", "h3"), ("pole", "busbar"), ("h2", "h1"), ("pole", "stub")]
    metres = [length_m] * len(ends) if length_m else np.linspace(40, 120, len(ends)).tolist()
    lines = [(*pair, own_m * ohm_per_km / 1000) for pair, own_m in zip(ends, metres, strict=True)]
    return village_on(Feeder.from_lines(48.0, lines, names, length_m=metres), **changes)


def player_of(village, *dynamics, mh_per_km=1.0, **kit):
    kits = [Kit(dynamics=Dynamics(*dynamics), **kit)] * len(village)
    return Player(village, kits, 60, mh_per_km, 10.0 * len(village))


def event_in(village, before=UP, after=DOWN, soc=0.6, dead=False, battery_w=0.0, grid_w=None, **loads):
    """By default the grid is lost while it carries 6 W of lights and 6 W of fans in every household."""
    loads = {"critical_w": 6.0, "flexible_w": 6.0} | loads
    if grid_w is None:
        grid_w = (loads["critical_w"] + loads["flexible_w"]) * len(village)
    return Disturbance(
        command(village, battery_w, grid_w),
        conditions(village, **loads),
        village.battery_wh * soc,
        np.full(len(village), dead),
        before,
        after,
    )


def extremes_v(transient):
    return np.array([transient.figures["lowest_v"], transient.figures["highest_v"]])


def ngspice_extremes_v(path):
    """The lowest and the highest voltage by household, as ngspice prints them for a netlist."""
    done = subprocess.run(
        ["ngspice", "-b", path], capture_output=True, text=True, check=True, cwd=path.parent
    )
    found = [re.findall(rf"^{name}_(\d+)\s*=\s*(\S+)", done.stdout, re.M) for name in ("low", "high")]
    return np.array([[float(v) for _, v in sorted(own, key=lambda pair: int(pair[0]))] for own in found])


def in_ngspice(village, transient, folder):
    (folder / "event.cir").write_text(netlist(village, transient.circuits, "a test"))
    return ngspice_extremes_v(folder / "event.cir")
