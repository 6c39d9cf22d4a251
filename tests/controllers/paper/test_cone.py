"""The cone model against the paper's equations, written out a second time with whole matrices."""

from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
from days import HOURLY, PAPER, PRICES, observation, outlook
from scipy.linalg import sqrtm
from villages import chain, star

from controllers.paper import cone_model
from controllers.paper.allocation import ConePlanner, even_split
from controllers.paper.cone_model import ConeModel
from controllers.planning.horizon import Horizon
from controllers.planning.receding import RecedingHorizon
from controllers.supervisor import Supervisor
from feederlab.studies.paper.laboratory import planned_cost

RISKS = np.array([0.02, 0.012, 0.008, 0.005, 0.003, 0.002])
FACTORS = 2 / 3 / np.sqrt(RISKS)  # (15)
UNEQUAL = {"pv_rated_w": np.array([20.0, 30.0, 45.0]), "battery_rating_w": np.array([8.0, 20.0, 20.0])}


def model_of(village, correlation=0.5, solver="auto"):
    return ConeModel(village, PAPER, HOURLY, "unimodal", correlation, solver)


def settled(model, ahead, risks=RISKS):
    """A plan, and the point about which it was linearised."""
    around_w = model.solve(ahead, risks).line_w
    return model.solve(ahead, risks, around_w), around_w


def room_left(plan, around_w, correlation):
    """By step: the least room in each of the constraints (21) to (26), in W, Wh or V."""
    seen = plan.outlook.observation
    village, feeder, eta = seen.village, seen.village.feeder, seen.village.battery_efficiency
    admittance = feeder.admittance_siemens.toarray()
    stored_wh = seen.stored_wh - np.cumsum(plan.discharge_w / eta - plan.charge_w * eta, axis=0)
    weight = village.pv_rated_w / village.pv_rated_w.sum()
    shape = np.outer(weight, weight) * np.where(np.eye(3), 1.0, correlation)  # (10)
    rooms = []
    for t, share in enumerate(plan.share):
        root = seen.error_std_w[t] * sqrtm(shape / shape.sum())
        mean_w = seen.error_mean_w[t] * weight
        call = np.outer(share, np.ones(3))
        call_w = call @ mean_w + FACTORS[:4, None] * np.linalg.norm(call @ root, axis=1)
        point_v = feeder.flow_v(around_w[t])
        point_a = admittance @ point_v
        inverse = np.linalg.inv((np.diag(point_v) @ admittance + np.diag(point_a))[1:, 1:])  # (20)
        planned_v = 48 + inverse @ (plan.line_w[t] + (point_a * (point_v - 48))[1:])  # (1o)
        response = inverse @ (call - np.eye(3))  # (19)
        mean_v, std_v = planned_v + response @ mean_w, np.linalg.norm(response @ root, axis=1)
        constraints = (
            plan.reserve_w[t] - call_w[0],
            village.battery_rating_w - plan.discharge_w[t] - call_w[1],
            village.battery_rating_w - call_w[2],
            stored_wh[t] - village.empty_wh - call_w[3] / eta,
            48 * village.v_max_pu - mean_v - FACTORS[4] * std_v,
            mean_v - FACTORS[5] * std_v - 48 * village.v_min_pu,
        )
        rooms.append(np.min(constraints, axis=1))
    return np.array(rooms)


@pytest.mark.parametrize(
    ("correlation", "band_pu", "error", "flexible_w", "binding"),
    [(0.0, (0.985, 1.012), 0.02, 17.0, [0, 1, 3, 4]), (0.9, (0.984, 1.015), 0.04, 22.0, [0, 1, 2, 3, 4, 5])],
)
def test_the_plan_meets_all_six_families_and_wastes_no_room(correlation, band_pu, error, flexible_w, binding):
    village = chain(3, ohm=1.2, v_min_pu=band_pu[0], v_max_pu=band_pu[1], **UNEQUAL)
    plan, around_w = settled(
        model_of(village, correlation), outlook(village, error=error, flexible_w=flexible_w)
    )
    assert not plan.strained.any()
    least = room_left(plan, around_w, correlation)[6:18].min(axis=0)
    assert least.min() > -1e-3
    assert least[binding] == pytest.approx(0, abs=1e-3)


def test_a_weak_battery_gets_only_the_share_that_its_ratings_allow():
    village = star(3, **UNEQUAL)
    for risks, family in ((RISKS[[0, 5, 2, 3, 4, 5]], 1), (RISKS[[0, 1, 5, 3, 4, 5]], 2)):
        plan = model_of(village).solve(outlook(village, error=0.03), risks)
        seen = plan.outlook.observation
        margin_w = seen.error_mean_w[12] + 2 / 3 / np.sqrt(risks[family]) * seen.error_std_w[12]
        assert plan.share[12, 0] == pytest.approx(8.0 / margin_w, rel=1e-3)
        assert plan.share[12, 0] < 0.2


def test_the_grid_pays_for_the_loss_of_the_non_linear_flow():
    village = chain(3, ohm=1.5)
    plan, _ = settled(model_of(village), outlook(village, flexible_w=30.0))
    true_w = np.array([village.feeder.line_loss_w(village.feeder.flow_v(row)) for row in plan.line_w])
    assert true_w.max() > 0.5
    assert plan.grid_w + plan.line_w.sum(axis=1) == pytest.approx(true_w, abs=0.05 * true_w.max())


@pytest.mark.skipif(not find_spec("ecos"), reason="ECOS has no wheel for this platform")
def test_ecos_and_clarabel_agree():
    village = star(3, **UNEQUAL)
    ahead = outlook(village, error=0.03)
    ecos, clarabel = (model_of(village, solver=name).solve(ahead, RISKS) for name in ("ecos", "clarabel"))
    assert ecos.retries == clarabel.retries == ()
    assert ecos.fitness == pytest.approx(clarabel.fitness, rel=1e-4)
    assert ecos.reserve_w == pytest.approx(clarabel.reserve_w, abs=0.02)
    assert planned_cost(clarabel, PRICES) == pytest.approx(clarabel.fitness, rel=1e-4)


def test_compiling_each_outlook_changes_no_answer(monkeypatch):
    village = star(3, **UNEQUAL)
    model, days = model_of(village), [outlook(village, error=error) for error in (0.01, 0.05)]
    expected = [model.solve(day, RISKS).fitness for day in days]
    monkeypatch.setattr(cone_model, "MAX_PARAMETRISED", 0)
    assert [model.solve(day, RISKS).fitness for day in days] == pytest.approx(expected, rel=1e-5)
    assert expected[1] > 1.2 * expected[0]


def decide(village, seen):
    planner = partial(ConePlanner, model_of, "bonferroni", 0.05, 1)
    controller = RecedingHorizon(planner, Horizon(1.0, growing=False), 0.0)
    decision = Supervisor(controller, "bonferroni", 0.0).decide(seen)
    (part,) = controller.parts.values()
    return decision, part.last


def test_the_plant_is_sent_the_models_shares():
    village = star(3, **UNEQUAL)
    decision, plan = decide(village, observation(village, sun=np.roll(observation(village).clear_sky_pu, 12)))
    assert np.ptp(plan.share[0]) > 0.1
    assert decision.command.droop_share == pytest.approx(plan.share[0], abs=1e-9)


def test_a_split_that_the_batteries_cannot_honour_is_reported_and_still_carried_out():
    village = star(3)
    decision, plan = decide(village, observation(village, sun=np.ones(24), error=0.2))
    assert "reserve" in decision.unkept
    assert not decision.fallback
    assert plan.fitness > 10 * planned_cost(plan, PRICES)
    assert plan.flexible_w == pytest.approx(plan.outlook.flexible_w)  # (1i)


def test_reserve_beyond_the_ratings_counts_as_not_honoured():
    village, starved = star(3), np.array([0.001, *[0.0098] * 5])
    plan = model_of(village).solve(outlook(village, error=0.04), starved)
    assert plan.reserve_w[12].sum() > village.battery_rating_w.sum()
    assert plan.strained[12]


def test_load_is_shed_only_when_the_grid_cannot_carry_it():
    village = star(3, grid_w=20.0)
    plan = model_of(village).solve(outlook(village, error=0.01, flexible_w=40.0), RISKS)
    assert plan.grid_w.max() == pytest.approx(20.0, abs=1e-3)
    assert (plan.outlook.flexible_w - plan.flexible_w).sum() > 100
    assert plan.critical_w == pytest.approx(plan.outlook.critical_w)


def test_coupled_scenarios_part_only_in_the_blackout_and_shed_what_is_worth_least():
    village, dark = star(3), (np.arange(24) >= 4) & (np.arange(24) < 18)
    utility = np.ones((24, 3)) * [1.0, 1.0, 1.5]
    connected = outlook(village, error=0.01, flexible_w=28.0, flexible_utility=utility)
    islanded = replace(connected, grid_w=connected.grid_w * ~dark)
    model, risks = model_of(village), even_split("bonferroni", 0.05)
    usual, island = model.solve_coupled(connected, islanded, risks)

    stored_wh = [36 - np.cumsum(village.drain_w(plan.battery_w), axis=0) for plan in (usual, island)]
    gap_wh = np.abs(stored_wh[0] - stored_wh[1]).max(axis=1)
    assert gap_wh[~dark].max() < 0.01 < 1 < gap_wh[dark].max()
    assert stored_wh[0][3] == pytest.approx(60, abs=0.01)  # the connected day fills up for the other's sake
    assert model.solve(connected, risks).fitness < usual.fitness
    assert island.grid_w[dark].max() < 2e-3  # (1q)
    assert island.critical_w == pytest.approx(island.outlook.critical_w)  # (1r)
    assert usual.flexible_w == pytest.approx(connected.flexible_w)  # (1i)
    shed_wh = (connected.flexible_w - island.flexible_w).sum(axis=0)
    assert shed_wh[0] > shed_wh[2] + 10
