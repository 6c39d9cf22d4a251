"""A published score means something only while its case stays as it was.

If a test here fails, undo the change or give the case a new version: rename its file, tune `backup` again with
benchmarks/league.py, put its new figures in frozen.json, and measure the table of docs/league.md again.
"""

import datetime as dt
import hashlib
import json
from dataclasses import replace
from pathlib import Path

import pytest
from pydantic import BaseModel

from feederlab import load
from feederlab.keys import lookup
from feederlab.runs.simulate import simulate
from feederlab.scenario.library import bundled
from feederlab.scenario.yamlfile import Document
from feederlab.setup.clock import Clock
from feederlab.setup.control import choose_controller
from feederlab.setup.prepare import prepare
from feederlab.setup.spans import build_timeline
from feederlab.studies.league.cases import CASES, scoring_draws, training_draws

FROZEN = json.loads(Path(__file__).with_name("frozen.json").read_text())
FIGURES = ("bill.import", "bill.wear", "bill.lost_load", "bill.off_schedule", "bill.stored_energy")
FIGURES += ("energy.pv_available_wh", "energy.loss_wh", "service.served")
# These price the equipment or describe a bench, and reach no bill.
FREE = {"version", "bench", "pv.life_years", "battery.chemistry", "prices.pv_per_w", "prices.discount_rate"}


def digest(data):
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()[:16]


def figures_of(case, folder):
    """Digests of the file and of every scoring week's outages, and both anchors on one day with a blackout."""
    draws, weeks = scoring_draws(case), []
    setup = prepare(draws[0].changed({"days": 1, "outages": [{"day": 1, "at": "16:00", "hours": 7}]}))
    for draw in draws:
        clock = Clock.of(draw, draw.start, setup.clock.timezone)
        spans = build_timeline(draw, clock, setup.village, draw.days)[0].spans
        weeks.append([draw.seed, draw.start, [(int(span.start), int(span.end)) for span in spans]])
    scenario, oracle = choose_controller(setup.scenario, "oracle")
    backup = simulate(setup, folder).summary
    (folder := folder / "oracle").mkdir()
    foreseen = simulate(replace(setup, scenario=scenario, controller=oracle), folder).summary
    assert backup["controller"]["fallbacks"] == foreseen["controller"]["fallbacks"] == 0
    assert not backup["caveats"].get("ignored_settings")
    return {
        "settings": digest(Document(bundled()[case].read_text(), case).value | {"description": ""}),
        "weeks": digest(weeks),
        "backup": {key: lookup(backup, key) for key in FIGURES},
        "oracle": foreseen["bill"]["total"],
    }


@pytest.mark.parametrize("case", CASES)
def test_a_frozen_case_has_not_moved(case, tmp_path):
    found, frozen = figures_of(case, tmp_path), FROZEN.get(case)
    assert frozen, f"frozen.json needs {json.dumps({case: found})}"
    assert (found["settings"], found["weeks"]) == (frozen["settings"], frozen["weeks"])
    assert found["backup"] == pytest.approx(frozen["backup"], rel=5e-4, abs=1e-6)
    # Its solver may choose another of several plans that cost it the same.
    assert found["oracle"] == pytest.approx(frozen["oracle"], rel=5e-3)


def left_to_defaults(section, prefix=""):
    for name, value in section:
        key, parts = prefix + name, value if isinstance(value, tuple) else [value]
        if key in FREE or value is None or value in ((), {}):
            continue
        if name not in section.model_fields_set and not isinstance(value, BaseModel):
            yield key
        for part in parts:
            if isinstance(part, BaseModel):
                yield from left_to_defaults(part, f"{key}.")


@pytest.mark.parametrize("case", CASES)
def test_a_case_leaves_nothing_to_a_default_that_might_change(case):
    assert list(left_to_defaults(load(case))) == []
    assert "battery.capacity_wh" in left_to_defaults(load())


def test_training_meets_no_seed_and_no_day_that_is_scored():
    scoring = [draw.seed for case in CASES for draw in scoring_draws(case)]
    assert len(set(scoring)) == len(scoring)
    for case in CASES:
        training = [load(case), *training_draws(case)]
        assert max(draw.seed for draw in training) < 1000 <= min(scoring)
        last = max(draw.start for draw in training)
        assert f"{last:%d %B}" == "25 June"  # as the files and the manual say
        # A plan looks a day ahead.
        assert last + dt.timedelta(days=training[0].days + 1) < scoring_draws(case)[0].start
