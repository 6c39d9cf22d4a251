"""What a kit is taken through, and for how long."""

from dataclasses import dataclass
from typing import NamedTuple

SWEEP_STEPS = 80
_SLOWEST = 2.0  # times its expected length, for a leg that ends at a cut-off
_STEPS_PER_CHARGE, _LEAST_STEPS = 180, 240


class Leg(NamedTuple):
    name: str
    share: float  # of the rating, positive for discharge
    swing: float  # the share of the usable energy that it is expected to move
    to_end: bool = False  # it goes on until the battery is full or empty
    rest_h: float = 0.0


REST, SWEEP = Leg("rest", 0.0, 0.0, rest_h=1.5), Leg("sweep of the voltage", 0.0, 0.0)
# Two powers each way tell the losses that grow with the power from those that do not. The sweep comes at half
# charge, where the battery holds the kit back in neither direction. The kit is left about half full.
_OPENING = (
    Leg("charge until full", -1.0, 0.5, to_end=True),
    Leg("discharge until empty", 1.0, 1.0, to_end=True),
    Leg("charge to half", -1.0, 0.5),
    SWEEP,
)
_WITH_A_GAUGE = (
    REST,
    Leg("slow charge until full", -0.35, 0.5, to_end=True),
    Leg("slow discharge", 0.35, 0.35),
    REST,
    Leg("very slow discharge", 0.12, 0.08),
)
# The charge is then known only at the cut-offs, so every leg must run from one to the other.
_WITH_NO_GAUGE = (
    Leg("charge until full", -1.0, 0.5, to_end=True),
    REST._replace(rest_h=4.0),
    Leg("slow discharge until empty", 0.5, 1.0, to_end=True),
    Leg("slow charge until full", -0.5, 1.0, to_end=True),
    Leg("discharge to half", 1.0, 0.5),
)


@dataclass(frozen=True)
class ExercisePlan:
    """
    Parameters
    ----------
    charge_h
        How long the usable energy of the nameplate lasts at the rated power.
    longest_step_s
        The scenario's plant step.
    limit_h
        The most that all of it may take. Each leg is shortened alike.
    """

    by_voltage: bool
    charge_h: float
    longest_step_s: float
    limit_h: float
    has_gauge: bool = True

    @property
    def legs(self) -> list[Leg]:
        legs = (*_OPENING, *(_WITH_A_GAUGE if self.has_gauge else _WITH_NO_GAUGE))
        return [leg for leg in legs if self.by_voltage or leg is not SWEEP]

    @property
    def step_s(self) -> float:
        fine_s = min(self.charge_h * 3600 / _STEPS_PER_CHARGE, self.limit_h * 3600 / _LEAST_STEPS)
        return max(int(min(self.longest_step_s, 60, fine_s)), 1)

    @property
    def expected_h(self) -> float:
        return sum(min(self._expected_h(leg), self._hours(self.most_steps(leg))) for leg in self.legs)

    @property
    def longest_h(self) -> float:
        return self._hours(sum(map(self.most_steps, self.legs)))

    def most_steps(self, leg: Leg) -> int:
        if leg is SWEEP:
            return SWEEP_STEPS
        others_h = sum(_SLOWEST * self._expected_h(each) for each in self.legs if each is not SWEEP)
        shortened = min((self.limit_h - self._hours(1 + SWEEP_STEPS * self.by_voltage)) / others_h, 1.0)
        longest_h = self._expected_h(leg) * (_SLOWEST if leg.share or shortened < 1 else 1)
        return int(longest_h * shortened * 3600 / self.step_s)

    def _expected_h(self, leg: Leg) -> float:
        if leg is SWEEP:
            return self._hours(SWEEP_STEPS)
        return self.charge_h * leg.swing / abs(leg.share) if leg.share else leg.rest_h

    def _hours(self, steps: int) -> float:
        return steps * self.step_s / 3600
