"""A kit and its logger, simulated with none of feederlab's code."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

DROOP = ((44, 1), (47.5, 0), (48.5, 0), (51, -1))
# Hours and watts: both directions at two powers, with rests.
DAY = ((2, 6), (3, 0), (3, -8), (1.5, 0), (1.5, 16), (2.5, 0), (1.5, -16), (2, 0), (4, 3), (3, -4))


@dataclass
class Kit:
    """Its nameplate is 60 Wh and 20 W."""

    capacity_wh: float = 48.0
    efficiency: object = 0.9  # or a function of the share of the rating
    standby_w: float = 0.4
    soc_error: float = 0.0
    empty: float = 0.0
    full: float = 1.0
    soc: float = 0.7
    law: tuple = DROOP

    def run(self, wanted_w, seconds, sun_w=0.0):
        """Returns the mean power at the bus."""
        eta = self.efficiency(abs(wanted_w) / 20) if callable(self.efficiency) else self.efficiency
        per_w = seconds / 3600 / self.capacity_wh
        self.soc -= min(self.standby_w * per_w, max(self.soc - self.empty, 0)) - sun_w * per_w
        fall = (wanted_w / eta if wanted_w > 0 else wanted_w * eta) * per_w
        room = max(self.soc - self.empty if fall > 0 else self.full - self.soc, 0)
        part = min(room / abs(fall), 1) if fall else 0
        self.soc = min(self.soc - part * fall, 1)
        return part * wanted_w

    def answer_w(self, bus_v):
        return 20 * float(np.interp(bus_v, *zip(*self.law, strict=True)))

    @property
    def reading(self):
        return min(max(self.soc + self.soc_error, 0), 1)


def held(plan, step_s=60):
    """A value for each step, from pairs of hours and a value."""
    return np.concatenate([np.full(round(hours * 3600 / step_s), float(value)) for hours, value in plan])


def log_of(kit, asked_w=None, bus_v=None, *, step_s=60, noise_w=0.1, noise_soc=0.0, seed=0, sun_w=None):
    """Each row has the charge in whole per cents, and the power that flows until the next row."""
    random, rows = np.random.default_rng(seed), []
    demands = asked_w if bus_v is None else [kit.answer_w(volts) for volts in bus_v]
    for number, wanted_w in enumerate(demands):
        reading = kit.reading
        rows.append((kit.run(wanted_w, step_s, 0 if sun_w is None else sun_w[number]), reading))
    battery_w, soc = np.array(rows).T
    log = pd.DataFrame(
        {
            "time": pd.date_range(dt.datetime(2025, 3, 14), periods=len(rows), freq=f"{step_s}s"),
            "battery_w": (battery_w + random.normal(0, noise_w, len(rows))).round(3),
            "soc": (soc + random.normal(0, noise_soc, len(rows))).clip(0, 1).round(2),
        }
    )
    if bus_v is None:
        return log.assign(asked_w=asked_w)
    return log.assign(bus_v=(bus_v + random.normal(0, 0.01, len(rows))).round(2))


def random_day(seed, step_s=60, **logger):
    """An unknown kit, and a day of it under random spells of charge, discharge and rest."""
    random = np.random.default_rng([seed, 1])
    kit = Kit(random.uniform(36, 62), random.uniform(0.82, 0.97), random.uniform(0.05, 0.7))
    kit.soc, plan, soc = (start := random.uniform(0.4, 0.8)), [], start
    while sum(hours for hours, _ in plan) < 24:
        goal = random.uniform(0.15, 0.4) if soc > 0.55 else random.uniform(0.7, 0.95)
        watts, rest_h = random.uniform(4, 18) * np.sign(soc - goal), random.uniform(0.5, 3)
        drain_w = max(watts / kit.efficiency, watts * kit.efficiency) + kit.standby_w
        plan += [((soc - goal) * kit.capacity_wh / drain_w, watts), (rest_h, 0)]
        soc = goal - rest_h * kit.standby_w / kit.capacity_wh
    asked_w = held(plan, step_s)[: 86_400 // step_s]
    return kit, log_of(kit, asked_w, step_s=step_s, seed=seed, **logger).drop(columns="asked_w")


def by_voltage():
    """As a characterisation: a staircase up and down, then to each cut-off at two powers, with rests."""
    stairs = [(1 / 30, volts) for volts in np.arange(42, 53.1, 0.4)]
    holds = [(3, 51.5), (3, 48), (3, 43), (0.5, 48), (8, 49.5), (7, 46.3), (1, 48)]
    return held([*stairs, *stairs[::-1], *holds])


def assert_near(fitted, kit):
    """Capacity within 3 %, efficiency within 2 points and standby within 0.1 W."""
    ((_, efficiency),) = fitted.efficiency
    assert abs(fitted.capacity.value * 60 / kit.capacity_wh - 1) < 0.03
    assert abs(efficiency.value - kit.efficiency) < 0.02
    assert abs(fitted.standby_w.value - kit.standby_w) < 0.1
