"""How long the everyday commands take, from start to exit."""

from statistics import median

from benchmarks.tools import Figures, command, run_bundled


def measure() -> Figures:
    for words in (["--help"], ["check", "village"], ["check", "miami"]):
        yield f"feederlab {' '.join(words)}", f"{median(command(*words).seconds for _ in range(5)):.2f} s"
    yield "feederlab run village", f"{run_bundled([])[0].seconds:.1f} s"
