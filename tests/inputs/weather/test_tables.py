"""A table saved in any ordinary way gives the clean table's series, or a message that says what to set."""

import numpy as np
import pandas as pd
import pytest
from inputs.skies import LAMU, TURIN, as_csv, assert_same, read, save, sky

from feederlab.errors import InputError
from feederlab.inputs.tables import sheets, table

TRUTH = sky()
CLEAN = as_csv(TRUTH)
HEADER, *ROWS = CLEAN.splitlines()


def lines(*rows):
    return "\n".join(rows) + "\n"


def stamped(stamps, name="time"):
    return TRUTH.set_axis(pd.Index(stamps, name=name)).to_csv()


def in_parts(**formats):
    return TRUTH.assign(**{name: TRUTH.index.strftime(form) for name, form in formats.items()}).to_csv(
        index=False
    )


WALL = TRUTH.index.tz_localize(None)
VARIANTS = {
    "semicolons and decimal commas": as_csv(TRUTH, sep=";", decimal=","),
    "tabs": as_csv(TRUTH, sep="\t"),
    "spaces": as_csv(TRUTH, "%Y-%m-%dT%H:%M", sep=" ").replace(" ", "   "),
    "quoted decimal commas": as_csv(TRUTH, decimal=",", quoting=1),
    "title rows": lines("Solar irradiance, time series", "Exported,2022-04-01", "", HEADER, *ROWS),
    "group names": lines("Time,Irradiance,Temperature,Wind", HEADER, *ROWS),
    "units row": lines(HEADER, ",W/m²,°C,m/s", *ROWS),
    "empty and total rows": lines(HEADER, "", *ROWS[:9], ",,,", "  ", *ROWS[9:], "Total,99,99,99"),
    "two exports in one": lines(HEADER, *ROWS[:99], HEADER, *ROWS[90:]),
    "half a last row": CLEAN + "2022-03-1",
    "upper case": CLEAN.upper(),
    "shuffled": lines(HEADER, *np.random.default_rng(0).permutation(ROWS)),
    "negative nights": CLEAN.replace(",0.0,", ",-1.7,"),
    "words": as_csv(TRUTH, names=["Global irradiance [W/m2]", "Air temperature (°C)", "Wind speed"]),
    "Spanish": as_csv(TRUTH, names=["Radiación global", "Temperatura", "Velocidad del viento"]),
    "lookalike columns": as_csv(
        TRUTH.assign(dni=1, ghi_max=2, clearsky_ghi=3, module_temp=4, wind_direction=5).iloc[:, ::-1]
    ),
    "other units": as_csv(
        TRUTH * [1e-3, 1.8, 3.6] + [0, 32, 0], names=["ghi (kW/m²)", "temp_F", "wind_speed_km_h"]
    ),
    "energy and kelvin": as_csv(TRUTH * [0.25, 1, 1] + [0, 273.15, 0], names=["GHI Wh/m2", "t2m", "wind"]),
    "day first": as_csv(TRUTH, "%d/%m/%Y %H:%M"),
    "month first with AM and PM": as_csv(TRUTH, "%m/%d/%y %I:%M:%S %p"),
    "month names": as_csv(TRUTH, "%a %d %b %Y %H:%M"),
    "time first": as_csv(TRUTH, "%H:%M %d.%m.%Y"),
    "compact": as_csv(TRUTH, "%Y%m%d%H%M"),
    "offsets": as_csv(TRUTH.tz_convert("Asia/Kolkata"), "%Y-%m-%dT%H:%M:%S%z"),
    "UTC in the name": stamped(TRUTH.index.tz_convert(None), "Time (UTC)"),
    "end in the name": stamped(WALL + pd.Timedelta("15min"), "interval_end"),
    "unnamed stamps": stamped(WALL, ""),
    "Unix time": stamped(TRUTH.index.as_unit("s").asi8, "timestamp"),
    "serial numbers": stamped(
        ((WALL - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).to_numpy().round(5)
    ),
    "midnight left out": CLEAN.replace(" 00:00", ""),
    "midnight as 24:00": stamped(
        [f"{t - pd.Timedelta(days=1):%Y-%m-%d} 24:00" if t == t.normalize() else t for t in WALL]
    ),
    "late by seconds": stamped(WALL + pd.to_timedelta(np.arange(len(WALL)) % 4, "s")),
    "date and time apart": in_parts(Date="%d/%m/%Y", Time="%H:%M"),
    "created_at": stamped(WALL, "created_at"),
    "wind as a direction": as_csv(TRUTH.assign(Wind="NNE", surface_tilt=10).iloc[:, ::-1]),
    "parts": in_parts(Year="%Y", Month="%m", Day="%d", Hour="%H", Minute="%M"),
    "day of year": in_parts(Year="%Y", DOY="%j", Time="%H%M"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_gives_the_clean_series(tmp_path, name):
    assert_same(read(save(tmp_path, VARIANTS[name])), TRUTH)


@pytest.mark.parametrize("apart", [False, True])
def test_workbook_with_a_sheet_of_notes_first(tmp_path, apart):
    frame = TRUTH.assign(date=WALL.normalize(), time=WALL.time) if apart else TRUTH.assign(time=WALL)
    with pd.ExcelWriter(tmp_path / "station.xlsx") as book:
        pd.DataFrame({"About": ["Roof of the clinic"], "By": ["Amina"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2)
    assert_same(read((tmp_path / "station.xlsx").rename(tmp_path / "station.dat")), TRUTH)


def test_dates_without_a_year_are_a_typical_year(tmp_path):
    assert_same(
        read(save(tmp_path, in_parts(Month="%m", Day="%d", Hour="%H", Minute="%M")), year=2022), TRUTH
    )


def test_days_that_run_to_24_are_stamped_at_the_end(tmp_path):
    truth = sky(step="1h")
    stamps = [f"{t:%Y-%m-%d} {t.hour + 1}:00" for t in truth.index]
    assert_same(read(save(tmp_path, truth.set_axis(pd.Index(stamps, name="time")).to_csv())), truth)


@pytest.mark.parametrize("stamp", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_the_run_of_dates_tells_day_from_month(tmp_path, stamp):
    truth = sky("2022-03-04")
    assert_same(read(save(tmp_path, as_csv(truth, stamp))), truth)


def test_one_ambiguous_date_needs_the_setting(tmp_path):
    truth = sky("2022-03-04", days=1)
    path = save(tmp_path, as_csv(truth, "%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match=r"row 2.*weather.date_order to day_first or month_first"):
        read(path)
    assert_same(read(path, date_order="day_first"), truth)


@pytest.mark.parametrize("start", ["2022-03-26", "2022-10-29"])
@pytest.mark.parametrize("order", [1, -1])
def test_clock_changes_for_daylight_saving(tmp_path, start, order):
    truth = sky(start, site=TURIN)
    assert_same(read(save(tmp_path, as_csv(truth[::order])), TURIN), truth)


def test_a_logger_on_standard_time_in_a_zone_with_daylight_saving(tmp_path):
    truth = sky("2022-03-26", site=TURIN)
    path = save(tmp_path, as_csv(truth.tz_convert("Etc/GMT-1")))
    with pytest.raises(InputError, match=r"weather.timezone to UTC\+01:00"):
        read(path, TURIN)
    assert_same(read(path, TURIN, timezone="UTC+01:00"), truth)


def test_repeated_times_with_other_values_need_the_setting(tmp_path):
    path = save(tmp_path, CLEAN + "2022-03-12 12:00,5,5,5\n")
    with pytest.raises(InputError, match=r"row 50: row 290 has the same time.*weather.repeats"):
        read(path)
    assert_same(read(path, repeats="first"), TRUTH)
    assert read(path, repeats="last").frame["ghi"].iloc[48] == 5


def test_thousands_points_alone_need_the_setting(tmp_path):
    truth = (TRUTH * [1.2, 1, 1]).round()
    text = as_csv(truth, sep=";", float_format=lambda value: f"{value:,.0f}".replace(",", "."))
    with pytest.raises(InputError, match=r"weather.decimal"):
        read(save(tmp_path, text))
    assert_same(read(save(tmp_path, text), decimal=","), truth)


def test_columns_and_unit_can_be_named(tmp_path):
    text = as_csv(TRUTH / [1000, 1, 1], names=["ch1", "ch2", "ch3"])
    hints = {"ghi_column": "CH1", "temp_air_column": "ch2", "wind_speed_column": "ch3", "unit": "kW/m²"}
    assert_same(read(save(tmp_path, text), **hints), TRUTH)


REFUSED = {
    "the file is empty": "",
    "no rows under the header": HEADER,
    "no irradiance among column 1, column 2": lines(*ROWS),
    "no row names the columns": lines("0,20", "5,21"),
    "one row is not a series": lines(HEADER, ROWS[0]),
    "no irradiance among 'time', 'dni'": CLEAN.replace("ghi", "dni"),
    "no column of dates and times": TRUTH.to_csv(index=False),
    "any of 'ghi_1', 'ghi_2' may be": as_csv(TRUTH, names=["ghi_1", "ghi_2", "wind"]),
    "not one of irradiance": CLEAN.replace("ghi", "solar (lux)"),
    "more than the sun gives.*weather.unit": as_csv(TRUTH * [900, 1, 1]),
    "too hot for air": as_csv(TRUTH.assign(temp_air=TRUTH["temp_air"] + 50)),
    "every value of 'ghi' is missing": as_csv(TRUTH.assign(ghi=-999)),
    "3 h apart": as_csv(TRUTH[::12]),
    "daily or coarser": as_csv(TRUTH[::96], "%Y-%m-%d"),
    "row 2: the row has 7 cells": as_csv(TRUTH).replace(".", ","),
    "row 5.*'2022-02-30 00:45' is not a date": CLEAN.replace("03-12 00:45", "02-30 00:45"),
    "different orders": as_csv(TRUTH, "%d/%m/%Y %H:%M").replace("14/03", "03/14"),
    "none from 1970-01-01 to 2022-03-11": CLEAN + "1970-01-01 12:00,0,20,1\n",
    "quotes": CLEAN.replace("03-13 00:45,", '03-13 00:45,"'),
    "workbook is damaged": "PK\x03\x04 and no more",
    "cannot be read as JSON": '{"message": "rate limit"}',
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusal_names_the_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"weather.csv.*{message}"):
        read(save(tmp_path, REFUSED[message]), LAMU)


def test_limits_on_size(tmp_path, monkeypatch):
    path = save(tmp_path, CLEAN)
    monkeypatch.setattr(table, "MAX_CELLS", 400)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read(path)
    monkeypatch.setattr(sheets, "MAX_TABLE_BYTES", 5000)
    with pytest.raises(InputError, match="limit of 5 kB"):
        read(path)
