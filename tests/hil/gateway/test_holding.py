"""Supplies that hold a voltage at the terminals of a kit."""

from itertools import pairwise

import pytest
from benches import until
from mocks.desk import desk
from mocks.sold import HoldingRigolPair, HoldingRp7900, SoldKit

from hil.errors import Halted, SetupError

LIMITS = {"min_v": "20", "max_v": "28", "max_a": "1.5"}
SUPPLIES = pytest.mark.parametrize(
    ("profile", "make"), [("keysight-rp7900", HoldingRp7900), ("rigol-dp800-dl3000", HoldingRigolPair)]
)


def holding(url, profile, supply, **changes):
    return desk(url, profile, supply.address, LIMITS | changes, by_voltage=True)


@SUPPLIES
def test_the_voltage_ramps_within_its_limits_and_only_a_settled_reading_is_an_answer(url, profile, make):
    kit = SoldKit(5, 24, rating_w=15)
    with make(kit) as supply:
        with holding(url, profile, supply, slew_v_per_s="8") as bench:
            bench.bridge.preflight()
            assert not supply.holds
            for asked_v, held_v in ((22, 22), (26, 26), (5, 20), (40, 28)):
                answer = bench.impose(asked_v)
                assert answer.bus_v == pytest.approx(held_v, abs=0.11)
                assert answer.battery_w == pytest.approx(kit.power_w(answer.bus_v), abs=0.05)
        assert not supply.holds
    assert supply.levels[0][1] == pytest.approx(24, abs=0.35)  # where the kit had its own terminals
    assert all(20 <= volts <= 28 for _, volts in supply.levels)
    assert max(abs(after - before) for (_, before), (_, after) in pairwise(supply.levels)) <= 0.81
    travelled_v = sum(abs(after - before) for (_, before), (_, after) in pairwise(supply.levels))
    assert travelled_v - 1 < 8 * (supply.levels[-1][0] - supply.levels[0][0])
    assert not getattr(supply, "fought", False)


@SUPPLIES
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda volts: -volts / 0.05, "does not hold the voltage.*terminals are at 0.07"),
        (lambda volts: 29.5 - volts, "pushes its terminals up|current limit"),
        (lambda volts: (22.2 - volts) / 0.1, "current limit"),  # the voltage stays within 2 %
    ],
    ids=["short", "pushes up", "too strong"],
)
def test_a_supply_that_cannot_hold_the_voltage_is_switched_off(url, profile, make, fault, words):
    kit = SoldKit(5, 24)
    with (
        make(kit) as supply,
        desk(url, profile, supply.address, LIMITS, by_voltage=True, limit_w=50) as bench,
    ):
        bench.bridge.preflight()
        assert bench.impose(22).battery_w > 5
        kit.fault = fault
        with pytest.raises(Halted, match=words):
            until(lambda: not bench.impose(22))
        until(lambda: not supply.holds)


def test_a_kit_that_is_above_the_limit_by_itself_is_never_connected(url):
    with HoldingRp7900(SoldKit(5, 29.5)) as supply, holding(url, "keysight-rp7900", supply) as bench:
        with pytest.raises((SetupError, Halted), match="pushes its terminals up"):
            bench.bridge.preflight()
            bench.impose(24)
        assert not supply.switched_on


@pytest.mark.parametrize("limit", ["source_a", "sink_a"])
def test_it_stays_off_unless_both_current_limits_are_read_back(url, limit):
    with HoldingRp7900(SoldKit(5, 24)) as supply:
        supply.ignored = (limit,)
        with holding(url, "keysight-rp7900", supply) as bench:
            until(lambda: "instrument_mismatch" in bench.kinds or "CURR:LIM" in str(bench.peer.behind))
            assert bench.impose(22) is None
        assert not supply.switched_on


def test_a_bench_that_asks_for_power_gets_no_voltage(url):
    with HoldingRp7900(SoldKit(5, 24)) as supply, holding(url, "keysight-rp7900", supply) as bench:
        bench.peer.fit = type(bench.peer.fit)(20)
        with pytest.raises(SetupError, match="imposes a voltage"):
            until(lambda: bench.peer.behind and not bench.peer.behind.fault)
            bench.bridge.preflight(0.2)
        bench.keep_asking(5, lambda: bench.peer.answer)
        assert not supply.switched_on
