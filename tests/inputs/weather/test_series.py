"""Steps, joins, gaps, the site, the check against the sun, and outside forecasts."""

import numpy as np
import pandas as pd
import pytest
from inputs.skies import LAMU, TURIN, as_csv, assert_same, read, save, sky, understand
from support import SHARED_DATA, needs_shared_data

from feederlab.errors import InputError
from feederlab.inputs.weather.read import read_forecast
from feederlab.inputs.weather.series import Place
from feederlab.scenario.files import WeatherSource

ISO = "%Y-%m-%dT%H:%M:%S%z"
HOUR = pd.Timedelta(hours=1)


def energy_wh(weather):
    return weather.frame["ghi"].sum() * weather.step_s / 3600


@pytest.mark.parametrize("minutes", [1, 5, 10, 30, 60])
def test_the_files_own_step_is_kept(tmp_path, minutes):
    truth = sky(step=f"{minutes}min")
    assert_same(read(save(tmp_path, as_csv(truth))), truth)


def test_seconds_are_averaged_to_minutes(tmp_path):
    truth = sky(days=1, step="20s")
    assert_same(read(save(tmp_path, as_csv(truth, ISO))), truth.resample("1min").mean())


@pytest.mark.parametrize("one_file", [True, False])
def test_a_change_of_step_keeps_the_energy(tmp_path, one_file):
    coarse, fine = sky("2022-03-12", 2, "15min"), sky("2022-03-14", 2, "10min")
    parts = [pd.concat([coarse, fine])] if one_file else [fine, coarse]
    weather = read([save(tmp_path, as_csv(part), f"{n}.csv") for n, part in enumerate(parts)])
    assert weather.step_s == 300 and not weather.frame["filled"].any()
    assert energy_wh(weather) == pytest.approx(coarse["ghi"].sum() / 4 + fine["ghi"].sum() / 6)


def test_uneven_stamps_keep_the_energy(tmp_path):
    truth = sky(step="1min")
    some = truth.iloc[np.cumsum(np.random.default_rng(0).integers(4, 7, 850))]
    weather = read(save(tmp_path, as_csv(some)))
    assert not weather.frame["filled"].any()
    assert energy_wh(weather) == pytest.approx(truth["ghi"].sum() / 60, rel=0.005)


def test_where_files_overlap_the_first_counts_and_the_second_fills_its_gaps(tmp_path):
    truth = sky()
    other = truth + 1
    other.iloc[50] = truth.iloc[50]
    weather = read(
        [save(tmp_path, as_csv(truth.drop(truth.index[50])), "a.csv"), save(tmp_path, as_csv(other))]
    )
    assert_same(weather, truth)
    assert "differ in 287 intervals" in weather.notes[0]


def test_gaps_are_filled_plausibly_and_only_they_are_flagged(tmp_path):
    truth = sky()
    holed = truth.astype(object)
    holed.iloc[130:134, 0] = [-999, "", "NAN", "sensor fault"]
    holed.iloc[20, 1] = -999
    weather = read(save(tmp_path, as_csv(holed.drop(truth.index[134:138]))))
    assert np.flatnonzero(weather.frame["filled"]).tolist() == list(range(130, 138))
    np.testing.assert_allclose(weather.frame["ghi"], truth["ghi"], rtol=0.2)
    assert weather.frame["temp_air"].iloc[20] == truth["temp_air"].iloc[19]
    assert "1 gap of 2 h from 2022-03-13 08:30" in " ".join(weather.notes)


def test_a_gap_is_filled_from_the_past_alone(tmp_path):
    holed = sky()
    holed.iloc[np.r_[0:40, 130:150]] = np.nan
    before = read(save(tmp_path, as_csv(holed))).frame
    for change in (40, 150):
        changed = holed.copy()
        changed.iloc[change:] *= 0.5
        assert read(save(tmp_path, as_csv(changed))).frame[:change].equals(before[:change])


def test_what_is_assumed_is_said(tmp_path):
    weather = read(save(tmp_path, as_csv(sky()[["ghi"]])), {})
    assert weather.place == Place(-0.8, 37.75, "Africa/Nairobi")
    assert (weather.frame["temp_air"] == 25).all()
    assert "Gitaru" in weather.notes[0] and "25 °C" in weather.notes[-1]


@pytest.mark.parametrize(
    ("zone", "village_zone"),
    [
        ("Etc/GMT-2", "Etc/GMT-2"),
        ("Asia/Colombo", "Asia/Kolkata"),
        ("Europe/Rome", "Europe/Berlin"),
        ("UTC", "Etc/GMT-3"),
    ],
)
def test_offsets_give_the_village_its_clock_unless_they_are_utc(tmp_path, zone, village_zone):
    text = as_csv(sky("2022-03-26").tz_convert(zone), ISO)
    assert read(save(tmp_path, text), {"latitude": -2.27, "longitude": 40.9}).place.timezone == village_zone


FORTNIGHT = sky("2022-06-01", 14, "1h", TURIN)
SUN_FAULTS = {
    r"2 h before.*weather.timezone to UTC\+0": (FORTNIGHT.tz_convert("UTC"), TURIN),
    r"12 h.*zone of the stamps": (FORTNIGHT.shift(freq=12 * HOUR), TURIN),
    r"1 h after.*weather.stamps to end": (FORTNIGHT.shift(freq=HOUR)[:-1], TURIN),
    r"30 min after.*weather.stamps to instant": (FORTNIGHT.shift(freq=HOUR / 2), TURIN),
    r"site.longitude to 40.9": (sky(), LAMU | {"longitude": -40.9}),
    r"at night.*site.latitude": (FORTNIGHT, TURIN | {"latitude": -45.07}),
    r"too short.*site.latitude": (sky("2022-12-01", 14, "1h", TURIN), TURIN | {"latitude": -45.07}),
    r"no site was given": (sky("2022-06-01", site=TURIN), {}),
    r"kW/m2.*weather.unit": (FORTNIGHT / 1000, TURIN),
    r"Wh/m2.*weather.unit": (sky(days=15) / 4, LAMU),
    r"zero throughout": (FORTNIGHT * 0, TURIN),
    r"in April 2022.*daylight saving": (sky("2022-02-01", 75, "1h", TURIN), TURIN | {"timezone": "UTC+1"}),
}


@pytest.mark.parametrize("message", SUN_FAULTS)
def test_the_sun_check_names_the_likely_cause(tmp_path, message):
    frame, site = SUN_FAULTS[message]
    notes = read(save(tmp_path, as_csv(frame)), site).notes
    assert pd.Series(notes[:1]).str.contains(f"^SUN CHECK FAILED.*{message}").tolist() == [True], notes


def test_one_black_afternoon_is_not_taken_for_a_wrong_clock(tmp_path):
    day = sky(days=1)
    day.loc[day.index.hour >= 14, "ghi"] *= 0.02
    assert understand(save(tmp_path, as_csv(day))).sun.verdict == "not checked"


@pytest.mark.parametrize("start", ["2022-03-15", "2022-06-15", "2022-12-15"])
def test_the_sun_check_raises_no_alarm_in_the_arctic(tmp_path, start):
    site = {"latitude": 78.2, "longitude": 15.6, "timezone": "Etc/GMT-1"}
    assert understand(save(tmp_path, as_csv(sky(start, 14, "1h", site))), site).sun.verdict != "failed"


@needs_shared_data
def test_the_sun_check_passes_any_week_of_real_weather_and_fails_it_an_hour_off(tmp_path):
    site = {"latitude": 34.2547, "longitude": -89.8729, "timezone": "Etc/GMT+6"}
    measured = read(SHARED_DATA / "weather/goodwin_creek_2023-2024.csv", site).frame[["ghi"]]
    for first in range(0, len(measured) - 7 * 96, 61 * 96):
        week = measured[first : first + 7 * 96]
        for shift, verdict in ((0, "passed"), (1, "failed")):
            path = save(tmp_path, as_csv(week.shift(freq=shift * HOUR), ISO))
            assert understand(path, site).sun.verdict == verdict


def forecast(tmp_path, frame, **hints):
    source = WeatherSource(forecast=save(tmp_path, "valid_" + as_csv(frame)), forecast_hints=hints)
    return read_forecast(source, Place(**LAMU))


def issued(frame, hours_before):
    return frame.assign(issue_time=(frame.index - hours_before * HOUR).strftime("%Y-%m-%d %H:%M"))


def test_a_forecast_has_hints_of_its_own(tmp_path):
    truth = sky(step="1h")
    assert_same(
        forecast(tmp_path, truth.tz_convert("UTC").shift(freq=HOUR), timezone="UTC", stamps="end"), truth
    )


@pytest.mark.parametrize("name", ["issue_time", "Run (local)", "forecast_time"])
def test_of_several_forecasts_the_last_issued_in_time_counts(tmp_path, name):
    truth = sky(step="1h")
    runs = [issued(truth / 2, 24), issued(truth / 3, -1), issued(truth, 6), issued(truth / 4, 0)]
    assert_same(forecast(tmp_path, pd.concat(runs).rename(columns={"issue_time": name})), truth)


def test_a_forecast_issued_within_its_interval_is_too_late(tmp_path):
    with pytest.raises(InputError, match="no row was issued before"):
        forecast(tmp_path, issued(sky(step="1h"), 0.5), stamps="end")


def test_the_zone_of_a_distant_exporter_is_not_the_villages_clock(tmp_path):
    text = as_csv(sky().tz_convert("America/New_York"), ISO)
    weather = read(save(tmp_path, text), {"latitude": -2.27, "longitude": 40.9})
    assert weather.place.timezone == "Etc/GMT-3"
    assert any("clock is assumed to be UTC+3" in note for note in weather.notes)


def test_full_width_digits_keep_their_time_of_day(tmp_path):
    truth = sky()
    assert_same(
        read(save(tmp_path, as_csv(truth, "%Y%m%d%H%M").replace("202203121200", "２０２２03121200"))), truth
    )
