"""All that changes during a run, as plain data. A pickled copy continues in any process with the same setup."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from feederlab.cosim.state import WorldState
from feederlab.scoring.event_log import EventLog
from feederlab.scoring.scorer import Scorer
from feederlab.scoring.tally import Tally
from feederlab.setup.control import prices_of, tariff_of
from feederlab.setup.prepare import Setup

if TYPE_CHECKING:
    from feederlab.scoring.transients import TransientLog


@dataclass
class RunState:
    world: WorldState
    scorer: Scorer
    event_log: EventLog
    tally: Tally
    forecasters: list[str] = field(default_factory=list)  # the solar forecaster's methods so far
    transients: "TransientLog | None" = None  # if a kit gives its dynamics

    @classmethod
    def at_start(cls, setup: Setup, trained: bool = True) -> "RunState":
        """Without `trained` it is quicker, for a controller that reads neither solar forecast nor battery estimate."""
        world, tariff, clock = WorldState.at_start(setup, trained), tariff_of(setup.scenario), setup.clock
        scorer = Scorer(
            world.plant.as_built,
            prices_of(setup.scenario),
            tariff,
            clock.plant_s,
            clock.control_s,
            world.plant.batteries,
        )
        state = cls(world, scorer, EventLog(world.plant.as_built, clock.plant_s), Tally(setup, tariff))
        if any(kit.dynamics for kit in setup.kits):
            from feederlab.scoring.transients import TransientLog

            state.transients = TransientLog(setup, world.plant.batteries.stored_wh)
        return state
