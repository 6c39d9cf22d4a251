"""Algorithm 1, and the three allocations in closed loop."""

import copy
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
import pytest
from days import HOURLY, PAPER, observation
from villages import star

import feederlab
from controllers.paper import allocation
from controllers.paper.allocation import ConePlanner
from controllers.paper.cone_model import ConeModel
from controllers.paper.evolution import evolve
from controllers.planning.horizon import Outlook
from feederlab.errors import InputError
from feederlab.scenario.load import load
from feederlab.setup.prepare import prepare


def first_family_is_dear(risks):
    return 0.25 + 0.0045 / risks[0]


@pytest.mark.parametrize("risk", [0.2, 0.05, 0.002])
def test_every_individual_is_a_split_within_bounds(risk):
    tried = []
    search = evolve(lambda risks: tried.append(risks) or 1 / risks.prod(), risk, 6, np.random.default_rng(0))
    assert 6 < len(tried) <= 6 + 10 * 3
    assert np.sum(tried, axis=1) == pytest.approx(risk)
    assert np.min(tried) >= min(0.001, risk / 10) - 1e-12
    assert 1 / search.risks.prod() == pytest.approx(min(1 / risks.prod() for risks in tried))
    assert (np.diff(search.fitness[:, 0]) <= 0).all()


def test_the_search_finds_a_known_optimum():
    found = [evolve(first_family_is_dear, 0.05, 6, np.random.default_rng(seed)).risks for seed in range(20)]
    assert np.median(found, axis=0) == pytest.approx([0.045, *[0.001] * 5])


def test_a_level_population_stops_the_search():
    search = evolve(lambda risks: 1 + risks[0] / 10, 0.05, 6, np.random.default_rng(0))
    assert search.fitness.shape == (1, 6)


def test_splits_with_no_plan_lose_and_a_guess_is_never_made_worse():
    guess = np.array([0.02, 0.026, 0.001, 0.001, 0.001, 0.001])

    def fitness(risks):
        return first_family_is_dear(risks) if risks[1] >= 0.025 else np.inf

    search = evolve(fitness, 0.05, 6, np.random.default_rng(0), guess)
    assert np.isinf(search.fitness).any()
    assert fitness(search.risks) <= fitness(guess)


def test_one_search_a_day_which_a_copy_repeats(monkeypatch):
    searches, search_split = [], allocation.search_split
    monkeypatch.setattr(allocation, "search_split", lambda *a: searches.append(a) or search_split(*a))
    village = star(2)
    seen = observation(village, error=0.06)
    model = partial(
        ConeModel, objective=PAPER, horizon=HOURLY, ambiguity="unimodal", correlation=0.9, solver="auto"
    )

    def plan(planner, hours):
        return planner.schedule(Outlook.of(replace(seen, time=seen.time + timedelta(hours=hours)), HOURLY, 0))

    planner = ConePlanner(model, "evolutionary", 0.05, 1, village)
    assert (
        plan(planner, 0).fitness < 0.9 * plan(ConePlanner(model, "bonferroni", 0.05, 1, village), 0).fitness
    )
    plan(planner, 23)
    branch, yesterday = copy.deepcopy(planner), planner.risks
    assert len(searches) == 1
    assert branch.model._programs is planner.model._programs
    ahead = plan(branch, 24)
    assert planner.risks is yesterday
    assert np.array_equal(plan(planner, 24).battery_w, ahead.battery_w)
    assert len(searches) == 3


def test_the_allocations_run_through_a_blackout_and_a_cut_line_and_rank_by_reserve():
    day = {
        "days": 1,
        "feeder.households": 3,
        "step": {"control_s": 3600, "plant_s": 900},
        "outages": [{"day": 1, "at": "19:00", "hours": 2}],
        "events": [{"kind": "line_cut", "day": 1, "at": "22:00", "hours": 1, "households": ["h2"]}],
        "controller.ride_through_h": 4,
        "controller.reliability": 0.8,
    }
    reserves_w = []
    for name in ("single", "evolutionary", "bonferroni"):
        result = feederlab.run(load(None, day | {"controller.allocation": name}))
        assert result["controller.fallbacks"] == 0
        assert result["service.critical_unserved_wh"] < 1e-6
        reserves_w.append(result.intervals["reserve_w"].sum())
    assert 0 < reserves_w[0] < reserves_w[1] < reserves_w[2]


def test_a_village_too_large_for_the_cones_is_refused_before_the_run():
    with pytest.raises(InputError, match=r"feeder.households.*there are 1000.*allocation: nested"):
        prepare(load(None, {"feeder.households": 1000, "controller.allocation": "bonferroni"}))
