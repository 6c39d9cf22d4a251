"""Loggers' and data services' own layouts: stacked headers, no header, and units or sites left unsaid."""

import numpy as np
import pandas as pd
import pytest
from inputs.skies import LAMU, TURIN, as_csv, assert_same, read, read_outage_log, save, sky, understand

from feederlab.errors import InputError
from feederlab.inputs.feeder_tables import read_households
from feederlab.inputs.loads import read_loads
from feederlab.scenario.events import Outage
from feederlab.scenario.files import LoadProfiles

TRUTH = sky(step="30min")
SUN = TRUTH[["ghi"]]


def rows(frame, *stamp, **options):
    return as_csv(frame, *stamp, **options).partition("\n")[2]


@pytest.mark.parametrize("half", [" {}", "{}"])
def test_am_and_pm_as_one_letter_under_names_on_two_rows(tmp_path, half):
    text = "\t\tSolar\tHi Solar\nDate\tTime\tRad.\tRad.\n" + "".join(
        f"{t:%d/%m/%y}\t{t:%I:%M}{half.format('ap'[t.hour // 12])}\t{w}\t{w + 9}\n"
        for t, w in SUN["ghi"].items()
    )
    path = save(tmp_path, text)
    with pytest.raises(InputError, match=r"column 3 \('Solar Rad.'\), column 4 \('Hi Solar Rad.'\)"):
        read(path)
    assert_same(read(path, ghi_column="Solar Rad."), SUN)


@pytest.mark.parametrize(
    ("header", "column"),
    [
        (",Roof,Roof\n,Grid.Hz,Grid.W (Avg)\n,Analog,Analog\nYYYY-MM-DD hh:mm,[Hz],[kW]\n", "Grid.W (Avg)"),
        (",SN 7,SN 7\n,Frequency,Power\n,Analog,Analog\nyyyy-MM-dd HH:mm,Hz,kW\n", "Power"),
        (",East,West\nTime,Pac,Pac\n,kW,kW\n", "West Pac"),
    ],
)
def test_a_column_goes_by_any_row_of_its_header(tmp_path, header, column):
    path = save(
        tmp_path, header + rows(pd.DataFrame({"other": 50.0, "kw": SUN["ghi"] / 500}), float_format="%.5f")
    )
    assert_same(read(path, column=column, rated_w="2 kW"), SUN)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (rows(SUN.assign(total_wh=25_000.5), "%Y/%m/%d %H:%M:%S", sep="\t").replace("\t", " "), 3),
        ("Inverter load\n" + rows(SUN.assign(hz=50), "%d.%m.%Y %H:%M", sep=";", decimal=","), 2),
        ("".join(f"{time.timestamp():.0f},{w}\n" for time, w in SUN["ghi"].items()), None),
    ],
    ids=["spaces", "a title", "Unix time"],
)
def test_stamped_rows_need_no_header(tmp_path, text, column):
    path = save(tmp_path, text)
    loads = read_loads(LoadProfiles(file=path, column=column, unit="W"), ["h1"], LAMU["timezone"])
    assert loads.start == SUN.index[0]
    np.testing.assert_allclose(loads.power_w, SUN)
    assert_same(read(path, ghi_column=column or 2), SUN)


def test_a_cell_like_a_unit_does_not_draw_rows_into_the_header(tmp_path):
    households = read_households(save(tmp_path, ",id,bus\n,h1,a\n,h2,b\n,h3,c\n"))
    assert [household.id for household in households] == ["h1", "h2", "h3"]


def test_an_outage_log_needs_no_header(tmp_path):
    path = save(tmp_path, "2024-05-20 06:00,2024-05-20 10:00\n2024-05-21 06:00,2024-05-21 07:00\n")
    with pytest.raises(InputError, match="time_column"):
        read_outage_log(Outage(file=path), "UTC")
    assert len(read_outage_log(Outage(file=path, time_column=1, end_column=2), "UTC")) == 2


@pytest.mark.parametrize(
    "name", ["Customers affected", "HOUSEHOLDS.AFFECTED", "feeders_affected", "No. of customers"]
)
def test_a_count_of_those_affected_is_no_area(tmp_path, name):
    text = f"start,hours,{name}\n" + "".join(
        f"2024-05-{day} {hour}:00,2,{count}\n" for day in range(13, 19) for hour, count in ((10, 40), (11, 7))
    )
    path = save(tmp_path, f"{text}2024-05-20 10:00,1,NA\n")
    assert len(read_outage_log(Outage(file=path), "UTC")) == 13


def test_a_winter_in_fahrenheit_is_noticed_and_a_stated_unit_is_used(tmp_path):
    winter = sky("2022-01-12", site=TURIN)[["ghi", "temp_air"]] - [0, 18]
    text = as_csv(winter * [1, 1.8] + [0, 32], float_format="%.4f")
    assert "temp_air_unit to F" in " ".join(read(save(tmp_path, text), TURIN).notes)
    for path, hints in (
        (save(tmp_path, text, "hinted.csv"), {"temp_air_unit": "°f"}),
        (save(tmp_path, f"unit,W/m²,°F\nlevel,sfc,2 m\n{text}", "stated.csv"), {}),
        (save(tmp_path, as_csv(winter), "celsius.csv"), {}),
    ):
        weather = read(path, TURIN, **hints)
        assert_same(weather, winter)
        assert "temp_air_unit" not in " ".join(weather.notes)


def test_era5_gives_its_site_and_ends_its_hours_in_utc(tmp_path):
    truth = sky(step="1h", site=TURIN)[["ghi"]]
    joules = (truth * 3600).shift(freq="1h").tz_convert("UTC").assign(latitude=45.07, longitude=7.69)
    text = as_csv(joules, names=["ssrd", "latitude", "longitude"]).replace("time", "valid_time")
    reading = understand(save(tmp_path, text), {}, unit="J/m2")
    assert (reading.weather.place.latitude, reading.weather.place.longitude) == (45.07, 7.69)
    assert_same(reading.weather, truth)


def test_one_of_several_grid_points_must_be_picked(tmp_path):
    both = pd.concat([SUN.assign(lat=-2.25, lon=41.0), (SUN / 2).assign(lat=-2.5, lon=41.0)])
    path = save(tmp_path, as_csv(both))
    with pytest.raises(InputError, match=r"several series.*'lat'"):
        read(path, {})
    weather = read(path, {}, where={"lat": -2.25})
    assert (weather.place.latitude, weather.place.longitude) == (-2.25, 41.0)
    assert_same(weather, SUN)
