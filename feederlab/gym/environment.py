"""The Gymnasium environment: an ordinary run whose controller waits for the agent."""

import shutil
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from feederlab.api import Source, announced, in_folder, loaded
from feederlab.cosim.interval import Interval
from feederlab.errors import bad_input
from feederlab.gym.periods import Periods
from feederlab.gym.policy import Policy, Vector, action_space, checked, observation_space, vector
from feederlab.results.result import Result
from feederlab.runs.interrupts import Interrupted
from feederlab.runs.simulate import simulate
from feederlab.runs.state import RunState
from feederlab.runs.stepper import Line, Stepper
from feederlab.setup.prepare import Setup
from plant.arrays import Floats


class Agent(Policy):
    """The caller of `step`, as the run's controller."""

    def __init__(self) -> None:
        self.line: Line[Vector, Floats] = Line()
        self.bills: deque[float] = deque()  # of the intervals that the caller has yet to hear of
        self.last_seen: Vector  # when the run is over

    def act(self, observation: Vector) -> ArrayLike:
        return self.line.ask(observation)

    def play(self, setup: Setup) -> Result:
        state, clock, timeline = RunState.at_start(setup, trained=False), setup.clock, setup.timeline

        def pay(interval: Interval) -> None:
            self.bills.append(state.scorer.bill(interval))

        try:
            result = in_folder(partial(simulate, setup, state=state, stop=self.line.stop, on_interval=pay))
        except Interrupted as abandoned:
            shutil.rmtree(abandoned.folder, ignore_errors=True)
            raise
        world = state.world
        assert world.sky and world.steps
        world.learn(world.sky, world.steps)
        self.last_seen = vector(world.observe(clock, timeline, world.tick, timeline.status(world.tick)))
        return result


class Village(gymnasium.Env):
    """An episode is a run of the scenario's length. A step is a control interval, and its reward minus the bill."""

    def __init__(
        self, scenario: Source = "village", starts: Sequence[Any] | None = None, render_mode: None = None
    ) -> None:
        self._periods = Periods(loaded(scenario), starts)
        self._households = len(announced(self._periods.own, caveats=True).village)
        self.observation_space = observation_space(self._households)
        self.action_space = action_space(self._households)
        self._run: Stepper[Vector, Floats, Result] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Draws a period, unless `options` names its `start`. `info["scenario"]` runs that period again."""
        super().reset(seed=seed)
        self.close()
        if unknown := set(options or ()) - {"start"}:
            raise bad_input("options", f"there is no option {unknown.pop()!r}", "The only one is 'start'.")
        agent = self._agent = Agent()
        if options:
            setup = self._periods.setup(options["start"], self.np_random, agent)
        else:
            setup = self._periods.draw(self.np_random, agent)
        self._run = Stepper(agent.line, partial(agent.play, setup))
        self._seen = np.zeros(self.observation_space.shape or (), np.float32)
        return self._observe(), {"scenario": setup.scenario}

    def step(self, action: ArrayLike) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        run = self._run
        if run is None or (run.question is None and not self._agent.bills):
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset()")
        values, bills = checked(action, self._households), self._agent.bills
        if not bills:
            run.answer(values)
        reward = -bills.popleft()
        over = run.question is None and not bills
        # The village goes on after the last day, so the episode is truncated and never terminated.
        return self._observe(), reward, False, over, {"result": run.outcome} if over else {}

    def _observe(self) -> Vector:
        """While the scenario silences the controller the run goes ahead alone, and the agent sees nothing new."""
        assert self._run is not None
        if not self._agent.bills:
            self._seen = self._agent.last_seen if self._run.question is None else self._run.question
        return self._seen.copy()

    def close(self) -> None:
        if self._run:
            self._run.close()
        self._run = None
