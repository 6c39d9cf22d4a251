"""What can go wrong on a bench: before the run, or during it."""

from typing import NamedTuple


class Problem(NamedTuple):
    place: str
    fault: str
    remedy: str


class SetupError(Exception):
    """The bench cannot start. `problems` holds everything that was found wrong."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__("\n".join(f"{p.place}: {p.fault}. {p.remedy}" for p in problems))
        self.problems = problems


class Halted(Exception):
    """The bench cannot go on. The message says why."""


def bad_setup(place: object, fault: str, remedy: str) -> SetupError:
    return SetupError(Problem(str(place), fault, remedy))


def still_stopped(topic: str, why: object) -> SetupError:
    remedy = "When the bench is safe, clear it with `feederlab stop --clear`."
    return bad_setup(topic, f"the bench cannot start: {why}", remedy)
