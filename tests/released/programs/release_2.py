"""A user's script against every public name that the second release added. It must run unchanged on every later one."""

import sys
from pathlib import Path

import gymnasium
import mosaik
import mosaik_api_v3
import numpy as np

import feederlab
from feederlab import Controller, Observation, Plan, Result, compare, drill, load, run, sweep
from feederlab.gym import Policy
from feederlab.mosaik import Simulator

SMALL = {"days": 1, "feeder.households": 2, "step": {"control_s": 3600, "plant_s": 1800}, "outages": []}
BY_HOUSEHOLD = "stored_wh soc max_discharge_w max_charge_w discharge_limit_w charge_limit_w"
BY_INTERVAL = (
    "error_mean_w error_std_w load_error_mean_w load_error_std_w net_error_mean_w net_error_std_w "
    "import_per_kwh clear_sky_pu announced_outage"
)
FIGURES = (
    "service.lit service.served service.firm service.firm_daylight service.kept service.least_served "
    "service.saidi_h service.saifi bill.total bill.import bill.wear bill.lost_load bill.stored_energy "
    "bill.currency equipment.price_per_kwh equipment.battery_life_years energy.unscheduled_import_wh"
)


class Everything:
    def plan(self, observation: Observation) -> Plan:
        seen, village = observation, observation.village
        homes, ahead = len(village.households), round(24 / seen.interval_h)
        assert village.households[0] == "h1" and village.grid_w > 0
        assert 0 < village.battery_efficiency <= 1 and village.soc_min < village.soc_max
        assert village.pv_rated_w.shape == village.battery_wh.shape == village.battery_w.shape == (homes,)
        assert seen.grid_up and not seen.cut_lines and not seen.outage_end_known
        assert seen.last_pv_w is None or seen.last_pv_w >= 0
        assert seen.last_firm in ((True, False) if seen.time.hour else (None,))
        for name in BY_HOUSEHOLD.split():
            assert getattr(seen, name).shape == (homes,), name
        for name in BY_INTERVAL.split():
            assert getattr(seen, name).shape == (ahead,), name
        for forecast in (seen.pv_w, seen.critical_w, seen.flexible_w, seen.flexible_utility):
            assert forecast.shape == (ahead, homes) and not forecast.flags.writeable
        assert seen.past_sun_pu.shape == seen.past_clear_sky_pu.shape == (60 * ahead,)
        plan = Plan(0.0, 1.0, None, 0.5, 2.0)
        assert (plan.battery_w, plan.reserve_w, plan.pv_w) == (0.0, 1.0, None)
        assert (plan.flexible_allowed, plan.extra_load_w) == (0.5, 2.0)
        return Plan(battery_w=0.0, reserve_w=1.0, pv_w=seen.pv_w[0], flexible_allowed=1.0, extra_load_w=2.0)


class Idle(Policy):
    def act(self, observation):
        assert observation.shape == (7 + 5 * 2,)
        return np.array([0.0, 0.0, 1.0, 1.0])


class Partner(mosaik_api_v3.Simulator):
    """Gives a village each of its inputs, and keeps what comes back."""

    GIVES = (("grid_up", 1), ("pv_w", 5.0), ("critical_w", 3.0), ("flexible_w", 2.0), ("setpoint_w", 1.0))
    TAKES = ("P[MW]", "v_pu", "battery_w", "soc")
    heard: set[str] = set()  # noqa: RUF012

    def __init__(self):
        model = {"public": True, "params": [], "attrs": [*dict(self.GIVES), *self.TAKES]}
        super().__init__({"type": "time-based", "models": {"Partner": model}})

    def create(self, num, model):
        return [{"eid": "partner", "type": model}]

    def step(self, time, inputs, max_advance):
        self.heard.update(inputs.get("partner", ()))
        return time + 1800

    def get_data(self, outputs):
        return {"partner": dict(self.GIVES)}


def studies(scenario, folder: Path) -> None:
    own: Controller = Everything()
    result = run(scenario, controller=own)
    assert result["controller.fallbacks"] == 0, result.events.detail.tolist()
    assert all(result[key] is not None for key in FIGURES.split())

    starts = drill(
        scenario=scenario,
        out=folder / "drill",
        hours=2,
        every_h=12,
        keep_outages=True,
        controller="backup",
        overwrite=True,
    )
    assert len(starts[["start", "survived_h", "first_dark"]]) == 2
    entrants = compare(scenario=scenario, out=None, only=["backup", "bill"], controller=Idle, overwrite=False)
    assert set(entrants.controller) == {"backup", "bill", "Idle"} and (entrants["bill.total"] > 0).all()
    runs = sweep(
        scenario=scenario,
        out=folder / "sweep",
        vary={"battery.capacity_wh": [20, 60]},
        jobs=1,
        scheduler=None,
        controller="backup",
        overwrite=True,
    )
    assert runs["battery.capacity_wh"].tolist() == [20, 60] and (runs.status == "ok").all()
    assert "cheapest" in Result(folder / "sweep").summary


def episode(scenario) -> None:
    starts = ("2026-01-01", "2026-01-31")
    with gymnasium.make("feederlab.gym:Village-v0", scenario=scenario, starts=starts) as env:
        assert env.observation_space.shape == (17,) and env.action_space.shape == (4,)
        env.reset(seed=1)
        observation, begun = env.reset(options={"start": "2026-01-02"})
        paid, truncated = 0.0, False
        while not truncated:
            observation, reward, terminated, truncated, info = env.step(Idle().act(observation))
            paid -= reward
            assert not terminated
    assert str(begun["scenario"].start) == "2026-01-02"
    assert np.isclose(paid + info["result"]["bill.stored_energy"], info["result"]["bill.total"])


def own_world(scenario, folder: Path) -> None:
    assert issubclass(Simulator, mosaik_api_v3.Simulator)
    simulators = {
        "Feederlab": {"python": "feederlab.mosaik:Simulator"},
        "Partner": {"python": "__main__:Partner"},
    }
    with mosaik.World(simulators) as world:
        village = world.start("Feederlab").Village(
            scenario=scenario, out=folder / "world", overwrite=True, controller="rule", step_s=1800
        )
        home = next(child for child in village.children if child.eid == "h2")
        source, sink = (world.start("Partner").Partner() for _ in range(2))
        world.connect(source, village, "grid_up")
        world.connect(source, home, "pv_w", "critical_w", "flexible_w", "setpoint_w")
        world.connect(village, sink, "P[MW]")
        world.connect(home, sink, "v_pu", "battery_w", "soc")
        world.run(until=24 * 3600, print_progress=False)
    assert Partner.heard == set(Partner.TAKES)
    rows = Result(folder / "world").households
    assert np.allclose(rows[rows.household == "h2"].critical_w, 3.0)


def main(folder: Path) -> None:
    scenario = load("village", SMALL | {"controller.keep_soc": 0.9, "controller.cut_soc": 0.5})
    studies(scenario, folder)
    episode(scenario)
    own_world(scenario, folder)
    assert {"compare", "drill", "sweep"} <= set(feederlab.__all__)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
