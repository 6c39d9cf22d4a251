"""The plant and its controller between two intervals. A deep copy continues the run as a drill's branch."""

from dataclasses import dataclass

from controllers.forecast.loads import LoadForecaster
from controllers.forecast.own import OwnForecaster
from controllers.forecast.peaks import PeakErrors
from controllers.forecast.solar import SolarForecaster
from controllers.forecast.untrained import UntrainedForecaster
from controllers.interface import Controller, Observation
from controllers.observer import Observer, Sky
from controllers.supervisor import Decision, Supervisor
from feederlab.cosim.interval import Interval, kit_readings, metered
from feederlab.setup.clock import Clock
from feederlab.setup.prepare import Setup
from feederlab.setup.spans import Status, Timeline
from plant.model import Plant
from plant.steps import Steps


@dataclass
class WorldState:
    plant: Plant
    observer: Observer
    supervisor: Supervisor
    tick: int = 0  # the next to be simulated; always the start of a control interval between two worlds
    decision: Decision | None = None  # in force
    # The last control interval, which the controller has yet to hear of.
    sky: Sky | None = None
    steps: Steps | None = None
    unscored: Interval | None = None  # as much of the present interval as the plant has done

    @classmethod
    def at_start(cls, setup: Setup, trained: bool = True) -> "WorldState":
        scenario, environment = setup.scenario, setup.environment
        controller = setup.build_controller()
        solar = _solar_forecaster(setup, controller, trained)
        loads = LoadForecaster(environment.timetable, environment.last_day_c(), environment.past_loads)
        peaks = PeakErrors(setup.clock.per_day, environment.past_loads)
        return cls(
            Plant(setup.village, setup.soc_start, setup.clock.plant_s, setup.kits),
            Observer(setup.village, solar, loads, peaks, environment.aspects, setup.terms(), trained),
            Supervisor(controller, setup.controller.label, scenario.controller.ride_through_h),
        )

    def learn(self, sky: Sky, steps: Steps) -> None:
        """The controller hears of an interval that is over."""
        self.observer.learn(sky, *metered(steps), not steps.means.not_firm(self.plant.village))
        if self.decision:
            load_w = steps.means.home["critical_w"] + steps.means.home["flexible_w"]
            self.observer.learn_kits(kit_readings(steps), load_w, self.decision.command)

    def observe(self, clock: Clock, timeline: Timeline, tick: int, status: Status) -> Observation:
        """The plant must stand at `tick`."""
        first = tick - tick % clock.per_interval
        return self.observer.observe(
            clock.time(tick),
            clock.minute(first),
            self.plant.reported,
            status.faults,
            timeline.notices(first, clock.per_interval, clock.per_day),
            status.as_announced,
        )


def _solar_forecaster(setup: Setup, controller: Controller, trained: bool) -> SolarForecaster:
    scenario, history = setup.scenario, setup.environment.history()
    if callable(own := getattr(controller, "forecast_sun", None)):
        return OwnForecaster(history, own)
    learn_scale = scenario.controller.ambiguity == "calibrated" and setup.margin == "solar"
    forecaster = SolarForecaster if trained else UntrainedForecaster
    return forecaster(history, scenario.seed, learn_scale, setup.outside_forecast_pu)
