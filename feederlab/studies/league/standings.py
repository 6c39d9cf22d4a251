"""From a league's runs to its scores and differences."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from feederlab.results.league import ALL, BASELINE, FORESIGHT
from feederlab.studies.league.paired import Anchors, estimate
from plant.arrays import Floats

Row = dict[str, Any]

_MEANS = ("bill", "service.lit", "service.served", "service.firm", "service.steady", "controller.own_share")


class Standings:
    """A controller has a score in a case only once all its runs there, and both anchors', have ended well.

    To score the others alone would reward it for crashing in the hard weeks.
    """

    def __init__(self, rows: Sequence[Row]) -> None:
        """Each controller has a row for every seed of every case, in the same order."""
        self._rows: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for row in rows:
            self._rows[row["controller"], row["case"]].append(row)
        self._controllers, self._cases = (
            list(dict.fromkeys(names)) for names in zip(*self._rows, strict=True)
        )
        bills = {
            place: np.array([row["bill"] for row in own])
            for place, own in self._rows.items()
            if all(row["status"] == "ok" for row in own)
        }
        self.anchors = {
            case: Anchors(bills[BASELINE, case], bills[FORESIGHT, case])
            for case in self._cases
            if (BASELINE, case) in bills and (FORESIGHT, case) in bills
        }
        self._scores: dict[tuple[str, str], Floats] = {
            (name, case): self.anchors[case].scores(own)
            for (name, case), own in bills.items()
            if case in self.anchors
        }

    def by_run(self) -> dict[str, float]:
        return {
            row["run"]: float(score)
            for place, scores in self._scores.items()
            for row, score in zip(self._rows[place], scores, strict=True)
        }

    def scores(self) -> list[Row]:
        """Of each controller in all cases together and in each, the best first, with the service that it gave."""
        return [
            {"controller": name, "case": title, **self._lead("score", name, BASELINE, cases)}
            | _service([row for case in cases for row in self._rows[name, case]])
            for title, cases in self._groups()
            for name in self._ranked()
        ]

    def differences(self) -> list[Row]:
        """Of each pair that has scores. A pair's `first` has the higher score in all cases together."""
        pairs = list(itertools.combinations((name for name in self._ranked() if name != FORESIGHT), 2))
        rows = (
            {
                "first": first,
                "second": second,
                "case": title,
                **self._lead("difference", first, second, cases),
            }
            for title, cases in self._groups()
            for first, second in pairs
        )
        return [row for row in rows if row["difference"] is not None]

    def _groups(self) -> Iterator[tuple[str, list[str]]]:
        yield ALL, self._cases
        yield from ((case, [case]) for case in self._cases)

    def _ranked(self) -> list[str]:
        def loss(name: str) -> float:
            return -sum(self._scores.get((name, case), np.array(-np.inf)).mean() for case in self._cases)

        return sorted(self._controllers, key=loss)

    def _lead(self, key: str, first: str, second: str, cases: Sequence[str]) -> Row:
        if not all(place in self._scores for place in itertools.product((first, second), cases)):
            return dict.fromkeys((key, "low", "high", "clear"))
        found = estimate(
            [self._scores[first, case] - self._scores[second, case] for case in cases],
            [self.anchors[case].shares for case in cases],
        )
        return {key: found.mean, "low": found.low, "high": found.high, "clear": found.clear}


def _service(rows: Sequence[Row]) -> Row:
    """Means over the runs. Those of only some runs could not be compared, and are left out."""
    done = [row for row in rows if row["status"] == "ok"]
    return {
        **{key: fmean(row[key] for row in done) if len(done) == len(rows) else None for key in _MEANS},
        "controller.fallbacks": sum(row["controller.fallbacks"] for row in done),
        "runs": len(rows),
        "kept": sum(row["service.kept"] for row in done),
        "failed": sum(row["status"] == "failed" for row in rows),
    }
