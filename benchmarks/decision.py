"""A default decision against the paper's search, and what the growing horizon costs."""

from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from statistics import median

import feederlab
from benchmarks.tools import Figures, scenario, seconds
from feederlab.setup.prepare import prepare

DAYS = 14
SEARCHES = 3


class Recording:
    """The default controller, keeping what it saw at each midnight."""

    def __init__(self, controller: feederlab.Controller) -> None:
        self.controller = controller
        self.midnights: list[feederlab.Observation] = []

    def plan(self, seen: feederlab.Observation) -> feederlab.Plan:
        if not seen.time.hour and not seen.time.minute:
            self.midnights.append(seen)
        return self.controller.plan(seen)


def measure(assignments: Sequence[str]) -> Figures:
    village = scenario(assignments, {"days": DAYS})
    recording = Recording(prepare(village).build_controller())
    growing = feederlab.run(village, controller=recording)
    decision_ms = growing["controller.decision_ms_median"]
    yield "Default decision, median", f"{decision_ms:.1f} ms"
    uniform = feederlab.run(village.changed({"controller.horizon": "uniform"}))
    uniform_ms = uniform["controller.decision_ms_median"]
    yield "Decision with 96 equal steps", f"{uniform_ms:.1f} ms"
    if find_spec("ecos"):
        settings = {"allocation": "evolutionary", "solver": "ecos", "horizon": "uniform"}
        paper = prepare(village.changed({"controller": settings})).build_controller()
        # Each new day starts a search. The first also compiles the problem, so it is not counted.
        search_s = median(
            [seconds(partial(paper.plan, seen)) for seen in recording.midnights[: SEARCHES + 1]][1:]
        )
        yield (
            "Evolutionary search on ECOS, 96 steps",
            f"{search_s:.1f} s, {search_s * 1e3 / decision_ms:,.0f} times as long as the default, "
            f"and {search_s * 1e3 / uniform_ms:,.0f} times on equal horizons",
        )
    yield (
        f"Cost over {DAYS} days, growing against equal steps",
        f"{growing['cost.total'] / uniform['cost.total'] - 1:+.2%}",
    )
