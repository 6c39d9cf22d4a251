"""On lines that cannot carry every load, a plan lifts the busbar and spends its risk before it refuses any."""

import pytest
from support import assert_sound, run

from controllers.planning.margins import RiskAccount

CHAIN = {
    "days": 2,
    "seed": 11,
    "feeder": {"households": 4, "layout": "chain", "line_m": 120},
    "loads.mix": {"comfort": 1},
    "battery.capacity_wh": 0,
    "controller.objective": "bill",
}
# At 48 V, the far end of this line is at 0.938 p.u. under the lamp and the pump, with the busbar at 1 p.u.
PUMP = {
    "feeder": {"households": 1, "line_m": 400},
    "loads": {
        "size": 1,
        "appliances": [{"power_w": 38}, {"power_w": 4, "critical": True}],
    },
    "pv.rated_w": 0,
    "grid.rating_w_per_household": 200,
    "step": {"control_s": 3600, "plant_s": 1800},
    "controller.objective": "bill",
}


@pytest.mark.parametrize("battery_wh", [0, 60])
@pytest.mark.parametrize("controller", ["drjcc", "oracle"])
def test_a_higher_busbar_carries_a_load_that_the_nominal_one_cannot(battery_wh, controller):
    result = run(PUMP | {"battery": {"capacity_wh": battery_wh, "soc_start": 1}}, controller=controller)
    assert_sound(result)
    assert result["service.served"] > 0.995 and result["service.v_max_pu"] < 1.04
    assert result["service.firm"] == 1 and result["controller.fallbacks"] == 0


def test_in_a_blackout_the_batteries_hold_the_busbar_up():
    hub = {"bus": "busbar", "battery_wh": 5000, "battery_w": 200, "converter_w": 200, "appliances": []}
    homes = [hub, {"battery_wh": 0, "line_m": 400}]
    result = run(PUMP | {"feeder": {"households": homes}, "outages": [{"day": 1, "hours": 3}]})
    rows = result.intervals[:3]
    assert rows.flexible_unserved_w.max() < 0.1 and rows.firm.all() and rows.v_max_pu.min() > 1.015


def test_import_is_booked_for_the_busbar_only_where_that_is_needed_and_worth_its_price():
    changes = PUMP | {"battery.capacity_wh": 0}
    free, dear = (run(changes | {"prices.off_schedule_per_kwh": price}) for price in (0, 1))
    thick = run(changes | {"feeder.line_m": 50})
    assert free["energy.unused_import_wh"] > 1000 > 10 > dear["energy.unused_import_wh"]
    assert thick["energy.unused_import_wh"] < 10 and dear["service.served"] < 0.9


def test_it_keeps_the_promise_and_serves_more_than_with_the_whole_margin_tested(monkeypatch):
    spending = run(CHAIN)
    monkeypatch.setattr(RiskAccount, "tested", lambda *_: 1.0)
    saving = run(CHAIN)
    assert min(spending["service.firm"], spending["service.firm_daylight"]) >= 0.95
    assert spending["bill.total"] < 0.9 * saving["bill.total"]


def test_only_low_voltage_overdraws_the_account():
    lines, other = RiskAccount(0.05), RiskAccount(0.05)
    for _ in range(5):
        lines.enter(False, missed=True, on_the_lines=True)
        other.enter(False, missed=True, on_the_lines=False)
    assert lines.tested(True) == 1.5 and other.tested(True) == 1
    for _ in range(100):
        other.enter(False, missed=False, on_the_lines=False)
    assert (
        other.tested(False) == 0 and other.tested(True) == 1
    )  # the night's savings are not the day's to spend
