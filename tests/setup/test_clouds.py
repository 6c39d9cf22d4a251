"""Clouds added to coarse weather: their energy, their ramps, and that they know nothing of the future."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commands import cli
from support import TEMIXCO, needs_shared_data, run, write_weather

import feederlab
from feederlab.inputs.weather.series import Place, Weather, clear_sky_ghi
from feederlab.inputs.weather.synthetic import synthetic_weather
from feederlab.setup import clouds
from feederlab.setup.clouds import cloudy_ghi, takes_clouds, with_clouds
from feederlab.setup.prepare import prepare

GITARU = Place(-0.8, 37.75, "Africa/Nairobi")


def hourly(ghi, place):
    return Weather(ghi.resample("h").mean().to_frame("ghi"), 3600, place, "")


@pytest.fixture(scope="module")
def sky():
    return hourly(synthetic_weather(GITARU, dt.date(2026, 4, 1), 120, seed=3).frame.ghi, GITARU)


def ramps(ghi, place, step_s):
    means = ghi.resample(f"{step_s}s").mean()
    bright = clear_sky_ghi(place, means.index, step_s) > 200
    return means.diff().abs()[bright].quantile([0.5, 0.9, 0.99]).tolist()


def test_each_interval_keeps_its_energy(sky):
    minutes = with_clouds(sky, 1).frame.ghi
    assert minutes.resample("h").mean().to_numpy() == pytest.approx(sky.frame.ghi.to_numpy())
    assert minutes.min() >= 0 and 1100 < minutes.max() < 1600


def test_ramps_are_those_measured_at_cachoeira_paulista(sky):
    minutes = with_clouds(sky, 1).frame.ghi
    assert ramps(minutes, GITARU, 60) == pytest.approx([4, 52, 295], rel=0.3)
    assert ramps(minutes, GITARU, 900) == pytest.approx([39, 123, 308], rel=0.3)


@needs_shared_data
def test_temixco_averaged_to_hours_gets_its_own_ramps_back():
    table, place = pd.read_csv(TEMIXCO["weather.file"], index_col=0), Place(**TEMIXCO["site"])
    ghi = table.ghi.interpolate().set_axis(pd.to_datetime(table.index, utc=True))["2021-05":"2021-10"]
    minutes = with_clouds(hourly(ghi, place), 1).frame.ghi
    assert ramps(minutes, place, 900)[1:] == pytest.approx(ramps(ghi, place, 900)[1:], rel=0.3)


def test_minutes_depend_on_the_seed_and_on_no_later_hour_or_chosen_stretch(sky):
    whole, changed = cloudy_ghi(sky, 1, 0, 600), sky.frame.copy()
    changed.iloc[490:] *= 0.3
    other = cloudy_ghi(replace(sky, frame=changed), 1, 0, 600)
    assert (other[: 490 * 60] == whole[: 490 * 60]).all() and (other != whole).any()
    assert cloudy_ghi(sky, 1, 485, 30) == pytest.approx(whole[485 * 60 : 515 * 60])
    assert np.abs(cloudy_ghi(sky, 2, 0, 600) - whole).max() > 100


def test_fine_weather_is_left_alone(sky):
    assert not takes_clouds(replace(sky, step_s=60))


def test_the_command_writes_the_minutes_that_a_run_meets(tmp_path):
    changes = write_weather(tmp_path / "sky.csv", days=4) | {"weather.clouds": True, "start": "2026-03-03"}
    site = [f"--set=site.{key}={value}" for key, value in changes["site"].items()]
    done = cli(
        "weather",
        "sky.csv",
        *site,
        "--set=weather.clouds=true",
        "--out=fine.csv",
        "--step-s=60",
        cwd=tmp_path,
    )
    assert "added by the minute" in done.stdout
    added, written = (
        prepare(feederlab.load(None, changes | {"days": 1} | more)).environment
        for more in ({}, {"weather.file": tmp_path / "fine.csv"})
    )
    assert added.clouds and not written.clouds
    assert added.sunshine.yields(0, 60, 1440) == pytest.approx(written.sunshine.yields(0, 60, 1440), abs=1e-5)
    assert run(changes, controller="rule")["weather.clouds"]


@pytest.mark.parametrize("start", ["2023-12-31 03:00", "2024-02-29 03:00", "2021-07-01 03:00"])
def test_the_clear_sky_is_that_of_pvlibs_location(start):
    from pvlib.location import Location

    site, times = (
        Location(GITARU.latitude, GITARU.longitude),
        pd.date_range(start, periods=200, freq="10min", tz="UTC"),
    )
    plain = site.get_clearsky(times, solar_position=site.get_solarposition(times, method="ephemeris"))["ghi"]
    by_minute = np.interp(np.arange(1900) + 0.5, 10 * np.arange(200), plain.fillna(0)) + 5
    assert clouds._clear_sky(GITARU, times[0], 1900) == pytest.approx(by_minute, rel=1e-12)
