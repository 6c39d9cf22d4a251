"""Everything that a run needs, read and checked before anything is written."""

import datetime as dt
import math
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from controllers.interface import Controller
from controllers.terms import Terms
from feederlab.errors import bad_input
from feederlab.inputs.weather.series import Place, Weather
from feederlab.inputs.weather.synthetic import synthetic_weather
from feederlab.scenario.checks import input_files
from feederlab.scenario.load import Scenario
from feederlab.setup import caveats, control
from feederlab.setup.clock import SYNTHETIC_START, Clock, synthetic_site
from feederlab.setup.control import ChosenController, ControllerChoice, choose_controller
from feederlab.setup.environment import Environment
from feederlab.setup.equipment import build_equipment, with_files_read
from feederlab.setup.limits import ride_through_notes
from feederlab.setup.spans import FOREVER, OUTAGE, Span, Timeline, build_timeline
from feederlab.setup.sunshine import dark_at_night
from plant.arrays import Floats
from plant.kit import Kit
from plant.village import Village

YEAR_DAYS = 365


@dataclass(frozen=True, eq=False)
class Setup:
    scenario: Scenario  # with the site, the start and the controller filled in
    clock: Clock
    village: Village
    soc_start: Floats
    kits: tuple[Kit, ...]  # the truth about the equipment, which no controller is shown
    timeline: Timeline
    environment: Environment
    controller: ChosenController
    outside_forecast_pu: Floats | None
    weather_source: str
    files: tuple[Path, ...]  # every input
    notes: tuple[str, ...]  # assumptions and warnings, for the user to read before the run
    doubts: dict[str, str]  # the caveats that hold for any command and controller
    overridden: tuple[str, ...]  # in words: settings that other settings leave without effect
    unread: str  # in words: settings that the controller does not read

    def caveats(self, bench: bool = False) -> dict[str, str]:
        """What the verdict will rest on, by kind."""
        offline = "" if bench else caveats.unread_offline(self.scenario)
        return self.doubts | caveats.ignoring([offline, self.unread, *self.overridden])

    @property
    def margin(self) -> str:
        return control.choose_margin(self.scenario, self.environment)

    def terms(self) -> Terms:
        return control.terms_of(self.scenario, self.margin)

    def build_controller(self) -> Controller:
        own = self.controller.own
        return control.built_in(self.scenario, self.terms()) if own is None else own


def prepare(
    scenario: Scenario,
    controller: ControllerChoice = None,
    extra_h: float = 0.0,
    weather: Weather | None = None,
) -> Setup:
    """Raises `InputError`.

    `extra_h` is how far a drill's blackouts reach beyond the run. `weather` is the scenario's, if it has been read.
    """
    files, meant_for = input_files(scenario), scenario.controller
    scenario, chosen = choose_controller(with_files_read(scenario), controller)
    equipment = build_equipment(scenario)
    village, days = equipment.village, scenario.days + math.ceil(extra_h / 24) + 1
    weather = weather or weather_of(scenario, days)
    start = scenario.start or (
        _default_start(weather, scenario.days) if scenario.weather.file else SYNTHETIC_START
    )
    clock = Clock.of(scenario, start, weather.place.timezone)
    _require_cover(weather, clock, extra_h)
    scenario = scenario.changed({"start": start, "site": vars(weather.place)})
    timeline, notes = build_timeline(scenario, clock, village, days + 1)
    if not village.grid_w:  # to plant, controller and scorer alike, no grid is an outage that never ends
        timeline = Timeline([Span(OUTAGE, 0, FOREVER), *(s for s in timeline.spans if s.kind != OUTAGE)])
        notes += ["the village has no grid, so its outages change nothing"] * bool(scenario.outages)

    metered = None
    if scenario.loads.profiles:
        from feederlab.setup.metered import MeteredLoads

        metered = MeteredLoads(scenario.loads.profiles, equipment, clock)
        notes += metered.notes
    environment = Environment(scenario, clock, days, weather, equipment, timeline, metered)
    notes += environment.roofs.notes(weather.place)
    if scenario.weather.clouds and not environment.clouds:
        notes.append("no clouds were added, as the weather is fine enough without")
    if scenario.controller.ride_through_h:
        past, first = environment.past_loads, environment.past
        clear_sky_pu = environment.clear_sky_pu[first : first + clock.per_day]
        usual_w = 0.0 if past is None or past.usual_w is None else past.usual_w[0]
        notes += ride_through_notes(
            scenario.controller.ride_through_h, village, environment.timetable, clear_sky_pu, usual_w
        )
    outside_pu = None
    if scenario.weather.forecast:
        from feederlab.inputs.weather.read import read_forecast

        forecast = read_forecast(scenario.weather, weather.place)
        outside_pu = _outside_forecast(forecast, environment)
        notes += [note for note in forecast.notes if note not in weather.notes]
    return Setup(
        scenario,
        clock,
        village,
        equipment.soc_start,
        equipment.kits,
        timeline,
        environment,
        chosen,
        outside_pu,
        weather.source,
        (*files, *([chosen.file] if chosen.file else [])),
        (*weather.notes, *equipment.notes, *notes),
        caveats.plant_step(environment, equipment) | caveats.currency(scenario),
        tuple(caveats.overridden(scenario, equipment)),
        caveats.unread_by([scenario.controller], meant_for, scenario.name),
    )


def weather_of(scenario: Scenario, days: int) -> Weather:
    if scenario.weather.file:
        from feederlab.inputs.weather.read import read_weather

        year = scenario.start.year if scenario.start else None
        return dark_at_night(read_weather(scenario.weather, scenario.site, year))
    first = (scenario.start or SYNTHETIC_START) - dt.timedelta(days=YEAR_DAYS + 2)
    return synthetic_weather(Place(**synthetic_site(scenario)), first, YEAR_DAYS + days + 5, scenario.seed)


def whole_days(weather: Weather) -> tuple[dt.date, dt.date]:
    """The first local day that the weather covers from midnight, and the day after the last."""
    zone, slack = weather.place.timezone, _slack(weather)
    first = (weather.start - slack).tz_convert(zone) + pd.Timedelta(days=1, seconds=-1)
    return first.date(), (weather.end + slack).tz_convert(zone).date()


def _slack(weather: Weather) -> pd.Timedelta:
    """Instants and solar time leave a file's edges a little off midnight, where nothing depends on it."""
    return pd.Timedelta(seconds=max(weather.step_s, 3600))


def _default_start(weather: Weather, days: int) -> dt.date:
    first, end = whole_days(weather)
    span = (end - first).days
    next_year = (pd.Timestamp(first) + pd.DateOffset(years=1)).date()
    start = next_year if (end - next_year).days >= days else first + dt.timedelta(days=span // 2)
    return max(min(start, end - dt.timedelta(days=days)), first)


def _require_cover(weather: Weather, clock: Clock, extra_h: float) -> None:
    end = clock.time(clock.ticks).astimezone(dt.UTC) + dt.timedelta(hours=extra_h)
    if weather.start - _slack(weather) > clock.start or weather.end + _slack(weather) < end:
        first, after = whole_days(weather)
        more = f" and {extra_h:g} h more for the last blackout" if extra_h else ""
        raise bad_input(
            weather.source,
            f"it covers {(after - first).days} whole days from {first}, "
            f"and the run needs {clock.days} from {clock.first_day}{more}",
            "Change start or days to fit, or add a weather file.",
        )


def _outside_forecast(forecast: Weather, environment: Environment) -> Floats:
    """PV yield by interval, from the start of the history; NaN where the forecast has none."""
    clock = environment.clock
    _require_cover(forecast, clock, 0.0)
    sunshine = environment.sunshine_of(forecast)
    sun_pu, filled = (
        environment.by_interval(sunshine, name, environment.length) for name in ("sun_pu", "filled")
    )
    first, last = (
        clock.tick(edge) / clock.per_interval + environment.past for edge in (forecast.start, forecast.end)
    )
    sun_pu[filled > 0] = sun_pu[: max(math.ceil(first), 0)] = sun_pu[math.floor(last) :] = math.nan
    return sun_pu
