"""Why load was lost: shortfalls.csv, the summary's section, and the story."""

import pandas as pd
import pytest
from support import ROOT, run

import feederlab
from feederlab.keys import CAUSES
from feederlab.results.story import story

# Nothing is lost here, not even in the evening's blackout.
STRONG = {
    "feeder.households": 4,
    "battery": {"capacity_wh": 600, "power_w": 60, "soc_start": 1.0},
    "controller.name": "local",
}
EVENING = {"outages": [{"day": 1, "at": "17:00", "hours": 7}]}
NO_BATTERY = {"battery.capacity_wh": 0}
OWN_CURVE = {"kit.curves.battery": [[44, 1], [47.5, 0], [48.5, 0], [51, -1]]}


def event(kind, *households):
    return {"events": [{"kind": kind, "day": 1, "at": "16:00", "households": households}]}


def store(**sizes):
    homes = [{}, {}, {}, {"id": "store", "bus": "busbar", "appliances": [], "battery_w": 300, **sizes}]
    return EVENING | NO_BATTERY | {"feeder.households": homes}


class NoFans:
    def plan(self, observation):
        return feederlab.Plan(battery_w=0, flexible_allowed=0)


WEAKNESSES = {
    "small batteries": (EVENING | {"battery.capacity_wh": 20}, "battery_empty"),
    "small kits": (EVENING | OWN_CURVE | {"battery.capacity_wh": 20}, "battery_empty"),
    "small shared battery": (store(battery_wh=30), "battery_empty"),
    "weak batteries": (EVENING | {"battery.power_w": 2}, "battery_power"),
    "weak kits": (EVENING | OWN_CURVE | {"battery.power_w": 2}, "battery_power"),
    "failed batteries": (EVENING | event("battery_failure"), "battery_failed"),
    "small converters": (NO_BATTERY | {"converter.rating_w": 3}, "household_converter"),
    "small shared converter": (store(battery_wh=3000, converter_w=6), "household_converter"),
    "small grid converter": (NO_BATTERY | {"grid.rating_w_per_household": 3}, "grid_converter"),
    "thin star": (NO_BATTERY | {"feeder.ohm_per_km": 400}, "thin_line"),
    "thin ring": (NO_BATTERY | {"feeder.ohm_per_km": 200, "feeder.layout": "ring"}, "thin_line"),
    "thin line from a store": (store(battery_wh=3000) | {"feeder.ohm_per_km": 400}, "thin_line"),
    "cut line": ({"battery.capacity_wh": 20} | event("line_cut", "h2"), "cut_line"),
}
ON_A_BENCH = ("small converters", "small shared converter", "thin line from a store", "cut line")


def assert_adds_up(result):
    spells = result.shortfalls
    for load in ("critical", "flexible"):
        lost_wh = spells.wh[spells.load == load].sum()
        assert lost_wh == pytest.approx(result[f"service.{load}_unserved_wh"], abs=1e-4)
    for cause in CAUSES:
        assert spells.wh[spells.cause == cause].sum() == pytest.approx(
            result[f"shortfalls.{cause}_wh"], abs=1e-4
        )


def share_of(result, limit):
    losses = [loss for load in ("critical", "flexible") if (loss := result[f"shortfalls.{load}"])]
    return sum(loss["limits"].get(limit, 0) for loss in losses) / sum(loss["wh"] for loss in losses)


@pytest.mark.parametrize("weakness", WEAKNESSES)
def test_the_one_weakness_of_a_village_is_the_cause_of_its_loss(weakness):
    changes, limit = WEAKNESSES[weakness]
    result = run(STRONG | changes)
    assert result.shortfalls.wh.sum() > 10
    assert share_of(result, limit) >= 0.95
    assert_adds_up(result)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("changes", "controller"),
    [
        (EVENING, NoFans),
        *((WEAKNESSES[name][0], None) for name in ON_A_BENCH),
    ],
    ids=["refused", *ON_A_BENCH],
)
def test_a_bench_loses_as_much_as_the_offline_run_and_names_the_same_causes(changes, controller):
    quick = {"days": 1, "step.plant_s": 900, "bench.ttl_s": 10, "bench.wait_s": 60}
    scenario = feederlab.load(None, STRONG | changes | quick)
    offline, bench = (use(scenario, controller=controller) for use in (feederlab.run, feederlab.run_bench))
    for cause in CAUSES:
        assert bench[f"shortfalls.{cause}_wh"] == pytest.approx(offline[f"shortfalls.{cause}_wh"], abs=1)


def test_a_village_that_loses_nothing_says_so():
    result = run(STRONG | EVENING)
    assert list(result.shortfalls.columns) == ["start", "end", "household", "load", "wh", "cause"]
    assert result.shortfalls.empty
    assert story(result.summary)[0] == "No load was lost."


def test_refused_load_is_the_controllers_doing_unless_the_equipment_could_not_have_carried_it():
    result = run(STRONG | EVENING, controller=NoFans)
    assert set(result.shortfalls.cause) == {"refused"}
    assert 0.1 < share_of(result, "rationed") < 0.9
    assert story(result.summary)[0] == "Every light stayed on."
    assert_adds_up(result)
    thin = run(STRONG | NO_BATTERY | {"feeder.ohm_per_km": 200, "pv.rated_w": 0}, controller=NoFans)
    assert share_of(thin, "thin_line") > 0.95


def test_the_story_tells_who_when_how_much_and_why():
    result = run(STRONG | NO_BATTERY | {"pv.rated_w": 0} | event("line_cut", "h2"))
    (spell,) = result.shortfalls.query("load == 'critical'").itertuples()
    assert (spell.household, spell.cause, spell.end) == ("h2", "line", pd.Timestamp("2026-01-02T00:00+03:00"))
    assert story(result.summary)[:2] == [
        "The lights went out for h2 from 16:00 on 1 Jan to 00:00 on 2 Jan.",
        f"{spell.wh:.1f} Wh of critical load was lost, because a cut line kept the rest of the village from helping.",
    ]


def test_a_run_that_is_stopped_within_a_spell_lists_it(tmp_path):
    class Stops(NoFans):
        def plan(self, observation):
            if observation.time.hour == 13:
                raise KeyboardInterrupt
            return super().plan(observation)

    with pytest.raises(KeyboardInterrupt):
        run(STRONG, controller=Stops, out=tmp_path)
    result = feederlab.Result(tmp_path)
    assert not result["complete"] and result.shortfalls.end.max().hour == 13
    assert_adds_up(result)


def test_a_result_from_before_causes_were_recorded_has_none():
    folder = next(path.parent for path in sorted((ROOT / "tests/released").rglob("intervals.csv")))
    result = feederlab.Result(folder)
    assert result.shortfalls is None and result["shortfalls.line_wh"] is None
    assert story(result.summary) == []
