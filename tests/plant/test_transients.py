"""The averaged model against theory, against the slow plant and against itself."""

from dataclasses import replace

import numpy as np
import pytest
from disturbances import DOWN, UP, event_in, extremes_v, player_of, village_of
from scipy.special import lambertw
from villages import command, step

from plant.kit import Dynamics, Kit
from plant.model import Plant
from plant.signals import Faults
from plant.transient import stability
from plant.transient.cures import find_cure
from plant.transient.player import Player

OWN_CURVE = ((44, 1), (47.5, 0), (48.5, 0), (51, -1))
FAST, LATE = (470, 0.16, 0.05), (470, 1, 10)


def cut(*lines, grid_up=True):
    return Faults(grid_up, lines=frozenset(lines))


def alone(capacitance_uf, delay_ms):
    """One household whose line is cut, with no lag. Also C·V/g in ms, for its droop of 30 W/V."""
    village = village_of("star", 1)
    event = event_in(village, after=cut(1), critical_w=3.0, flexible_w=0.0)
    return player_of(village, capacitance_uf, 0, delay_ms).play(event), capacitance_uf * 1e-3 * 47.9 / 30


@pytest.mark.parametrize("capacitance_uf", [220, 1120, 4700])
def test_one_household_is_stable_up_to_the_delay_that_theory_gives(capacitance_uf):
    limit_ms = np.pi / 2 * alone(capacitance_uf, 0)[1]
    below, above = (alone(capacitance_uf, share * limit_ms)[0] for share in (0.98, 1.02))
    assert stability.delay_limit_s(below.circuits) * 1e3 == pytest.approx(limit_ms, rel=0.002)
    assert stability.gain_limit(above.circuits) == pytest.approx(1 / 1.02, rel=0.002)
    assert below.settled.all() and not above.settled.any()
    # The simulation by itself: the first swing has shrunk, or grown.
    for transient, grows in ((below, False), (above, True)):
        low_v = transient.waveform["lowest_v"]
        assert (np.ptp(low_v[-400:]) > np.ptp(low_v[:400]) * 0.999) == grows


@pytest.mark.parametrize("delay_ms", [0.3, 1, 2, 2.7, 4, 20])
def test_its_damping_is_that_of_lamberts_function(delay_ms):
    transient, loop_ms = alone(1120, delay_ms)
    mode = lambertw(-delay_ms / loop_ms)
    assert stability.least_damping(transient.circuits) == pytest.approx(-mode.real / abs(mode), abs=0.003)


def dense_modes(circuit):
    """The eigenvalues of the state matrix, with the delay as a chain of sixteen all-pass sections."""
    buses, lines, kits, sections = circuit.buses, circuit.lines, circuit.kits, 16
    size = len(buses) + len(lines) + len(kits) * (sections + 1)
    unit, matrix = np.eye(size), np.zeros((size, size))
    for node, bus in enumerate(buses):
        matrix[node, node] = -bus.shunt_siemens
    for at, line in enumerate(lines, len(buses)):
        matrix[at] = (unit[line.one] - unit[line.other] - line.ohm * unit[at]) / line.henry
        matrix[[line.one, line.other], at] = -1, 1
    for number, (kit, node) in enumerate(zip(kits, circuit.homes["node"], strict=True)):
        first, signal = len(buses) + len(lines) + number * (sections + 1), unit[node]
        for at in range(first + 1, first + 1 + sections):
            matrix[at], signal = (signal - unit[at]) * 2 * sections / kit.delay_s, 2 * unit[at] - signal
        matrix[first], matrix[node, first] = (signal - unit[first]) / kit.lag_s, -kit.gain_siemens
    matrix[: len(buses)] /= buses["farad"][:, None]
    return np.linalg.eigvals(matrix)


@pytest.mark.parametrize("seed", range(8))
def test_the_damping_of_unlike_kits_on_a_network_is_that_of_its_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    village = village_of(("star", "chain", "ring")[seed % 3], 5, ohm_per_km=rng.choice([1.0, 8.0]))
    kits = [Kit(dynamics=Dynamics(*rng.uniform([300, 0.2, 0.1], [1500, 2, 2]))) for _ in range(5)]
    (circuit,) = Player(village, kits, 60, 1.0, 50.0).play(event_in(village)).circuits
    modes = dense_modes(circuit)
    lasting = modes[modes.real > -min(3000, 1 / circuit.kits["delay_s"].max())]
    assert stability.least_damping([circuit]) == pytest.approx(min(-lasting.real / abs(lasting)), abs=0.004)


def random_case(seed):
    rng = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    battery_wh = np.array([60.0, *rng.choice([0.0, 60.0, 60.0], 4)])
    village = village_of(
        any_of("star", "chain", "ring", "mesh"),
        5,
        any_of(None, 1, 300),
        battery_wh=battery_wh,
        battery_rating_w=battery_wh / 3,
        port_efficiency=any_of(1.0, 0.93),
        converter_w=np.full(5, any_of(100.0, 15.0)),
    )
    kits = [
        Kit(
            dynamics=Dynamics(any_of(470, 470, None), any_of(0, 1, None), any_of(0, 0.01, 1, 4, 10)),
            battery=any_of(None, None, OWN_CURVE),
        )
        for _ in range(5)
    ]
    line = int(rng.integers(1, 6))
    before, after = any_of(
        (UP, DOWN),
        (DOWN, UP),
        (UP, cut(line)),
        (cut(line, grid_up=False), DOWN),
        (DOWN, Faults(False, frozenset({0}))),
        (UP, Faults(False, frozenset({1}), lines=frozenset({line}))),
    )
    event = event_in(
        village,
        before,
        after,
        soc=rng.choice([0.2, 0.6, 0.6, 1.0], 5),
        grid_w=any_of(0.0, 50.0),
        pv_w=any_of(0, 10, 35) * rng.uniform(0.5, 1, 5),
        critical_w=rng.uniform(2, 6, 5),
        flexible_w=rng.uniform(0, 10, 5),
    )
    return Player(village, kits, 60, any_of(0.0, 1.0, 1.0), 50.0), event


def test_settled_transients_end_at_the_slow_plants_solution_and_no_figure_hangs_on_the_step():
    ended = unsettled = 0
    for player, event in map(random_case, range(60)):
        transient, finer = player.play(event), player.play(event, fineness=0.5)
        assert extremes_v(finer) == pytest.approx(extremes_v(transient), abs=5e-3)
        assert finer.figures["dark_s"] == pytest.approx(transient.figures["dark_s"], abs=2e-4)
        assert (finer.settled == transient.settled).all()
        unsettled += not transient.settled.all()
        if transient.settled.all() and transient.live.all() and transient.figures["settle_s"].max() < 0.1:
            plant = Plant(player.village, player.village.soc(event.stored_wh), 60, player.kits)
            slow_v = step(plant, event.command, event.conditions, event.after).household_v
            assert transient.waveform[-1].tolist() == pytest.approx((slow_v.min(), slow_v.max()), abs=1e-3)
            ended += 1
    assert ended > 25 and unsettled > 2


@pytest.mark.parametrize("dynamics", [FAST, (470, 1, 2), LATE, (470, 0, 0)])
@pytest.mark.parametrize("layout", ["star", "chain"])
def test_lines_of_one_metre_need_no_shorter_step(layout, dynamics):
    village = village_of(layout, 10, length_m=1)
    player, event = player_of(village, *dynamics), event_in(village)
    assert extremes_v(player.play(event, 0.5)) == pytest.approx(extremes_v(player.play(event)), abs=5e-3)


def test_until_a_battery_answers_the_capacitor_alone_carries_the_load():
    village = village_of("star", 1)
    event = event_in(village, after=cut(1), critical_w=6.0, flexible_w=0.0)
    transient = player_of(village, 1000, 0, 20).play(event)
    start_v = transient.circuits[0].buses["v1"][0]
    drawn_j = (6 - 30 * (48 - start_v)) * 0.015  # the battery goes on giving what its droop gave at the start
    left_v = np.sqrt(start_v**2 - 2 * drawn_j / 1e-3)
    assert transient.waveform["lowest_v"][59] == pytest.approx(left_v, abs=0.03)  # it ends at 15 ms


def test_lights_starved_beyond_their_hold_up_time_fail_a_transient_that_settles():
    village = village_of("star")
    event = event_in(village, critical_w=15.0, flexible_w=0.0)
    brief, long = (player_of(village, 470, 30, 0, hold_up_ms).play(event) for hold_up_ms in (100, 5))
    assert 0.005 < long.figures["dark_s"].max() < 0.1 and long.settled.all()
    assert brief.survived and not long.survived
    unlit = player_of(village, 470, 30, 0, 5).play(event_in(village, critical_w=0.0, flexible_w=15.0))
    assert not unlit.figures["dark_s"].any()


def test_an_unstable_island_is_found_though_the_event_changes_nothing():
    village = village_of("star")
    transient = player_of(village, *LATE).play(event_in(village, battery_w=12.0, grid_w=0.0))
    assert not transient.settled.any() and extremes_v(transient).min() < 45


@pytest.mark.parametrize(
    "case",
    [
        {"soc": 1.0, "pv_w": 12.02, "grid_w": 0.0, "before": cut(1, 2, 3, 4), "critical_w": 12.1},
        {"soc": 1.0, "critical_w": 0.0, "flexible_w": 0.0, "grid_w": 30.0},  # any higher voltage balances
        {"soc": 0.2, "before": DOWN, "after": UP},  # the feeder starts from 0 V
    ],
)
def test_harmless_events_are_survived(case):
    village = village_of("star")
    assert player_of(village, *FAST).play(event_in(village, **case)).survived


def test_a_voltage_that_creeps_to_its_steady_state_is_waited_for():
    village = village_of("star", 2, battery_wh=np.zeros(2), battery_rating_w=np.zeros(2))
    event = event_in(village, after=cut(1), pv_w=np.array([6.02, 0.0]), flexible_w=0.0, grid_w=0.0)
    transient = player_of(village, *FAST).play(event)
    assert transient.survived and 1 < transient.figures["settle_s"][0] < 5


def test_a_steady_shortage_is_no_failure_unless_only_the_old_command_causes_it():
    village = village_of("star")
    collapse = player_of(village, *FAST).play(event_in(village, soc=0.2))
    assert collapse.survived and collapse.short.all() and not collapse.live.any()
    # These fans outlast the lights, so the lights are starved until the controller refuses the fans.
    player, event = player_of(village, *FAST, flexible_v=(40, 38)), event_in(village, flexible_w=18.0)
    assert player.play(replace(event, next_command=event.command)).survived
    assert not player.play(replace(event, next_command=command(village, flexible_allowed=0.0))).survived


def test_a_cure_holds_for_large_swings_where_small_signals_see_nothing_wrong():
    village = village_of("star")
    player, events = player_of(village, 470, 30, 0, 5), [event_in(village, critical_w=15.0, flexible_w=0.0)]
    assert player.play(events[0]).stable and not player.play(events[0]).survived
    least_uf, most_delay_ms, whole = find_cure(player, events, unsettled=False)
    assert player_of(village, least_uf, 30, 0, 5).play(events[0]).survived
    assert not player_of(village, least_uf / 1.3, 30, 0, 5).play(events[0]).survived
    assert whole and most_delay_ms is None


def test_an_inrush_that_nothing_cures_does_not_hide_the_cure_for_a_swing():
    village = village_of("star", 2, battery_wh=np.array([60.0, 0]), battery_rating_w=np.array([20.0, 0]))
    # The line closes onto a dead household's capacitor.
    repair = event_in(village, cut(2, grid_up=False), DOWN, flexible_w=0.0)
    cure = find_cure(player_of(village, *LATE), [repair], unsettled=True)
    assert cure.whole is False
    for dynamics in ((cure.capacitance_uf, 1, 10), (470, 1, cure.delay_ms)):
        cured = player_of(village, *dynamics).play(repair)
        assert cured.settled.all() and cured.too_dark.tolist() == [True, False]
