"""Which experiments the study makes, and what each gives back. All of it is plain data."""

from dataclasses import dataclass, field
from itertools import product

from plant.arrays import Flags, Floats

METHODS = ("single", "bonferroni", "evolutionary", "nested")
JOINT_METHODS = METHODS[1:]
SETS = ("unimodal", "symmetric", "unimodal_symmetric")
THINNER = 12 / 8  # Section V-A raises the lines from 8 to 12 Ω/km
BLACKOUTS_H = ((6, 18), (0, 24))  # Fig. 7: from and until
OVERCAST_BLACKOUT_H = (4, 18)  # Fig. 6


@dataclass(frozen=True)
class Trial:
    """One plan for the study day."""

    method: str
    promise: float
    ambiguity: str = SETS[0]
    repeat: int = 0  # numbers the seeds of the search
    thin_lines: bool = False
    knows_correlation: bool = False  # otherwise it assumes independent households, as the paper does

    @property
    def is_base(self) -> bool:
        return not (self.repeat or self.thin_lines or self.knows_correlation)


@dataclass(frozen=True)
class Design:
    promises: tuple[float, ...]  # of the tables
    curve: tuple[float, ...]  # of Figs. 5 and 7
    seeds: int
    test_days: int

    def trials(self) -> list[Trial]:
        """The searches come first, so that no worker is left with a long one at the end."""
        promises = self.promises
        trials = [
            *(Trial("evolutionary", *cell) for cell in product(self.curve, SETS)),
            *(Trial("evolutionary", p, repeat=n) for p, n in product(promises, range(self.seeds))),
            *(Trial("evolutionary", promise, thin_lines=True) for promise in promises),
            *(Trial(m, p, knows_correlation=True) for m, p in product(JOINT_METHODS, promises)),
            *(Trial(*cell) for cell in product(METHODS, promises, SETS)),
        ]
        return sorted(dict.fromkeys(trials), key=lambda trial: trial.method != "evolutionary")


FULL = Design((0.95, 0.98, 0.99), (0.8, 0.85, 0.9, 0.95, 0.98, 0.99), seeds=10, test_days=30)
QUICK = Design((0.95,), (0.9, 0.95), seeds=2, test_days=5)
QUICK_ASSIGNMENTS = ("feeder.households=3", "step.control_s=3600")

Day = dict[str, Floats]  # a schedule's arrays by name, a row per interval


@dataclass(frozen=True, eq=False)
class Tested:
    """A fixed plan under drawn errors."""

    ok: Flags  # [test day, interval]
    violations: dict[str, int]  # intervals, by family


@dataclass(eq=False)
class Outcome:
    cost: float  # (1a)
    cpu_s: float
    strained: int  # intervals in which the batteries or the lines cannot honour the plan's margins
    day: Day
    risks: Floats | None = None  # ε₁ to ε₆; `nested` splits nothing
    generations: Floats | None = None  # the fitness of each individual, a row per generation
    independent: Tested | None = None
    correlated: Tested | None = None
    blackout_costs: list[float] = field(default_factory=list)  # of the islanded scenario, for BLACKOUTS_H
    overcast: list[Day] = field(default_factory=list)  # the connected and the islanded scenario


Outcomes = dict[Trial, Outcome]
