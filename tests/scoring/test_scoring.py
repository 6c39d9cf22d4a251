"""The scorer on hand-made intervals, with known answers."""

from dataclasses import replace

import numpy as np
import pytest
from villages import command, conditions, star

from controllers.observer import Sky
from controllers.prices import Prices, Tariff
from controllers.supervisor import Decision
from feederlab.cosim.interval import Interval
from feederlab.scoring.scorer import Scorer
from feederlab.scoring.verdicts import confidence_interval, judge
from plant.model import Plant
from plant.signals import Faults
from plant.steps import Steps

VILLAGE = star(2, ohm=0.01)
PRICES = Prices(0.023, 0.23, 1.0, 0.27, 1.0, 20.0, 1000.0)
TARIFF = Tariff(np.full(1440, 0.2), 0.1, 2.0, 40.0)


def decision(pv_w, reserve_w, battery_w=0.0, grid_w=0.0):
    return Decision(command(VILLAGE, battery_w, grid_w), np.full(2, reserve_w), np.full(2, pv_w))


def score(decisions, actual, soc=0.6, village=VILLAGE, faults=Faults()):  # noqa: B008
    plant = Plant(village, np.full(2, soc), 60)
    scorer = Scorer(village, PRICES, TARIFF, 60, 900, plant.batteries)
    in_force = [[plan for start, plan in decisions if start <= step][-1] for step in range(15)]
    by_step = actual if isinstance(actual, list) else [actual] * 15
    steps = Steps.blank(village, 15)
    for number, (plan, now) in enumerate(zip(in_force, by_step, strict=True)):
        plant.advance(plan.command, now, faults, steps[number : number + 1])
    return scorer.score(Interval(0, Sky(0, 0.5, 25, True, False), np.ones((2, 2)), decisions, steps, ()))


@pytest.mark.parametrize(
    ("plan", "soc", "families"),
    [
        (decision(pv_w=15, reserve_w=5), 0.6, set()),
        (decision(pv_w=15, reserve_w=4.9), 0.6, {"reserve"}),
        (decision(pv_w=5, reserve_w=0), 0.6, set()),
        (decision(pv_w=15, reserve_w=5, battery_w=16), 0.6, {"discharge"}),
        (decision(pv_w=15, reserve_w=5), 0.21, {"energy"}),
        (decision(pv_w=10, reserve_w=0, battery_w=-5), 0.99, {"charge"}),
    ],
)
def test_each_family_fires_on_its_own_condition(plan, soc, families):
    scored = score([(0, plan)], conditions(VILLAGE, pv_w=10, critical_w=15), soc)
    assert {violation.family for violation in scored.violations} == families
    assert scored.row["ok"] == (not families)


def test_load_that_the_plan_allowed_but_the_plant_shed_is_a_violation_and_planned_shedding_is_not():
    weak, wanted = replace(VILLAGE, grid_w=1.0), conditions(VILLAGE, flexible_w=10)
    assert {v.family for v in score([(0, decision(0, 0))], wanted, 0.2, weak).violations} == {"delivery"}
    careful = replace(decision(0, 0), command=command(VILLAGE, flexible_allowed=0))
    scored = score([(0, careful)], wanted, 0.2, weak)
    assert not scored.violations
    assert scored.row["cost"] == pytest.approx(2 * (10**2 + 20 * 10) / 4 / 1000)


def test_each_part_of_an_interval_answers_to_its_own_plan():
    scored = score([(0, decision(15, 0)), (3, decision(5, 0))], conditions(VILLAGE, pv_w=10, critical_w=10))
    assert scored.row["pv_planned_w"] == pytest.approx(14)  # on the mean, nothing would be short
    assert [(v.family, v.value) for v in scored.violations] == [("reserve", pytest.approx(10))]


def test_cost_is_the_papers_objective_on_realised_flows():
    scored = score(
        [(0, decision(10, 3, battery_w=2, grid_w=16))], conditions(VILLAGE, pv_w=10, critical_w=20)
    )
    assert scored.row["cost"] == pytest.approx(
        (0.023 * 16**2 + 0.23 * 2 * 3**2 + 0.27 * 4) / 4 / 1000, rel=1e-3
    )


def test_violations_that_come_in_bursts_widen_the_interval():
    scored = np.full(20, 50.0)
    spread = confidence_interval(scored - 2, scored, seed=1)
    bursts = confidence_interval(np.r_[scored[2:], 30, 30], scored, seed=1)
    assert bursts[0] < spread[0] < 0.96 < spread[1] < bursts[1]
    assert confidence_interval(scored, scored, seed=1)[0] == pytest.approx(0.9962, abs=1e-4)


@pytest.mark.parametrize(
    ("days", "daylight_ok", "verdict"),
    [(90, 48, "kept"), (89, 48, "kept, but the run is too short to be sure"), (90, 44, "missed")],
)
def test_the_verdict_needs_daylight_too(days, daylight_ok, verdict):
    by_day = np.tile([96.0, 48 + daylight_ok, 48, daylight_ok], (days, 1))
    assert judge(0.95, by_day, seed=1, complete=True)["verdict"] == verdict


def test_bad_days_in_a_row_widen_the_interval_more_than_scattered_ones():
    scored = np.full(100, 50.0)
    scattered, spell = scored - 20 * (np.arange(100) % 10 == 0), scored - 20 * (np.arange(100) < 10)
    assert np.ptp(confidence_interval(spell, scored, 1)) > 2 * np.ptp(
        confidence_interval(scattered, scored, 1)
    )


def test_a_dip_of_one_minute_counts_though_the_intervals_mean_sun_is_as_planned():
    tiny = replace(VILLAGE, battery_rating_w=np.full(2, 1.0))
    sun_w = [18.5] + [20.2] * 14
    scored = score(
        [(0, decision(20, 0))], [conditions(tiny, pv_w=w, critical_w=20) for w in sun_w], village=tiny
    )
    assert scored.row["ok"] and not scored.row["firm"]
    assert scored.not_firm == ("import",)


@pytest.mark.parametrize(("load_w", "firm"), [(20.19, True), (20.21, False)])
def test_import_may_pass_the_schedule_by_a_hundredth_of_the_demand(load_w, firm):
    bare = replace(VILLAGE, battery_rating_w=np.zeros(2))
    scored = score([(0, decision(0, 0, grid_w=40.0035))], conditions(bare, critical_w=load_w), village=bare)
    assert scored.row["firm"] == firm


def test_refused_load_leaves_an_interval_firm_and_tripped_load_does_not():
    wanted, island = conditions(VILLAGE, pv_w=1, flexible_w=10), Faults(grid_up=False)
    assert score([(0, decision(0, 0))], wanted, 0.2, faults=island).not_firm == ("load",)
    careful = replace(decision(0, 0), command=command(VILLAGE, flexible_allowed=0))
    refused = score([(0, careful)], wanted, 0.2, faults=island)
    assert refused.row["firm"] and refused.row["bill"] == pytest.approx(20 / 4 / 1000 * 2)


@pytest.mark.parametrize(("critical_w", "dark"), [(0, 0), (1, 2)])
def test_a_dead_bus_is_dark_only_for_those_who_want_light(critical_w, dark):
    scored = score(
        [(0, decision(0, 0))], conditions(VILLAGE, 0, critical_w), 0.2, faults=Faults(grid_up=False)
    )
    assert scored.row["v_max_pu"] == 0
    assert scored.row["dark"] == scored.row["wanting_light"] == dark
