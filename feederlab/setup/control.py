"""Finding the controller that a user asks for, and building it."""

import os
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

import numpy as np

from controllers.interface import Controller
from controllers.planning.horizon import Horizon
from controllers.prices import Prices, Tariff
from controllers.rule import Backup, Local, Rule
from feederlab.errors import InputError, bad_input, suggest
from feederlab.inputs.code import forget_if_changed
from feederlab.scenario.checks import household_ids
from feederlab.scenario.controllers import BUILT_IN, CUSTOM, installed
from feederlab.scenario.load import Scenario
from feederlab.setup.environment import Environment

MAX_CONE_SIZE = 4000  # households × steps of a plan

ControllerChoice = str | os.PathLike | Controller | type[Controller] | None


@dataclass(frozen=True)
class ChosenController:
    label: str
    own: Controller | None = None  # a user's; a built-in one is made anew for each run
    file: Path | None = None


def choose_controller(scenario: Scenario, choice: ControllerChoice) -> tuple[Scenario, ChosenController]:
    """The controller, and the scenario with its name in it."""
    if isinstance(choice, str | os.PathLike) and ".py" in str(choice):
        chosen = _from_file(str(choice))
    elif choice is None or isinstance(choice, str):
        scenario = scenario if choice is None else scenario.changed({"controller.name": choice})
        return scenario, _from_name(scenario)
    else:
        kind = choice if isinstance(choice, type) else type(choice)
        chosen = _own(choice, kind.__name__)
    return scenario.changed({"controller.name": CUSTOM}), chosen


def prices_of(scenario: Scenario) -> Prices:
    return Prices(**scenario.cost.model_dump())


def tariff_of(scenario: Scenario) -> Tariff:
    prices = scenario.prices
    by_minute = np.array(prices.import_by_minute(), dtype=float)
    lost = (prices.flexible_lost_per_kwh, prices.critical_lost_per_kwh)
    return Tariff(by_minute, prices.wear_per_kwh, *lost, prices.off_schedule_per_kwh)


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
            f"{scenario.name}, controller.name", fault, "Name it again with --controller FILE.py:CLASS."
        )
    return _own(_guarded(installed()[name].load, name, "loading it"), name)


def _uses_cones(scenario: Scenario) -> bool:
    return scenario.controller.name == "drjcc" and scenario.controller.allocation != "nested"


def _horizon(scenario: Scenario) -> Horizon:
    """A plan for the bill has one interval, except the oracle's, which has the whole day that it sees."""
    settings, interval_h = scenario.controller, scenario.step.control_s / 3600
    if settings.objective == "bill" and settings.name != "oracle":
        return Horizon(interval_h, growing=False, hours=interval_h)
    return Horizon(interval_h, growing=settings.horizon == "growing")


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


def built_in(scenario: Scenario, margin_kind: str) -> Controller:
    """`margin_kind` comes from `choose_margin`."""
    settings = scenario.controller
    if settings.name == "rule":
        return Rule(settings.ride_through_h)
    if settings.name == "local":
        return Local()
    if settings.name == "backup":
        return Backup(settings.keep_soc, settings.cut_soc)
    from controllers.planning.margins import CalibratedMargin, Margin, MomentMargin, NetLoadMargin
    from controllers.planning.nested import NestedPlanner
    from controllers.planning.objectives import BillObjective, PaperObjective
    from controllers.planning.receding import RecedingHorizon

    horizon, tariff, risk = _horizon(scenario), tariff_of(scenario), 1 - settings.reliability
    objective = BillObjective(tariff) if settings.objective == "bill" else PaperObjective(prices_of(scenario))
    common: dict[str, Any] = {"objective": objective, "horizon": horizon, "solver": settings.solver}
    if _uses_cones(scenario):
        from controllers.paper.allocation import ConePlanner
        from controllers.paper.cone_model import ConeModel

        model = partial(
            ConeModel, ambiguity=settings.ambiguity, correlation=scenario.weather.correlation, **common
        )
        cones = partial(ConePlanner, model, settings.allocation, risk, scenario.seed)
        return RecedingHorizon(cones, horizon, settings.ride_through_h)
    margin: Margin | None = None
    if settings.name == "drjcc" and margin_kind == "net_load":
        margin = NetLoadMargin(settings.ambiguity, risk)
    elif settings.name == "drjcc":
        calibrated = settings.ambiguity == "calibrated"
        margin = CalibratedMargin(risk) if calibrated else MomentMargin(settings.ambiguity, risk)
    receding = (partial(NestedPlanner, margin=margin, **common), horizon, settings.ride_through_h, margin)
    if len(horizon) > 1:
        return RecedingHorizon(*receding)
    from controllers.planning.bill import BillController
    from controllers.storage_value.outages import OutageRates

    rates = OutageRates(settings.outages.per_month, settings.outages.mean_hours)
    return BillController(tariff, rates, *receding)


def _from_file(spec: str) -> ChosenController:
    place = f"--controller {spec}"
    file, _, name = spec.rpartition(":")
    if not file.endswith(".py"):
        raise bad_input(place, "it names no class", f"Write it as {spec}:ClassName.")
    path = Path(file).expanduser().resolve()
    # Under a name of its own, so that a file called controllers.py replaces nothing.
    module_spec = spec_from_file_location(f"feederlab_user_{path.stem}", path)
    if not path.is_file() or module_spec is None or module_spec.loader is None:
        raise bad_input(place, f"there is no file {path}", "Check the path.")
    module = sys.modules[module_spec.name] = module_from_spec(module_spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules that lie beside it
    forget_if_changed(path)
    _guarded(partial(module_spec.loader.exec_module, module), place, "importing it")
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if hasattr(value, "plan")]
        remedy = suggest(name, classes) if classes else "Define a class with a plan method."
        raise bad_input(place, f"{path.name} has no {name}", remedy)
    return _own(getattr(module, name), f"{path.name}:{name}", path)


def _own(given: Any, label: str, file: Path | None = None) -> ChosenController:
    """A user's controller is built here, so that a faulty one is refused before any result is replaced."""
    is_factory = isinstance(given, type) or (callable(given) and not hasattr(given, "plan"))
    controller = _guarded(given, label, "building it with no arguments") if is_factory else given
    if not callable(getattr(controller, "plan", None)):
        raise bad_input(
            label, "it has no plan method", "Give it `def plan(self, observation) -> feederlab.Plan`."
        )
    return ChosenController(label, controller, file)


def _guarded(action: Callable[[], Any], place: str, doing: str) -> Any:
    try:
        return action()
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # the user's code
        frame = traceback.extract_tb(error.__traceback__)[-1]
        theirs = frame.filename != __file__ and not frame.filename.startswith("<")
        where = f" at {Path(frame.filename).name}, line {frame.lineno}" if theirs else ""
        raise bad_input(
            place, f"{doing} raised {type(error).__name__}: {error}{where}", "Correct that first."
        ) from None
