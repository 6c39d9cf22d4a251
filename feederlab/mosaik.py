"""The village as a simulator in a user's own mosaik world: `{"python": "feederlab.mosaik:Simulator"}`."""

import copy
import math
import warnings
from collections import defaultdict
from numbers import Real
from typing import Any

import mosaik_api_v3
import numpy as np

from feederlab.api import Out, Source, announced, concluded, in_folder, loaded
from feederlab.cosim.outside import POWERS, Inputs
from feederlab.cosim.state import WorldState
from feederlab.errors import bad_input
from feederlab.results.result import Result
from feederlab.runs.simulate import simulate
from feederlab.runs.state import RunState
from feederlab.runs.stepper import Line, Stepper
from feederlab.setup.control import ControllerChoice
from feederlab.setup.prepare import prepare
from feederlab.text import Note
from plant.steps import Steps

__all__ = ["Simulator"]

_META: Any = {
    "type": "time-based",
    "models": {
        "Village": {
            "public": True,
            "params": ["scenario", "out", "overwrite", "controller", "step_s"],
            "attrs": ["grid_up", "P[MW]"],
        },
        "Household": {
            "public": False,
            "params": [],
            "attrs": [*POWERS, "v_pu", "soc", "soc_reported", "battery_w"],
        },
    },
}


class _World(Line[int, Inputs]):
    """The user's world as the run's `Outside`."""

    def __init__(self, every: int) -> None:
        super().__init__()
        self.every = every

    def exchange(self, tick: int, steps: Steps | None) -> Inputs:
        return self.ask(tick)


class Simulator(mosaik_api_v3.Simulator):
    """One village. Inputs hold for the step that they arrive at, and outputs tell of that same step."""

    def __init__(self) -> None:
        super().__init__(copy.deepcopy(_META))
        self._run: Stepper[int, Inputs, Result] | None = None
        self._levels: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)  # the last of each source
        self._too_fast = ""  # the note on a source that steps too often, if there is one

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        if params:
            raise bad_input(sid, f"it takes no {', '.join(params)}", "Give settings to Village(...).")
        self._sid, self._resolution_s = sid, time_resolution
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        if num != 1 or self._run:
            raise bad_input(self._sid, "it holds one village", "Call world.start again for each further one.")
        self._start(**params)
        self._homes = {name: index for index, name in enumerate(self._setup.village.households)}
        self._eid = "Village"
        while self._eid in self._homes:
            self._eid += "_"
        children = [{"eid": name, "type": "Household"} for name in self._homes]
        return [{"eid": self._eid, "type": model, "children": children}]

    def _start(
        self,
        scenario: Source = "village",
        out: Out = None,
        overwrite: bool = False,
        controller: ControllerChoice = None,
        step_s: int | None = None,
    ) -> None:
        setup = self._setup = announced(prepare(loaded(scenario), controller))
        clock = setup.clock
        step_s = clock.control_s if step_s is None else step_s
        if not isinstance(step_s, Real) or step_s <= 0 or step_s % clock.plant_s or clock.control_s % step_s:
            remedy = f"Use a multiple of {clock.plant_s} that divides {clock.control_s}."
            raise bad_input(f"{self._sid}, step_s", f"{step_s!r} does not fit the scenario's steps", remedy)
        self._step: int = round(step_s / self._resolution_s)  # in the world's time
        if not math.isclose(self._step * self._resolution_s, step_s):
            fault = f"a step of {step_s} s is no multiple of the world's time_resolution"
            raise bad_input(self._sid, fault, "Make time_resolution smaller, such as 1.")
        world, state = _World(int(step_s) // clock.plant_s), RunState.at_start(setup)
        self._every: int = world.every
        self._state: WorldState = state.world

        def work() -> Result:
            result = in_folder(
                lambda folder: simulate(setup, folder, outside=world, state=state), out, overwrite
            )
            return concluded(result, set(result["notes"]) - set(result["caveats"].values()))

        self._run = Stepper(world, work)

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        if self._run is None or self._run.question is None:
            if self._run is None:
                raise bad_input(self._sid, "it has no village", "Create one with Village(scenario=...).")
            remedy = f"Run until {time} at most, or raise the scenario's days."
            raise bad_input(self._sid, f"the world goes on after the scenario ({self._setup.clock})", remedy)
        self._run.answer(self._inputs(time, inputs))
        steps = self._state.unscored.steps if self._state.unscored else self._state.steps
        assert steps
        means, village = steps[-self._every :].means, self._setup.village
        self._grid_mw = means.total["grid_w"] / 1e6
        self._outputs = {
            "v_pu": means.home["household_v"] / village.feeder.voltage_v,
            "soc": steps.home["soc"][-1],
            "soc_reported": steps.home["soc_reported"][-1],
            "battery_w": means.home["battery_w"],
        }
        return time + self._step

    def _inputs(self, time: int, arrived: Any) -> Inputs:
        for eid, attributes in arrived.items():
            for name, sources in attributes.items():
                for source, value in sources.items():
                    self._check_pace(source, f"{name} of {eid}")
                    if value is not None:  # which a source sends before it has a value
                        place = f"{self._sid}.{eid}, {name} from {source} at time {time}"
                        self._levels[eid, name][source] = _number(value, name, place)
        given: dict[str, Any] = {name: {} for name in POWERS}
        for (eid, name), values in self._levels.items():
            if name == "grid_up":
                given[name] = all(values.values())
            else:
                given[name][self._homes[eid]] = sum(values.values())
        return Inputs(**given, note=self._too_fast)

    def _check_pace(self, source: str, target: str) -> None:
        """Warns, once, of a source that steps more often than the village reads it.

        Only mosaik's own schedule tells. To step in between and look would wake every simulator that listens.
        """
        world = getattr(self.mosaik, "world", None)  # which a simulator in another process does not have
        if self._too_fast or not world:
            return
        runner = world.compile(use_cache=True)[source.partition(".")[0]]
        if runner.next_steps and runner.last_step.time >= 0:
            own_s = (runner.next_steps[0].time - runner.last_step.time) * self._resolution_s
            if 0 < own_s < (step_s := self._step * self._resolution_s):
                self._too_fast = (
                    f"{source} sends {target} every {own_s:g} s, but it is read every {step_s:g} s and then held, so "
                    f"its energy may come out wrong. Give Village(step_s={own_s:g}), and a step.plant_s that divides it"
                )
                warnings.warn(self._too_fast, Note, stacklevel=2)

    def get_data(self, outputs: Any) -> Any:
        return {eid: {name: self._output(eid, name) for name in names} for eid, names in outputs.items()}

    def _output(self, eid: str, name: str) -> float:
        if name == "P[MW]":
            return float(self._grid_mw)
        if name not in self._outputs:
            remedy = f"Read P[MW] of the village, or {', '.join(self._outputs)} of a household."
            raise bad_input(f"{self._sid}.{eid}", f"{name} is an input", remedy)
        return float(self._outputs[name][self._homes[eid]])

    def finalize(self) -> None:
        if self._run:
            self._run.close()


def _number(value: Any, name: str, place: str) -> float:
    if name not in (*POWERS, "grid_up"):
        raise bad_input(place, "that is an output", f"Connect to grid_up or {', '.join(POWERS)}.")
    if not isinstance(value, Real | np.bool_) or not abs(float(value)) < 1e9:
        raise bad_input(place, f"{value!r} is not a usable number", "Send a plain, finite number.")
    if name == "grid_up" and value not in (0, 1):
        raise bad_input(place, f"{value!r} is neither up nor down", "Send 1 or 0.")
    if float(value) < 0 and name != "setpoint_w":
        raise bad_input(place, f"{value!r} is negative", "Send PV and loads in watts, from 0 upwards.")
    return float(value)
