"""Kits as users write them: by name, in a file, inline, changed from the command line, and wrongly."""

import re

import pytest
from commands import cli

import feederlab
from feederlab import InputError
from feederlab.scenario.library import bundled_kits
from feederlab.scenario.load import to_yaml
from feederlab.setup.equipment import build_equipment


def equipment(changes, source=None):
    return build_equipment(feederlab.load(source, changes))


def test_a_file_beside_the_scenario_can_be_changed_for_all_or_for_one(tmp_path):
    (tmp_path / "kit.yaml").write_text("capacity: 80%\nstandby_w: 0.4 W\ncurves: {pv_v: [49, 50]}")
    (tmp_path / "s.yaml").write_text("kit: kit.yaml\nfeeder: {households: 3}")
    changes = {
        "kit.standby_w": 1,
        "feeder.households.h3.kit.capacity": "50%",
        "feeder.households.0.kit.curves.reconnect_v": 45,
    }
    kits = equipment(changes, tmp_path / "s.yaml").kits
    assert [(kit.capacity, kit.standby_w, kit.pv_v, kit.reconnect_v) for kit in kits] == [
        (0.8, 1, (49, 50), 45),
        (0.8, 1, (49, 50), None),
        (0.5, 1, (49, 50), None),
    ]
    (tmp_path / "stored.yaml").write_text(to_yaml(feederlab.load(tmp_path / "s.yaml", changes)))
    (tmp_path / "kit.yaml").unlink()
    assert equipment({}, tmp_path / "stored.yaml").kits == kits


def test_listing_a_counted_village_changes_nothing_else():
    counted, listed = (
        equipment(changes).village for changes in ({}, {"feeder.households.3.kit.capacity": 0.5})
    )
    assert counted.households == listed.households
    assert (counted.pv_rated_w == listed.pv_rated_w).all() and (
        counted.feeder.line_ohm == listed.feeder.line_ohm
    ).all()


@pytest.mark.parametrize("name", bundled_kits())
def test_a_bundled_kit_says_that_it_is_an_assumption(name):
    assert "Our assumption" in feederlab.load(None, {"kit": name}).kit.description


def test_a_sweep_varies_one_household_of_a_counted_village(tmp_path):
    scenario = feederlab.load(
        "off-grid", {"days": 1, "kit": "assumed-worn", "feeder.households": 2, "controller.name": "rule"}
    )
    served = feederlab.sweep(scenario, tmp_path, vary={"feeder.households.1.kit.standby_w": [0, 8]})[
        "service.served"
    ]
    assert served[0] > served[1]


@pytest.mark.parametrize(
    ("kit", "words"),
    [
        ("assumed-worm", "Did you mean 'assumed-worn'"),
        ("mine.yaml", "there is no file"),
        ({"capacity": 80}, "kit.capacity: 80 is out of range.*write 80%"),
        ({"capacty": 0.8}, "Did you mean 'capacity'"),
        ({"efficiency": 90}, "kit.efficiency: 90 is out of range"),
        ({"efficiency": [0.1, 0.9]}, "kit.efficiency.0: 0.1 is not a pair"),
        ({"efficiency": [[0.5, 0.9], [0.1, 0.8]]}, "rising order"),
        ({"curves": {"pv_v": [52, 50]}}, "lower voltage first"),
        ({"curves": {"critical_v": [36, 38]}}, "higher voltage first"),
        ({"curves": {"battery": [[44, -1], [51, 1]]}}, "gives more at 51 V than at 44 V"),
        ({"curves": {"battery": [[44, 1], [51, 0.2]]}}, "never passes through zero"),
        ({"curves": {"pv_v": [26, 27]}}, "kit.curves.pv_v: .*not above the feeder's 48 V.*feeder.voltage_v"),
        ({"curves": {"flexible_v": [49, 47]}}, "too near the feeder's 48 V"),
        ({"curves": {"reconnect_v": 55}}, "could never restart"),
    ],
)
def test_a_wrong_kit_is_explained(kit, words):
    with pytest.raises(InputError, match=words):
        equipment({"kit": kit})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kit.curves.flexible_v": [42, 40]}, "while flexible load runs down to 40 V"),
        ({"kit.curves": {"flexible_v": [42, 40], "critical_v": [38, 36]}}, "lower feeder.v_min_pu"),
        ({"feeder.v_min_pu": 0.75}, "the band goes down to 36 V"),
        (
            {"feeder.households.h2.kit.curves.pv_v": [50.5, 52]},
            "households.1.kit.curves: .*raise feeder.v_max_pu",
        ),
        ({"kit.curves.battery": [[40, 1], [50, -1]]}, "before the battery is at its full discharge"),
        ({"kit.curves.battery": [[45, 1], [51, 0], [53, -1]]}, "the sun cannot fill it"),
    ],
)
def test_a_doubtful_kit_gets_a_note(changes, words):
    assert any(re.search(words, note) for note in equipment(changes).notes)


def test_a_fault_in_a_kits_file_is_placed_there(tmp_path):
    (tmp_path / "kit.yaml").write_text("capacity: 80%\ncurves:\n  pv: [50, 52]\nstandby_w: much\n")
    done = cli("check", "village", "--set", "kit=kit.yaml", "--set", "kit.capacity=0.5", cwd=tmp_path)
    said = " ".join(done.stderr.split())
    assert done.returncode == 2
    assert (
        "kit.yaml, line 3, curves.pv" in said and "'pv_v'" in said and "kit.yaml, line 4, standby_w" in said
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"feeder.households.h11.kit.capacity": 0.5}, "no household 'h11'"),
        ({"events": [{"kind": "line_cut", "day": 1, "lines": ["busbar-h77"]}]}, "Did you mean 'busbar-h7'"),
        ({"feeder.lines": [{"from": "h1", "to": "h1", "length_m": 5}]}, "starts and ends at 'h1'"),
        (
            {"feeder.lines": [{"id": "a", "from": "h1", "to": "busbar", "length_m": 5}] * 2},
            "lines.1: the id 'a' is taken",
        ),
    ],
)
def test_a_wrong_household_or_line_is_explained(changes, words):
    with pytest.raises(InputError, match=words):
        feederlab.run(feederlab.load(None, changes))
