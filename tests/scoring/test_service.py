"""Whole runs, judged by what households got."""

import microgrids
import numpy as np
import pytest
from reports import Report
from support import TEMIXCO, needs_shared_data, run

import feederlab
from feederlab import Plan

SHARES = ("service.lit", "service.served", "service.firm", "service.firm_daylight")


class Steady:
    """Imports 30 W, and leaves the rest to the batteries. It writes `hidden` of the sun down as battery power."""

    def __init__(self, hidden=0.0, reserve_w=0.0):
        self.hidden, self.reserve_w = hidden, reserve_w

    def plan(self, seen):
        short_w = (seen.critical_w[0] + seen.flexible_w[0] - seen.pv_w[0]).mean() - 3 * seen.grid_up
        battery_w = np.clip(short_w, -seen.charge_limit_w, seen.discharge_limit_w)
        moved_w = np.minimum(self.hidden * seen.pv_w[0], seen.discharge_limit_w - battery_w)
        return Plan(battery_w + moved_w, self.reserve_w, seen.pv_w[0] - moved_w)


def test_writing_the_same_flows_down_differently_moves_the_papers_figure_and_nothing_else():
    honest, relabelled = (run({"days": 3}, controller=Steady(hidden)) for hidden in (0.0, 0.4))
    assert relabelled["reliability.delivered_daylight"] > honest["reliability.delivered_daylight"] + 0.2
    for key in SHARES:
        assert relabelled[key] == pytest.approx(honest[key], abs=0.01)
    assert relabelled["bill.total"] == pytest.approx(honest["bill.total"], rel=0.02)


def test_reserve_that_is_only_declared_changes_neither_service_nor_bill():
    plain, boastful = (run(controller=Steady(reserve_w=watts)) for watts in (0.0, 1000.0))
    assert boastful["cost.total"] > 100 * plain["cost.total"]
    for key in (*SHARES, "bill.total", "equipment.price_per_kwh"):
        assert boastful[key] == pytest.approx(plain[key])


def test_refusing_every_fan_misses_the_targets():
    class Miser:
        def plan(self, seen):
            return Plan(0.0, pv_w=0.0, flexible_allowed=0.0)

    result = run(controller=Miser)
    assert result["reliability.kept"] and result["service.lit"] == result["service.firm"] == 1
    assert result["service.served"] < 0.25 and not result["service.kept"]
    assert result["service.verdict"].endswith("too little energy was served")


def test_a_few_dark_hours_miss_the_targets_though_the_papers_promise_is_kept(tmp_path):
    changes = {"days": 3, "battery.capacity_wh": 30, "outages": [{"day": 2, "at": "19:00", "hours": 2}]}
    result = run(
        changes | {"events": [{"kind": "battery_failure", "day": 2, "at": "20:00", "hours": 1}]}, out=tmp_path
    )
    assert result["reliability.kept"] and not result["service.kept"]
    assert (
        result["service.lit"] == pytest.approx(1 - result["service.saidi_h"] / 72)
        and result["service.saidi_h"] >= 1
    )
    assert 'id="verdict" class="bad"' in Report(tmp_path / "report.html").body


def test_the_bill_and_the_shares_follow_from_the_csv_files():
    tariff = [
        {"from": "17:00", "to": "23:00", "per_kwh": 0.5},
        {"from": "23:00", "to": "17:00", "per_kwh": 0.1},
    ]
    prices = {"currency": "KES", "import_per_kwh": tariff, "wear_per_kwh": 0.3, "critical_lost_per_kwh": 50}
    outages = [{"day": 1, "at": "14:00", "hours": 14}]
    result = run(
        {"days": 2, "prices": prices, "outages": outages, "battery.capacity_wh": 25}, controller="rule"
    )
    rows, homes = result.intervals, result.households
    kwh = rows.drop(columns="time").sum() / 4000
    price = np.where(rows.time.dt.hour.between(17, 22), 0.5, 0.1)
    terms = {
        "import": rows.grid_w @ price / 4000,
        "wear": 0.3 * kwh.discharge_w,
        "lost_load": 50 * kwh.critical_unserved_w + 2 * kwh.flexible_unserved_w,
        "stored_energy": (10 * 25 * 0.6 - rows.stored_wh.iloc[-1]) / 1000 * 0.2,
    }
    assert min(map(abs, terms.values())) > 1e-3
    assert {term: result[f"bill.{term}"] for term in terms} == pytest.approx(terms, abs=1e-6)
    assert result["bill.total"] == pytest.approx(rows.bill.sum() + terms["stored_energy"], abs=1e-9)
    assert rows.discharge_w.sum() == pytest.approx(homes.battery_w.clip(lower=0).sum(), rel=0.01)

    lost = homes.assign(w=homes.critical_unserved_w + homes.flexible_unserved_w).groupby("household").w.sum()
    got = homes.assign(w=homes.critical_w + homes.flexible_w).groupby("household").w.sum()
    assert result["service.served"] == pytest.approx(got.sum() / (got + lost).sum())
    assert result["service.least_served"] == pytest.approx((got / (got + lost)).min())
    assert result["service.lit"] == pytest.approx(1 - rows.dark.sum() / rows.wanting_light.sum()) != 1
    assert result["service.firm_daylight"] == pytest.approx(rows.firm[rows.daylight == 1].mean())


def test_the_price_is_annuities_import_and_borrowed_energy_over_the_energy_served():
    result = run(
        {"pv.rated_w": 30, "battery.life_years": 5, "prices.discount_rate": "10%"}, controller="rule"
    )
    per_year = 300 * 0.8 * 0.117460 + 600 * 0.35 * 0.263797  # capital recovery at 10 % over 20 and 5 years
    served_kwh = result["energy.load_wh"] / 1000
    assert result["equipment.price_per_kwh"] == pytest.approx(
        (per_year / 365.25 + result["bill.import"] + result["bill.stored_energy"]) / served_kwh, rel=1e-5
    )


@pytest.mark.parametrize(
    ("periods", "fault"),
    [
        ([("06:00", "18:00")], "no prices at 00:00"),
        ([("00:00", "24:00"), ("18:00", "22:00")], "2 prices at 18:00"),
    ],
)
def test_a_tariff_must_cover_the_day_once(periods, fault):
    with pytest.raises(feederlab.InputError, match=fault):
        feederlab.load(
            None, {"prices.import_per_kwh": [{"from": a, "to": b, "per_kwh": 1} for a, b in periods]}
        )


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_bill_ranks_lost_light_above_lost_comfort_at_any_size(scale):
    class Spendthrift:
        def plan(self, seen):
            return Plan(0.0)

    appliances = [
        {"power_w": 2 * scale, "critical": True},
        {"power_w": 15 * scale, "from": "9:00", "to": "22:00"},
    ]
    village = {
        "feeder": {"households": 2, "voltage_v": 48 if scale == 1 else 1500},
        "pv.rated_w": 30 * scale,
        "converter.rating_w": 100 * scale,
        "grid.connected": False,
        "battery": {"capacity_wh": 60 * scale, "power_w": 20 * scale},
        "loads.appliances": appliances,
    }
    dark, careful = (run(village | {"days": 2}, controller=each) for each in (Spendthrift, "rule"))
    assert dark["service.lit"] < careful["service.lit"] == 1
    assert dark["service.flexible_unserved_wh"] < careful["service.flexible_unserved_wh"]
    assert dark["bill.total"] > 2 * careful["bill.total"]


def test_one_bus_with_a_lossless_battery_loses_what_the_microgrids_package_finds():
    class Greedy:
        def plan(self, seen):
            return Plan(0.0)

    changes = {
        "feeder.households": [{"bus": "busbar", "appliances": [{"power_w": 7, "critical": True}]}],
        "days": 14,
        "grid.connected": False,
        "battery.efficiency": 1,
        "kit.curves.reconnect_v": 40,  # as in that package, any sun at all feeds the load
        "step.plant_s": 900,
    }
    result = run(changes, controller=Greedy)
    sun_w = result.intervals.pv_available_w.to_numpy()
    grid = microgrids.Microgrid(
        microgrids.Project(1, 0.05, timestep=0.25),
        np.full(len(sun_w), 7.0),
        microgrids.DispatchableGenerator(0.0, 0, 0, 0, 0, 0, 1),
        microgrids.Battery(60.0, 0, 0, 1, 1, 20 / 60, 20 / 60, loss_factor=0.0, SoC_min=0.2, SoC_ini=0.6),
        {"pv": microgrids.Photovoltaic(1.0, sun_w, 0, 0, 1, derating_factor=1.0)},
    )
    theirs_wh = microgrids.sim_operation(grid).shed_energy
    assert theirs_wh > 100
    assert result["service.critical_unserved_wh"] == pytest.approx(theirs_wh, abs=0.01)


@needs_shared_data
def test_reserve_is_what_keeps_small_batteries_firm():
    mpc, drjcc = (
        run(TEMIXCO | {"days": 7, "start": None}, "small-batteries", controller=name)
        for name in ("mpc", "drjcc")
    )
    assert mpc["service.firm_daylight"] < 0.92 and drjcc["service.firm_daylight"] >= 0.95
    assert mpc["energy.unscheduled_import_wh"] > 3 * drjcc["energy.unscheduled_import_wh"]


def test_a_tariff_is_averaged_over_intervals_that_are_no_whole_minutes():
    tariff = [
        {"from": "00:00", "to": "00:10", "per_kwh": 0.5},
        {"from": "00:10", "to": "24:00", "per_kwh": 0.2},
    ]
    result = run(
        {"step": {"plant_s": 450, "control_s": 450}, "prices.import_per_kwh": tariff}, controller="rule"
    )
    assert result.intervals.import_per_kwh.tolist() == pytest.approx([0.5, 0.3] + [0.2] * 190)
