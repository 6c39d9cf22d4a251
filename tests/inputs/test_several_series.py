"""Several series in one file are never merged or picked without a word."""

import datetime as dt
import json
import re

import numpy as np
import pandas as pd
import pytest
from inputs.skies import as_csv, assert_same, read, read_outage_log, save, sky

from feederlab.errors import InputError
from feederlab.inputs.loads import read_loads
from feederlab.inputs.outages import understand_outages
from feederlab.scenario.events import Outage
from feederlab.scenario.files import LoadProfiles

ZONE = "Africa/Nairobi"
STARTS = pd.date_range("2023-05-15", periods=48, freq="1h", tz=ZONE)
LOAD = pd.DataFrame({"load_w": np.arange(48) % 24 * 7.5 + 10}, index=STARTS)
BY_DAY = (STARTS.hour >= 7) & (STARTS.hour < 22)


def loads(tmp_path, text, **hints):
    return read_loads(LoadProfiles(file=save(tmp_path, text, "loads.csv"), **hints), ["h1"], ZONE)


def offered_where(read_file):
    with pytest.raises(InputError, match="several series") as refusal:
        read_file()
    return json.loads(re.search(r"\.where, such as (\{.*\})", str(refusal.value))[1])


def stacked(*frames):
    return as_csv(pd.concat(frames).sort_index(kind="stable"))


TARIFF = np.where(BY_DAY, "day", "night")
STACKED = {
    "registers": stacked(LOAD.assign(kind="import"), (LOAD * 0).assign(kind="export")),
    "registers by tariff": stacked(
        *(part.assign(kind=[f"{way} {t}" for t in TARIFF]) for way, part in (("in", LOAD), ("out", LOAD * 0)))
    ),
    "numbered channels": stacked((LOAD / 2).assign(channel=1), LOAD.assign(channel=2)),
    "two columns tell": stacked(
        *((LOAD / n).assign(meter=m, phase=p) for n, (m, p) in enumerate(["AR", "AS", "BR", "BS"], 1))
    ),
}


@pytest.mark.parametrize("name", STACKED)
def test_the_pick_that_the_message_offers_gives_one_whole_series(tmp_path, name):
    where = offered_where(lambda: loads(tmp_path, STACKED[name]))
    np.testing.assert_allclose(loads(tmp_path, STACKED[name], where=where).power_w, LOAD)


def test_a_pick_may_have_a_wildcard_but_must_match_and_cover_the_day(tmp_path):
    text = STACKED["registers by tariff"]
    np.testing.assert_allclose(loads(tmp_path, text, where={"Kind": "IN *"}).power_w, LOAD)
    with pytest.raises(InputError, match=r"no row has 'in nite'.*Did you mean 'in night'"):
        loads(tmp_path, text, where={"kind": ["in day", "in nite"]})
    with pytest.raises(InputError, match="no value in the same 9 h of every day"):
        loads(tmp_path, text, where={"kind": "in day"})


def test_merging_by_repeats_is_said(tmp_path):
    assert "told apart by 'kind'" in loads(tmp_path, STACKED["registers"], repeats="mean").notes[0]


def test_meters_whose_stamps_never_meet_are_still_told_apart(tmp_path):
    text = stacked(LOAD.assign(meter="a"), (LOAD / 2).shift(freq="30min").assign(meter="b"))
    assert offered_where(lambda: loads(tmp_path, text)) == {"meter": "a"}
    replaced = loads(tmp_path, as_csv(LOAD.assign(meter=["a"] * 20 + ["b"] * 28)))
    np.testing.assert_allclose(replaced.power_w, LOAD)
    assert "joined" in replaced.notes[0]


def test_a_column_may_give_the_unit(tmp_path):
    text = as_csv((LOAD / 1000).assign(unit="kWh"), names=["Volume", "Unit"])
    np.testing.assert_allclose(loads(tmp_path, text).power_w, LOAD)


@pytest.mark.parametrize("idle", [np.nan, 0])
@pytest.mark.parametrize("names", [["high (W)", "low (W)"], ["load (W)", "off-peak (W)"]])
def test_tariffs_in_two_columns_are_summed_on_request(tmp_path, names, idle):
    power = LOAD["load_w"]
    text = as_csv(pd.concat([power.where(BY_DAY, idle), power.where(~BY_DAY, idle)], axis=1), names=names)
    with pytest.raises(InputError, match=re.escape(json.dumps(names))):
        loads(tmp_path, text)
    np.testing.assert_allclose(loads(tmp_path, text, column=names).power_w, LOAD)


def test_a_blank_in_one_of_several_phases_is_a_gap_in_their_sum(tmp_path):
    phases = pd.DataFrame({"a_w": LOAD["load_w"] / 2, "b_w": LOAD["load_w"] / 2})
    phases.iloc[30, 1] = np.nan
    np.testing.assert_allclose(loads(tmp_path, as_csv(phases), column=["a_w", "b_w"]).power_w, LOAD)


def test_two_columns_of_one_name_need_a_position(tmp_path):
    text = as_csv(pd.concat([LOAD * 2, LOAD], axis=1))
    with pytest.raises(InputError, match=r"any of column 2 \('load_w'\), column 3 \('load_w'\).*position"):
        loads(tmp_path, text, column="load_w")
    np.testing.assert_allclose(loads(tmp_path, text, column=3).power_w, LOAD)
    truth = sky()
    path = save(tmp_path, as_csv(truth.assign(other=5), names=["ghi", "temp", "wind", "temp"]))
    with pytest.raises(InputError, match=r"position in weather.temp_air_column"):
        read(path)
    assert_same(read(path, temp_air_column=3), truth)


def test_weather_of_two_stations(tmp_path):
    truth = sky()
    path = save(tmp_path, as_csv(pd.concat([(truth / 2).assign(wmo=63001), truth.assign(wmo=63002)])))
    assert_same(read(path, where=offered_where(lambda: read(path))), truth)


def test_of_two_sheets_the_one_read_is_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "loads.xlsx") as book:
        for name in ("north", "south"):
            LOAD.tz_localize(None).rename_axis("time").to_excel(book, sheet_name=name)
    notes = read_loads(LoadProfiles(file=tmp_path / "loads.xlsx"), ["h1"], ZONE).notes
    assert "only sheet 1 is read" in notes[0]


def rota(heading, labels, apart_h, end="end"):
    """Three outages of 3 h for each label, each label `apart_h` after the last."""
    first = dt.datetime(2023, 5, 15)
    starts = [
        (x, first + dt.timedelta(hours=h + n * apart_h)) for n, x in enumerate(labels) for h in (0, 12, 24)
    ]
    return f"{heading},start,{end}\n" + "".join(f"{x},{t},{t + dt.timedelta(hours=3)}\n" for x, t in starts)


def hours_out(tmp_path, text, **hints):
    log = read_outage_log(Outage(file=save(tmp_path, text), **hints), ZONE)
    return sum((outage.end - outage.start) / dt.timedelta(hours=1) for outage in log)


@pytest.mark.parametrize(
    ("heading", "labels", "apart_h"),
    [("Feeder name", ["East", "West"], 4), ("who", ["zone 1", "zone 2"], 4), ("Eneo", ["Juu", "Chini"], 1)],
)
def test_a_log_of_several_areas(tmp_path, heading, labels, apart_h):
    text = rota(heading, labels, apart_h)
    where = offered_where(lambda: hours_out(tmp_path, text))
    assert where == {heading: labels[0]}
    assert hours_out(tmp_path, text, where=where) == 9
    assert hours_out(tmp_path, text, where={heading: "*"}) == 18


def test_a_column_that_may_name_areas_gets_a_note(tmp_path):
    outage = Outage(file=save(tmp_path, rota("Eneo", ["Juu", "Chini"], 4)))
    assert "If 'Eneo' tells areas apart" in understand_outages(outage, ZONE, "outages.0").notes[0]


def test_a_named_end_keeps_the_date_beside_it(tmp_path):
    text = "start,end date,saa\n2023-05-15 20:00,2023-05-17,21:00\n"
    assert hours_out(tmp_path, text, end_column="saa") == 49


def test_causes_are_not_areas(tmp_path):
    assert hours_out(tmp_path, rota("cause", ["storm", "feeder fault"], 4)) == 18


def test_one_message_names_both_the_end_column_and_the_area(tmp_path):
    text = rota("area", ["East", "West"], 4, end="mwisho")
    with pytest.raises(InputError, match=r"(?s)\.end_column.*\.where"):
        hours_out(tmp_path, text)
    assert hours_out(tmp_path, text, end_column="mwisho", where={"area": "West"}) == 9


def test_a_log_says_when_its_pick_passes_over_a_label_with_a_remark_or_it_has_no_rows(tmp_path):
    def notes(*areas):
        rows = (f"{area},2023-05-1{day} 08:00,2\n" for day, area in enumerate(areas))
        log = Outage(file=save(tmp_path, "area,start,hours\n" + "".join(rows)), where={"area": "A1"})
        return " ".join(understand_outages(log, ZONE, "outages.0").notes)

    assert "leaves out rows with 'A1 (storm)'" in notes("A1", "A1 (storm)", "A2")
    assert not notes("A1", "A10", "A2")
    assert "lists no outages" in notes()
