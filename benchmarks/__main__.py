"""All speed figures: `python -m benchmarks [NAME ...] [--set KEY=VALUE ...]`, on an otherwise idle machine."""

import argparse
import os
import platform
from importlib import import_module

# Those in the first row take the scenario changes, such as a measured weather file.
ON_A_SCENARIO = ("decision", "plant_step", "cosimulation", "households", "days", "sweep")
OTHERS = ("commands", "reading", "bench_latency")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(ON_A_SCENARIO + OTHERS))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", dest="assignments")
    options = parser.parse_args()
    if unknown := set(options.names) - {*ON_A_SCENARIO, *OTHERS}:
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy loads
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    for name in options.names or ON_A_SCENARIO + OTHERS:
        measure = import_module(f"benchmarks.{name}").measure
        print(f"\n{name}", flush=True)
        for label, figure in measure(options.assignments) if name in ON_A_SCENARIO else measure():
            print(f"  {label}: {figure}", flush=True)


if __name__ == "__main__":
    main()
