"""Stored energy counts only as far as it can get out."""

import numpy as np
import pytest
from support import run

import feederlab
from feederlab.setup.prepare import prepare

CONTROLLERS = {"paper": {}, "bill": {"controller.objective": "bill"}, "rule": {"controller.name": "rule"}}
QUICK = {"step": {"control_s": 1800, "plant_s": 300}}
LAMP = {"power_w": 60, "critical": True, "from": "18:00", "to": "22:00"}
HUB = {"id": "store", "bus": "busbar", "battery_wh": 2000, "battery_w": 500, "appliances": []}
HOME = {"battery_wh": 0, "line_m": 15, "appliances": [LAMP]}


def notes(changes):
    return " ".join(prepare(feederlab.load(None, {"days": 2} | changes)).notes)


@pytest.mark.parametrize(
    ("homes", "words"),
    [
        ([HUB, HOME, HOME], "the converter of store is the limit"),
        ([HUB | {"converter_w": 500}, HOME, HOME | {"line_m": 900}], "the line to h3 is the limit"),
        (
            [HUB | {"converter_w": 500, "battery_w": 50}, HOME, HOME],
            "the power of the battery of store is the limit",
        ),
        ([HUB | {"converter_w": 500, "battery_wh": 300}, HOME, HOME], "load for 1.7 h from the worst start"),
    ],
)
def test_the_note_before_a_run_names_what_is_in_the_way(homes, words):
    assert words in notes({"feeder.households": homes, "controller.ride_through_h": 4})


def random_village(rng):
    """Unequal batteries, converters and loads, on a star or a chain that may be thin, with or without a hub."""
    homes = [
        {
            "battery_wh": rng.choice([0, 30, 60, 60, 120, 800]),
            "battery_w": rng.choice([4, 20, 20, 60]),
            "converter_w": rng.choice([10, 40, 100]),
            "pv_w": rng.choice([0, 30, 60]),
            "size": rng.uniform(0.5, 2),
        }
        for _ in range(rng.integers(2, 7))
    ]
    if rng.random() < 0.3:
        homes[0] = HUB | {"converter_w": rng.choice([20, 300])}
    hours = rng.choice([2, 4, 8])
    return QUICK | {
        "days": 3,
        "seed": rng.integers(1000),
        "feeder": {
            "households": homes,
            "layout": str(rng.choice(["star", "chain"])),
            "line_m": [20, rng.choice([50, 200])],
        },
        "converter": {"efficiency": rng.choice([1, 0.94]), "standby_w": rng.choice([0, 0.3])},
        "controller.ride_through_h": hours,
        "events": [{"kind": "storm", "day": 2, "sun": rng.choice([0.2, 1])}],
        "outages": [
            {"day": 2, "at": f"{rng.choice([3, 15, 17, 18, 19, 20])}:{rng.choice([10, 30])}", "hours": hours}
        ],
    }


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_where_no_note_warns_a_blackout_within_the_ride_through_loses_no_light(seed, controller):
    rng = np.random.default_rng(seed)
    while notes(changes := random_village(rng)):
        pass
    result = run(changes | CONTROLLERS[controller])
    dark = result.intervals.query("grid_up < 1")
    assert dark.critical_unserved_w.sum() == 0 and len(dark) >= 4


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_one_large_battery_does_not_stand_in_for_the_power_of_the_others(controller):
    changes = {
        "feeder.households": [{"battery_wh": 900}, *[{"soc_start": 0.3}] * 8],
        "controller.ride_through_h": 4,
        "events": [{"kind": "storm", "day": 1, "sun": 0.3}],
        "outages": [{"day": 1, "at": "18:30", "hours": 4}],
    }
    assert run(QUICK | changes | CONTROLLERS[controller])["service.critical_unserved_wh"] == 0


def test_announcing_a_long_blackout_costs_nothing_and_the_oracle_costs_least():
    outage = {"day": 1, "hours": 60}
    plain, told = (run(QUICK | {"outages": [outage | {"announced": flag}]}) for flag in (False, True))
    oracle = run(QUICK | {"outages": [outage]}, controller="oracle")
    for key in ("cost.total", "bill.total"):
        assert oracle[key] < told[key] <= 1.001 * plain[key]
    assert oracle["service.lit"] == told["service.lit"] == 1


def test_a_wider_voltage_band_never_sheds_more():
    line = {
        "feeder": {"households": 1, "voltage_v": 24, "line_m": 180},
        "pv.rated_w": 0,
        "battery.capacity_wh": 0,
    }
    lost_wh = [
        run(QUICK | line | {"feeder.v_min_pu": low})["service.flexible_unserved_wh"]
        for low in (0.97, 0.95, 0.8)
    ]
    assert lost_wh[0] > lost_wh[1] >= lost_wh[2] - 1e-3 > 0


def test_the_cone_model_burns_no_surplus_in_the_lines():
    homes = run(QUICK | {"pv.rated_w": [50, 90], "controller.allocation": "single"}).households
    battery_w = homes.pivot(index="time", columns="household", values="setpoint_w")
    assert np.minimum(battery_w.clip(lower=0).sum(axis=1), -battery_w.clip(upper=0).sum(axis=1)).max() < 0.1
