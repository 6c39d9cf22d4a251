from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import piqp
import pytest
from support import observation, run

from controllers.planning.dispatch import Dispatch, Form, problem_of
from controllers.planning.horizon import Horizon, Outlook
from controllers.planning.margins import MomentMargin
from controllers.planning.nested import NestedPlanner
from controllers.planning.objectives import PaperObjective
from controllers.planning.receding import RecedingHorizon
from controllers.prices import Prices
from controllers.ride_through import backup_at
from controllers.solving import compiled
from controllers.supervisor import command_for

PRICES = Prices(0.023, 0.23, 1.0, 0.27, 1.0, 20.0, 1000.0)
PAPER = PaperObjective(PRICES)
HORIZON = Horizon(0.25, growing=True)
MARGIN = MomentMargin("unimodal", 0.05)

CASES = {
    "ordinary": {},
    "full and sunny": {"battery.soc_start": 1.0, "pv.rated_w": 70},
    "islanded": {"outages": [{"day": 1, "hours": 24}]},
    "announced": {"outages": [{"day": 1, "at": "17:00", "hours": 9, "announced": True}]},
    "overloaded": {"grid.rating_w_per_household": 1, "pv.rated_w": 10},
    "weak": {"feeder.layout": "chain", "feeder.line_m": 60},
    "below the minimum charge": {"battery.soc_start": 0.05},
}


@pytest.fixture(scope="module", params=CASES)
def seen(request):
    return observation(CASES[request.param], hour=11)


def schedule_for(seen, solver="auto", quick=True, ride_through_h=4):
    planner = NestedPlanner(seen.village, PAPER, HORIZON, MARGIN, solver, quick)
    return planner.schedule(Outlook.of(seen, HORIZON, ride_through_h))


def test_no_battery_charges_and_discharges_at_once(seen):
    schedule = schedule_for(seen)
    assert np.minimum(schedule.charge_w, schedule.discharge_w).max() < 0.01
    assert np.abs(schedule.battery_w).max() > 1


def test_reserve_and_curtailment_cover_the_margin_within_the_headroom(seen):
    schedule = schedule_for(seen)
    forecast_w, reserve_w = seen.pv_w[0].sum(), schedule.reserve_w[0]
    wanted_w = min(MARGIN.shortfall_w(seen)[0], forecast_w)
    assert wanted_w > 5
    assert reserve_w.sum() + forecast_w - schedule.pv_w[0].sum() > wanted_w - 0.01
    assert np.all(schedule.battery_w[0] + reserve_w < seen.discharge_limit_w + 0.01)


@pytest.mark.parametrize("solver", ["piqp", "clarabel", "ecos"])
def test_the_shortcuts_give_the_plain_answer_on_every_solver(seen, solver):
    if not find_spec(solver):
        pytest.skip(f"{solver} has no wheel for this platform")
    quick, plain = schedule_for(seen, solver), schedule_for(seen, "piqp", quick=False)
    assert not quick.retries
    assert quick.grid_w[0] == pytest.approx(plain.grid_w[0], abs=0.2)
    # Where penalties dwarf the small price on uneven work, Clarabel stops before it has shared the work evenly.
    each_w = 0.5 if solver == "clarabel" else 0.1
    assert quick.battery_w[0] == pytest.approx(plain.battery_w[0], abs=each_w)
    assert quick.reserve_w[0] == pytest.approx(plain.reserve_w[0], abs=0.1)
    assert quick.flexible_w[0] == pytest.approx(plain.flexible_w[0], abs=0.1)


def test_a_solver_that_has_solved_other_hours_answers_as_a_new_one_does(seen):
    used = NestedPlanner(seen.village, PAPER, HORIZON, MARGIN, "piqp")
    for sun, stored_wh in ((0.0, seen.village.empty_wh), (2.0, seen.village.full_wh), (1.0, seen.stored_wh)):
        schedule = used.schedule(
            Outlook.of(replace(seen, pv_w=sun * seen.pv_w, stored_wh=stored_wh), HORIZON, 4)
        )
    assert not schedule.retries
    assert np.array_equal(schedule.battery_w, schedule_for(seen, "piqp").battery_w)


def test_a_plan_on_which_piqp_stalls_is_refined_and_needs_no_other_solver(monkeypatch):
    class Stalling(piqp.SparseSolver):
        def solve(self):
            return (
                super().solve()
                if self.settings.iterative_refinement_always_enabled
                else piqp.PIQP_MAX_ITER_REACHED
            )

    seen = observation(hour=11)
    usual = schedule_for(seen)
    monkeypatch.setattr(piqp, "SparseSolver", Stalling)
    refined = schedule_for(seen)
    assert not refined.retries
    assert refined.battery_w[0] == pytest.approx(usual.battery_w[0], abs=0.05)


def test_a_program_too_large_for_parameters_gives_the_same_answers(monkeypatch):
    seen = observation(hour=11)
    monkeypatch.setattr(compiled, "MAX_PARAMETRISED_ENTRIES", 0)
    planner = NestedPlanner(seen.village, PAPER, HORIZON, MARGIN, "clarabel")
    for now in (seen, replace(seen, pv_w=seen.pv_w / 4)):
        schedule = planner.schedule(Outlook.of(now, HORIZON, 4))
        assert not schedule.retries
        assert schedule.battery_w[0] == pytest.approx(schedule_for(now).battery_w[0], abs=0.05)


def test_the_energy_left_is_valued_at_the_whole_days_import_with_its_first_step():
    seen = observation({"battery.capacity_wh": 400, "battery.power_w": 60, "pv.rated_w": 10}, hour=11)
    heavy_w = seen.critical_w.copy()
    heavy_w[0] += 20
    outlook = Outlook.of(replace(seen, critical_w=heavy_w), HORIZON, 0)
    whole = Dispatch(seen.village, HORIZON, Form(shedding=False), PAPER.penalty_scale(seen.village))
    whole.groups += PAPER.groups(whole)
    whole.load(replace(outlook, end_price=PAPER.end_price(HORIZON, outlook)))
    problem_of([whole]).solve("CLARABEL")
    split = NestedPlanner(seen.village, PAPER, HORIZON, None, "auto").schedule(outlook)
    assert split.grid_w == pytest.approx(whole.schedule(outlook).grid_w, abs=0.2)


def test_nothing_is_shed_while_the_grid_can_carry_it_however_dear():
    seen = observation({"battery.soc_start": 0.2, "pv.rated_w": 0}, hour=14)
    planner = NestedPlanner(
        seen.village, PaperObjective(replace(PRICES, grid=5.0)), HORIZON, MARGIN, "auto", quick=False
    )
    schedule = planner.schedule(Outlook.of(seen, HORIZON, 12))
    assert schedule.flexible_w[0] == pytest.approx(seen.flexible_w[0], abs=0.01)


def test_a_weak_feeder_is_planned_inside_the_band_of_the_true_power_flow():
    seen = observation(
        {"feeder.layout": "chain", "feeder.line_m": 60, "pv.rated_w": 0, "battery.soc_start": 0.2}, 14
    )
    schedule = schedule_for(seen)
    allowed = schedule.flexible_w[0] / seen.flexible_w[0]
    command = command_for(seen, schedule.battery_w[0], schedule.reserve_w[0], schedule.pv_w[0], allowed)
    assert allowed.min() < 0.9
    assert 0.959 < command.planned_v.min() / 48 < 0.965


def test_a_battery_below_its_minimum_charge_is_charged():
    assert schedule_for(observation({"battery.soc_start": 0.05}), ride_through_h=0).battery_w[0].max() < -1


def test_a_plan_names_the_promise_that_it_cannot_keep():
    seen = observation({"battery.soc_start": 0.2}, hour=18)
    assert schedule_for(seen, ride_through_h=12).unkept == {"ride_through"}
    assert not schedule_for(seen, ride_through_h=0).unkept


def test_the_backup_energy_is_the_critical_energy_of_the_coming_hours():
    seen = observation({"loads.size": 1}, hour=19)
    # From 19:15 for four hours: the 4 W lights until 22:30 and 0.5 W throughout, in ten households.
    assert backup_at(seen, 4, np.arange(96)).need_wh[0] == pytest.approx(
        10 * (4 * 3.25 + 0.5 * 4) * 1.08 / 0.95
    )
    assert not backup_at(seen, 0, np.arange(96)).need_wh.any()


@pytest.mark.parametrize("homes", [10, [{"battery_wh": 400, "battery_w": 60}, {"battery_wh": 0}, *[{}] * 6]])
def test_pooling_the_later_steps_costs_next_to_nothing_in_closed_loop(homes):
    changes = {
        "feeder.households": homes,
        "step.control_s": 1800,
        "outages": [{"day": 1, "at": "18:00", "hours": 4}],
    }
    horizon = Horizon(0.5, growing=True)
    pooled, plain = (
        run(
            changes,
            controller=RecedingHorizon(
                partial(
                    NestedPlanner, objective=PAPER, horizon=horizon, margin=MARGIN, solver="auto", quick=quick
                ),
                horizon,
                4,
            ),
        )
        for quick in (True, False)
    )
    assert pooled["controller.fallbacks"] == plain["controller.fallbacks"] == 0
    assert pooled["cost.total"] == pytest.approx(plain["cost.total"], rel=0.02)
    apart_w = (pooled.households.battery_w - plain.households.battery_w).abs()
    assert apart_w.mean() < 0.03 * plain.households.battery_w.abs().mean()
