"""Random outages: as many and as long as were asked for, at the times of day that were asked for."""

import numpy as np
import pytest
from support import run

import feederlab
from feederlab.scenario.events import Outage
from feederlab.setup.prepare import prepare
from feederlab.setup.random_outages import MONTH_H, RandomOutages

MONTHS = 400
EVENING = {"between": ["17:00", "23:00"]}


def drawn(*entries):
    """The entry, the start and the length of each outage."""
    grid = RandomOutages([Outage(**entry) for entry in entries])
    rngs = [np.random.default_rng(number) for number in range(len(entries))]
    return np.array(list(grid.draw(rngs, round(MONTHS * MONTH_H / 24)))).T


@pytest.mark.parametrize(
    "entries",
    [
        [{"per_month": 40, "mean_hours": 7}],
        [{"per_month": 220, "mean_hours": 3}],
        [{"per_month": 70, "mean_hours": 2, "median_hours": 0.8}],
        [{"per_month": 80, "mean_hours": 3} | EVENING],
        [{"per_month": 70, "mean_hours": 2, "median_hours": 0.8} | EVENING],
        [{"per_month": 22, "mean_hours": 16, "between": ["23:30", "00:32"]}],
        [{"per_month": 90, "mean_hours": 0.4} | EVENING, {"per_month": 30, "mean_hours": 11}],
    ],
)
def test_the_count_and_the_hours_are_those_asked_for(entries):
    entry, at_h, hours = drawn(*entries)
    assert (at_h[1:] > (at_h + hours)[:-1]).all()
    for number, asked in enumerate(entries):
        own_h = hours[entry == number]
        assert len(own_h) / MONTHS == pytest.approx(asked["per_month"], rel=0.025)
        assert own_h.mean() == pytest.approx(asked["mean_hours"], rel=0.04)
        median_h = asked.get("median_hours", asked["mean_hours"] * np.log(2))
        assert np.median(own_h) == pytest.approx(median_h, rel=0.04)


def test_a_median_equal_to_the_mean_gives_one_length():
    assert set(drawn({"per_month": 5, "mean_hours": 4, "median_hours": 4})[2]) == {4}


def test_starts_keep_to_their_local_times_over_midnight_and_a_change_of_the_clocks():
    outage = {"per_month": 90, "mean_hours": 0.2, "between": ["23:00", "01:00"]}
    site = {"latitude": 52.5, "longitude": 13.4, "timezone": "Europe/Berlin"}
    setup = prepare(
        feederlab.load(None, {"start": "2026-03-20", "days": 20, "site": site, "outages": outage})
    )
    minutes = np.array([setup.clock.minute(span.start) for span in setup.timeline.spans])
    assert len(minutes) > 40 and ((minutes + 60) % 1440 <= 120).all()


@pytest.mark.parametrize(("more", "most"), [({}, MONTH_H / 3), (EVENING, 3 * MONTH_H / 24)])
def test_rates_that_cannot_fit_run_with_a_note_that_gives_what_does(more, most):
    outage = {"per_month": 400, "mean_hours": 3} | more
    result = run({"outages": outage, "feeder.households": 1}, controller="rule")
    (note,) = (note for note in result["notes"] if "time for only" in note)
    fitting = float(note.split()[-1])
    assert result["complete"] and 0.95 * most < fitting < most
    assert len(drawn(outage)[0]) / MONTHS == pytest.approx(fitting, rel=0.02)


@pytest.mark.parametrize(
    ("outage", "said"),
    [
        ({"per_month": 9, "mean_hours": 1, "median_hours": 2}, "is above mean_hours"),
        ({"per_month": 9, "mean_hours": 1, "between": "17:00"}, "not two times"),
        ({"day": 1, "hours": 2} | EVENING, "between is for random outages"),
    ],
)
def test_what_cannot_be_drawn_is_refused(outage, said):
    with pytest.raises(feederlab.InputError, match=said):
        feederlab.load(None, {"outages": [outage]})
