"""Finding, in each plant step, the voltages at which the kits and the simulated feeder agree.

Fed back as a fixed power, a kit's answer would swing ever wider once the feeder's resistance times its droop passes 1.
So the plant carries each kit's curve, and the exchange is repeated until the kits answer as their curves said.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from feederlab.bench.voltage.law import CurvePoint, LearntLaw, assumed_curve, nearest_volts, share_at
from feederlab.cosim.kits import LoggedEvent, Propose
from feederlab.errors import bad_input
from feederlab.setup.prepare import Setup
from hil.protocol import Reading, Setpoint
from plant.curves import Curve
from plant.kernel.tables import Table
from plant.kit import Kit

MAX_EXCHANGES = 20
# How far an answer may be from the curve, as shares of the rating. The allowance grows with each exchange, so that
# noise cannot keep the exchanges going.
FIRST_MISS, LARGEST_MISS = 0.005, 0.04
# A stiff kit's power moves in steps with the last digit of the voltage. From the third exchange, that is allowed too.
RESOLUTION, LARGEST_STEP = 0.0002, 0.15  # of the voltage, and of the rating
# The share by which the voltage may move between two exchanges. A leap on a wrong guess could land where the kit
# shuts itself down, and that would be taken for an empty battery.
LONGEST_MOVE = 0.05
HIGHEST_PU = 1.25  # for a kit that states no limits

Setpoints = dict[str, Setpoint]
Answers = Mapping[str, Reading | None]  # None for a kit that is out of the loop


def with_own_curves(setup: Setup) -> Setup:
    """A kit on a voltage takes no orders, so controllers must see it as they see any battery with its own curve."""
    village, kits, notes = setup.village, list(setup.kits), []
    for name, device in setup.scenario.bench.devices.items():
        index = village.households.index(name)
        if device.by_voltage and not kits[index].battery:
            kits[index] = replace(kits[index], battery=assumed_curve(kits[index], village.feeder.voltage_v))
            notes.append(name)
    if not notes:
        return setup
    note = f"no kit gives curves.battery for {', '.join(notes)}, so the bench starts from an assumed droop"
    note += " and simulates that outside its window" if setup.scenario.bench.window else ""
    return replace(setup, kits=tuple(kits), notes=(*setup.notes, note))


def range_of(
    name: str, limits_v: Mapping[str, tuple[float, float]], kits: Sequence[Kit], nominal_v: float
) -> tuple[float, float]:
    """The voltages that may be imposed on a kit. Raises `InputError`."""
    dead_v = min(kit.ramps_v(nominal_v)[2][1] for kit in kits)  # below this, the last light is out
    low_v, high_v = limits_v.get(name, (dead_v, HIGHEST_PU * nominal_v))
    if not low_v < nominal_v < high_v:
        fault = f"it may be given {low_v:g} to {high_v:g} V, and the feeder runs at {nominal_v:g} V"
        remedy = "Set feeder.voltage_v to the voltage that the kit is made for, or correct min_v and max_v."
        raise bad_input(f"bench.devices.{name}", fault, remedy)
    return max(low_v, dead_v), high_v


@dataclass(eq=False)
class _Kit:
    index: int  # of its household
    rating_w: float
    law: LearntLaw
    is_out: bool = False  # of the loop, for the rest of this step
    is_limited: bool = False  # the plant's voltage is beyond what may be imposed on it
    is_on_its_way: bool = False  # to the voltage that the plant wants
    imposed_v: float = math.nan
    plant_v: float = math.nan  # NaN while the feeder is dead, or for another reason is not what is imposed
    # Over the run.
    exchanges: int = 0
    steps: int = 0
    limited_steps: int = 0
    compared_steps: int = 0
    squared_error_v2: float = 0.0
    largest_error_v: float = 0.0

    @property
    def curve(self) -> Curve:
        return [(self.law.rest_v, 0.0)] if self.is_out else self.law.curve


class VoltageCoupling:
    """The bench's kits on a voltage. `limits_v` has those of each kit that states them."""

    def __init__(self, setup: Setup, limits_v: Mapping[str, tuple[float, float]]) -> None:
        village, self._kits = setup.village, dict[str, _Kit]()
        for name, device in setup.scenario.bench.devices.items():
            index = village.households.index(name)
            if device.by_voltage and (curve := setup.kits[index].battery):
                law = LearntLaw(curve, range_of(name, limits_v, setup.kits, village.feeder.voltage_v))
                self._kits[name] = _Kit(index, float(village.battery_rating_w[index]), law)

    @property
    def curves(self) -> dict[int, Curve]:
        return {kit.index: kit.curve for kit in self._kits.values()}

    def agree(
        self,
        propose: Propose,
        setpoints_of: Callable[[Table], Setpoints],
        probe: Callable[[Setpoints], Answers],
    ) -> tuple[Setpoints, dict[str, str]]:
        """Returns the step's setpoints for all kits, and what is wrong with each kit that did not agree."""
        for kit in self._kits.values():
            kit.is_out, kit.steps = False, kit.steps + 1
            kit.law.begin_step()
        for exchange in range(1, MAX_EXCHANGES + 1):
            setpoints = setpoints_of(propose(self.curves).home[0])
            setpoints |= {
                name: self._impose(kit, setpoints[name], exchange == 1) for name, kit in self._kits.items()
            }
            answers = probe(setpoints) if self._kits else {}
            apart = [
                name
                for name, answer in answers.items()
                if not self._agrees(self._kits[name], answer, exchange)
            ]
            if not apart:
                break
        return setpoints, dict.fromkeys(
            apart, f"after {MAX_EXCHANGES} exchanges it and the plant still disagree"
        )

    def close_step(self, tick: int, readings: dict[str, Reading | None]) -> list[LoggedEvent]:
        """Takes in what the kits did over the whole step. One that missed an exchange is struck from `readings`."""
        events = []
        for name, kit in self._kits.items():
            reading = readings[name] = None if kit.is_out else readings[name]
            kit.law.begin_step()  # its battery may have run out since the exchanges
            if reading is None:
                continue
            kit.law.learn(CurvePoint(kit.imposed_v, reading.battery_w / kit.rating_w))
            low_v, high_v = kit.law.range_v
            was_limited, kit.is_limited = kit.is_limited, kit.plant_v < low_v or kit.plant_v > high_v
            kit.limited_steps += kit.is_limited
            if kit.is_limited and not was_limited:
                detail = f"the plant is at {kit.plant_v:.2f} V, and the kit is held at {kit.imposed_v:.2f} V"
                events.append(LoggedEvent(tick, "kit_voltage_limit", name, detail))
            if not math.isnan(kit.plant_v):
                error_v = abs((kit.imposed_v if math.isnan(reading.bus_v) else reading.bus_v) - kit.plant_v)
                kit.compared_steps += 1
                kit.squared_error_v2 += error_v**2
                kit.largest_error_v = max(kit.largest_error_v, error_v)
        return events

    def figures(self, name: str) -> dict[str, Any]:
        """For the kit's entry in the summary."""
        if not (kit := self._kits.get(name)):
            return {"couple": "power"}
        return {
            "couple": "voltage",
            "voltage_error_rms_v": round(math.sqrt(kit.squared_error_v2 / max(kit.compared_steps, 1)), 6),
            "voltage_error_max_v": round(kit.largest_error_v, 6),
            "voltage_limited_steps": kit.limited_steps,
            "exchanges_per_step": round(kit.exchanges / max(kit.steps, 1), 3),
        }

    def _impose(self, kit: _Kit, proposed: Setpoint, is_first: bool) -> Setpoint:
        """The setpoint with the voltage to impose, which is normally the household's.

        A dead feeder, a failed battery and a converter at its rating all take less than the curve gives there. The kit
        is then held where it gives just that much, so that its battery loses no energy that the village did not get.
        """
        low_v, high_v = kit.law.range_v
        volts = nearest_volts(kit.curve, proposed.battery_w / kit.rating_w, proposed.bus_v)
        kit.plant_v = volts if 0 < volts == proposed.bus_v else math.nan
        wanted_v = kit.law.rest_v if kit.is_out else min(max(volts, low_v), high_v)
        move_v, most_v = wanted_v - kit.imposed_v, LONGEST_MOVE * kit.imposed_v
        kit.is_on_its_way = abs(move_v) > most_v and not (is_first or kit.is_out)
        kit.imposed_v = kit.imposed_v + math.copysign(most_v, move_v) if kit.is_on_its_way else wanted_v
        return proposed._replace(bus_v=kit.imposed_v, rest_v=kit.law.rest_v)

    def _agrees(self, kit: _Kit, answer: Reading | None, exchange: int) -> bool:
        """Whether the kit answered as its curve said. The curve learns from the answer either way."""
        if kit.is_out:
            return True
        kit.exchanges += 1
        if answer is None:
            kit.is_out = True
            return False  # the others must answer a feeder without it
        curve, share = kit.curve, answer.battery_w / kit.rating_w
        below, expected, above = (
            share_at(curve, kit.imposed_v * (1 + way * RESOLUTION)) for way in (-1, 0, 1)
        )
        allowed = min(exchange * FIRST_MISS, LARGEST_MISS)
        if exchange > 2:
            allowed = max(allowed, min((below - above) / 2, LARGEST_STEP))
        kit.law.learn(CurvePoint(kit.imposed_v, share))
        return abs(share - expected) <= allowed and not kit.is_on_its_way
