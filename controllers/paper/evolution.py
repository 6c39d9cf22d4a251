"""Algorithm 1 of Ding, Morstyn and McCulloch (2022), doi:10.1109/TSG.2022.3150397, with Table I's settings.

It searches for the split of a joint risk over the constraint families that makes the cheapest plan.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from plant.arrays import Floats

POPULATION = 6  # N_p
MAX_GENERATIONS = 10  # N_it
CONVERGED = 0.02  # r_thr
MUTATION = 0.1  # σ_m
LEAST_RISK = 0.001


@dataclass(frozen=True, eq=False)
class Search:
    risks: Floats  # the best split found
    fitness: Floats  # a row per generation, the random one first, and the fittest individual first in each


def evolve(
    fitness: Callable[[Floats], float],
    risk: float,
    families: int,
    rng: np.random.Generator,
    guess: Floats | None = None,
) -> Search:
    """Lower fitness is better, and infinity marks a split that has no plan.

    Table I's mutation is larger than the risk itself, so offspring land on the corners and edges of the set
    of splits. A `guess` joins the first generation, and the mutation then shrinks with the risk to refine it.
    """
    # Six times the paper's bound would leave a small risk nothing to split.
    least = min(LEAST_RISK, risk / 10)
    # (27)
    population = list(least + (risk - families * least) * rng.dirichlet(np.ones(families), POPULATION))
    mutation = MUTATION
    if guess is not None:
        population[0], mutation = guess, MUTATION * risk

    @cache
    def evaluated(individual: tuple[float, ...]) -> float:
        return fitness(np.array(individual))  # (28)

    def score(individual: Floats) -> float:
        return evaluated(tuple(individual.round(12)))

    history: list[list[float]] = []
    while True:
        population.sort(key=score)
        history.append([score(individual) for individual in population])
        if len(history) > MAX_GENERATIONS or _converged(history[-1]):
            return Search(population[0], np.array(history))
        elite = population[: POPULATION // 2]
        offspring = [_breed(one, other, mutation, rng) for one, other in combinations(elite, 2)]
        population = elite + [_normalised(child, risk, least) for child in offspring]


def _converged(scores: list[float]) -> bool:
    """(31)"""
    return bool(np.isfinite(scores).all() and max(scores) <= (1 + CONVERGED) * np.mean(scores))


def _breed(one: Floats, other: Floats, mutation: float, rng: np.random.Generator) -> Floats:
    child = (one + other) / 2  # (29)
    if np.allclose(one, other):  # equal parents breed true, or the population could never converge
        return child
    return child + np.maximum(rng.normal(0.0, mutation, len(child)), 0.0)  # (30)


def _normalised(risks: Floats, total: float, least: float) -> Floats:
    """The nearest split that sums to `total` (6) with no part below `least`.

    Dividing by the sum would never bring a part down to `least`, where the paper finds four of its six.
    """
    above = np.sort(risks - least)[::-1]
    cut = np.max((np.cumsum(above) - (total - least * len(risks))) / np.arange(1, len(risks) + 1))
    return np.maximum(risks - cut, least)
