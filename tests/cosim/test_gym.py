import gc
import os
import runpy
import tempfile
import threading
import weakref

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import ROOT, assert_sound, write_weather

import feederlab
from feederlab.gym import Policy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ID = "feederlab.gym:Village-v0"
SMALL = {"days": 1, "feeder.households": 3, "step": {"control_s": 3600, "plant_s": 600}}


def make(changes=(), **options):
    return gymnasium.make(ID, scenario=feederlab.load(None, SMALL | dict(changes)), **options)


def play(env, actions, seed=1):
    observation, info = env.reset(seed=seed)
    steps = [env.step(action) for action in actions]
    assert [step[3] for step in steps] == [False] * (len(actions) - 1) + [True]
    seen = np.array([observation, *(step[0] for step in steps)])
    return info["scenario"], seen, [step[1] for step in steps], steps[-1][4]["result"]


class Replay(Policy):
    def __init__(self, actions):
        self.actions, self.seen = iter(actions), []

    def act(self, observation):
        self.seen.append(observation)
        return next(self.actions)


@pytest.mark.filterwarnings("error", "ignore:.*not having a spec")
def test_gymnasiums_own_check_passes():
    with make() as env:
        check_env(env.unwrapped)


def test_rewards_are_the_bill_and_a_run_with_the_same_actions_has_the_same_rows():
    actions = np.random.default_rng(0).uniform(-1, 1, (24, 6))
    changes = {
        "outages": [{"day": 1, "at": "18:20", "hours": 3}, {"per_month": 60, "mean_hours": 1}],
        "weather.clouds": True,
    }
    with make(changes) as env:
        scenario, seen, rewards, result = play(env, actions)
        assert all(observation in env.observation_space for observation in seen)
    assert_sound(result)
    assert result["controller.fallbacks"] == 0
    assert -sum(rewards) == pytest.approx(result["bill.total"] - result["bill.stored_energy"], rel=1e-12)
    assert rewards == pytest.approx((-result.intervals.bill).tolist(), abs=1e-12)
    replay = Replay(actions)
    again = feederlab.run(scenario, controller=replay)
    assert np.array_equal(replay.seen, seen[:-1])
    for table in ("intervals.csv", "households.csv", "violations.csv"):
        assert (again.folder / table).read_bytes() == (result.folder / table).read_bytes()


def test_the_agent_sees_nothing_of_the_future():
    later = {
        "outages": [{"day": 1, "at": "12:10", "hours": 3}],
        "events": [{"kind": kind, "day": 1, "at": "12:00"} for kind in ("storm", "load_surge")],
    }
    calm, rough = (play(make(changes), np.zeros((24, 6)))[1] for changes in ({}, later))
    assert np.array_equal(calm[:13], rough[:13])
    assert not np.array_equal(calm[13], rough[13])


def test_a_step_is_an_interval_even_while_the_controller_is_silent():
    silent = [{"kind": "controller_silent", "day": 1, "at": at, "hours": 2} for at in ("00:00", "22:00")]
    _, _, rewards, result = play(make({"events": silent}), np.zeros((24, 6)))
    assert rewards == pytest.approx((-result.intervals.bill).tolist(), abs=1e-12)


def test_a_seed_draws_a_period_of_the_weather_file_and_its_own_outages(tmp_path):
    changes = write_weather(tmp_path / "sun.csv") | {"outages": [{"per_month": 200, "mean_hours": 1}]}
    with make(changes, starts=("2026-03-10", "2026-03-20")) as env:
        first, *others, again = (env.reset(seed=seed)[1]["scenario"] for seed in (0, 1, 2, 3, 0))
        assert str(env.reset(options={"start": "2026-03-02"})[1]["scenario"].start) == "2026-03-02"
    assert first == again
    assert {10 <= scenario.start.day <= 20 for scenario in others} == {True}
    assert len({scenario.start for scenario in others}) > 1
    assert len({scenario.outages[0].hours for scenario in others}) == 3
    with pytest.raises(feederlab.InputError, match="covers 30 whole days"):
        make(changes, starts=("2026-03-10", "2026-05-01"))


def test_a_bad_action_is_refused_and_the_episode_goes_on():
    with make() as env:
        env.reset(seed=0)
        env.step(np.zeros(6))
        for action, words in ((np.zeros(3), "give 6 numbers"), (np.full(6, np.nan), "NaN")):
            with pytest.raises(ValueError, match=words):
                env.step(action)
        assert [env.step(np.zeros(6))[3] for _ in range(23)][-1]
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(np.zeros(6))


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_vector_of_them_hands_over_results_that_outlive_it(mode):
    envs = gymnasium.make_vec(ID, 2, mode, scenario=feederlab.load(None, SMALL))
    envs.reset(seed=5)
    steps = [envs.step(np.zeros((2, 6))) for _ in range(26)]
    envs.close()
    for number, result in enumerate(steps[23][4]["result"]):
        assert result.intervals.bill.sum() == pytest.approx(-sum(step[1][number] for step in steps[:24]))
    assert steps[23][4]["result"][0]["start"] != steps[23][4]["result"][1]["start"]


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it counts open files in /proc")  # noqa: PTH112
def test_abandoned_episodes_leave_nothing_behind(tmp_path, monkeypatch):
    with make() as first:  # libraries start a thread and open files, once for the whole process
        first.reset()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    gc.collect()
    threads, files = set(threading.enumerate()), set(os.listdir("/proc/self/fd"))  # noqa: PTH208
    env, agents = make(), []
    for _ in range(5):
        env.reset()
        env.step(np.zeros(6))
        agents.append(weakref.ref(env.unwrapped._agent))
    assert len(list(tmp_path.iterdir())) == 1
    del env  # without closing it
    for _ in range(2):  # the first ends the episode, and the second collects it
        gc.collect()
        for thread in set(threading.enumerate()) - threads:
            thread.join(10)
    assert set(threading.enumerate()) <= threads
    assert len(os.listdir("/proc/self/fd")) <= len(files)  # noqa: PTH208
    assert not list(tmp_path.iterdir())
    assert not any(agent() for agent in agents)


def test_the_examples_policy_runs_in_a_comparison_and_on_the_bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = ROOT / "docs/examples/learn.py"
    scenario = feederlab.load("load-shedding", SMALL | {"bench.emulator.ideal": True})
    runpy.run_path(str(example))["train"](scenario, rounds=1, tries=2)
    table = feederlab.compare(scenario, only="rule", controller=f"{example}:Learned").set_index("controller")
    bench = feederlab.run_bench(scenario, controller=f"{example}:Learned")
    assert table.loc["learn.py:Learned", "controller.fallbacks"] == bench["controller.fallbacks"] == 0
    assert table.loc["learn.py:Learned", "bill.total"] == pytest.approx(bench["bill.total"], rel=1e-6)
