"""Conservation and agreement with pandapower, on random trees under random commands."""

import numpy as np
import pytest
from villages import conditions as wanted
from villages import flows_of, step, village_on

from plant.audit import audit
from plant.feeder import Feeder
from plant.model import Plant
from plant.signals import Command, Conditions, Faults, KitReports


def random_village(rng, count):
    poles = [f"pole{i}" for i in range(rng.integers(0, 3))]
    buses = ["busbar", *rng.permutation([*poles, *(f"h{i + 1}" for i in range(count))])]
    lines = [(buses[rng.integers(0, i)], buses[i], rng.uniform(0.02, 2)) for i in range(1, len(buses))]
    lossy = rng.random() < 0.5
    return village_on(
        Feeder.from_lines(48.0, lines, [f"h{i + 1}" for i in range(count)]),
        battery_rating_w=rng.choice([0.0, 20.0, 20.0, 50.0], count),
        converter_w=np.full(count, rng.choice([15.0, 100.0])),
        port_efficiency=0.93 if lossy else 1.0,
        port_standby_w=0.3 * lossy,
        grid_efficiency=0.9 if lossy else 1.0,
        grid_standby_w=2.0 * lossy,
    )


def random_inputs(rng, village, steps=1):
    count = len(village)
    command = Command(
        rng.uniform(-40, 40, count),
        rng.dirichlet(np.full(count, 0.3)),
        rng.uniform(44, 52, count),
        rng.choice([0.0, 0.5, 1.0], count),
        rng.uniform(-10, 80) * count,
    )
    pv_w, critical_w, flexible_w = rng.uniform(0, 1, (3, steps, count)) * rng.choice(
        [0, 5, 40], (3, steps, 1)
    )
    cut = frozenset(rng.integers(1, len(village.feeder.buses), rng.integers(0, 3)).tolist())
    faults = Faults(rng.random() < 0.5, lines=cut if rng.random() < 0.3 else frozenset())
    return command, Conditions(pv_w, critical_w, flexible_w), faults


def imbalance_w(flows):
    supplied_w = flows.grid_w + (flows.pv_w + flows.battery_w + flows.interface_error_w).sum()
    used_w = (flows.critical_w + flows.flexible_w + flows.converter_loss_w).sum()
    return supplied_w - used_w - flows.grid_loss_w - flows.line_loss_w


@pytest.mark.parametrize("seed", range(40))
def test_power_and_energy_are_conserved_within_every_limit(seed):
    rng = np.random.default_rng(seed)
    village = random_village(rng, int(rng.choice([1, 2, 5, 12, 40])))
    plant = Plant(village, rng.choice([0.2, 0.21, 0.6, 1.0], len(village)), step_s=300)
    was_live = True
    for _ in range(40):
        before_wh = plant.batteries.stored_wh
        command, conditions, faults = random_inputs(rng, village)
        flows, after_wh = step(plant, command, conditions, faults), plant.batteries.stored_wh
        assert not flows.unsolved
        assert abs(imbalance_w(flows)) < 1e-6
        efficiency = np.where(flows.battery_w > 0, 1 / 0.95, 0.95)
        assert before_wh - after_wh == pytest.approx(flows.battery_w * efficiency / 12, abs=1e-9)
        assert np.all((after_wh > 12 - 1e-9) & (after_wh < 60 + 1e-9))
        assert np.all(np.abs(flows.battery_w) <= village.battery_rating_w + 1e-9)
        assert np.all(np.abs(flows.injection_w) <= village.converter_w + 1e-9)
        assert np.all((flows.pv_w >= 0) & (flows.pv_w <= conditions.pv_w))
        assert min(flows.critical_unserved_w.min(), flows.converter_loss_w.min(), flows.grid_w) > -1e-9
        assert faults.grid_up or flows.grid_w == 0
        if village.port_efficiency == 1:
            assert np.abs(flows.converter_loss_w).max() < 1e-9
        # Nothing with a source may collapse: that would hide a solver failure.
        has_source = (conditions.pv_w[0] > 1e-3) | (faults.grid_up & (flows.section == 0))
        assert np.all(flows.household_v[has_source & was_live] > 0)
        was_live = flows.household_v > 0


@pytest.mark.parametrize(("seed", "count"), [(1, 1), (2, 6), (3, 25), (4, 1000)])
def test_voltages_agree_with_pandapower_connected_and_islanded(seed, count):
    rng = np.random.default_rng(seed)
    village = random_village(rng, count)
    plant = Plant(village, np.full(count, 0.6), step_s=60)
    steps = []
    for grid_up in (True, False) * 3:
        command, conditions, faults = random_inputs(rng, village)
        steps.append(plant.advance(command, conditions, Faults(grid_up, lines=faults.lines)))
    result = audit(village, steps)
    assert result.unsolved_steps == 0
    assert 0 < result.islanded_steps < result.steps
    assert result.max_voltage_error_v < 1e-6
    assert result.max_power_error_w < 1e-3


def test_the_audit_notices_a_wrong_voltage():
    rng = np.random.default_rng(5)
    village = random_village(rng, 5)
    command, conditions, _ = random_inputs(rng, village)
    steps = Plant(village, np.full(5, 0.6), 60).advance(command, conditions, Faults())
    steps.bus_v[0, -1] += 0.01
    assert audit(village, [steps]).max_voltage_error_v == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_an_interval_at_once_equals_its_steps_one_by_one_and_each_solved_afresh(seed):
    rng = np.random.default_rng(seed)
    village, soc = random_village(rng, 6), rng.uniform(0.2, 1, 6)
    whole, stepwise = Plant(village, soc, 300), Plant(village, soc, 300)
    for _ in range(4):
        command, conditions, faults = random_inputs(rng, village, steps=15)
        steps = whole.advance(command, conditions, faults)
        for number in range(15):
            now = slice(number, number + 1)
            afresh = step(
                Plant(village, village.soc(stepwise.batteries.stored_wh), 300),
                command,
                conditions[now],
                faults,
            )
            assert (
                stepwise.advance(command, conditions[now], faults).home.tobytes() == steps.home[now].tobytes()
            )
            for name in ("battery_w", "critical_w", "flexible_w", "grid_w", "bus_v", "stored_wh"):
                assert getattr(afresh, name) == pytest.approx(
                    getattr(flows_of(steps[now]), name), abs=1e-4
                ), name


@pytest.mark.parametrize("seed", range(15))
def test_any_kit_report_balances(seed):
    rng = np.random.default_rng(seed)
    village = random_village(rng, 4)
    plant = Plant(village, np.full(4, 0.6), 60)
    unreported = np.full(4, np.nan)
    for _ in range(20):
        battery_w = np.where(rng.random(4) < 0.8, rng.uniform(-30, 30, 4), np.nan)
        reports = KitReports(battery_w, *[unreported] * 5, stale=np.zeros(4, dtype=bool))
        flows = flows_of(plant.follow(*random_inputs(rng, village), reports))
        assert abs(imbalance_w(flows)) < 1e-6
        assert flows.battery_w[~np.isnan(battery_w)] == pytest.approx(battery_w[~np.isnan(battery_w)])


@pytest.mark.parametrize("seed", range(60))
def test_idle_full_empty_and_very_unequal_villages_settle_where_a_trace_of_load_would(seed):
    rng = np.random.default_rng(seed)
    count, voltage_v = int(rng.choice([1, 3, 10])), rng.choice([12.0, 24.0, 48.0, 120.0, 380.0])
    names = [f"h{i + 1}" for i in range(count)]
    lines = [(rng.choice(["busbar", *names[:i]]), name, rng.uniform(0.02, 1)) for i, name in enumerate(names)]
    size = (voltage_v / 48) ** 2 * rng.choice([0.01, 1, 1, 10], count)
    stores = rng.choice([0, 1, 1], count)
    village = village_on(
        Feeder.from_lines(voltage_v, lines, names),
        battery_wh=60 * size * stores,
        battery_rating_w=20 * size * stores,
        converter_w=100 * size,
        grid_w=60 * size.sum(),
    )
    for _ in range(12):
        soc = rng.choice([[0.2], [1.0], [0.2, 1.0], [0.2, 0.6, 1.0]][rng.integers(4)], count)
        setpoint_w = size * rng.choice([0, 20]) * rng.uniform(-1, 1, count)
        planned_v = np.full(count, voltage_v * rng.uniform(0.98, 1.02))
        order = Command(
            setpoint_w, np.full(count, 1 / count), planned_v, np.ones(count), rng.choice([0, size.sum()])
        )
        pv_w, load_w = size * rng.choice([0, 30]), size * rng.choice([0, 0, 5])
        faults = Faults(rng.random() < 0.5)
        flows = step(Plant(village, soc, 60), order, wanted(village, pv_w, load_w), faults)
        assert abs(imbalance_w(flows)) < 1e-6 * max(size.sum(), 1)
        assert flows.bus_v.max() < 1.06 * voltage_v
        if pv_w.any() or faults.grid_up:
            assert flows.bus_v.min() > 0.89 * voltage_v
        if not load_w.any() and flows.bus_v.max() > 1.021 * voltage_v:
            traced = step(Plant(village, soc, 60), order, wanted(village, pv_w, 1e-4 * size), faults)
            assert flows.bus_v / voltage_v == pytest.approx(traced.bus_v / voltage_v, abs=1e-3)
