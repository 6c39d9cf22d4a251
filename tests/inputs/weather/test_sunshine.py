"""What stands in for global irradiance, and the remedies for sunshine that does not fit the sky."""

import re

import numpy as np
import pandas as pd
import pytest
from inputs.skies import LAMU, TURIN, as_csv, assert_same, read, save, sky, understand
from pvlib import solarposition

import feederlab
from feederlab.errors import InputError
from feederlab.setup.prepare import prepare

PUNE = {"latitude": 18.5, "longitude": 73.9, "timezone": "Asia/Kolkata"}
TRUTH = sky()[["ghi"]]
HOURLY = sky(step="1h")[["ghi"]]


def ninja(kind, columns, units, params=""):
    table = pd.DataFrame({"local_time": HOURLY.index.strftime("%Y-%m-%d %H:%M"), **columns}, HOURLY.index)
    return (
        f"# Renewables.ninja {kind} (Point API) - -2.270, 40.900 - Version: 1.3 - License: see the site\n"
        f"# Units: time in UTC, local_time in Africa/Nairobi, {units}\n"
        f'# {{"units": {{"time": "UTC"}}, "params": {{"lat": "-2.27", "var_temperature": false{params}}}}}\n'
    ) + as_csv(table.tz_convert("UTC"))


@pytest.mark.parametrize("hints", [{}, {"time_column": "local_time"}])
def test_renewables_ninja_gives_its_site_and_zone(tmp_path, hints):
    weather = read(save(tmp_path, ninja("Weather", {"swgdn": HOURLY["ghi"]}, "swgdn in W/m²")), {}, **hints)
    assert vars(weather.place) == LAMU and not weather.is_pv_output
    assert_same(weather, HOURLY)


def test_pv_output_reaches_the_roofs_with_no_further_losses(tmp_path):
    per_kw = HOURLY["ghi"] * 0.8e-3
    columns = {"electricity": 5 * per_kw, "irradiance_direct": per_kw, "irradiance_diffuse": per_kw}
    path = save(tmp_path, ninja("Solar PV", columns, "electricity in kW", ', "capacity": "5"'))
    setup = prepare(feederlab.load(None, {"weather.file": path, "start": "2022-03-13", "days": 1}))
    np.testing.assert_allclose(setup.environment.sunshine.means("sun_pu", 0, 3600, 24), per_kw[24:48])


def test_a_wind_turbine_is_not_taken_for_panels(tmp_path):
    with pytest.raises(InputError, match="wind turbine"):
        read(save(tmp_path, ninja("Wind", {"electricity": 0.3}, "electricity in kW")))


@pytest.mark.parametrize(
    ("name", "factor", "hints"),
    [
        ("PV (kW/kWp)", 1e-3, {}),
        ("Solar (kW)", 4e-3, {"rated_w": "4 kW"}),
        ("pv_wh", 0.5, {"rated_w": 2000}),
        ("pv", 1e-3, {"unit": "kW/kWp"}),
        ("inverter", 3, {"column": "inverter", "unit": "W", "rated_w": 3000}),
    ],
)
def test_pv_output_is_taken_per_kw_of_panels(tmp_path, name, factor, hints):
    path = save(tmp_path, as_csv(TRUTH * factor, names=[name]))
    weather = read(path, **hints)
    assert weather.is_pv_output
    assert_same(weather, TRUTH)
    if hints:
        with pytest.raises(InputError, match=f"weather.{next(iter(hints))}"):
            read(path)


def test_pv_output_and_irradiance_are_not_joined(tmp_path):
    files = [save(tmp_path, as_csv(TRUTH)), save(tmp_path, as_csv(TRUTH, names=["pv (W/kWp)"]), "pv.csv")]
    with pytest.raises(InputError, match="one kind"):
        read(files)


@pytest.mark.parametrize("beam", ["dirhi", "Direct horizontal", "DNI", "Direct normal irradiance (W/m2)"])
def test_direct_and_diffuse_add_up_to_global(tmp_path, beam):
    sun = solarposition.spa_python(TRUTH.index + pd.Timedelta("7.5min"), LAMU["latitude"], LAMU["longitude"])
    cosine = np.cos(np.radians(sun["apparent_zenith"].to_numpy()))
    direct = TRUTH["ghi"] * 0.7 * (cosine > 0.1)
    parts = {
        beam: direct if "n" not in beam[:8].lower() else direct / cosine,
        "diffuse": TRUTH["ghi"] - direct,
    }
    reading = understand(save(tmp_path, as_csv(pd.DataFrame(parts))))
    assert_same(reading.weather, TRUTH, atol=1)
    assert not reading.files[0].quantities.tilted


def test_direct_on_an_unknown_plane_is_added_only_on_request(tmp_path):
    path = save(tmp_path, as_csv(TRUTH.assign(b=TRUTH["ghi"]) / 2, names=["direct", "diffuse"]))
    with pytest.raises(InputError, match="list the direct and the diffuse"):
        read(path)
    assert_same(read(path, ghi_column=["direct", "diffuse"]), TRUTH)


def test_surfrad(tmp_path):
    site = {"latitude": 40.0, "longitude": -88.4, "timezone": "UTC"}
    truth = sky(days=1, step="3min", site=site)
    text = " Somewhere\n   40.00   88.40  213 m version 1\n"
    for end, (ghi, temp, wind) in zip(truth.index + truth.index.freq, truth.to_numpy(), strict=True):
        text += f" {end:%Y %j %m %d %H %M} 0 0 {ghi} 0{' 0 0' * 14} {temp} 0 0 0 {wind} 0 0 0 0 0\n"
    weather = read(save(tmp_path, text), {})
    assert (weather.place.latitude, weather.place.longitude) == (40, -88.4)
    assert_same(weather, truth)


def test_bsrn(tmp_path):
    truth = sky(days=1, step="1min").tz_convert("UTC").round({"ghi": 0})[["ghi", "temp_air"]]
    text = "*U0001\n 99  3 2022  1\n*U0004\n -1 -1 -1\n 13  2\nA street\n" + f"{'':20}x\n{'':15}x\n"
    text += "  87.730 220.900    6 00000\n -1 -1 -1\n  0  0\n*U0100\n"
    unused = f"{-99.9:6}{-999:5}{-999:5}"
    for time, (ghi, temp) in zip(truth.index, truth.to_numpy(), strict=True):
        text += f"{time.day:3}{time.hour * 60 + time.minute:5}{ghi:7.0f}{unused}{-999:7}{unused}\n"
        text += f"{-999:15}{unused}{-999:7}{unused}{temp:9.1f}{50.0:6}{1000:5}\n"
    weather = read(save(tmp_path, text), {})
    assert (weather.place.latitude, weather.place.longitude) == (-2.27, 40.9)
    assert_same(weather, truth)


@pytest.mark.parametrize("offset", ["19800", "19800.0", "1.98E+04", '"19,800"', "19.800"])
def test_open_meteo_keeps_the_hours_of_utc_in_a_half_hour_zone(tmp_path, offset):
    truth = sky(step="1h", site=PUNE | {"timezone": "UTC"})[["ghi"]]
    stamped = truth.tz_convert(PUNE["timezone"]).shift(freq="30min")  # 12:00 for the hour that ends at 12:30
    head = f"latitude,longitude,utc_offset_seconds,timezone\n18.5,73.9,{offset},Asia/Kolkata\n\n"
    assert_same(read(save(tmp_path, head + as_csv(stamped, names=["shortwave_radiation"])), {}), truth)


def test_a_zone_may_be_given_in_half_hours(tmp_path):
    truth = sky(site=PUNE)
    assert_same(read(save(tmp_path, as_csv(truth)), PUNE | {"timezone": "UTC"}, timezone="UTC+5:30"), truth)


TEN = sky(step="10min")[["ghi"]]
WEEK = sky(days=8, step="1h")[["ghi"]]
WINTER_TO_SUMMER = sky("2022-03-01", 90, "1h", TURIN)[["ghi"]]
# The file, what it should give, the site, and any hints that are wrong.
MISREAD = {
    "J/cm2": (TEN * 0.06, TEN, LAMU, {}),
    "J/cm2 in one day": (TEN[:144] * 0.06, TEN[:144], LAMU, {}),
    "J/cm2 by the hour": (WEEK * 0.36, WEEK, LAMU, {}),
    "J/cm2 set to Wh/m2": (TEN * 0.06, TEN, LAMU, {"unit": "Wh/m2"}),
    "J/cm2 and UTC": (TEN.tz_convert("UTC") * 0.06, TEN, LAMU, {}),
    "J/m2": (TEN * 600, TEN, LAMU, {}),
    "kJ/m2": (HOURLY * 3.6, HOURLY, LAMU, {}),
    "kW/m2 in two hours": (TEN[66:78] / 1000, TEN[66:78], LAMU, {}),
    "a half-hour zone": (sky(site=PUNE), sky(site=PUNE), PUNE | {"timezone": "UTC+5"}, {}),
    "UTC in a zone that changes": (WINTER_TO_SUMMER.tz_convert("UTC"), WINTER_TO_SUMMER, TURIN, {}),
    "a clock that changes": (WINTER_TO_SUMMER, WINTER_TO_SUMMER, TURIN, {"timezone": "UTC+1"}),
    "instants in UTC": (WEEK.tz_convert("UTC").shift(freq="30min"), WEEK, LAMU, {}),
}


def said(path, site, hints):
    try:
        return read(path, site, **hints).notes[0]
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("name", MISREAD)
def test_following_the_remedy_gives_the_right_series(tmp_path, name):
    written, truth, site, hints = MISREAD[name]
    path = save(tmp_path, as_csv(written))
    remedy = said(path, site, hints).split("It may also be")[0]
    offered = dict(re.findall(r"weather\.(\w+) to (\S+?)\.?(?: |$)", remedy))
    assert offered, remedy
    assert_same(read(path, site, **hints | offered), truth)


def test_no_unit_is_offered_if_none_fits(tmp_path):
    note = said(save(tmp_path, as_csv(HOURLY / 60)), LAMU, {})
    assert note.startswith("SUN CHECK FAILED") and "No value of weather.unit" in note
