"""The grid's state as monitors log it: on change or at each step, in words or in volts."""

import numpy as np
import pandas as pd
import pytest
from inputs.skies import as_csv, save

from feederlab.errors import InputError
from feederlab.inputs.outages import understand_outages
from feederlab.scenario.events import Outage

ZONE = "Asia/Kolkata"
MIDNIGHT = pd.Timestamp("2023-06-20", tz=ZONE)
DOWN_H = [(7.5, 9.0), (30.25, 35.0)]
EDGES_H = [0, 7.5, 9, 30.25, 35]
STEPS = pd.date_range(MIDNIGHT, periods=192, freq="15min")
IS_DOWN = np.array([any(a <= step / 4 < b for a, b in DOWN_H) for step in range(192)])


def understand(tmp_path, text, column="state", **hints):
    return understand_outages(
        Outage(file=save(tmp_path, text, "grid.csv"), column=column, **hints), ZONE, "o"
    )


def down_h(tmp_path, text, **hints):
    outages = understand(tmp_path, text, **hints).outages
    return [tuple((edge - MIDNIGHT) / pd.Timedelta("1h") for edge in (o.start, o.end)) for o in outages]


def history(states, hours=EDGES_H, entity="binary_sensor.mains", header="entity_id,state,last_changed\n"):
    times = (MIDNIGHT + pd.to_timedelta(hours, "h")).tz_convert("UTC")
    rows = zip(states.split(), times, strict=True)
    return header + "".join(f"{entity},{state},{time:%Y-%m-%dT%H:%M:%S}.000Z\n" for state, time in rows)


def sampled(up, down, name="state"):
    return pd.DataFrame({name: np.where(IS_DOWN, down, up)}, STEPS)


def volts(nominal_v):
    return sampled(nominal_v + np.arange(192) % 9 - 4.5, 0.4, "state")


def newest_first(text):
    header, *rows = text.splitlines(keepends=True)
    return "".join([header, *rows[::-1]])


SAME_OUTAGES = {
    "on and off": history("on off on off on"),
    "true and false, under any name for the time": history(
        "TRUE FALSE TRUE FALSE TRUE", header="id,state,at\n"
    ),
    "words": history("Online Offline Online Offline Online"),
    "newest first": newest_first(history("1 0 1 0 1")),
    "a sensor that is on in an outage": history("off on off on off", entity="binary_sensor.power_outage"),
    "a restart in each state": history(
        "on unavailable on off unknown off on off on", [0, 2, 2.05, 7.5, 8, 8.1, 9, 30.25, 35]
    ),
    "two changes in one second": history("on unknown off on off on", [0, 7.5, 7.5, 9, 30.25, 35]),
    "volts on change": history("231 228 0 0.3 233 0 229", [0, 1, 7.5, 8, 9, 30.25, 35]),
    "230 V": as_csv(volts(230)),
    "120 V": as_csv(volts(120)),
    "a monitor's marks for no reading": as_csv(volts(230).mask(np.arange(192)[:, None] == 5, 65535)),
    "a monitor that is a few seconds late": as_csv(
        volts(230).set_axis(STEPS + pd.to_timedelta(4 * (np.arange(192) % 10 == 3), "s")), "%Y-%m-%d %H:%M:%S"
    ),
    "volts with their unit": as_csv(sampled("229.5 V", "0 V")),
    "a site whose name is no sensor's": as_csv(sampled(1, 0).assign(site="Off-grid 2")),
    "up and down": as_csv(sampled("up", "down")),
}


@pytest.mark.parametrize("name", SAME_OUTAGES)
def test_shapes(tmp_path, name):
    assert down_h(tmp_path, SAME_OUTAGES[name]) == DOWN_H


@pytest.mark.parametrize("other", ["sensor.fridge", "binary_sensor.door"])
def test_one_of_several_sensors_must_be_picked(tmp_path, other):
    states = "12.5 80 3" if other == "sensor.fridge" else "on off on"
    text = history(states, [0.1, 5, 20], other) + history("on off on off on", header="")
    with pytest.raises(InputError, match="several series, told apart by 'entity_id'"):
        down_h(tmp_path, text)
    assert down_h(tmp_path, text, where={"entity_id": "*mains"}) == DOWN_H


def test_a_monitor_that_falls_silent_is_not_taken_for_a_sound_grid(tmp_path):
    for text in (as_csv(volts(230)[~IS_DOWN]), history("on unavailable on unavailable on")):
        with pytest.raises(InputError, match=r"not given for 4.8 h.*o.gaps"):
            down_h(tmp_path, text)
        assert down_h(tmp_path, text, gaps="down") == DOWN_H
        assert down_h(tmp_path, text, gaps="up") == down_h(tmp_path, text, gaps="hold") == []


def test_a_state_that_is_written_again_needs_a_hint(tmp_path):
    text = history("on on off on off on", [0, 3, *EDGES_H[1:]], header="id,state,time\n")
    with pytest.raises(InputError, match="written on change"):
        down_h(tmp_path, text)
    assert down_h(tmp_path, text, stamps="change") == DOWN_H


def test_brown_outs_are_said_and_the_limit_can_be_moved(tmp_path):
    text = as_csv(sampled(231, 160))
    read = understand(tmp_path, text)
    assert not read.outages and "25 of its rows are brown-outs" in read.notes[0]
    assert down_h(tmp_path, text, down_below=180) == DOWN_H


@pytest.mark.parametrize(
    ("up", "down", "name", "hint"),
    [
        ("OL CHRG", "OB DISCHRG", "state", {"down": "ob dischrg"}),
        (0, 2, "state", {"down": [2, 3]}),
        (49.9, 0, "state", {"down_below": 45}),
        (230, 0, "import (W)", {"down_below": 1}),
    ],
)
def test_other_words_and_readings_need_a_hint(tmp_path, up, down, name, hint):
    text = as_csv(sampled(up, down, name))
    with pytest.raises(InputError, match=rf"row \d+.* o\.{next(iter(hint))}\b"):
        down_h(tmp_path, text, column=name)
    assert down_h(tmp_path, text, column=name, **hint) == DOWN_H


def test_a_hint_turns_true_and_false_round(tmp_path):
    assert down_h(tmp_path, history("off on off on off"), down=True) == DOWN_H
    assert "the other way round" in understand(tmp_path, as_csv(sampled(0, 1))).notes[0]


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        (history("on off on off unknown"), {}, "row 5.*ends with the grid down"),
        (history("unknown unavailable", [0, 1]), {}, "does not give the grid's state"),
        (history("on off on off on"), {"down": "of"}, "no cell under 'state'"),
        (as_csv(sampled(1, 0)) + "2023-06-20 01:00,0\n", {}, "row 6.*same time but the other state"),
    ],
)
def test_refusal_names_the_cause(tmp_path, text, hints, message):
    with pytest.raises(InputError, match=message):
        down_h(tmp_path, text, **hints)
