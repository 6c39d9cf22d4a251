"""The study's inputs: one day's forecast, and forecast errors from days that the forecaster has not seen."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederlab.cosim.state import WorldState
from feederlab.errors import bad_input
from feederlab.scenario.load import Scenario
from feederlab.setup.caveats import changed_keys, no_effect
from feederlab.setup.prepare import YEAR_DAYS, Setup, prepare
from feederlab.studies.paper.design import Design
from plant.arrays import Flags, Floats
from plant.signals import Faults

LEAST_DAYS = 30  # held out
_UNUSED = ("days", "outages", "events", "expect", "targets", "prices", "kit")  # sections of the scenario


@dataclass(frozen=True, eq=False)
class Case:
    """Plain data, so that it can go to a worker. Arrays by interval cover the study day from midnight."""

    design: Design
    settings: dict[str, Any]  # the scenario
    seen: dict[str, Any]  # the fields of the Observation at midnight, all but the village
    forecaster: str
    history_days: int
    daylight: Flags
    unit_pu: Floats  # by interval: the PV yield that a clear-sky index of 1 stands for
    errors: Floats  # of that index, forecast less actual: [held-out day, interval], NaN where there is none
    overcast_pu: Floats  # the dullest held-out day's sky over the study day


def prepare_case(scenario: Scenario, design: Design) -> tuple[Setup, Case]:
    """The study day is the scenario's first. Raises `InputError`."""
    solver = "auto" if scenario.controller.solver == "piqp" else scenario.controller.solver
    control = {"allocation": "evolutionary", "horizon": "uniform", "solver": solver, "margin": "auto"}
    changes = {"name": "paper", "controller": control, "outages": [], "events": [], "expect": {}}
    setup = prepare(scenario.changed(changes | {"days": LEAST_DAYS}))
    setup = prepare(setup.scenario.changed({"days": _days_ahead(setup)}))

    unused = [key for key in changed_keys(scenario) if key in _UNUSED]
    unused += [f"controller.{key}" for key in changed_keys(scenario.controller) if key != "solver"]
    setup = replace(setup, unread=no_effect(unused, "on the paper's study"), doubts={})

    state, clock, environment = WorldState.at_start(setup), setup.clock, setup.environment
    batteries, no_notice = state.plant.batteries, np.zeros(clock.per_day)
    seen = state.observer.observe(clock.time(0), 0.0, batteries, Faults(), no_notice, False)
    today = slice(environment.past, environment.past + clock.per_day)
    if not (seen.pv_w.any() and environment.daylight[today].any()):
        fault = f"the village has no solar power on {clock.first_day}, so there is no error to study"
        raise bad_input("paper", fault, "Give it panels with pv.rated_w, or choose another start.")
    solar = state.observer.solar
    unit_pu = solar.history.unit_pu[today] * (seen.clear_sky_pu > 0)
    errors, index = _held_out(setup, state)
    _require_enough(setup, errors)
    sky_pu = index * unit_pu
    return setup, Case(
        design,
        setup.scenario.model_dump(mode="json"),
        {name: field for name, field in vars(seen).items() if name != "village"},
        solar.method,
        environment.past // clock.per_day,
        environment.daylight[today],
        unit_pu,
        errors,
        sky_pu[np.argmin(sky_pu.sum(axis=1))],
    )


def _days_ahead(setup: Setup) -> int:
    """A year of them where the weather allows, so that the tests meet every season that the moments did."""
    scenario = setup.scenario
    if not scenario.weather.file:
        return YEAR_DAYS
    from feederlab.inputs.weather.read import read_weather

    end = read_weather(scenario.weather, scenario.site, setup.clock.first_day.year).end
    return min(max((end - setup.clock.start - dt.timedelta(hours=1)).days, LEAST_DAYS), YEAR_DAYS)


def _held_out(setup: Setup, state: WorldState) -> tuple[Floats, Floats]:
    """The errors, and the clear-sky index of the days with the fewest gaps. Nothing is trained again."""
    environment, solar, per_day = setup.environment, state.observer.solar, setup.clock.per_day
    history, end = solar.history, environment.past + setup.clock.days * per_day
    sun_pu, filled = (
        environment.by_interval(environment.sunshine, name, end) for name in ("sun_pu", "filled")
    )
    intervals = np.arange(environment.past, end)
    for interval in intervals:
        history.append(sun_pu[interval], filled[interval] > 0)
    daylight, measured = history.daylight[intervals], history.measured[intervals]
    usable = daylight & measured & history.measured[intervals - 1]
    errors = np.where(usable, solar.errors(intervals), np.nan).reshape(-1, per_day)
    gaps = (daylight & ~measured).reshape(-1, per_day).sum(axis=1)
    return errors, history.index[intervals].reshape(-1, per_day)[gaps == gaps.min()]


def _require_enough(setup: Setup, errors: Floats) -> None:
    days, needed = int(np.isfinite(errors).sum(axis=0).max()), len(setup.village) + 1
    if days < needed:
        raise bad_input(
            setup.weather_source,
            f"it has {days} measured days from {setup.clock.first_day} on, and drawing each household's "
            f"error from a different one takes {needed}",
            "Use a longer file, an earlier start or fewer households.",
        )
