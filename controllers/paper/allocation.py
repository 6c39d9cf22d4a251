"""The paper's ways to split a joint risk ε over its six constraint families, as planners for closed loop."""

import datetime as dt
from collections.abc import Callable

import numpy as np

from controllers.paper.cone import FAMILIES, ConeSchedule
from controllers.paper.cone_model import ConeModel
from controllers.paper.evolution import Search, evolve
from controllers.planning.horizon import Outlook
from controllers.planning.solvers import SolveFailed
from plant.arrays import Floats
from plant.village import Village

SURPLUS = 0.03  # of a plan's PV

ModelFor = Callable[[Village], ConeModel]


def even_split(allocation: str, risk: float) -> Floats:
    """`single` gives each family the whole risk, and so promises nothing jointly. Otherwise it is (18)."""
    return np.full(len(FAMILIES), risk if allocation == "single" else risk / len(FAMILIES))


def search_split(
    model: ConeModel,
    outlook: Outlook,
    risk: float,
    rng: np.random.Generator,
    around_w: Floats | None = None,
    guess: Floats | None = None,
) -> Search:
    """One full run of Algorithm 1 on `model`."""

    def fitness(risks: Floats) -> float:
        try:
            return model.solve(outlook, risks, around_w).fitness
        except SolveFailed:
            return np.inf

    return evolve(fitness, risk, len(FAMILIES), rng, guess)


class ConePlanner:
    """Plans one connected village with `single`, `bonferroni` or `evolutionary`.

    The last searches at the first plan of each local day, starting from the split in force.
    """

    def __init__(self, model: ModelFor, allocation: str, risk: float, seed: int, village: Village) -> None:
        self.model, self.allocation, self.risk, self.seed = model(village), allocation, risk, seed
        self.risks = even_split(allocation, risk)
        self._searched_on: dt.date | None = None
        self._last: ConeSchedule | None = None

    def schedule(self, outlook: Outlook) -> ConeSchedule:
        around_w, today = self._operating_point(outlook), outlook.observation.time.date()
        if self.allocation == "evolutionary" and today != self._searched_on:
            # Keyed by the date, so that no draw depends on how many were made before it.
            rng = np.random.default_rng([self.seed, today.toordinal()])
            self.risks = search_split(self.model, outlook, self.risk, rng, around_w, self.risks).risks
            self._searched_on = today
        self._last = self.model.solve(outlook, self.risks, around_w)
        # Where sun is thrown away at a price, it pays (1a) to send energy along the lines for the sake of their
        # losses. Linearised about no flow they lose nothing, so there is nothing to gain.
        if self._last.pv_w.sum() < (1 - SURPLUS) * outlook.pv_w.sum():
            self._last = self.model.solve(outlook, self.risks)
        return self._last

    def _operating_point(self, outlook: Outlook) -> Floats:
        """The last plan moved on to now, or a lossless one where the last plan has little to say."""
        now, horizon = outlook.observation, self.model.horizon
        if self._last is None or self._last.outlook.observation.grid_up != now.grid_up:
            return self.model.solve(outlook, self.risks).line_w
        elapsed_h = (now.time.timestamp() - self._last.outlook.observation.time.timestamp()) / 3600
        by_interval_w = self._last.line_w[horizon.step_of]
        return horizon.mean(np.roll(by_interval_w, -round(elapsed_h / horizon.interval_h), axis=0))
