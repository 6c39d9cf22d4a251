"""The one error that users are meant to see."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the input: where it is, what it is, and how to put it right."""

    place: str
    fault: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.fault.rstrip('.')}. {self.remedy}"


class InputError(ValueError):
    """Bad input. `problems` holds everything that was found wrong."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def bad_input(place: object, fault: str, remedy: str) -> InputError:
    return InputError(Problem(str(place), fault, remedy))


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for a word that is not among `choices`."""
    known = list(choices)
    folded = {choice.lower(): choice for choice in known}
    close = get_close_matches(word.lower(), folded, n=1) or [c for c in folded if c.startswith(f"{word}_")]
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    if not known:
        return "There is nothing to choose from."
    return f"Choose from {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."
