"""An offline run scores its intervals in batches, which must not show in its folder."""

import pandas as pd
import pytest
from support import run, write_weather

import feederlab
from feederlab.runs import simulate
from feederlab.runs.interrupts import Interrupted


def test_batches_give_the_rows_and_events_of_one_interval_at_a_time(tmp_path, monkeypatch):
    # The forecaster changes its method once it has three weeks, at the second midnight.
    changes = {**write_weather(tmp_path / "w.csv", days=23), "start": "2026-03-21", "days": 2}
    for name, batch_s in (("singly", -1.0), ("at once", 1e9)):
        monkeypatch.setattr(simulate, "BATCH_S", batch_s)
        events = run(changes, controller="rule", out=tmp_path / name).events
        assert list(events.detail[events.kind == "forecaster"].str[:8]) == ["persiste", "gradient"]
    for table in ("intervals.csv", "households.csv", "violations.csv", "events.csv"):
        assert (tmp_path / "singly" / table).read_bytes() == (tmp_path / "at once" / table).read_bytes()


def test_an_interrupted_run_keeps_the_intervals_that_were_waiting(tmp_path, monkeypatch):
    class InterruptedAtNoon:
        def plan(self, seen):
            if seen.time.hour == 12:
                raise KeyboardInterrupt
            return feederlab.Plan(0.0)

    monkeypatch.setattr(simulate, "BATCH_S", 1e9)
    with pytest.raises(Interrupted):
        run(controller=InterruptedAtNoon(), out=tmp_path / "run")
    assert len(pd.read_csv(tmp_path / "run" / "intervals.csv")) == 48
