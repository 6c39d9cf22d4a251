"""The bench as the simulation sees it: proposed flows in, kits' reports out."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from feederlab.bench.apart import open_apart
from feederlab.bench.devices import devices_of, outside, speed_of
from feederlab.bench.station import Readings, Station, open_station
from feederlab.bench.status import Status, Zero
from feederlab.bench.summary import CapacityFit, zero_of
from feederlab.bench.voltage.coupling import Setpoints, VoltageCoupling, with_own_curves
from feederlab.cosim.kits import KitStep, LoggedEvent, Propose, StopRun
from feederlab.errors import bad_input
from feederlab.remote.mqtt import LOCAL, Broker
from feederlab.scenario.bench import EMULATED
from feederlab.setup.prepare import Setup
from feederlab.setup.spans import spans_of
from hil.bridge.pace import LOCKSTEP
from hil.mqtt.address import parse_address
from hil.protocol import Reading, Setpoint
from plant.kernel.tables import Table
from plant.signals import KitReports, MeasuredCurves

_WATCH_S = 0.02


class BenchLoop:
    """Implements `feederlab.cosim.kits.Kits`. Get one from `connect`."""

    def __init__(self, setup: Setup, broker: str, station: Station) -> None:
        self.setup, self.broker, self.station = setup, broker, station
        self.tick: int | None = None  # the step under way
        self._window = _window(setup)
        index = {name: number for number, name in enumerate(setup.village.households)}
        self._index = {name: index[name] for name in devices_of(setup.scenario.bench, setup.village)}
        self._capacity = CapacityFit(setup.village, setup.clock.plant_s / 3600)
        self._coupling = VoltageCoupling(setup, station.limits_v())
        self._soc = setup.soc_start  # the model's, until the window opens
        self._recent: list[LoggedEvent] = []  # of the last exchange, whose plant step may never be taken
        # The last that were heard, which stand if the station's process dies.
        self._summary, self._status = station.summary(), station.status()

    @contextmanager
    def session(self, folder: Path, stop: threading.Event) -> Iterator[None]:
        over = threading.Event()

        def pass_on_stop() -> None:
            while not over.wait(_WATCH_S):
                if stop.is_set():
                    with suppress(StopRun):
                        self.station.interrupt()
                    return

        self.station.record(folder.absolute())
        threading.Thread(target=pass_on_stop, name="stop", daemon=True).start()
        try:
            yield
        finally:
            over.set()
            danger = self.station.finish()
        if danger:  # the last step is done, but the run must not pass for a good one
            raise StopRun(danger)

    def exchange(self, tick: int, propose: Propose) -> KitStep:
        self.tick, village, dt_s = tick, self.setup.village, self.setup.clock.plant_s
        if tick < self._window.start:
            self._soc = propose({}).home[0]["soc"]
            return KitStep(None)
        if tick > self._window.stop:
            return KitStep(None)
        if tick == self._window.stop:
            self.station.release()
            # Empty reports lift the kits' limits.
            return KitStep(self._reports({}, {}), self._keep(self.station.events(tick)))
        if tick == self._window.start:
            self.station.charge(dict(zip(village.households, self._soc.tolist(), strict=True)))
        probe = partial(self.station.probe, tick, dt_s)
        setpoints, unsettled = self._coupling.agree(propose, self._setpoints, probe)
        readings, events = self.station.exchange(tick, dt_s, setpoints, unsettled)
        events += self._coupling.close_step(tick, readings)
        reports = self._reports(readings, self._coupling.curves)
        self._capacity.add(reports)
        return KitStep(reports, self._keep(events))

    def events_since(self, tick: int) -> list[LoggedEvent]:
        found = [event for event in self._recent if event.tick >= tick]
        with suppress(StopRun):
            found += self.station.events(tick)
        return found

    def summary(self) -> dict[str, Any]:
        try:
            self._summary = self.station.summary()
        except StopRun:  # nobody is left to hear the kits confirm
            for kit in self._summary["kits"] if not self._summary["zero_confirmed"] else ():
                kit["left_on"] = kit["kind"] != EMULATED and not kit["read_only"]
        kits = [
            kit
            | self._capacity.figures(self._index[kit["household"]])
            | self._coupling.figures(kit["household"])
            for kit in self._summary["kits"]
        ]
        return self._summary | {"kits": kits}

    def status(self) -> Status:
        with suppress(StopRun):
            self._status = self.station.status()
        return self._status

    def zero(self) -> Zero | None:
        """None until the kits have been told to stop, and have had a moment to answer."""
        try:
            return self.station.zero()
        except StopRun:
            zero = zero_of(self.summary())
            return zero if zero.left_on else None

    def _keep(self, new: list[LoggedEvent]) -> tuple[LoggedEvent, ...]:
        self._recent = new
        return tuple(new)

    def _setpoints(self, home: Table) -> Setpoints:
        load_w = home["critical_w"] + home["flexible_w"]
        rows = np.array([home["battery_w"], home["pv_w"], load_w, home["household_v"]]).T.tolist()
        return {name: Setpoint(*rows[index]) for name, index in self._index.items()}

    def _reports(self, readings: Readings, curves: MeasuredCurves) -> KitReports:
        table = np.full((len(self.setup.village), len(Reading._fields)), math.nan)
        stale = np.zeros(len(table), dtype=bool)
        for name, reading in readings.items():
            if reading is None:
                stale[self._index[name]] = True
            else:
                table[self._index[name]] = reading
        columns = dict(zip(Reading._fields, table.T, strict=True))
        del columns["bus_v"]  # the plant has its own
        return KitReports(**columns, stale=stale, curves=curves)


@contextmanager
def connect(
    setup: Setup,
    broker: str | None = None,
    listen: str | None = None,
    say: Callable[[str], None] = lambda text: None,
) -> Iterator[BenchLoop]:
    """Start what the bench needs and wait for its kits, before anything is written. Raises `InputError`."""
    bench, setup = setup.scenario.bench, with_own_curves(setup)
    _window(setup)
    names = outside(bench)
    # Emulated kits in lockstep wait for the controller, however long it takes, so they need no process.
    opened = open_station if speed_of(bench) == LOCKSTEP and not names else open_apart
    channel = setup.controller.channel
    guest = channel if isinstance(channel, Broker) and channel.address is None else None
    if guest and not broker:  # at the usual port, for the controller to find it
        listen = listen or LOCAL
    with opened(setup.scenario, setup.clock, broker, listen) as station:
        try:
            address, wait_s, notes = station.introduction()
            if guest:
                guest.address = parse_address(broker or address, "--broker")
            if names:
                listed = ", ".join(names[:10]) + ", ..." * (len(names) > 10)
                say(f"waiting up to {wait_s:g} s for {listed} on {address}")
            station.preflight()
            loop = BenchLoop(replace(setup, notes=(*setup.notes, *notes)), address, station)
        except StopRun as error:
            raise bad_input("bench", str(error), "Start the bench again.") from None
        yield loop


def _window(setup: Setup) -> range:
    clock, window = setup.clock, setup.scenario.bench.window
    if window is None:
        return range(clock.ticks)
    start, end = next(spans_of(window, clock, clock.days))
    if end <= 0 or start >= clock.ticks:
        fault = f"it lies outside the run ({clock})"
        raise bad_input("bench.window", fault, "Move it, or change start or days.")
    return range(max(start, 0), min(end, clock.ticks))
