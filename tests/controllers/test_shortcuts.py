"""The forecasters' quick paths, each against a plain one."""

import lightgbm
import numpy as np
import pytest

from controllers.forecast.history import History
from controllers.forecast.predictors import Persistence
from controllers.forecast.trees import Trees
from controllers.storage_value import sky

PER_DAY = 48


def history(intervals):
    clear = np.maximum(np.sin((np.arange(intervals + 2 * PER_DAY) / PER_DAY - 0.25) * 2 * np.pi), 0)
    sun = (clear * np.random.default_rng(0).random(len(clear)))[:intervals]
    return History(sun, np.zeros(intervals, bool), clear, clear > 0.02, PER_DAY)


@pytest.mark.parametrize("objective", [{}, {"objective": "quantile", "alpha": 0.93}])
def test_compiled_trees_predict_what_lightgbm_does(objective, monkeypatch):
    boosters, train = [], lightgbm.train
    monkeypatch.setattr(lightgbm, "train", lambda *a, **k: boosters.append(train(*a, **k)) or boosters[0])
    rng = np.random.default_rng(0)
    features, fresh = rng.normal(size=(2, 1500, 4))
    target = np.sin(features).sum(axis=1)
    features[:, :2][rng.random((1500, 2)) < 0.2] = np.nan
    fresh[rng.random(fresh.shape) < 0.2] = np.nan  # also in the columns that had no gaps in training
    trees = Trees(features, target, np.ones(1500), 20, **objective)
    for rows in (features, fresh):
        assert np.array_equal(trees(rows), boosters[0].predict(rows))


def test_compiled_features_are_those_of_plain_arrays():
    past = history(20 * PER_DAY)
    origins = np.arange(past.now + 1)
    targets = origins + np.random.default_rng(1).integers(PER_DAY, size=len(origins))
    days = np.arange(1, 15) * PER_DAY
    recent = past.index_at(origins[:, None] - np.arange(1, 13))
    change, same_time = np.abs(np.diff(recent)), past.index_at(targets[:, None] - days)
    clearest = np.fmax.reduce(same_time, axis=1)
    relative = recent[:, 0] / (np.fmax.reduce(past.index_at(origins[:, None] - 1 - days), axis=1) + 0.05)
    plain = [
        *recent[:, :3].T,
        recent[:, :4].sum(axis=1),
        *(change[:, :count].sum(axis=1) for count in (1, 3, 11)),
        *(relative, relative * clearest, clearest, same_time[:, 0], same_time[:, :7].sum(axis=1)),
        *(past.clearness(origins, span) for span in (PER_DAY // 8, PER_DAY)),
        *(past.clear_sky_pu[targets], targets % PER_DAY, targets - origins),
    ]
    np.testing.assert_allclose(past.features(origins, targets), np.transpose(plain), rtol=1e-13)


def test_the_days_persistence_starts_with_the_next_intervals():
    for now in range(2 * PER_DAY):
        past = history(now)
        if past.daylight[now]:
            next_index = Persistence().next_index(past, np.array([now]))[0]
            assert Persistence().day_index(past)[0] == pytest.approx(next_index, rel=1e-13)


def test_the_present_class_of_sky_is_the_last_of_all():
    past = history(10 * PER_DAY)
    sun = past.clear_sky_pu * np.repeat(np.linspace(0.1, 1.0, 12), PER_DAY)
    every = sky.classes(sun, past.clear_sky_pu, 0.5)
    assert len(set(every)) == sky.CLASSES
    assert [sky.present_class(sun[:n], past.clear_sky_pu[:n], 0.5) for n in range(len(every))] == list(every)
