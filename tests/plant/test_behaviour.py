"""Known values, and the order in which things give way."""

from dataclasses import replace

import numpy as np
import pytest
from villages import chain, command, conditions, flows_of, star, step

from plant.feeder import Feeder, TopologyError
from plant.loads import Appliance, Timetable
from plant.model import Plant
from plant.pv import pv_yield, spread_over_households
from plant.signals import Faults, KitReports

ISLAND = Faults(grid_up=False)


def plant_at(village, soc):
    return Plant(village, np.full(len(village), soc), step_s=60)


def test_one_line_matches_the_quadratic_formula():
    village = star(1, ohm=1.0)
    flows = step(plant_at(village, 0.2), command(village), conditions(village, critical_w=20), Faults())
    busbar_v, house_v = flows.bus_v
    assert house_v == pytest.approx((busbar_v + np.sqrt(busbar_v**2 - 4 * 20)) / 2, abs=1e-9)
    assert flows.grid_w == pytest.approx(40 * (0.98 * 48 - busbar_v), abs=1e-6)


def test_an_island_rests_on_droop_at_30_watts_per_volt():
    village = star(3)
    flows = step(plant_at(village, 0.6), command(village), conditions(village, critical_w=6), ISLAND)
    assert flows.household_v == pytest.approx(48 - 6 / 30)


def test_each_converter_loses_its_own_share_once():
    village = star(
        2, ohm=1e-4, port_efficiency=0.9, port_standby_w=0.5, grid_efficiency=0.8, grid_standby_w=2.0
    )
    wanted = conditions(village, pv_w=np.array([10.5, 0]), critical_w=np.array([0, 26.5]))
    flows = step(plant_at(village, 0.2), command(village), wanted, Faults(batteries=frozenset({0, 1})))
    assert flows.injection_w == pytest.approx([10 * 0.9, -27 / 0.9])
    assert flows.converter_loss_w == pytest.approx([0.5 + 1, 0.5 + 3])
    assert flows.grid_w == pytest.approx((30 - 9) / 0.8 + 2, abs=1e-3)


def test_fans_go_before_lights():
    village = star(3)
    wanted = conditions(village, critical_w=15, flexible_w=18)
    flows = step(plant_at(village, 0.6), command(village), wanted, ISLAND)
    assert flows.critical_unserved_w == pytest.approx(0)
    assert flows.flexible_tripped_w == pytest.approx(13)


def test_a_battery_told_to_charge_still_keeps_the_lights_on():
    village = star(2)
    greedy = replace(command(village, battery_w=-20), droop_share=np.array([1.0, 0.0]))
    plant = Plant(village, np.array([0.2, 0.9]), 60)
    assert step(plant, greedy, conditions(village, critical_w=8), ISLAND).critical_unserved_w.max() < 1e-9


def test_a_collapsed_island_restarts_with_the_sun():
    village = star(2)
    plant = plant_at(village, 0.2)
    dark = step(plant, command(village), conditions(village, critical_w=4), ISLAND)
    assert not dark.bus_v.any()
    assert dark.critical_unserved_w == pytest.approx(4)
    sunny = step(plant, command(village), conditions(village, pv_w=10, critical_w=4), ISLAND)
    assert sunny.battery_w == pytest.approx(-6)


def test_surplus_with_full_batteries_is_shed_inside_the_band():
    village = star(2)
    flows = step(plant_at(village, 1.0), command(village), conditions(village, 30, 5), Faults())
    assert flows.pv_w == pytest.approx(5)
    assert np.all((flows.household_v > 1.038 * 48) & (flows.household_v < 1.048 * 48))


def test_a_cut_line_leaves_those_behind_it_to_themselves():
    village = chain(3)
    plant = plant_at(village, 0.2)
    flows = step(plant, command(village), conditions(village, critical_w=4), Faults(lines=frozenset({2})))
    assert flows.section.tolist() == [0, 1, 1]
    assert flows.critical_unserved_w == pytest.approx([0, 4, 4])


def test_impossible_commands_are_clipped_and_recorded():
    village = star(2)
    wild = replace(command(village, grid_w=float("nan")), battery_w=np.array([1e9, np.nan]))
    steps = plant_at(village, 0.6).advance(wild, conditions(village, critical_w=10), Faults())
    assert steps.clipped(0) == ("battery_w", "grid_w")
    assert np.isfinite(steps.bus_v).all()


def test_a_stale_kit_is_idle_and_then_out_of_the_plan():
    village = star(2)
    plant, nothing = plant_at(village, 0.6), np.full(2, np.nan)
    reports = KitReports(*[nothing] * 6, stale=np.array([True, False]))
    flows = flows_of(plant.follow(command(village, 5), conditions(village, critical_w=5), ISLAND, reports))
    assert flows.battery_w[0] == 0
    assert flows.battery_w[1] > 9
    assert plant.batteries.max_discharge_w.tolist() == [0, 20]


def test_a_lost_household_is_named():
    with pytest.raises(TopologyError, match="to 'b'"):
        Feeder.from_lines(48, [("busbar", "a", 1)], ["a", "b"])


def test_pv_yield_at_standard_irradiance():
    # Faiman at 1 m/s puts the cell 31.4 K above the air.
    value = pv_yield(np.array([1000.0]), np.array([25.0]), np.array([1.0]), losses=0.1)
    assert value[0] == pytest.approx(0.9 * (1 - 0.004 * 31.41), rel=1e-3)


def test_household_noise_keeps_the_total():
    rng = np.random.default_rng(1)
    rated_w = rng.uniform(20, 40, 8)
    factors = spread_over_households(rng.normal(size=(50, 8)), rated_w, rng.uniform(0, 2, 50))
    assert factors @ rated_w == pytest.approx(np.full(50, rated_w.sum()))
    assert factors.min() > 0
    assert factors.std() > 0.1


def test_shedding_a_household_costs_the_sum_over_its_appliances():
    fan, phone = (
        Appliance(np.array([w]), False, 0, 1440, kind) for w, kind in ((18.0, "fan"), (5.0, "plain"))
    )
    demand = Timetable([fan, phone], households=1).demand(np.ones((1, 2)), np.array([30.0]), np.zeros(1))
    assert demand.utility[1, 0, 0] * 23**2 == pytest.approx(2 * 18**2 + 5**2)


def test_appliances_cross_midnight_and_fans_follow_the_heat():
    light = Appliance(np.array([4.0]), True, 23 * 60 + 30, 60, "light")
    fan = Appliance(np.array([18.0]), False, 0, 1440, "fan")
    timetable = Timetable([light, fan], households=1)
    running = timetable.running(np.array([23 * 60.0, 0.0, 60.0]), 60)
    demand = timetable.demand(running, np.array([18.0, 22.0, 30.0]), np.zeros(3))
    assert demand.power_w[0, :, 0] == pytest.approx([2, 4, 0])
    assert demand.power_w[1, :, 0] == pytest.approx([0, 9, 18])
    assert demand.utility[1, 2, 0] > demand.utility[1, 1, 0]
