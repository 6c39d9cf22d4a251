"""From a scenario to the exercise of one of its kits, and the log of that."""

import csv
import datetime as dt
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from feederlab.bench.devices import devices_of, fit_of, speed_of
from feederlab.bench.exercise.drive import Bounds, Exercise
from feederlab.bench.exercise.plan import ExercisePlan
from feederlab.bench.station import Station, open_station
from feederlab.bench.voltage.coupling import range_of
from feederlab.cosim.kits import StopRun
from feederlab.errors import bad_input, suggest
from feederlab.results.folder import write_json
from feederlab.scenario.load import Scenario
from feederlab.setup.equipment import build_equipment, with_files_read
from hil.bridge.pace import LOCKSTEP
from hil.protocol import Reading, Setpoint

LOG_FILE, NAMEPLATE_FILE = "log.csv", "nameplate.json"
_MOST_MISSED_STEPS = 10  # in a row


class Session:
    """Raises `InputError` if the scenario has no such kit, or one that cannot be exercised."""

    def __init__(self, scenario: Scenario, name: str | None, limit_h: float | None) -> None:
        scenario = with_files_read(scenario)
        self._equipment = equipment = build_equipment(scenario)
        village, devices = equipment.village, devices_of(scenario.bench, equipment.village)
        if name is None and len(devices) > 1:
            raise bad_input(
                "--device", "the bench has several kits", f"Name one, such as {next(iter(devices))}."
            )
        self.name = name = name or next(iter(devices))
        if name not in devices:
            raise bad_input("--device", f"the bench has no kit {name!r}", suggest(name, devices))
        device, index = devices[name], village.households.index(name)
        lasting = [f for f in scenario.bench.faults if not f.timed and name in (f.households or [name])]
        alone = {"devices": {name: device}, "faults": tuple(lasting), "window": None}
        self._scenario = scenario.model_copy(update={"bench": scenario.bench.model_copy(update=alone)})
        fit = fit_of(name, device, village)
        if not fit.limit_w:
            raise bad_input(
                f"bench.devices.{name}", "the household has no battery", "Give it the kit's size."
            )
        self._capacity_wh, self._rating_w = float(village.battery_wh[index]), fit.limit_w * fit.scale
        self._nameplate = {
            "capacity_wh": self._capacity_wh,
            "power_w": float(village.battery_rating_w[index]),
            "soc_min": village.soc_min,
            "soc_max": village.soc_max,
        }
        usable = 1.0 if device.by_voltage else village.soc_max - village.soc_min
        charge_h = usable * self._capacity_wh / self._rating_w
        self.plan = ExercisePlan(device.by_voltage, charge_h, scenario.step.plant_s, limit_h or math.inf)
        self.speed = speed_of(self._scenario.bench)

    @property
    def duration(self) -> str:
        plan, way = self.plan, "a voltage" if self.plan.by_voltage else "power"
        text = f"{self.name} will be driven by {way} for about {plan.expected_h:.1f} h"
        text += f", and at most {plan.longest_h:.1f} h"
        if self.speed == LOCKSTEP:
            return f"{text}, of simulated time, as fast as it answers"
        if self.speed != 1:
            return f"{text}, of simulated time; that is about {60 * plan.expected_h / self.speed:.1f} min"
        return text

    @contextmanager
    def connected(
        self, broker: str | None, listen: str | None, say: Callable[[str], None]
    ) -> Iterator[Station]:
        """Waits for the kit, before anything is written. Raises `InputError`."""
        with open_station(self._scenario, None, broker, listen) as station:
            address, wait_s, notes = station.introduction()
            for note in notes:
                say(f"note: {note}")
            say(f"waiting up to {wait_s:g} s for {self.name} on {address}")
            station.preflight()
            if station.bridge.peers[0].read_only:
                raise bad_input(f"bench.devices.{self.name}", "it is only read", "Add armed: true.")
            self._bounds = self._bounds_of(station)
            yield station

    def run(self, station: Station, folder: Path, say: Callable[[str], None]) -> str | None:
        """However it ends, it leaves the log in `folder` and the kit at 0 W. Returns what cut it short, or None."""
        write_json(folder / NAMEPLATE_FILE, self._nameplate)
        station.record(folder)
        cut_short = None
        try:
            with (folder / LOG_FILE).open("w", encoding="utf-8", newline="", buffering=1) as file:
                steps = _Steps(station, self.name, self.plan, csv.writer(file).writerow, say)
                first = steps.take(Setpoint(bus_v=self._bounds.nominal_v))
                if first and math.isnan(first.soc) and self.plan.by_voltage:
                    self.plan = replace(self.plan, has_gauge=False)
                    say(f"With no gauge or monitor it takes longer: {self.duration}")
                exercise = Exercise(self.plan, self._bounds, steps.take, first)
                for number, leg in enumerate(self.plan.legs, 1):
                    say(f"{steps.elapsed_h:.1f} h: {leg.name} ({number} of {len(self.plan.legs)})")
                    exercise.carry_out(leg)
        except StopRun as error:
            cut_short = str(error)
        except KeyboardInterrupt:
            cut_short = "interrupted"
        finally:
            danger = station.finish()
        return danger or cut_short

    def _bounds_of(self, station: Station) -> Bounds:
        village, limits_v = self._equipment.village, station.limits_v()
        nominal_v, kits = village.feeder.voltage_v, self._equipment.kits
        pv_v, _, critical_v = kits[village.households.index(self.name)].ramps_v(nominal_v)
        low_v, high_v = range_of(self.name, limits_v, kits, nominal_v)
        if self.name not in limits_v:
            high_v = max(pv_v[1], village.v_max_pu * nominal_v)
        hold_v = max(critical_v[0], low_v), min(pv_v[1], high_v)
        soc = village.soc_min, village.soc_max
        return Bounds(self._rating_w, self._capacity_wh, soc, nominal_v, (low_v, high_v), hold_v)


class _Steps:
    """Takes each step, and writes it down in the household's watts. A row is stamped with the end of its step."""

    def __init__(
        self,
        station: Station,
        name: str,
        plan: ExercisePlan,
        write: Callable[[list[str]], object],
        say: Callable[[str], None],
    ) -> None:
        self._station, self._name, self._plan = station, name, plan
        self._write, self._say = write, say
        self._start = dt.datetime.now().astimezone().replace(microsecond=0)
        self._count = self._missed = 0
        write(["time", "battery_w", "soc", "asked_w", "bus_v"])

    @property
    def elapsed_h(self) -> float:
        return self._count * self._plan.step_s / 3600

    def take(self, setpoint: Setpoint) -> Reading | None:
        readings, events = self._station.exchange(self._count, self._plan.step_s, {self._name: setpoint}, {})
        self._count += 1
        for event in events:
            self._say(f"{event.kind}: {event.detail}")
        reading = readings[self._name]
        if reading is None or math.isnan(reading.battery_w):
            self._missed += 1
            if self._missed == _MOST_MISSED_STEPS:
                raise StopRun(f"{self._name} has given no power reading for {self._missed} steps")
            return None
        self._missed, asked_w, bus_v = 0, setpoint.battery_w, math.nan
        if self._plan.by_voltage:
            asked_w, bus_v = math.nan, setpoint.bus_v if math.isnan(reading.bus_v) else reading.bus_v
        time = self._start + dt.timedelta(seconds=self._count * self._plan.step_s)
        values = (reading.battery_w, reading.soc, asked_w, bus_v)
        self._write([time.isoformat(), *("" if math.isnan(value) else f"{value:.6g}" for value in values)])
        return reading
