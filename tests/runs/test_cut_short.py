"""A run that is stopped inside a control interval keeps the minutes that led up to the stop."""

import pytest
from reports import Report

import feederlab
from feederlab.cosim.kits import StopRun
from feederlab.cosim.outside import AS_MODELLED, Inputs
from feederlab.report import write_report
from feederlab.runs.simulate import simulate
from feederlab.setup.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAMP = {"name": "lamp", "power_w": 6, "critical": True, "from": "00:00", "to": "06:00"}
NIGHT = {
    "days": 1,
    "feeder.households": 2,
    "loads": {"appliances": [LAMP], "size": 1},
    "controller.name": "rule",
}


class Operator:
    """Cuts the grid and fails every battery at one minute, and stops the run at another."""

    every = 1

    def __init__(self, cut_min, stop_min):
        self.cut_min, self.stop_min = cut_min, stop_min

    def exchange(self, tick, steps):
        if tick == self.stop_min:
            raise StopRun("stopped by hand")
        return Inputs(False, frozenset({0, 1})) if tick >= self.cut_min else AS_MODELLED


@pytest.mark.parametrize(("cut_min", "stop_min", "rows"), [(16, 26, 2), (1, 8, 1), (20, 30, 2), (14, 31, 3)])
def test_the_dark_minutes_before_a_stop_are_scored_and_replay(cut_min, stop_min, rows, tmp_path):
    result = simulate(prepare(feederlab.load(None, NIGHT)), tmp_path, outside=Operator(cut_min, stop_min))
    dark_h = (stop_min - cut_min) / 60
    assert (len(result.intervals), result["hours"]) == (rows, pytest.approx(stop_min / 60))
    assert result["service.lit"] == pytest.approx(cut_min / stop_min)
    assert result["service.outage_h"] == pytest.approx(dark_h, abs=1e-6)
    assert result["service.saidi_h"] == pytest.approx(dark_h)
    assert result["service.critical_unserved_wh"] == pytest.approx(12 * dark_h)
    assert result["energy.load_wh"] == pytest.approx(12 * cut_min / 60)
    price = result.settings["prices"]["critical_lost_per_kwh"]
    assert result["bill.lost_load"] == pytest.approx(price * 12 * dark_h / 1000)
    events = result.events[~result.events.kind.isin(["note", "forecaster", "promise_not_kept"])]
    assert [(kind, time.minute) for kind, time in zip(events.kind, events.time, strict=True)] == [
        *((kind, cut_min) for kind in ("grid_down", "battery_failure", "battery_failure", "collapse")),
        ("cut_short", stop_min),
    ]
    assert f">{6 * dark_h:.1f}<" in Report(write_report(tmp_path)).body  # each household's critical Wh

    replay = feederlab.run(tmp_path / "scenario.yaml")
    assert replay["service.outage_h"] == pytest.approx(dark_h, abs=1e-6)
    assert replay["service.critical_unserved_wh"] == pytest.approx(12 * dark_h)
