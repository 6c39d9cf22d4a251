"""Random meshes with random kits: pandapower agrees, energy balances, and every step is solved."""

import numpy as np
import pytest
from villages import command, conditions, step, village_on

from plant.audit import audit
from plant.feeder import Feeder
from plant.kit import Kit
from plant.model import Plant
from plant.signals import Command, Conditions, Faults


def random_kit(rng):
    def falling(top):
        return top, top - rng.uniform(0.05, 3)

    corners = int(rng.integers(2, 7))
    shares = np.sort(rng.choice([-1, -0.3, 0, 0, 0.5, 1], corners))[::-1]
    shares[0], shares[-1] = max(shares[0], 0), min(shares[-1], 0)
    battery = tuple(zip(38 + np.cumsum(rng.uniform(0.02, 4, corners)), shares, strict=True))
    return Kit(
        capacity=rng.uniform(0.3, 1.1),
        efficiency=tuple(zip((0.05, 0.3, 1), rng.uniform(0.6, 1, 3), strict=True)),
        standby_w=rng.choice([0, 0.5]),
        soc_error=rng.uniform(-0.1, 0.1),
        pv_v=falling(rng.uniform(52, 58))[::-1],
        flexible_v=falling(rng.uniform(40, 47)),
        critical_v=falling(rng.uniform(36, 44)),
        battery=battery if rng.random() < 0.6 else None,
    )


def random_mesh(rng, count):
    buses = ["busbar", "pole", *(f"h{i + 1}" for i in range(count))]
    pairs = [(rng.integers(i), i) for i in range(1, len(buses))]
    pairs += [rng.choice(len(buses), 2, replace=False) for _ in range(rng.integers(1, count + 2))]
    lines = [(buses[one], buses[other], rng.uniform(0.02, 2)) for one, other in pairs]
    return village_on(
        Feeder.from_lines(48.0, lines, buses[2:]),
        converter_w=rng.choice([15.0, 100.0], count),
        port_efficiency=rng.choice([0.93, 1.0]),
    )


def random_steps(rng, plant):
    village, count = plant.village, len(plant.village)
    order = Command(
        rng.uniform(-20, 20, count),
        rng.dirichlet(np.ones(count)),
        rng.uniform(45, 51, count),
        rng.choice([0.0, 1.0, 1.0], count),
        rng.uniform(0, 30) * count,
    )
    wanted = Conditions(*rng.uniform(0, 1, (3, 6, count)) * rng.choice([0, 5, 40], (3, 6, 1)))
    cut = rng.integers(1, len(village.feeder.line_ids) + 1, rng.choice([0, 1, count]))
    return plant.advance(order, wanted, Faults(rng.random() < 0.4, lines=frozenset(cut.tolist())))


@pytest.mark.parametrize("seed", range(12))
def test_a_random_mesh_with_random_kits(seed):
    rng = np.random.default_rng(seed)
    count = (1, 3, 8, 30)[seed % 4]
    village, kits = random_mesh(rng, count), [random_kit(rng) for _ in range(count)]
    plant, sample = Plant(village, rng.choice([0.2, 0.5, 1.0], count), 300, kits), []
    for _ in range(60):
        before_wh = plant.batteries.stored_wh
        sample.append(steps := random_steps(rng, plant))
        home, feeder = steps.home, steps.feeder
        assert not feeder["unsolved"].any()
        spent_w = home["critical_w"] + home["flexible_w"] + home["converter_loss_w"]
        supplied_w = (home["pv_w"] + home["battery_w"] - spent_w).sum(axis=1) + feeder["grid_w"]
        assert supplied_w == pytest.approx(feeder["line_loss_w"], abs=1e-6)
        assert np.all((home["soc"] > 0.2 - 1e-9) & (home["soc"] < 1 + 1e-9))
        for number, kit in enumerate(kits):
            battery_w, stored_wh = home["battery_w"][:, number], home["stored_wh"][:, number]
            efficiency = np.interp(abs(battery_w) / 20, *zip(*kit.efficiency, strict=True))
            drain_w = np.where(battery_w > 0, battery_w / efficiency, battery_w * efficiency) + kit.standby_w
            charged = home["soc"][:, number] > 0.2 + 1e-9
            fall_wh = -np.diff(stored_wh, prepend=before_wh[number])
            assert fall_wh[charged] == pytest.approx(drain_w[charged] / 12, abs=1e-9)
    found = audit(village, sample[::15])
    assert found.unsolved_steps == 0 < found.steps
    assert found.max_voltage_error_v < 1e-6


def ring(ohm):
    lines = [("busbar", "h1", ohm), ("h1", "h2", ohm), ("h2", "h3", ohm), ("h3", "busbar", ohm)]
    return village_on(Feeder.from_lines(48.0, lines, ["h1", "h2", "h3"], [None, None, "tie", None]))


@pytest.mark.parametrize(
    ("cut", "ohm", "sections"),
    [((), 1.0, [0, 0, 0]), (("tie",), 2.0, [0, 0, 0]), (("tie", "busbar-h1"), None, [1, 1, 0])],
)
def test_a_ring_shares_the_current_and_islands_nobody_until_its_second_cut(cut, ohm, sections):
    village = ring(1.0)
    faults = Faults(lines=frozenset(village.feeder.line_ids.index(name) + 1 for name in cut))
    wanted = conditions(village, critical_w=np.array([0, 20, 0]))
    flows = step(Plant(village, np.full(3, 0.2), 60), command(village), wanted, faults)
    assert flows.section.tolist() == sections
    if ohm:
        far_v = flows.household_v[1]
        assert (flows.bus_v[0] - far_v) * far_v / 20 == pytest.approx(ohm)
    assert flows.critical_unserved_w.sum() == pytest.approx(0 if ohm else 20)


def test_a_loop_makes_one_branch_of_two():
    lines = [("busbar", name, 1.0) for name in "abc"] + [("c", "a", 1.0), ("b", "busbar", 1.0)]
    feeder = Feeder.from_lines(48.0, lines, "abc")
    assert feeder.branch.tolist() == [0, 1, 2, 1]
    assert feeder.rise_v(np.array([0.0, 1.0, 0.0])) == pytest.approx([0, 0, 0.5, 0])
