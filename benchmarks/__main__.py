"""All speed figures: `python -m benchmarks [NAME ...] [--against COMMIT] [--set KEY=VALUE ...]`."""

import argparse
import os
import platform
import sys
from multiprocessing import get_context

from benchmarks.tools import ON_A_SCENARIO, OTHERS, print_figures


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(ON_A_SCENARIO + OTHERS))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", dest="assignments")
    parser.add_argument(
        "--against", metavar="COMMIT", help="also measure this commit, and set its figures beside"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - {*ON_A_SCENARIO, *OTHERS}:
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    for name in options.names or ON_A_SCENARIO + OTHERS:
        print(f"\n{name}", flush=True)
        # Each in a fresh process, since a child's peak memory starts at its parent's.
        process = get_context("spawn").Process(
            target=print_figures, args=(name, options.assignments, options.against)
        )
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(process.exitcode)


if __name__ == "__main__":
    main()
