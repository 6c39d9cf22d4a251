"""Helpers shared by the tests."""

import warnings
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED_DATA = ROOT.parent / "shared" / "data"

needs_shared_data = pytest.mark.skipif(
    not SHARED_DATA.is_dir(), reason="the measured data in ../shared/data is not distributed with the project"
)


TEMIXCO = {
    "weather.file": SHARED_DATA / "weather" / "temixco_2019-2021.csv",
    "site": {"latitude": 18.84, "longitude": -99.24, "timezone": "Etc/GMT+6"},
    "start": "2020-07-01",
}


def run(changes=(), scenario=None, **options):
    """One day of the reference village with no outage, unless `changes` say otherwise."""
    import feederlab

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the run's notes
        return feederlab.run(feederlab.load(scenario, {"days": 1, **dict(changes)}), **options)


def observation(changes=(), hour=0):
    """What a controller would see at some hour of the first day, had nothing moved the batteries."""
    import feederlab
    from feederlab.cosim.state import WorldState
    from feederlab.setup.prepare import prepare

    setup = prepare(feederlab.load(None, {"days": 1, **dict(changes)}))
    state, clock = WorldState.at_start(setup), setup.clock
    state.observer.solar.forecast()
    tick = round(hour * 3600 / clock.plant_s)
    for interval in range(tick // clock.per_interval):
        around = setup.environment.at(interval)
        state.observer.learn(around.sky, around.conditions()[0])
    status, notices = (
        setup.timeline.status(tick),
        setup.timeline.notices(tick, clock.per_interval, clock.per_day),
    )
    return state.observer.observe(
        clock.time(tick),
        clock.minute(tick),
        state.plant.batteries,
        status.faults,
        notices,
        status.as_announced,
    )


def write_weather(path, days=30, change=None):
    """Synthetic weather at Gitaru from 2026-03-01 as a plain CSV; `change` edits the frame first."""
    import datetime as dt

    from feederlab.inputs.weather.series import Place
    from feederlab.inputs.weather.synthetic import synthetic_weather

    frame = synthetic_weather(
        Place(-0.8, 37.75, "Africa/Nairobi"), dt.date(2026, 2, 28), days + 2, seed=5
    ).frame
    frame = (
        frame.drop(columns="filled")
        .tz_convert("Africa/Nairobi")
        .loc["2026-03-01":]
        .iloc[: days * 96]
        .round(2)
    )
    if change:
        change(frame)
    frame.to_csv(path, index_label="time", date_format="%Y-%m-%dT%H:%M:%S%z")
    return {
        "weather.file": path,
        "site": {"latitude": -0.8, "longitude": 37.75, "timezone": "Africa/Nairobi"},
    }


def assert_sound(result):
    """What holds for every complete run, checked from its files alone."""
    import numpy as np

    rows, homes = result.intervals, result.households
    assert result["complete"]
    assert len(rows) == result["intervals"] == len(homes) / result["households"]
    assert np.isfinite(rows.drop(columns="time").to_numpy(dtype=float)).all()
    supplied_w = rows.pv_w + rows.battery_w + rows.grid_w + rows.interface_error_w
    assert (supplied_w - rows.load_w - rows.loss_w).abs().max() < 0.01
    assert (rows.grid_w[rows.grid_up == 0] == 0).all()
    assert set(rows.time[rows.ok == 0]) == set(result.violations.time)
    scored = rows[rows.weather_filled == 0]
    assert result["reliability.delivered"] == pytest.approx(scored.ok.mean())
    assert result["reliability.delivered_daylight"] == pytest.approx(scored.ok[scored.daylight == 1].mean())
    hours = result.settings["step"]["control_s"] / 3600
    assert result["service.critical_unserved_wh"] == pytest.approx(
        rows.critical_unserved_w.sum() * hours, abs=1e-3
    )
    assert result["audit.unsolved_steps"] == 0
    assert result["audit.max_voltage_error_v"] < 1e-6
