"""How often the intervals of `fit` hold the truth, for docs/validation.md.

Run it from the repository's root: PYTHONPATH=tests python tests/fitting/measure_intervals.py
"""

import tempfile
from pathlib import Path

import numpy as np
from logged_kits import random_day

from feederlab.fitting import fit_log

SEEDS = range(1000, 1150)


def with_gaps(seed):
    kit, log = random_day(seed)
    random = np.random.default_rng([seed, 2])
    kept = random.random(len(log)) > 0.1
    for start in random.integers(0, 1400, 3):
        kept[start : start + random.integers(20, 120)] = False
    return kit, log[kept]


def sampled(seed):
    kit, log = random_day(seed, step_s=20)
    return kit, log[::3]


LOGGERS = {
    "A row a minute, 0.1 W of noise": random_day,
    "0.4 W of noise, and 0.3 points on the gauge": lambda seed: random_day(
        seed, noise_w=0.4, noise_soc=0.003
    ),
    "The power changes between rows": sampled,
    "A row in 5 minutes": lambda seed: random_day(seed, step_s=300),
    "Three gaps, and a tenth of the rows lost": with_gaps,
}


def outcomes(logger, folder):
    """For each seed and value: whether the interval holds the truth, and the error. NaN if it is left out."""
    for seed in SEEDS:
        kit, log = logger(seed)
        log.to_csv(folder / "log.csv", index=False)
        fitted = fit_log(folder / "log.csv", folder / "kit.yaml", 60, 20, overwrite=True)
        efficiency = fitted.efficiency[0][1] if len(fitted.efficiency) == 1 else None
        yield [
            (found.low <= truth <= found.high, abs(found.value - truth) * scale)
            if found
            else (np.nan, np.nan)
            for found, truth, scale in (
                (fitted.capacity, kit.capacity_wh / 60, 100 * 60 / kit.capacity_wh),
                (efficiency, kit.efficiency, 100),
                (fitted.standby_w, kit.standby_w, 1),
            )
        ]


if __name__ == "__main__":
    for name, logger in LOGGERS.items():
        with tempfile.TemporaryDirectory() as scratch:
            covered, errors = np.array(list(outcomes(logger, Path(scratch))), float).T
        shares = ", ".join(f"{100 * share:.0f}" for share in np.nanmean(covered, axis=1))
        worst = "{:.1f} %, {:.1f} points, {:.2f} W".format(*np.nanmax(errors, axis=1))
        print(f"| {name} | {shares} % | {worst} | {np.isnan(errors).sum()} |", flush=True)
