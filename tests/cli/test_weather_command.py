import pandas as pd
import pytest
from commands import cli
from inputs.skies import as_csv, save, sky

SITE = ("--set", "site.latitude=-2.27", "--set", "site.longitude=40.9")


def test_it_says_how_the_file_was_read_and_writes_quarter_hours_with_the_same_energy(tmp_path):
    truth = sky(step="10min")
    path = save(tmp_path, as_csv(truth.drop(truth.index[:7][1:]), "%d.%m.%Y %H:%M", sep=";", decimal=","))
    done = cli("weather", path, *SITE, "--out", tmp_path / "clean.csv")
    assert done.returncode == 0, done.stderr
    said = {line[:14].strip(): line[14:] for line in done.stdout.splitlines()}
    assert said["site"] == "latitude -2.27, longitude 40.9"
    assert said["zone"].endswith("(UTC+03:00)")
    assert said["span"] == "2022-03-12 00:00 to 2022-03-15 00:00, 3 days"
    assert (said["step"], said["gaps"]) == ("10 min", "1 gap of 1 h from 2022-03-12 00:10")
    assert said["daily energy"].startswith(f"mean {truth['ghi'].sum() / 18:,.0f} Wh/m²")
    assert said["sun check"].startswith("passed")
    written = pd.read_csv(tmp_path / "clean.csv")
    assert list(written) == ["time", "ghi", "temp_air", "wind_speed"]
    assert written["time"][1] == "2022-03-12T00:15:00+03:00"
    assert written["ghi"].sum() / 4 == pytest.approx(truth["ghi"].sum() / 6)


def test_a_failed_sun_check_is_shown_with_its_remedy(tmp_path):
    done = cli("weather", save(tmp_path, as_csv(sky().tz_convert("UTC"))), *SITE)
    assert "FAILED" in done.stdout and "weather.timezone to UTC+0" in done.stdout


def test_an_earlier_file_is_not_overwritten_unasked(tmp_path):
    out = save(tmp_path, "mine", "clean.csv")
    done = cli("weather", save(tmp_path, as_csv(sky())), "--out", out)
    assert (done.returncode, out.read_text()) == (2, "mine")
    assert "--overwrite" in done.stderr


def test_check_says_how_the_weather_was_read_and_counts_each_day_of_a_file_in_utc(tmp_path):
    truth = sky(days=4)[12:-84]
    path = save(tmp_path, as_csv(truth.tz_convert("UTC"), "%Y-%m-%dT%H:%MZ"))
    scenario = save(tmp_path, f"days: 1\nstart: 2022-03-13\nweather: {{file: {path.name}}}\n", "village.yaml")
    done = cli("check", scenario, *SITE)
    assert f"daily energy  mean {truth['ghi'].sum() / 12:,.0f} Wh/m²" in done.stdout
    assert f"temperature   mean {truth['temp_air'].mean():.1f} °C" in done.stdout
