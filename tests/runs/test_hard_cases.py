"""Bad days, failing solvers and controllers that misbehave all end in a complete, honest result."""

import numpy as np
import pytest
from support import assert_sound, run

from controllers.planning import solvers
from controllers.solving.compiled import CompiledQp
from feederlab import Plan


def details(result, kind):
    return result.events.detail[result.events.kind == kind]


def test_a_dark_week_without_the_grid():
    dark = {"events": [{"kind": "storm", "day": 1, "sun": 0}], "outages": [{"day": 1, "hours": 168}]}
    result = run({"days": 7, "step.control_s": 1800, **dark})
    assert_sound(result)
    assert result["controller.fallbacks"] == 0
    assert not result["reliability.kept"] and not result["service.kept"]
    assert result["service.saidi_h"] > 120
    assert result["service.saifi"] == 1
    assert "collapse" in set(result.events.kind)


def test_empty_batteries_collapse_at_night_and_restart_with_the_sun():
    result = run({"battery.soc_start": 0.0, "outages": [{"day": 1, "hours": 24}]})
    assert_sound(result)
    events = result.events.groupby("kind").time.first()
    assert events["collapse"].hour == 0
    assert events["restart"].hour == 6
    assert result["violations.v_min"] >= 24
    assert result["controller.fallbacks"] == 0


def test_an_overloaded_feeder_sheds_fans_and_then_lights():
    result = run({"loads.size": 8, "grid.rating_w_per_household": 10})
    assert_sound(result)
    assert result["service.flexible_unserved_wh"] > result["service.critical_unserved_wh"] > 0
    assert result["violations.delivery"] > 0
    assert result["controller.fallbacks"] == 0


def test_the_next_solver_steps_in_when_one_answers_wrongly(monkeypatch):
    honest = CompiledQp.solve

    def lying(program, options):
        status = honest(program, options)
        for variable in program.problem.variables():
            variable.save_value(variable.value + 1)
        return status

    monkeypatch.setattr(CompiledQp, "solve", lying)
    result = run({"step.control_s": 3600})
    assert (result["controller.solver_retries"], result["controller.fallbacks"]) == (24, 0)
    assert details(result, "solver_retry").str.contains("piqp: its answer is off").all()


def test_with_no_solver_the_last_plan_stands_in_and_then_the_rule(monkeypatch):
    working, calls = solvers._run, iter(range(10**6))
    monkeypatch.setattr(solvers, "_run", lambda *a: working(*a) if next(calls) < 40 else "numerical trouble")
    result = run()
    assert_sound(result)
    assert result["controller.fallbacks"] == result.intervals.fallback.sum() == 56
    assert details(result, "fallback").str[:4].tolist() == ["last"] * 8 + ["rule"] * 48
    assert result["reliability.intervals"] == 96
    assert not result["reliability.kept"]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda seen: 1 / 0, "ZeroDivisionError"),
        (lambda seen: Plan(np.full(10, np.nan)), "battery_w holds NaN"),
        (lambda seen: Plan(0.0, reserve_w=np.zeros(3)), r"reserve_w has shape \(3,\)"),
        (lambda seen: None, "returned NoneType"),
        (lambda seen: seen.stored_wh.fill(60), "read-only"),
    ],
)
def test_a_faulty_controller_is_named_counted_and_replaced(answer, words):
    class Moody:
        def plan(self, seen):
            return answer(seen) if seen.time.hour == 12 else Plan(0.0)

    result = run(controller=Moody)
    assert_sound(result)
    assert result["controller.fallbacks"] == 4
    assert details(result, "fallback").str.contains(f"Moody.*{words}").all()


def test_claiming_reserve_that_is_not_there_earns_nothing():
    class Boaster:
        def plan(self, seen):
            return Plan(0.0, reserve_w=1000.0, pv_w=seen.pv_w[0] + 25)

    result = run(controller=Boaster)
    assert result["violations.reserve"] == 0
    assert result["violations.discharge"] > 80
    assert result["violations.energy"] > 0
    assert result["reliability.delivered"] < 0.2


@pytest.mark.parametrize(
    ("battery_w", "families"), [(500.0, {"discharge", "energy", "v_max"}), (-500.0, {"charge"})]
)
def test_impossible_setpoints_are_clipped_and_scored(battery_w, families):
    class Wild:
        def plan(self, seen):
            return Plan(battery_w)

    result = run({"feeder.line_m": 400}, controller=Wild)
    assert_sound(result)
    assert families <= set(result.violations.family)
    assert result["service.clipped_intervals"] == 96
    assert result.households.battery_w.abs().max() <= 20
