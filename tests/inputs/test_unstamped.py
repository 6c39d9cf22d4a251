"""Series with no stamps: loads, weather and grid availability."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from inputs.skies import as_csv, assert_same, read, read_outage_log, save, sky

import feederlab
from feederlab.errors import InputError
from feederlab.inputs.loads import read_loads
from feederlab.scenario.events import Outage
from feederlab.scenario.files import LoadProfiles
from feederlab.setup.prepare import prepare

ZONE = "Africa/Nairobi"
HOURLY = {"start": "2023-05-01", "step": "1 h"}
ONE = pd.DataFrame(np.arange(48) % 7 * 10.25 + 0.05)
TWO = pd.DataFrame({0: ONE[0], 1: ONE[0][::-1].to_numpy() + 3})
WHOLE = ONE.astype(int)
BARE = {"header": False, "index": False}


def loads(tmp_path, text, zone=ZONE, **hints):
    profiles = LoadProfiles(file=save(tmp_path, text, "loads.txt"), **(HOURLY | {"unit": "W"} | hints))
    return read_loads(profiles, ["h1", "h2", "h3"], zone)


LAYOUTS = {
    "bare": (ONE.to_csv(**BARE), ONE),
    "decimal commas": (ONE.to_csv(**BARE).replace(".", ","), ONE),
    "under a title": ("Village, 2023\n\nLoad\n" + ONE.to_csv(**BARE) + "\nEnd of file\n", ONE),
    "a dash for the unit": ("load\n-\n" + ONE.to_csv(**BARE), ONE),
    "whole numbers and an empty column": (WHOLE.to_csv(**BARE).replace("\n", ",\n"), WHOLE),
    "as pandas writes it": (ONE.to_csv(), ONE),
    "a header of 0 alone": (ONE.to_csv(index=False), ONE),
    "numbered rows": (ONE.to_csv(header=False), ONE),
    "hours from 1": (ONE.set_axis(range(1, 49)).to_csv(index_label="Hour", header=["load"]), ONE),
    "hours of the day": (ONE.set_axis(np.arange(48) % 24).to_csv(index_label="hour", header=["load"]), ONE),
    "empty rows between": (ONE.to_csv(**BARE).replace("\n", "\n\n"), ONE),
    "two, bare": (TWO.to_csv(**BARE), TWO),
    "two, under a title": ("Village,\n" + TWO.to_csv(**BARE), TWO),
    "two, with thousands": (
        (TWO + 1000).map("{:_.2f}".format).to_csv(**BARE, sep=";").replace("_", "\xa0").replace(".", ","),
        TWO + 1000,
    ),
    "two, by pandas": (TWO.to_csv(), TWO),
    "two, numbered from 1": (TWO.to_csv(index=False, header=[1, 2], sep=";", decimal=","), TWO),
    "two, parted by spaces": (TWO.to_csv(**BARE, sep=" "), TWO),
    "two, by id": (TWO[[1, 0]].to_csv(header=["h2", "h1"]), TWO),
    "two, lettered": (TWO.to_csv(index=False, header=["User A", "User B"]), TWO),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_loads(tmp_path, name):
    text, truth = LAYOUTS[name]
    got = loads(tmp_path, text)
    assert (got.start, got.step_s) == (pd.Timestamp("2023-05-01", tz=ZONE), 3600)
    assert got.households == (None if truth.shape[1] == 1 else ("h1", "h2"))
    np.testing.assert_allclose(got.power_w, truth)


@pytest.mark.parametrize(
    "name", ["bare", "as pandas writes it", "hours from 1", "hours of the day", "two, bare"]
)
def test_the_first_message_names_the_hints(tmp_path, name):
    with pytest.raises(
        InputError, match=r"(?s)loads.profiles.start.*loads.profiles.step.*loads.profiles.unit"
    ):
        loads(tmp_path, LAYOUTS[name][0], start=None, step=None, unit=None)


def test_a_column_is_picked_by_position_and_a_list_is_summed(tmp_path):
    np.testing.assert_allclose(loads(tmp_path, TWO.to_csv(), column=3).power_w, TWO[[1]])
    np.testing.assert_allclose(loads(tmp_path, TWO.to_csv(), column=[2, 3]).power_w[:, 0], TWO.sum(axis=1))


def test_a_comma_that_may_be_a_decimal_mark_is_asked_about(tmp_path):
    text = "12,5\n30,25\n" * 12
    with pytest.raises(InputError, match=r"one number or two.*decimal"):
        loads(tmp_path, text)
    assert loads(tmp_path, text, decimal=",").power_w[:2].tolist() == [[12.5], [30.25]]
    assert loads(tmp_path, text, decimal=".").power_w[:2].tolist() == [[12, 5], [30, 25]]


@pytest.mark.parametrize("numbered", [True, False])
def test_a_missing_value_does_not_move_the_later_ones(tmp_path, numbered):
    lines = ONE.to_csv(header=False, index=numbered).splitlines()
    lines[30] = ""
    got = loads(tmp_path, "\n".join(lines))
    np.testing.assert_allclose(got.power_w[31:], ONE[31:])
    assert "1 gap of 1 h from 2023-05-02 06:00" in got.notes[0]


def test_rows_keep_their_length_when_the_clocks_change(tmp_path):
    got = loads(tmp_path, ONE.to_csv(**BARE), "Europe/Rome", start="2023-03-25")
    np.testing.assert_allclose(got.power_w, ONE)


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        (pd.concat([TWO, TWO], axis=1).to_csv(**BARE), {}, "column to one.*4 or more"),
        (TWO.to_csv(header=["Domestic", "Public"]), {}, "'Domestic', 'Public'.*column"),
        ("kind,w\n" + "a,5\nb,7\n" * 24, {}, "several series, told apart by 'kind'"),
        (TWO.to_csv(index=False, header=["day", "night"]), {}, "'day', 'night'.*column"),
        (ONE.to_csv(), {"column": 1}, "holds no load"),
        (as_csv(sky()[["ghi"]]), {}, "'time' holds dates"),
        ("time,w\n" + "".join(f"{h}:00,5\n" for h in range(24)), {"step": "2 min"}, "do not follow from"),
        ("5\n" * 30 + "\n" + "5\n" * 30, {}, "row 31: this row has no value"),
    ],
)
def test_refusal_names_the_cause(tmp_path, text, hints, message):
    with pytest.raises(InputError, match=f"loads.txt.*{message}"):
        loads(tmp_path, text, **hints)


def test_start_and_step_come_together_and_a_step_has_a_unit(tmp_path):
    file = save(tmp_path, "1\n")
    with pytest.raises(InputError, match="need start and step"):
        feederlab.load(None, {"outages": [{"file": file, "step": "1 h"}]})
    with pytest.raises(InputError, match="15 s is not whole minutes"):
        feederlab.load(None, {"weather": {"file": file, "start": "2023-05-01", "step": 15}})


def test_weather(tmp_path):
    truth, hints = sky(), {"start": "2022-03-12", "step": "15 min"}
    assert_same(read(save(tmp_path, truth.to_csv(index=False)), **hints), truth)
    in_kw = save(tmp_path, (truth["ghi"] / 1000).to_csv(**BARE))
    assert_same(read(in_kw, unit="kW/m2", **hints), truth[["ghi"]])
    with pytest.raises(InputError, match=r"any of column 1, column 2, column 3.*weather.column"):
        read(save(tmp_path, truth.to_csv(**BARE)), **hints)


UP = pd.DataFrame({1: 1 - np.isin(np.arange(48), [0, 23, 24, 25, 47])})
DOWN_H = [(0, 1), (23, 26), (47, 48)]


def down_hours(tmp_path, text, **hints):
    first = dt.datetime(2023, 5, 1, tzinfo=ZoneInfo(ZONE))
    log = read_outage_log(Outage(file=save(tmp_path, text), **HOURLY | hints), ZONE)
    return [tuple((time - first) / dt.timedelta(hours=1) for time in (o.start, o.end)) for o in log]


@pytest.mark.parametrize(
    "text",
    [
        UP.to_csv(**BARE),
        UP.to_csv(index=False),
        UP.to_csv(header=False),
        UP.to_csv(header=["0"]),
        (1 - UP).to_csv(index=False, header=["blackout"]),
        UP[[1, 1]].astype(float).to_csv(index=False, header=[1, 2], sep=";"),
    ],
    ids=lambda text: text[:9],
)
def test_availability(tmp_path, text):
    assert down_hours(tmp_path, text) == DOWN_H


def test_availability_may_have_stamps(tmp_path):
    stamped = UP.set_axis(pd.date_range("2023-05-01", periods=48, freq="1h"))
    hints = {"start": None, "step": None, "column": "grid"}
    assert down_hours(tmp_path, as_csv(stamped, names=["grid"]), **hints) == DOWN_H
    with pytest.raises(InputError, match=r"row 6.*not given for 1 h"):
        down_hours(tmp_path, as_csv(stamped.drop(stamped.index[5]), names=["grid"]), **hints)


def test_availability_that_differs_by_column_or_is_not_1_or_0_is_refused(tmp_path):
    years = UP.assign(other=1).to_csv(index=False, header=[2023, 2024])
    with pytest.raises(InputError, match=r"several series.*column"):
        down_hours(tmp_path, years)
    assert (down_hours(tmp_path, years, column=1), down_hours(tmp_path, years, column=2024)) == (DOWN_H, [])
    with pytest.raises(InputError, match=r"row 2.*'0.8' is not 1 or 0"):
        down_hours(tmp_path, (UP * 0.8).to_csv(**BARE))


def test_availability_reaches_the_run_and_says_where_it_ends(tmp_path):
    outage = HOURLY | {"file": save(tmp_path, UP.to_csv(**BARE))}
    setup = prepare(feederlab.load(None, {"start": "2023-05-01", "days": 3, "outages": [outage]}))
    per_h = setup.clock.ticks_in(1)
    assert [(span.start / per_h, span.end / per_h) for span in setup.timeline.spans] == DOWN_H
    assert "covers only 2023-05-01 00:00 to 2023-05-03 00:00" in " ".join(setup.notes)


def test_an_empty_first_value_is_said_and_moves_nothing(tmp_path):
    got = loads(tmp_path, "\n" + ONE[1:].to_csv(**BARE))
    assert got.start == pd.Timestamp("2023-05-01 01:00", tz=ZONE)
    np.testing.assert_allclose(got.power_w, ONE[1:])
    assert "empty above row 2 counts as missing" in got.notes[0]
