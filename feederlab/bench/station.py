"""All of a bench that keeps to the wall clock: its broker, its bridge and its emulated kits.

Only plain data go in and out, so that it can have a process of its own.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from feederlab.bench.devices import devices_of, outside, speed_of
from feederlab.bench.emulation import emulated_kits
from feederlab.bench.errors import as_input_error
from feederlab.bench.rig import Rig, open_rig
from feederlab.bench.status import KitStatus, Status, Zero
from feederlab.bench.summary import summarise
from feederlab.cosim.kits import LoggedEvent, StopRun
from feederlab.scenario.bench import EMULATED
from feederlab.scenario.load import Scenario
from feederlab.setup.clock import Clock
from feederlab.setup.equipment import build_equipment
from hil.bridge.bridge import Bridge
from hil.bridge.pace import Timing
from hil.emulator.fleet import Fleet
from hil.errors import Halted
from hil.protocol import Reading, Setpoint, Topics

MESSAGES_FILE = "messages.jsonl"

Readings = dict[str, Reading | None]  # None for a kit out of the loop


class Station:
    def __init__(self, name: str, rig: Rig, bridge: Bridge, fleet: Fleet, recording: ExitStack) -> None:
        self.bridge, self._name, self._rig, self._fleet, self._recording = bridge, name, rig, fleet, recording
        self._has_begun = False

    def introduction(self) -> tuple[str, float, list[str]]:
        """The broker, how long the kits will be waited for, and notes for the user."""
        return str(self._rig.broker), self._rig.wait_s, self._rig.notes

    def preflight(self) -> None:
        with as_input_error():
            self.bridge.preflight(self._rig.wait_s)

    def record(self, folder: Path) -> None:
        file = self._recording.enter_context((folder / MESSAGES_FILE).open("w", encoding="utf-8"))
        self._recording.enter_context(self.bridge.recording(file))

    def finish(self) -> str | None:
        """Sends zero power and closes the record. Returns what keeps the run from passing for a good one."""
        self._recording.close()
        return self.bridge.danger

    def charge(self, soc: Mapping[str, float]) -> None:
        """Gives the emulated kits the true charge that their households have come to without them."""
        for kit in self._fleet.kits:
            kit.storage.soc = soc[kit.household]

    def limits_v(self) -> dict[str, tuple[float, float]]:
        """The range of each gateway that imposes a voltage, which is known after the pre-flight check."""
        gateways = {peer.household: peer.behind for peer in self.bridge.peers if peer.behind}
        return {name: (behind.min_v, behind.max_v) for name, behind in gateways.items() if behind.max_v}

    def probe(self, tick: int, dt_s: float, setpoints: Mapping[str, Setpoint]) -> Readings:
        """As `Bridge.probe`. Raises `StopRun`."""
        with self._unless_halted():
            return self.bridge.probe(tick, dt_s, setpoints, self._away(tick * dt_s))

    def exchange(
        self, tick: int, dt_s: float, setpoints: Mapping[str, Setpoint], unsettled: Mapping[str, str]
    ) -> tuple[Readings, list[LoggedEvent]]:
        """`unsettled` says what is wrong with the kits on a voltage whose answers are no result. Raises `StopRun`."""
        is_first, self._has_begun = not self._has_begun, True
        beginning = [
            LoggedEvent(tick, "kit_fault", kit.household, str(fault))
            for kit in self._fleet.kits
            for fault in kit.faults
            if fault.start_s == tick * dt_s or (is_first and fault.active(tick * dt_s))
        ]
        for peer in self.bridge.peers:
            peer.unsettled = unsettled.get(peer.household)
        with self._unless_halted():
            readings = self.bridge.exchange(tick, dt_s, setpoints, self._away(tick * dt_s))
        return readings, beginning + self.events(tick)

    def _away(self, time_s: float) -> set[str]:
        return {kit.household for kit in self._fleet.kits if any(fault.mutes(time_s) for fault in kit.faults)}

    @contextmanager
    def _unless_halted(self) -> Iterator[None]:
        self._fleet.check()
        try:
            yield
        except Halted as error:
            raise StopRun(str(error)) from None

    def events(self, tick: int) -> list[LoggedEvent]:
        """Those that have not been handed over yet."""
        return [LoggedEvent(tick, *event) for event in self.bridge.take_events()]

    def release(self) -> None:
        self.bridge.release()

    def interrupt(self) -> None:
        self.bridge.interrupt.set()

    def emergency(self, why: str) -> None:
        self.bridge.emergency("", why)

    def summary(self) -> dict[str, Any]:
        return summarise(self._name, self.bridge)

    def zero(self) -> Zero | None:
        left_on = self.bridge.unconfirmed()
        only_read = [peer.household for peer in self.bridge.peers if peer.read_only]
        return None if left_on is None else Zero(left_on, only_read)

    def status(self) -> Status:
        """Read without the bridge's lock, so that no display can hold up a command."""
        pace, kits = self.bridge.pace, [KitStatus.of(peer) for peer in self.bridge.peers]
        return Status("max" if pace.lockstep else pace.speed, pace.late_steps, self.bridge.danger, kits)


@contextmanager
def open_station(
    scenario: Scenario,
    clock: Clock | None,
    broker: str | None,
    listen: str | None,
    caller_runs: Callable[[], bool] = lambda: True,
) -> Iterator[Station]:
    """The scenario's feeder files must have been read. Only timed faults need the `clock`. Raises `InputError`."""
    bench, equipment = scenario.bench, build_equipment(scenario)
    timing = Timing(speed_of(bench), bench.period_s, bench.command_ttl_s, bench.wait_s)
    devices = devices_of(bench, equipment.village)
    emulated = {name: device for name, device in devices.items() if device.profile == EMULATED}
    kits = emulated_kits(scenario, equipment, clock, emulated)
    with as_input_error(), ExitStack() as stack:
        rig = stack.enter_context(open_rig(bench, equipment.village, devices, broker, listen))
        described = [name for name in emulated if name in equipment.with_kits]
        if described and bench.emulator.model_dump(exclude={"ideal"}, exclude_defaults=True):
            rig.notes.append(
                f"bench.emulator does not apply to a household that has a kit, such as {described[0]}"
            )
        for number, fault in enumerate(bench.faults):
            if missed := [name for name in fault.households or outside(bench) if name not in emulated]:
                rig.notes.append(
                    f"bench.faults.{number} reaches {missed[0]} only if `feederlab emulate` plays it"
                )
        # The kits connect after the bridge, so that it hears their first report, and close after it, so that
        # they hear its last command.
        fleet, fleet_stack = Fleet(rig.broker, kits), stack.enter_context(ExitStack())
        bridge = Bridge(rig.broker, Topics(bench.name), rig.peers, timing, rig.overheard, caller_runs)
        stack.enter_context(bridge)
        if rig.guard:
            rig.guard.on_death = partial(bridge.emergency, "")
        fleet_stack.enter_context(fleet)
        yield Station(bench.name, rig, bridge, fleet, stack.enter_context(ExitStack()))
