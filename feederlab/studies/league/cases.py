"""The frozen cases, and the weeks of each that are for training and for scoring.

Scores can be compared only while nothing here or in the cases' files changes. A change needs a new version.
"""

import datetime as dt

from feederlab.scenario.library import bundled
from feederlab.scenario.load import Scenario, load

# Each bundled scenario with its first seed for scoring. No two share a seed, so their luck is independent.
CASES = {
    "league-rare-v1": 1000,
    "league-long-tail-v1": 2000,
    "league-off-grid-v1": 3000,
    "league-thin-line-v1": 4000,
    "league-poor-kit-v1": 5000,
    "league-tariff-v1": 6000,
}
SEEDS = 8  # of each case for scoring, and as many for tuning `backup`
# A seed does not change a typical year's weather, so each has a week of its own: those for training lie in the
# first half of the year, and those for scoring in the second.
DAYS_APART = 21


def training_draws(case: str) -> list[Scenario]:
    return _draws(case, first_seed=1, first_place=0)


def scoring_draws(case: str) -> list[Scenario]:
    return _draws(case, first_seed=CASES[case], first_place=SEEDS)


def _draws(case: str, first_seed: int, first_place: int) -> list[Scenario]:
    scenario = load(bundled()[case])  # and never a file of that name in the user's folder
    assert scenario.start is not None
    starts = (scenario.start + dt.timedelta(days=DAYS_APART * (first_place + n)) for n in range(SEEDS))
    return [scenario.changed({"seed": seed, "start": start}) for seed, start in enumerate(starts, first_seed)]
