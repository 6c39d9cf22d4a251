"""Finding the controller that a user asks for, and building it."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from controllers.interface import Controller
from controllers.planning.horizon import Horizon, horizon_for
from controllers.prices import Prices, Tariff
from controllers.rule import Backup, Local, Rule
from controllers.terms import Terms
from feederlab.errors import bad_input
from feederlab.inputs.classes import FoundClass, find_class
from feederlab.remote.channel import Channel
from feederlab.remote.controller import RemoteController
from feederlab.remote.program import Program, command_words
from feederlab.scenario.checks import household_ids
from feederlab.scenario.controllers import (
    BUILT_IN,
    CUSTOM,
    changes_for,
    installed,
    is_mqtt,
    is_own,
    is_remote,
)
from feederlab.scenario.load import Scenario
from feederlab.setup.environment import Environment

MAX_CONE_SIZE = 4000  # households × steps of a plan

ControllerChoice = str | os.PathLike | Controller | type[Controller] | None


@dataclass(frozen=True)
class ChosenController:
    label: str
    own: Controller | None = None  # a user's; a built-in one is made anew for each run
    file: Path | None = None

    @property
    def channel(self) -> Channel | None:
        """To a controller outside this process."""
        return self.own.channel if isinstance(self.own, RemoteController) else None

    def close(self) -> None:
        """The run is over."""
        if self.channel:
            self.channel.close()


def choose_controller(scenario: Scenario, choice: ControllerChoice) -> tuple[Scenario, ChosenController]:
    """The controller, and the scenario with its name in it.

    A user's controller is built here, so that a faulty one is refused before any result is replaced.
    """
    if choice is None or (isinstance(choice, str) and not is_own(choice)):
        scenario = scenario if choice is None else scenario.changed(changes_for(choice, scenario.controller))
        return scenario, _from_name(scenario)
    if isinstance(choice, str) and is_remote(choice):
        chosen = ChosenController(choice, _remote(scenario, choice))
    else:
        chosen = _built(scenario, find_class(choice))
    return scenario.changed({"controller.name": CUSTOM}), chosen


def options_for_each(scenario: Scenario, choices: Sequence[ControllerChoice]) -> list[Scenario]:
    """For controllers that run side by side: the scenario with the `controller.options` that each one takes.

    An option that none of them takes is left in for all, to be refused.
    """
    options = scenario.controller.options
    if not options or len(choices) < 2:
        return [scenario] * len(choices)
    taken = [_options_taken(choice, options) for choice in choices]
    stray = set(options).difference(*taken)
    return [
        scenario.changed({"controller.options": {key: options[key] for key in options if key in own | stray}})
        for own in taken
    ]


def _options_taken(choice: Any, options: Collection[str]) -> set[str]:
    if isinstance(choice, str) and is_remote(choice):
        return set(options)
    if isinstance(choice, str) and not is_own(choice) and choice not in installed():
        return set()
    return find_class(choice).takes(options)


def prices_of(scenario: Scenario) -> Prices:
    return Prices(**scenario.cost.model_dump())


def tariff_of(scenario: Scenario) -> Tariff:
    prices = scenario.prices
    by_minute = np.array(prices.import_by_minute(), dtype=float)
    lost = (prices.flexible_lost_per_kwh, prices.critical_lost_per_kwh)
    return Tariff(by_minute, prices.wear_per_kwh, *lost, prices.off_schedule_per_kwh)


def terms_of(scenario: Scenario, margin: str) -> Terms:
    """`margin` comes from `choose_margin`."""
    settings = scenario.controller
    return Terms(
        reliability=settings.reliability,
        ride_through_h=settings.ride_through_h,
        tariff=tariff_of(scenario),
        prices=prices_of(scenario),
        objective=settings.objective,
        ambiguity=settings.ambiguity,
        margin=margin,
        solver=settings.solver,
        horizon=settings.horizon,
        outages_per_month=settings.outages.per_month,
        outage_mean_hours=settings.outages.mean_hours,
    )


def choose_margin(scenario: Scenario, environment: Environment) -> str:
    """The paper's margin is for the sun's mean alone. That will not do where loads or minutes hold surprises."""
    settings = scenario.controller
    if settings.margin != "auto":
        return settings.margin
    if _uses_cones(scenario):
        return "solar"
    return "net_load" if settings.objective == "bill" or environment.past_loads else "solar"


def _from_name(scenario: Scenario) -> ChosenController:
    name = scenario.controller.name
    if name in BUILT_IN:
        if _uses_cones(scenario):
            _require_cone_size(scenario)
        return ChosenController(name)
    if name == CUSTOM:
        fault = "this scenario was run with a controller of your own"
        raise bad_input(
            f"{scenario.name}, controller.name",
            fault,
            "Name it again with --controller, such as --controller FILE.py:CLASS.",
        )
    return _built(scenario, find_class(name))


def _built(scenario: Scenario, found: FoundClass) -> ChosenController:
    return ChosenController(found.label, found.build(scenario.controller.options), found.file)


def _remote(scenario: Scenario, choice: str) -> RemoteController:
    channel: Channel
    if is_mqtt(choice):
        from feederlab.remote.mqtt import Broker

        channel = Broker(choice, scenario.bench.name, scenario.bench.wait_s)
    else:
        channel = Program(command_words(choice))
    return RemoteController(channel, scenario.controller.options, scenario.controller.deadline_s)


def _uses_cones(scenario: Scenario) -> bool:
    return scenario.controller.name == "drjcc" and scenario.controller.allocation != "nested"


def _horizon(scenario: Scenario) -> Horizon:
    settings, interval_h = scenario.controller, scenario.step.control_s / 3600
    return horizon_for(settings.objective, settings.horizon, interval_h, foresight=settings.name == "oracle")


def _require_cone_size(scenario: Scenario) -> None:
    """Refuse a village for which one plan of the paper's model would take many seconds."""
    settings, households = scenario.controller, len(household_ids(scenario.feeder))
    steps = len(_horizon(scenario))
    if households * steps > MAX_CONE_SIZE:
        raise bad_input(
            f"{scenario.name}, feeder.households",
            f"the paper's cone model, which {settings.allocation} uses, takes {MAX_CONE_SIZE // steps} "
            f"households at most in a plan of {steps} steps, and there are {households}",
            "Use fewer households. Outside `feederlab paper`, controller.allocation: nested has no such limit.",
        )


def built_in(scenario: Scenario, terms: Terms) -> Controller:
    settings = scenario.controller
    if settings.name == "rule":
        return Rule(settings.ride_through_h)
    if settings.name == "local":
        return Local()
    if settings.name == "backup":
        return Backup(settings.keep_soc, settings.cut_soc)
    from controllers.planning.drjcc import nested_controller
    from controllers.planning.margins import margin_for

    horizon = _horizon(scenario)
    if not _uses_cones(scenario):
        return nested_controller(terms, horizon, margin_for(terms) if settings.name == "drjcc" else None)
    from controllers.paper.allocation import ConePlanner
    from controllers.paper.cone_model import ConeModel
    from controllers.planning.objectives import PaperObjective
    from controllers.planning.receding import RecedingHorizon

    model = partial(
        ConeModel,
        ambiguity=settings.ambiguity,
        correlation=scenario.weather.correlation,
        objective=PaperObjective(terms.prices),
        horizon=horizon,
        solver=settings.solver,
    )
    cones = partial(ConePlanner, model, settings.allocation, 1 - settings.reliability, scenario.seed)
    return RecedingHorizon(cones, horizon, settings.ride_through_h)
