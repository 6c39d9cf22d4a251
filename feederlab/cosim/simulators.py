"""The mosaik simulators: thin adapters around plain objects. Each has one entity with array payloads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import Any, ClassVar

import mosaik_api_v3

from controllers.observer import Sky
from controllers.supervisor import Decision
from feederlab.cosim.interval import Decisions, Interval
from feederlab.cosim.kits import Kits, KitStep, StopRun
from feederlab.cosim.oracle import Oracle
from feederlab.cosim.outside import AS_MODELLED, Inputs, OpenTimeline, Outside
from feederlab.cosim.state import WorldState
from feederlab.setup.environment import Surroundings
from feederlab.setup.prepare import Setup
from feederlab.setup.spans import Status, Timeline
from plant.steps import Steps

Outputs = tuple[dict[str, Any], int]  # values by attribute, and the tick of the next step


@dataclass(frozen=True, eq=False)
class Context:
    """What the simulators of one world are started with."""

    setup: Setup
    state: WorldState
    timeline: Timeline  # the setup's, or a drill's
    on_interval: Callable[[Interval], object]
    stop: Event
    kits: Kits | None = None
    last_tick: int = 0  # where a drill's branch ends, if that is after the run's end
    outside: Outside | None = None  # with an `OpenTimeline`


class Part(mosaik_api_v3.Simulator):
    """Unpacks mosaik's nested dictionaries and shifts its time, which starts at 0, to the run's ticks."""

    INPUTS: ClassVar[tuple[str, ...]] = ()
    OUTPUTS: ClassVar[tuple[str, ...]] = ()
    advance: Callable[..., Outputs]

    def __init__(self) -> None:
        model: Any = {"public": True, "params": [], "attrs": [*self.INPUTS, *self.OUTPUTS]}
        super().__init__({"type": "time-based", "models": {"Model": model}})

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self.context: Context = params["context"]
        self.state, self.clock = self.context.state, self.context.setup.clock
        self._first_tick = self.state.tick
        self.outputs: dict[str, Any] = {}
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        return [{"eid": "village", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        if self.context.stop.is_set():
            raise StopRun("interrupted")
        values = {name: next(iter(sources.values())) for name, sources in inputs.get("village", {}).items()}
        self.outputs, next_tick = self.advance(time + self._first_tick, **values)
        return next_tick - self._first_tick

    def get_data(self, outputs: Any) -> Any:
        return {"village": self.outputs}

    def next_interval(self, tick: int) -> int:
        return tick - tick % self.clock.per_interval + self.clock.per_interval

    def surroundings(self, tick: int) -> Surroundings:
        """Sun and loads answer to nothing in the world, so they are looked up and need no simulator."""
        return self.context.setup.environment.at(tick // self.clock.per_interval)


class Inlet(Part):
    """Asks the outside for its inputs. Nothing else moves meanwhile, and all that went before has been scored."""

    INPUTS = ("steps",)
    OUTPUTS = ("inputs",)

    def advance(self, tick: int, steps: Steps | None) -> Outputs:
        outside = self.context.outside
        assert outside is not None
        return {"inputs": outside.exchange(tick, steps)}, tick + outside.every


class GridEvents(Part):
    """Steps when something changes, and sends levels, since mosaik repeats the last value."""

    INPUTS = ("inputs",)
    OUTPUTS = ("status", "steady_until")

    def advance(self, tick: int, inputs: Inputs = AS_MODELLED) -> Outputs:
        timeline = self.context.timeline
        if isinstance(timeline, OpenTimeline):
            timeline.follow(tick, inputs)
        change = timeline.next_change(tick)
        return {"status": timeline.status(tick), "steady_until": change}, change


class Control(Part):
    """Plans at each interval's start, and again when the grid or a line fails or returns.

    `steps` and `sky` are shifted in time, so they tell of the past. A decision applies in the very plant step for
    which it was made.
    """

    INPUTS = ("status", "steady_until", "sky", "steps", "inputs")
    OUTPUTS = ("decisions",)  # of this interval so far; the last is in force

    def setup_done(self) -> None:
        setup = self.context.setup
        self._oracle = (
            Oracle(setup, self.context.timeline, self.context.last_tick)
            if setup.scenario.controller.name == "oracle"
            else None
        )
        self._planned_for: tuple = ()
        self._decisions: Decisions = []

    def advance(
        self,
        tick: int,
        sky: Sky | None,
        steps: Steps | None,
        status: Status,
        steady_until: int,
        inputs: Inputs = AS_MODELLED,
    ) -> Outputs:
        within = tick % self.clock.per_interval
        if not within:
            self._decisions = []
            if sky and steps:
                self.state.learn(sky, steps)
        situation = (status.faults.grid_up, status.faults.lines, status.as_announced, inputs.setpoint_w)
        if not within or situation != self._planned_for:
            self._planned_for, self.state.decision = situation, self._decide(tick, status, inputs)
            self._decisions = [*self._decisions, (within, self.state.decision)]
        return {"decisions": self._decisions}, min(steady_until, self.next_interval(tick))

    def _decide(self, tick: int, status: Status, inputs: Inputs) -> Decision:
        clock, state = self.clock, self.state
        if status.controller_silent:
            held = state.decision or Decision.idle(self.context.setup.village)
            return replace(
                held, fallback="last command, as the controller is silent", retries=(), took_ms=None
            )
        observation = state.observe(clock, self.context.timeline, tick, status)
        if self._oracle:
            observation = self._oracle.reveal(observation, tick // clock.per_interval)
        return state.supervisor.decide(observation, inputs.setpoint_w)


class Physics(Part):
    """The plant. Offline it takes all its steps up to the next change of its inputs in one mosaik step.

    It hands each interval to the scorer as soon as that is whole, and so before the next is planned.
    """

    INPUTS = ("decisions", "status", "steady_until", "kit_step", "inputs")
    OUTPUTS = ("steps", "sky")  # of the interval so far

    def advance(
        self,
        tick: int,
        decisions: Decisions,
        status: Status,
        steady_until: int,
        kit_step: KitStep | None = None,
        inputs: Inputs = AS_MODELLED,
    ) -> Outputs:
        within, plant, earlier = tick % self.clock.per_interval, self.state.plant, self.state.unscored
        until = tick + 1 if kit_step else min(steady_until, self.next_interval(tick))
        if not within:
            self._record = Steps.blank(plant.village, self.clock.per_interval)
        now, around = slice(within, within + until - tick), self.surroundings(tick)
        given = (decisions[-1][1].command, inputs.over(around.conditions(now)), status.faults)
        if kit_step and kit_step.reports:
            plant.follow(*given, kit_step.reports, self._record[now])
        else:
            plant.advance(*given, self._record[now])
        steps = self._record[: now.stop]
        events = (*(earlier.events if earlier else ()), *(kit_step.events if kit_step else ()))
        interval = Interval(tick - within, around.sky, around.utility, decisions, steps, events)
        if until % self.clock.per_interval:
            self.state.unscored = interval
        else:
            self.state.unscored = None
            self.context.on_interval(interval)
            self.state.tick, self.state.sky, self.state.steps = until, around.sky, steps
        return {"steps": steps, "sky": around.sky}, until


class Exchange(Part):
    """Has the kits answer the plant's coming step."""

    INPUTS = ("decisions", "status", "steps")
    OUTPUTS = ("kit_step",)

    def advance(self, tick: int, decisions: Decisions, status: Status, steps: Any) -> Outputs:
        # `steps` is there to make mosaik finish the plant's last step first.
        assert self.context.kits is not None
        within = tick % self.clock.per_interval
        conditions = self.surroundings(tick).conditions(slice(within, within + 1))
        propose = partial(self.state.plant.propose, decisions[-1][1].command, conditions, status.faults)
        return {"kit_step": self.context.kits.exchange(tick, propose)}, tick + 1
