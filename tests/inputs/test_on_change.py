"""Logs of load and sunshine that have a row only where the value changed."""

import numpy as np
import pandas as pd
import pytest
from inputs.skies import as_csv, read, save, sky

from feederlab.errors import InputError
from feederlab.inputs.loads import read_loads
from feederlab.scenario.files import LoadProfiles

ZONE = "Africa/Nairobi"
MINUTES = np.arange(7 * 1440)
# A pump that runs for 10 minutes in 41, and flickers as it does.
PUMP = pd.DataFrame(
    {"state": np.where(MINUTES % 41 < 10, 80 + MINUTES % 3, 2)},
    pd.date_range("2022-03-12", periods=len(MINUTES), freq="1min", tz=ZONE),
)


def changes(frame):
    return frame[frame.diff().ne(0).any(axis=1)]


def history(frame, entity="sensor.pump", time="last_changed"):
    text = as_csv(changes(frame).tz_convert("UTC").assign(entity_id=entity), "%Y-%m-%dT%H:%M:%S.000Z")
    return text.replace("time", time, 1)


def loads(tmp_path, text, unit="W", **hints):
    return read_loads(LoadProfiles(file=save(tmp_path, text, "loads.csv"), unit=unit, **hints), ["h1"], ZONE)


def test_a_value_holds_until_the_next_row(tmp_path):
    got = loads(tmp_path, history(PUMP))
    assert (got.start, got.step_s) == (PUMP.index[0], 60)
    np.testing.assert_allclose(got.power_w, PUMP)


def test_changes_within_a_minute_count_by_how_long_they_last(tmp_path):
    rows = [
        "00:00:00,10",
        "06:00:15,70",
        "06:00:20,unavailable",
        "06:00:20,130",
        "06:00:45,10",
        "23:00:00,10",
    ]
    got = loads(tmp_path, "last_changed,state\n" + "".join(f"2022-03-12 {row}\n" for row in rows))
    assert got.power_w[359:362, 0].tolist() == pytest.approx([10, (30 * 10 + 5 * 70 + 25 * 130) / 60, 10])


def test_an_unavailable_sensor_leaves_a_gap(tmp_path):
    holed = changes(PUMP).astype(object)
    holed.iloc[21:260:12] = "unavailable"
    got = loads(tmp_path, as_csv(holed), stamps="change")
    assert "20 gaps" in got.notes[1]
    np.testing.assert_allclose(got.power_w.sum(), PUMP["state"].sum(), rtol=0.01)


def test_a_log_that_does_not_say_it_is_written_on_change_needs_the_hint(tmp_path):
    text = history(PUMP, time="time")
    with pytest.raises(InputError, match=r"51\d Wh a day if each value holds.*stamps to change"):
        loads(tmp_path, text)
    np.testing.assert_allclose(loads(tmp_path, text, stamps="change").power_w, PUMP)
    assert loads(tmp_path, text, stamps="start").power_w.mean() > 2 * PUMP["state"].mean()


def test_rows_lost_at_random_are_still_gaps(tmp_path):
    smooth = PUMP.assign(state=50 + 30 * np.sin(MINUTES / 229).round(2))
    kept = np.random.default_rng(1).random(len(MINUTES)) > 0.2
    assert "Gaps are filled" in loads(tmp_path, as_csv(smooth[kept])).notes[0]


@pytest.mark.parametrize("other", [PUMP * 2, PUMP.map(lambda power_w: "on" if power_w > 2 else "off")])
def test_one_of_several_sensors_must_be_picked(tmp_path, other):
    rows = other[::7].shift(freq="20s").tz_convert("UTC").assign(entity_id="switch.other")
    text = history(PUMP) + as_csv(rows, "%Y-%m-%dT%H:%M:%SZ").partition("\n")[2]
    with pytest.raises(InputError, match="several series, told apart by 'entity_id'"):
        loads(tmp_path, text)
    np.testing.assert_allclose(loads(tmp_path, text, where={"entity_id": "sensor.pump"}).power_w, PUMP)


def test_what_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="which an energy cannot do"):
        loads(tmp_path, history(PUMP), unit="Wh")
    side_by_side = as_csv(changes(PUMP).assign(lamp=None))
    with pytest.raises(InputError, match=r"row 2, 'lamp'.*unchanged or that it is missing"):
        loads(tmp_path, side_by_side, stamps="change", column=["state", "lamp"])


def test_sunshine_may_be_written_on_change(tmp_path):
    truth = sky()[["ghi"]]
    weather = read(save(tmp_path, history(truth)))
    assert not weather.frame["filled"].any()
    np.testing.assert_allclose(weather.means("ghi", truth.index[0], 900, len(truth)), truth["ghi"])
