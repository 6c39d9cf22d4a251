"""Small villages built by hand, for tests below the scenario layer."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from plant.feeder import Feeder
from plant.signals import Command, Conditions
from plant.village import Village


def village_on(feeder, **changes):
    count = len(feeder.household_bus)
    village = Village(
        households=tuple(f"h{i + 1}" for i in range(count)),
        feeder=feeder,
        pv_rated_w=np.full(count, 30.0),
        battery_wh=np.full(count, 60.0),
        battery_rating_w=np.full(count, 20.0),
        battery_efficiency=0.95,
        soc_min=0.2,
        soc_max=1.0,
        converter_w=np.full(count, 100.0),
        port_efficiency=1.0,
        port_standby_w=0.0,
        grid_w=60.0 * count,
        grid_efficiency=1.0,
        grid_standby_w=0.0,
        v_min_pu=0.95,
        v_max_pu=1.05,
    )
    return replace(village, **changes)


def star(count=3, ohm=1.0, **changes):
    names = [f"h{i + 1}" for i in range(count)]
    return village_on(Feeder.from_lines(48.0, [("busbar", name, ohm) for name in names], names), **changes)


def chain(count=3, ohm=1.0, **changes):
    names = [f"h{i + 1}" for i in range(count)]
    lines = [(near, far, ohm) for near, far in zip(["busbar", *names], names, strict=False)]
    return village_on(Feeder.from_lines(48.0, lines, names), **changes)


def command(village, battery_w=0.0, grid_w=0.0, flexible_allowed=1.0):
    ones = np.ones(len(village))
    return Command(battery_w * ones, ones / len(village), 48.0 * ones, flexible_allowed * ones, grid_w)


def conditions(village, pv_w=0.0, critical_w=0.0, flexible_w=0.0, steps=1):
    ones = np.ones((steps, len(village)))
    return Conditions(pv_w * ones, critical_w * ones, flexible_w * ones)


def flows_of(steps):
    """The last step's fields as attributes."""
    fields = {name: table[-1][name] for table in (steps.home, steps.feeder) for name in table.dtype.names}
    return SimpleNamespace(**fields, bus_v=steps.bus_v[-1])


def step(plant, *inputs):
    return flows_of(plant.advance(*inputs))
