"""The controller that plans for the bill: its dynamic program, what it learns, and what it may know."""

import datetime as dt
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from support import run

import feederlab
from controllers.prices import Tariff
from controllers.storage_value.outages import OutageRates
from controllers.storage_value.program import LEVELS, Calendar, Pool, Program
from controllers.storage_value.sky import CLASSES, SkyChain

QUICK = {"step": {"control_s": 1800, "plant_s": 600}, "feeder.households": 3}
BILL = QUICK | {"controller.objective": "bill"}
TARIFF = Tariff(np.full(1440, 0.2), 0.1, 2.0, 40.0)


@pytest.mark.parametrize("seed", range(3))
def test_the_dynamic_program_agrees_with_trying_every_move(seed):
    rng, steps, pool = np.random.default_rng(seed), 6, Pool(500.0, 90.0, 60.0, 0.9)
    calendar = Calendar(
        rng.uniform(0, 150, (steps, CLASSES)),
        rng.dirichlet(np.ones(CLASSES), (steps, CLASSES)),
        *rng.uniform(0, 60, (3, steps)),
        import_price=rng.uniform(0.05, 0.6, steps),
        announced=np.array([0, 0, 0.3, 1, 0, 0]),
        fails=rng.uniform(0, 0.4, steps),
        returns=np.array([0.6, 0.1]),
        grows_older=np.array([0.3, 0.0]),
    )
    levels_wh, power_w = pool.levels_wh, np.linspace(-60, 90, 3001)
    left_wh = levels_wh[:, None] - 4 * np.maximum(power_w / 0.9, power_w * 0.9)

    def least(step, sky, grid_w, after):
        critical_w, flexible_w = calendar.critical_w[step], calendar.flexible_w[step]
        short_w = np.maximum(critical_w + flexible_w - calendar.pv_w[step, sky] - power_w, 0)
        bought_w = np.minimum(short_w, grid_w)
        shed_w = np.minimum(short_w - bought_w, flexible_w)
        dark_w = short_w - bought_w - shed_w
        cost = 4 * (calendar.import_price[step] * bought_w + 2 * shed_w + 40 * dark_w + 0.1 * power_w.clip(0))
        possible = (left_wh >= 0) & (left_wh <= 500) & (dark_w <= critical_w)
        return np.where(possible, cost + np.interp(left_wh, levels_wh, after), np.inf).min(axis=1)

    to_go = np.zeros((3, CLASSES, LEVELS + 1))
    for step in reversed(range(steps)):
        grid = [[1 - calendar.fails[step], calendar.fails[step], 0], [0.6, 0.1, 0.3], [0.1, 0, 0.9]]
        after = np.einsum("gh,kl,hle->gke", grid, calendar.sky_transition[step], to_go)
        for state, sky in itertools.product(range(3), range(CLASSES)):
            away = 1 if state else calendar.announced[step]
            up, down = (least(step, sky, grid_w, after[state, sky]) for grid_w in (calendar.grid_w[step], 0))
            to_go[state, sky] = (1 - away) * up + away * down
    ours, expected = Program(calendar, pool, TARIFF).backward(np.zeros_like(to_go), steps)
    assert ours[0] == pytest.approx(to_go - to_go[..., :1], abs=0.002 * np.ptp(to_go))
    assert (np.diff(-np.diff(expected) / np.diff(levels_wh)) < 1e-9).all()


def test_rates_move_from_the_first_guess_to_the_outages_lived_through_and_to_their_time_of_day():
    rates, start = OutageRates(3.83, 2.54), dt.datetime(2026, 1, 1, tzinfo=dt.UTC)
    assert rates.per_hour(np.arange(24.0)) == pytest.approx(3.83 / (730.5 - 3.83 * 2.54))
    for time in (start + dt.timedelta(hours=hour) for hour in range(24 * 60)):
        announced = time.hour in (3, 4)
        up = time.hour < 18 and not announced
        rates.observe(SimpleNamespace(time=time, grid_up=up, outage_end_known=announced, cut_lines=()))
    by_hour = rates.per_hour(np.arange(24) + 0.5)
    assert rates.grid.mean_hours == pytest.approx(6, rel=0.05) and rates.grid.age_h == 5
    assert by_hour[18] > 0.25 > 0.03 > max(by_hour[3], by_hour[10])


def test_the_sky_chain_learns_that_dull_days_come_in_spells():
    clear_pu = np.maximum(np.sin((np.arange(96) - 24) * np.pi / 48), 0).round(6)
    index = np.repeat(np.tile([0.95] * 5 + [0.2] * 5, 6), 96)
    chain = SkyChain.learnt(index * np.tile(clear_pu, 60), np.tile(clear_pu, 60), clear_pu)
    assert chain.sun_pu[48, [0, -1]] == pytest.approx([0.2, 0.95], abs=0.02)
    overnight = np.linalg.multi_dot([*chain.transition[72:], *chain.transition[:48]])
    assert overnight[0, 0] > 0.5 > 0.25 > overnight[0, -1]


def test_it_holds_more_where_it_expects_more_outages():
    calm, wary = (
        run(
            BILL | {"days": 2, "controller.outages": {"per_month": rate, "mean_hours": 7}}
        ).intervals.stored_wh
        for rate in (0.01, 80)
    )
    assert wary[48:].min() > calm[48:].min() + 30


def test_it_sees_neither_an_unannounced_outage_nor_the_scenarios_rates():
    plain = run(BILL | {"days": 2}).households
    for outages in ([{"day": 2, "at": "06:00", "hours": 9}], [{"per_month": 20, "mean_hours": 9}]):
        result = run(BILL | {"days": 2, "seed": 1, "outages": outages})
        first = result.intervals.time[result.intervals.grid_up < 1].iloc[0]
        before = plain.time < first
        assert before.sum() > 9 and plain[before].equals(result.households[before])


def test_it_prepares_for_an_announced_outage_and_buys_when_it_is_cheap():
    tariff = [
        {"from": "00:00", "to": "04:00", "per_kwh": 0.05},
        {"from": "04:00", "to": "24:00", "per_kwh": 0.5},
    ]
    rows = run(BILL | {"pv.rated_w": 0, "prices.import_per_kwh": tariff}).intervals
    assert rows.stored_wh[7] > 175 and rows.battery_w[8:].min() > -0.1 and rows.stored_wh.iloc[-1] < 70
    outage = {"day": 1, "at": "05:00", "hours": 6}
    surprised, told = (
        run(
            BILL
            | {"pv.rated_w": 0, "controller.outages.per_month": 0, "outages": [outage | {"announced": x}]}
        )
        for x in (False, True)
    )
    assert told.intervals.stored_wh[9] > surprised.intervals.stored_wh[9] + 50
    assert told["bill.total"] < surprised["bill.total"]


def test_the_plan_does_not_depend_on_the_currency():
    prices = {
        "import_per_kwh": 0.2,
        "wear_per_kwh": 0.1,
        "flexible_lost_per_kwh": 2,
        "critical_lost_per_kwh": 40,
    }
    changes = BILL | {"outages": [{"day": 1, "at": "15:00", "hours": 8}]}
    dollars, shillings = (run(changes | {"prices": {k: v * x for k, v in prices.items()}}) for x in (1, 3700))
    assert shillings["bill.total"] == pytest.approx(3700 * dollars["bill.total"], rel=1e-3)


def test_on_a_weak_grid_the_oracle_is_cheapest_and_the_bill_controller_next():
    rates = {"per_month": 40, "mean_hours": 7}
    changes = QUICK | {"days": 20, "step.control_s": 3600, "outages": [rates], "controller.outages": rates}
    oracle, ours, *others = (
        run(changes | {f"controller.{key}": value for key, value in settings.items()})["bill.total"]
        for settings in (
            {"name": "oracle", "objective": "bill"},
            {"objective": "bill"},
            {"name": "backup"},
            {"name": "rule"},
        )
    )
    assert oracle < ours < min(others)


@pytest.mark.parametrize("objective", ["paper", "bill"])
def test_the_margin_keeps_small_batteries_firm_through_random_loads_and_clouds(objective):
    changes = {"days": 2, "battery.power_w": 5, "outages": [], "controller.objective": objective}
    mpc, drjcc = (run(changes, "weak-grid", controller=name) for name in ("mpc", "drjcc"))
    assert mpc["service.firm"] < 0.9
    assert min(drjcc["service.firm_daylight"], drjcc["service.firm"]) >= 0.95


def test_the_papers_allocations_refuse_the_bill():
    with pytest.raises(feederlab.InputError, match="allocation: nested"):
        feederlab.load(None, {"controller": {"objective": "bill", "allocation": "single"}})
