"""The figures of an earlier commit, measured now on this machine by that commit's own benchmarks."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

ROOT = Path(__file__).resolve().parent.parent
_QUANTITY = re.compile(r"([\d,]*\.?\d+) (µs|ms|s|MB)\b")

Measured = TypeVar("Measured")


class Earlier(NamedTuple):
    commit: str
    lines: list[str]

    def beside(self, label: str, figure: str) -> str:
        """Its own figure, and ours as a part of it for each time and size."""
        theirs = next(
            (line.removeprefix(f"{label}: ") for line in self.lines if line.startswith(f"{label}: ")), None
        )
        if theirs is None:
            return f"{self.commit} has no such figure"
        now, then = (
            [(float(n.replace(",", "")), unit) for n, unit in _QUANTITY.findall(x)] for x in (figure, theirs)
        )
        ratios = [
            f"{a / b:.2f}" for (a, unit), (b, same) in zip(now, then, strict=False) if b and unit == same
        ]
        return f"{self.commit}: {theirs}" + f"; now {', '.join(ratios)} of that" * bool(ratios)


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        tree = subprocess.run(["git", "-C", ROOT, "archive", commit], stdout=subprocess.PIPE, check=False)
        if tree.returncode:
            sys.exit(f"--against {commit}: git knows no such commit. Name one from `git log`.")
        subprocess.run(["tar", "-x", "-C", folder], input=tree.stdout, check=True)
        yield Path(folder)


@contextmanager
def trees(against: str | None) -> Iterator[list[Path]]:
    """This checkout, and then the earlier commit's if one is named."""
    if against is None:
        yield [ROOT]
    else:
        with checked_out(against) as earlier:
            yield [ROOT, earlier]


def in_turns(measure: Callable[[Path], Measured], checkouts: Sequence[Path], core: int = 0) -> list[Measured]:
    """Measures all at once on one core, since a shared machine's speed can halve from one minute to the next."""

    def on_the_core(tree: Path) -> Measured:
        if sys.platform == "linux":  # where the choice is the thread's own, and passes to its children
            cores = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, {cores[core % len(cores)]})
        return measure(tree)

    with ThreadPoolExecutor(len(checkouts)) as threads:
        return list(threads.map(on_the_core, checkouts))


def importing_from(tree: Path) -> dict[str, str]:
    """An environment. The working folder stays, for the paths in `--set`, but must not come before the tree."""
    return os.environ | {"PYTHONPATH": str(tree), "PYTHONSAFEPATH": "1"}


def figures_at(commit: str, name: str, assignments: Sequence[str]) -> Earlier:
    with checked_out(commit) as tree:
        if not (tree / "benchmarks" / f"{name}.py").exists():
            return Earlier(commit, [])
        command = [sys.executable, "-m", "benchmarks", name, *(f"--set={each}" for each in assignments)]
        done = subprocess.run(
            command, env=importing_from(tree), stdout=subprocess.PIPE, text=True, check=False
        )
    if done.returncode:
        sys.exit(f"--against {commit}: its {name} failed, as said above. Leave out any --set that it lacks.")
    return Earlier(commit, [line.strip() for line in done.stdout.splitlines()])
