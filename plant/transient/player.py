"""Playing an event: from the plant's solution before it to that after it, under the same command."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plant.arrays import Flags, Floats, Shared
from plant.kernel.compiler import compiled
from plant.kernel.tables import BATTERY, Table
from plant.kit import Dynamics, Kit, as_built
from plant.model import Plant
from plant.signals import Command, Conditions, Faults
from plant.steps import Steps
from plant.transient import stability
from plant.transient.circuit import circuit_of, closed_lines, start_from
from plant.transient.integration import IDLE_W, make_entry
from plant.transient.tables import CIRCUIT, DYNAMICS, KIT, PLAY, SAMPLE, SAMPLES, WINDOW_S, Circuit
from plant.village import Village

# What is assumed where a scenario does not say.
ASSUMED = Dynamics(capacitance_uf=1000.0, lag_ms=0.2, delay_ms=0.1, hold_up_ms=10.0)
ASSUMED_MH_PER_KM = 1.0
ASSUMED_BUSBAR_UF = 10.0  # for each household

NUDGE_V = 0.01  # stands for the noise that upsets an unstable island, even if the event changes nothing
STEP_RADIANS = 0.007  # how far the fastest swing that the batteries can drive turns in one step
STEP_RANGE_S = (1e-6, 5e-5)
MAX_STEPS_IN_A_DELAY = 20_000


@dataclass(frozen=True, eq=False)
class Disturbance:
    """An event, and the plant as it stood just before."""

    command: Command
    conditions: Conditions  # one step
    stored_wh: Floats
    dead: Flags
    before: Faults
    after: Faults
    next_command: Command | None = None  # the controller's answer to the event, which comes too late for it


@dataclass(frozen=True, eq=False)
class Transient:
    """What came of an event. Arrays are by household."""

    circuits: list[Circuit]  # the live islands, at the instant after the event
    points: list[Circuit]  # the same, and the live islands before the event
    stable: bool  # at all of those
    figures: Table  # KIT; a dead household is at 0 V
    waveform: Table  # SAMPLE, over the live households
    live_before: Flags
    live: Flags
    settled: Flags
    short: Flags  # its lights are also dim in the steady state before or after, which the run counts already
    too_dark: Flags  # for longer than its hold-up time, and by the transient alone

    @property
    def survived(self) -> bool:
        return bool(self.stable and self.settled.all() and not self.too_dark.any())


@dataclass(frozen=True, eq=False)
class Player(Shared):
    """The averaged model of a village.

    Parameters
    ----------
    village, kits, step_s
        As for the `Plant`.
    mh_per_km
        The inductance of every line, both conductors together.
    busbar_uf
        The capacitance at the busbar, apart from that of any household there.
    """

    village: Village
    kits: Sequence[Kit]
    step_s: float
    mh_per_km: float
    busbar_uf: float

    @cached_property
    def dynamics(self) -> Table:
        """By household, in SI units and with the assumptions filled in."""
        given = np.array([kit.dynamics or Dynamics() for kit in self.kits], dtype=float)
        values = np.where(np.isnan(given), np.array(ASSUMED), given) * [1e-6, 1e-3, 1e-3, 1e-3]
        return np.rec.fromarrays(values.T, dtype=DYNAMICS)

    def improved(self, least_uf: float = 0.0, most_delay_ms: float = math.inf) -> "Player":
        """The same village, in which every kit has at least that capacitance and at most that delay."""
        kits = [
            replace(
                kit,
                dynamics=(kit.dynamics or Dynamics())._replace(
                    capacitance_uf=max(farad * 1e6, least_uf), delay_ms=min(delay_s * 1e3, most_delay_ms)
                ),
            )
            for kit, farad, delay_s in zip(self.kits, self.dynamics.farad, self.dynamics.delay_s, strict=True)
        ]
        return replace(self, kits=kits)

    def operating_points(self, event: Disturbance) -> list[Circuit]:
        """The live islands before and after the event."""
        (_, before), (_, after) = self._steady_states(event)
        return [*after, *before]

    def play(self, event: Disturbance, fineness: float = 1.0) -> Transient:
        """`fineness` scales every step, to show that the figures do not depend on it."""
        (before, earlier), (after, circuits) = self._steady_states(event)
        before_v, after_v = before.home[0]["household_v"], after.home[0]["household_v"]
        wanted = event.conditions.critical_w[0] > 0
        dimming_v = self.dimming_v * wanted
        # Without a source there is nothing to play: the plant has such an island dead from the start.
        figures, settled = np.zeros(len(self.village), KIT), np.ones(len(self.village), dtype=bool)
        figures["highest_v"], figures["dark_s"] = before_v, WINDOW_S * wanted
        waveform = np.array([(np.inf, -np.inf)] * SAMPLES, SAMPLE)
        stable = stability.damped(earlier)
        for circuit in circuits:
            columns, holds = circuit.homes["column"], stability.damped([circuit])
            circuit.kits["dimming_v"] = dimming_v[columns]
            self._start(circuit, event, before, 0.0 if holds else NUDGE_V)
            played, run = circuit.copy(), np.zeros(1, PLAY)
            run["step_s"], run["limit_v"] = model_step_s(circuit), current_limit_v(circuit)
            run["fineness"], run["stable"] = fineness, holds
            run["idle"] = np.abs(circuit.nodes["power_w"]).max() < IDLE_W
            compiled(make_entry, (*CIRCUIT, PLAY, SAMPLE))(*played, run, waveform)
            figures[columns], settled[columns], stable = played.kits, run["settled"][0], stable and holds
        short = after_v < dimming_v
        if short.any() and event.next_command:  # the slow run sees only what the next command leaves dark
            answered, _ = self._steady(replace(event, command=event.next_command), event.after, before_v == 0)
            short &= answered.home[0]["household_v"] < dimming_v
        short |= before_v < dimming_v
        too_dark = (figures["dark_s"] > self.dynamics.hold_up_s) & ~short
        points = [*circuits, *earlier]
        return Transient(
            circuits, points, stable, figures, waveform, before_v > 0, after_v > 0, settled, short, too_dark
        )

    @cached_property
    def dimming_v(self) -> Floats:
        return np.array([kit.ramps_v(self.village.feeder.voltage_v)[2][0] for kit in self.kits])

    def _steady_states(self, event: Disturbance) -> tuple[tuple[Steps, list[Circuit]], ...]:
        before = self._steady(event, event.before, event.dead)
        return before, self._steady(event, event.after, before[0].home[0]["household_v"] == 0)

    def _steady(self, event: Disturbance, faults: Faults, dead: Flags) -> tuple[Steps, list[Circuit]]:
        """The plant's solution, and a circuit for each live island in which somebody lives."""
        soc = as_built(self.village, self.kits).soc(event.stored_wh)
        plant = Plant(self.village, soc, self.step_s, self.kits, dead)
        steps = plant.propose(event.command, event.conditions, faults)
        sizes = (self.dynamics, self.busbar_uf * 1e-6, self.mh_per_km * 1e-6)
        return steps, [
            circuit_of(island, self.village.feeder, faults.lines, *sizes)
            for island in plant.islands
            if len(island.homes) and not island.whole["dead"][0]
        ]

    def _start(self, circuit: Circuit, event: Disturbance, before: Steps, nudge_v: float) -> None:
        feeder, bus_v = self.village.feeder, before.bus_v[0]
        near_v, far_v = bus_v[feeder.line_ends.T]
        current_a = (near_v - far_v) / feeder.line_ohm
        current_a[[line - 1 for line in event.before.lines]] = 0.0
        start_from(
            circuit,
            np.maximum(bus_v[circuit.nodes["bus"]] - nudge_v, 0.0),
            current_a[closed_lines(feeder, event.after.lines, circuit.nodes)],
            before.home[0]["battery_w"][circuit.homes["column"]],
        )


def current_limit_v(circuit: Circuit) -> float:
    """A dead feeder starts at 0 V, where no converter gives its power. This is far below any steady state."""
    return float(min(circuit.whole["nominal_v"][0], circuit.buses["steady_v"].min()) / 2)


def model_step_s(circuit: Circuit) -> float:
    """A step that resolves the fastest swing that any battery can drive, on the steepest part of its curve."""
    laws, kits = circuit.laws, circuit.kits
    volts, shares = np.diff(laws["battery"]["corners"], axis=1).transpose(2, 0, 1)
    steepest = np.divide(-shares, volts, out=np.zeros_like(volts), where=volts > 0).max(axis=1)
    w_per_v = np.maximum(steepest * laws["rating_w"], -laws["droop_w_per_v"] * laws["obeys"])
    w_per_v *= laws["high_w"][:, BATTERY] > laws["low_w"][:, BATTERY]
    siemens = np.bincount(laws["node"], w_per_v)[laws["node"]] / circuit.whole["nominal_v"]
    loop_per_s = siemens / circuit.buses["farad"][laws["node"]]
    # A lag or a delay slows the swing down: to about √(g/(C·lag)), once it is longer than C/g.
    swing_per_s = loop_per_s / np.sqrt(1 + loop_per_s * (kits["lag_s"] + kits["delay_s"]))
    # Lines ring much faster. That lasts only where a battery is quick and strong enough to undo their damping.
    if len(lines := circuit.lines[circuit.lines["henry"] > 0]):
        ringing_per_s = np.sqrt(2 / (lines["henry"].min() * circuit.buses["farad"][laws["node"]]))
        driven = (
            loop_per_s / np.hypot(1, ringing_per_s * kits["lag_s"]) > (lines["ohm"] / lines["henry"]).min()
        )
        swing_per_s = np.maximum(swing_per_s, ringing_per_s * driven)
    step_s = np.clip(STEP_RADIANS / max(swing_per_s.max(), 1.0), *STEP_RANGE_S)
    return float(min(max(step_s, kits["delay_s"].max() / MAX_STEPS_IN_A_DELAY), WINDOW_S / SAMPLES / 2))
