"""No sun while the sun is down."""

import pytest
from support import run, write_weather


def test_a_sensors_offset_gives_no_power_at_night_and_the_day_keeps_its_own(tmp_path):
    def offset(frame):
        frame.loc[frame.ghi == 0, "ghi"] = 2.0
        frame.loc["2026-03-03 01:00", "ghi"] = 90.0

    changes = {"start": "2026-03-03", "feeder.households": 1, "controller.name": "rule"}
    clean, raw = (
        run(changes | write_weather(tmp_path / name, days=5, change=change)).intervals
        for name, change in (("clean.csv", None), ("raw.csv", offset))
    )
    night = ~raw.time.dt.hour.between(5, 19)
    assert (raw.pv_available_w[night] == 0).all()
    assert raw.pv_available_w.sum() == pytest.approx(clean.pv_available_w.sum(), rel=1e-3)


def test_a_file_whose_days_fall_at_night_is_left_to_the_sun_check(tmp_path):
    changes = write_weather(tmp_path / "sky.csv", days=5) | {"start": "2026-03-03", "controller.name": "rule"}
    here, antipodes = (run(changes | {"site.longitude": longitude}) for longitude in (37.75, -142))
    assert antipodes["notes"][0].startswith("SUN CHECK FAILED")
    assert antipodes["energy.pv_available_wh"] == pytest.approx(here["energy.pv_available_wh"], rel=0.01)
