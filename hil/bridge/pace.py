"""The bench's clock. Deadlines count from the first step, so one late step delays no later one."""

import math
from dataclasses import dataclass

LOCKSTEP = math.inf
LATE_S = 0.1  # a step is late when its last command leaves this long after its deadline


@dataclass(frozen=True)
class Timing:
    speed: float  # simulated seconds per wall second, or LOCKSTEP
    period_s: float = 1.0  # between commands to a kit
    ttl_s: float = 3.0  # how long a command holds, and how long a kit may be silent
    wait_s: float = 20.0  # for the kits before the run; in lockstep, for a lost broker or kit


@dataclass
class Pace:
    speed: float  # simulated seconds per wall second
    steps: int = 0
    late_steps: int = 0
    lateness_max_s: float = 0.0
    lateness_last_s: float = 0.0
    _origin_s: float = math.nan
    _simulated_s: float = 0.0

    @property
    def lockstep(self) -> bool:
        return self.speed == LOCKSTEP

    @property
    def due_s(self) -> float:
        """When the current step ends and the next is due."""
        return self._origin_s + self._simulated_s / self.speed

    def begin(self, dt_s: float, began_s: float, sent_s: float) -> None:
        """Count a step whose commands went out between two moments."""
        if not self.steps:
            self._origin_s = began_s
        self.steps += 1
        if not self.lockstep:
            self.lateness_last_s = max(sent_s - self.due_s, 0.0)
            self.lateness_max_s = max(self.lateness_max_s, self.lateness_last_s)
            self.late_steps += self.lateness_last_s > LATE_S
        self._simulated_s += dt_s
