"""What really happens around the village: the sun on each roof and the demand in each house."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from controllers.forecast.history import TWILIGHT_PU, History
from controllers.forecast.loads import HABIT_DAYS, USUAL_DAYS, PastLoads
from controllers.forecast.solar import MEMORY_DAYS
from controllers.observer import Aspects, Sky
from feederlab.inputs.weather.series import DAYLIGHT_W_M2, Weather, clear_sky_ghi
from feederlab.scenario.load import Scenario
from feederlab.setup.clock import Clock
from feederlab.setup.clouds import takes_clouds
from feederlab.setup.equipment import Equipment, build_timetable
from feederlab.setup.habits import Habits
from feederlab.setup.seeds import stream
from feederlab.setup.spans import Timeline
from feederlab.setup.sunshine import Roofs, Sunshine
from feederlab.units import DAY_MIN, DAY_S
from plant.arrays import Floats, Ints
from plant.pv import spread_over_households
from plant.signals import Conditions

if TYPE_CHECKING:
    from feederlab.setup.metered import MeteredLoads

CLEAR_DAY_C = 25.0
CALM_SKY = 0.02  # how much neighbours differ even when nothing changes


@dataclass(frozen=True, eq=False)
class Surroundings:
    """One control interval."""

    sky: Sky
    utility: Floats  # [critical or flexible, household]
    distinct_w: Floats  # the day's PV, critical and flexible power: [kind, row, household]
    rows: Ints  # by tick, since with short steps most ticks repeat the one before

    def conditions(self, ticks: slice = slice(None)) -> Conditions:
        return Conditions(*self.distinct_w.take(self.rows[ticks], axis=1))


class Environment:
    """Made a day at a time, so that memory does not grow with the run."""

    def __init__(
        self,
        scenario: Scenario,
        clock: Clock,
        days: int,
        weather: Weather,
        equipment: Equipment,
        timeline: Timeline,
        metered: "MeteredLoads | None",
    ) -> None:
        self.scenario, self.clock, self.village = scenario, clock, equipment.village
        self.timeline, self.metered = timeline, metered
        measured = metered.households if metered else frozenset()
        self.timetable, self.habits = (
            build_timetable(equipment, measured),
            Habits(equipment, scenario.seed, measured),
        )
        self.roofs = Roofs.of(scenario.pv, equipment.details, self.village.pv_rated_w, weather)
        self.clouds = scenario.weather.clouds and takes_clouds(weather)
        past_days = min(max((pd.Timestamp(clock.start) - weather.start).days, 0), MEMORY_DAYS)
        self.past, self._past_s = past_days * clock.per_day, past_days * DAY_S
        self.length = (past_days + days + 2) * clock.per_day  # the last plan looks a day beyond the last day
        self.sunshine = self.sunshine_of(weather, scenario.seed if self.clouds else None)
        starts = pd.Timestamp(clock.start) + pd.to_timedelta(
            (np.arange(self.length) - self.past) * clock.control_s, "s"
        )
        clear_ghi = clear_sky_ghi(weather.place, starts, clock.control_s)
        self.daylight = clear_ghi > DAYLIGHT_W_M2
        clear_pu = self.roofs.yields(
            weather.place, starts, clock.control_s, clear_ghi, np.array(CLEAR_DAY_C), np.array(1.0)
        )
        self.clear_sky_pu = self.roofs.share @ clear_pu
        self.aspects = Aspects(
            (clear_pu + TWILIGHT_PU) / (self.clear_sky_pu + TWILIGHT_PU), self.roofs.of_household
        )
        self._days: dict[int, list[Surroundings]] = {}

    def sunshine_of(self, weather: Weather, cloud_seed: int | None = None) -> Sunshine:
        last_s = self.length * self.clock.control_s - self._past_s
        return Sunshine(weather, self.clock, self.roofs, (-self._past_s, last_s), cloud_seed)

    def by_interval(self, sunshine: Sunshine, name: str, count: int) -> Floats:
        """From the start of the history."""
        return sunshine.means(name, -self._past_s, self.clock.control_s, count)

    def history(self) -> History:
        """All that a forecaster may know when the run starts."""
        sun_pu, filled = (self.by_interval(self.sunshine, name, self.past) for name in ("sun_pu", "filled"))
        return History(sun_pu, filled > 0, self.clear_sky_pu, self.daylight, self.clock.per_day)

    def last_day_c(self) -> Floats:
        if not self.past:
            return np.full(self.clock.per_day, CLEAR_DAY_C)
        return self.sunshine.means("temp_air", -DAY_S, self.clock.control_s, self.clock.per_day)

    @cached_property
    def past_loads(self) -> PastLoads | None:
        """What the meters saw before the run, beyond the timetable. None where sun and load hold no surprises."""
        clock = self.clock
        if not (self.metered or self.habits or self.clouds or self.sunshine.step_s < clock.control_s):
            return None
        days = min(USUAL_DAYS, self.metered.known_days) if self.metered else HABIT_DAYS
        count, shape = DAY_S // clock.plant_s, (clock.per_day, clock.per_interval)
        usual_w = np.zeros((2, clock.per_day, len(self.village)))
        load_w = np.zeros((days, *shape))
        for day in range(-days, 0):
            day_w = self._untimed_w(day, self.sunshine.means("temp_air", day * DAY_S, clock.plant_s, count))
            usual_w += day_w.reshape(2, *shape, -1).mean(axis=2) / days
            load_w[day] = day_w.sum(axis=(0, 2)).reshape(shape)
        sun_pu = self.sunshine.means("sun_pu", -days * DAY_S, clock.plant_s, days * count)
        pv_w = self.village.pv_rated_w.sum() * sun_pu.reshape(load_w.shape)
        return PastLoads(usual_w if self.metered or self.habits else None, load_w, pv_w, bool(self.habits))

    def _untimed_w(self, day: int, temp_c: Floats) -> Floats:
        """Metered loads and appliances used at random: [critical or flexible, tick, household]."""
        clock, power_w = self.clock, np.zeros((2, len(temp_c), 1))
        if self.metered:
            power_w = self.metered.power_w(day * DAY_S, clock.plant_s, len(temp_c))
        if self.habits:
            minutes = self._minutes(day)
            # After the clocks change, a day of the run no longer starts at local midnight.
            minutes -= DAY_MIN * np.round((minutes - np.linspace(0, DAY_MIN, len(minutes))) / DAY_MIN)
            date = clock.first_day.toordinal() + day
            power_w = power_w + self.habits.power_w(date, minutes, clock.plant_s / 60, temp_c)
        return power_w

    def _minutes(self, day: int) -> Floats:
        """The local time of each tick."""
        clock, count = self.clock, DAY_S // self.clock.plant_s
        starts = [clock.minute(day * count + tick) for tick in range(0, count, clock.per_interval)]
        return np.add.outer(starts, np.arange(clock.per_interval) * (clock.plant_s / 60)).ravel()

    def at(self, interval: int) -> Surroundings:
        day, within = divmod(interval, self.clock.per_day)
        return self.day(day)[within]

    def day(self, day: int) -> list[Surroundings]:
        """By interval, for the 24 hours that begin so many days after the run does."""
        if day not in self._days:
            self._days = {near: made for near, made in self._days.items() if abs(near - day) <= 2}
            self._days[day] = self._make_day(day)
        return self._days[day]

    def _make_day(self, day: int) -> list[Surroundings]:
        clock = self.clock
        per_interval, count = clock.per_interval, DAY_S // clock.plant_s
        temp_c, filled = (
            self.sunshine.means(name, day * DAY_S, clock.plant_s, count) for name in ("temp_air", "filled")
        )
        yields = self.sunshine.yields(day * DAY_S, clock.plant_s, count)
        minutes = self._minutes(day)
        running = self.timetable.running(minutes, clock.plant_s / 60)
        changed = np.arange(count) % per_interval == 0
        surges = []
        for span in self.timeline.during(day * count, (day + 1) * count):
            active = (np.arange(count) + day * count >= span.start) & (
                np.arange(count) + day * count < span.end
            )
            if span.kind == "storm":
                yields = np.where(active, yields * span.factor, yields)
            elif span.kind == "load_surge":
                surges.append((active, span))
        sun_pu, untimed_w = self.roofs.share @ yields, self._untimed_w(day, temp_c)
        for series in (
            sun_pu,
            temp_c,
            running,
            untimed_w.transpose(1, 0, 2),
            *(active for active, _ in surges),
        ):
            changed[1:] |= (series[1:] != series[:-1]).reshape(count - 1, -1).any(axis=1)

        ticks = np.flatnonzero(changed)
        demand = self.timetable.demand(running[ticks], temp_c[ticks], sun_pu[ticks])
        load_w = demand.power_w + untimed_w[:, ticks]
        for active, span in surges:
            load_w[:, np.flatnonzero(active[ticks])[:, None], span.targets] *= span.factor
        means = [series.reshape(-1, per_interval).mean(axis=1) for series in (sun_pu, temp_c, filled)]
        pv_w = (
            yields.T[ticks][:, self.roofs.of_household] * self._roofs_w(day, means[0])[ticks // per_interval]
        )
        distinct_w, rows = np.array([pv_w, *load_w]), (np.cumsum(changed) - 1).reshape(-1, per_interval)
        daylight = self.daylight[self.past + day * clock.per_day :].tolist()
        weekdays = [clock.time(day * count + tick).weekday() for tick in range(0, count, per_interval)]
        return [
            Surroundings(
                Sky(minute, sun, temp, lit, gap > 0, weekday), demand.utility[:, own[0]], distinct_w, own
            )
            for weekday, minute, sun, temp, gap, lit, own in zip(
                weekdays,
                minutes[::per_interval].tolist(),
                *(mean.tolist() for mean in means),
                daylight[: len(rows)],
                rows,
                strict=True,
            )
        ]

    def _roofs_w(self, day: int, sun_pu: Floats) -> Floats:
        """By interval: each household's PV per unit of the site's yield."""
        first, rated_w = self.past + day * len(sun_pu), self.village.pv_rated_w
        index = sun_pu / (self.clear_sky_pu[first : first + len(sun_pu)] + TWILIGHT_PU)
        # Neighbours differ most under a restless sky. Judging that by earlier intervals keeps it causal.
        restless = np.append(
            [0.0, 0.0], np.abs(np.diff(index[:-1])) / (np.maximum(index[1:-1], index[:-2]) + 0.1)
        )
        correlation = self.scenario.weather.correlation
        size = (restless + CALM_SKY) * np.sqrt((1 - correlation) / max(correlation, 1 / len(rated_w)))
        date = self.clock.first_day.toordinal() + day
        noise = stream(self.scenario.seed, "clouds", date).standard_normal((len(rated_w), len(sun_pu))).T
        return rated_w * spread_over_households(noise, rated_w, size)
