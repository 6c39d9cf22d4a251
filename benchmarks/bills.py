"""The figures of docs/method.md: `bill` against the simple rules. Those on measured weather need ../shared/data.

python -m benchmarks.bills lengths [--days 180] [--only Temixco]     # about 45 minutes
python -m benchmarks.bills villages [--first 0] [--count 200]        # about a quarter of an hour
"""

import argparse
import os
import warnings
from functools import cache
from threading import Event
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np

import feederlab
from benchmarks.tools import WEATHER
from feederlab.cosim.simulators import Context
from feederlab.cosim.world import advance
from feederlab.runs.state import RunState
from feederlab.setup.prepare import prepare

SITES = {
    "Temixco": {
        "weather.file": WEATHER / "temixco_2019-2021.csv",
        "site": {"latitude": 18.84, "longitude": -99.24, "timezone": "Etc/GMT+6"},
        "start": "2020-07-01",
    },
    "Goodwin Creek": {
        "weather.file": WEATHER / "goodwin_creek_2023-2024.csv",
        "site": {"latitude": 34.2547, "longitude": -89.8729, "timezone": "Etc/GMT+6"},
        "start": "2024-04-01",
    },
}
OUTAGES = {
    "exponential": [{"per_month": 40, "mean_hours": 7}],
    "log-normal": [{"per_month": 60, "mean_hours": 2.66, "median_hours": 1}],
    "short and long": [{"per_month": 59.5, "mean_hours": 0.4}, {"per_month": 10.5, "mean_hours": 11}],
    "fixed": [{"per_month": 45, "mean_hours": 4, "median_hours": 4}],
    "rare": [{"per_month": 3.83, "mean_hours": 2.54}],
}
# Where the search for `keep_soc` and `cut_soc` starts, in percent: at the best that is known for 180 days.
TUNED = {
    "Temixco": dict(zip(OUTAGES, [(100, 70), (100, 70), (95, 75), (95, 30), (55, 55)], strict=True)),
    "Goodwin Creek": dict(zip(OUTAGES, [(100, 65), (100, 70), (95, 70), (100, 35), (55, 45)], strict=True)),
}
PLACES = [(-0.8, 37.75), (18.84, -99.24), (40.7, -74.0), (52.5, 13.4), (-33.9, 18.4), (12.97, 77.59)]
NOISE = 0.01  # of the bill for serving nothing


def outcome(settings: dict[str, Any]) -> dict[str, Any]:
    """The measured part of a run's summary. It writes no files and skips the audit."""
    setup = prepare(feederlab.load(None, settings))
    state, prices, wanted = RunState.at_start(setup), setup.scenario.prices, np.zeros(2)

    def add(interval: Any) -> None:
        score = state.scorer.score(interval)
        state.tally.add(score)
        total = score.means.total
        for number, kind in enumerate(("critical", "flexible")):
            wanted[number] += (total[f"{kind}_w"] + total[f"{kind}_unserved_w"]) * score.hours / 1000

    advance(Context(setup, state.world, setup.timeline, add, Event()), setup.clock.ticks)
    nothing = float(wanted @ [prices.critical_lost_per_kwh, prices.flexible_lost_per_kwh])
    return state.tally.sections(complete=True) | {"serving_nothing": nothing}


def tuned_backup(settings: dict[str, Any], start: tuple[int, int]) -> tuple[float, tuple[int, int]]:
    """The bill, with `keep_soc` and `cut_soc` in percent, where no neighbour at 5 points is cheaper."""

    @cache
    def bill(percent: tuple[int, int]) -> float:
        controller = {"name": "backup", "keep_soc": percent[0] / 100, "cut_soc": percent[1] / 100}
        return outcome(settings | {"controller": controller})["bill"]["total"]

    best, last = start, None
    while best != last:
        last, (keep, cut) = best, best
        around = [best, (keep - 5, cut), (keep + 5, cut), (keep, cut - 5), (keep, cut + 5)]
        best = min((pair for pair in around if min(pair) >= 20 and max(pair) <= 100), key=bill)
    return bill(best), best


def for_the_bill(outages: list[dict[str, float]], name: str = "drjcc") -> dict[str, Any]:
    """The controller's settings. It is told the count and the mean length, and nothing of their shape."""
    count = sum(entry["per_month"] for entry in outages)
    mean_h = sum(entry["per_month"] * entry["mean_hours"] for entry in outages) / count
    return {
        "controller": {
            "name": name,
            "objective": "bill",
            "outages": {"per_month": count, "mean_hours": mean_h},
        }
    }


def lengths(days: int, only: str) -> None:
    for site, weather in SITES.items():
        for pattern, outages in OUTAGES.items():
            if only not in f"{site} {pattern}":
                continue
            settings = weather | {"days": days, "outages": outages}
            ours, oracle = (outcome(settings | for_the_bill(outages, name)) for name in ("drjcc", "oracle"))
            rule, percent = tuned_backup(settings, TUNED[site][pattern])
            bill = ours["bill"]["total"]
            print(
                f"{site}, {pattern}: bill {bill:.2f} with {ours['service']['lit']:.2%} lit, backup at {percent} "
                f"{rule:.2f}, ratio {bill / rule:.3f}, oracle {oracle['bill']['total']:.2f}",
                flush=True,
            )


def random_village(seed: int) -> dict[str, Any]:
    """Three days on synthetic weather. One in five has no grid, and one in three has thin lines."""
    rng = np.random.default_rng(seed)

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    def when() -> dict[str, Any]:
        return {
            "day": pick(1, 2, 3),
            "at": f"{rng.integers(24):02}:{pick(0, 10, 30):02}",
            "hours": pick(1, 3, 6, 12),
        }

    voltage_v, size = pick((12, 0.5), (24, 1), (48, 1), (48, 1), (48, 3), (380, 100))
    households, layout, (latitude, longitude) = (
        pick(1, 3, 5, 8, 12),
        pick("star", "chain", "ring"),
        pick(*PLACES),
    )
    # The same drop in voltage at any scale, or one that is several times as large.
    ohm_per_km = (
        8 * (voltage_v / 48) ** 2 / size * pick(1, 1, 4) * (1 if layout == "star" else 2 / households)
    )
    night = [
        {"from": "06:00", "to": "22:00", "per_kwh": 0.3},
        {"from": "22:00", "to": "06:00", "per_kwh": 0.1},
    ]
    events = [
        {"kind": "storm"},
        {"kind": "load_surge"},
        *({"kind": kind, "households": ["h1"]} for kind in ("line_cut", "battery_failure", "panel_failure")),
    ]
    control_s = pick(900, 900, 1800, 3600)
    return {
        "seed": seed,
        "days": 3,
        "start": f"2026-{rng.integers(1, 13):02}-{rng.integers(1, 29):02}",
        "site": {"latitude": latitude, "longitude": longitude},
        "step": {"control_s": control_s, "plant_s": control_s // pick(5, 15)},
        "feeder": {
            "households": households,
            "layout": layout if households > 1 else "star",
            "line_m": [20, 120],
            "voltage_v": voltage_v,
            "ohm_per_km": ohm_per_km,
        },
        "loads": {"size": [0.8 * size, 1.2 * size]}
        | pick({}, {"mix": {"basic": 0.4, "comfort": 0.4, "shop": 0.1, "clinic": 0.1}}),
        "pv.rated_w": [20 * size, 60 * size],
        "battery": {
            "capacity_wh": pick(0, 30, 60, 60, 120, 300) * size,
            "power_w": pick(10, 20, 60) * size,
            "efficiency": pick(0.85, 0.95, 1),
            "soc_start": pick(0.3, 0.6, 1),
        },
        "converter": {
            "rating_w": pick(60, 120) * size,
            "efficiency": pick(0.93, 1),
            "standby_w": pick(0, 0.3) * size,
        },
        "grid": {"connected": bool(rng.random() > 0.2), "rating_w_per_household": 60 * size},
        "prices.import_per_kwh": pick(0.2, night),
        "outages": [when() for _ in range(pick(1, 1, 2))],
        "events": [pick(*events) | when() for _ in range(pick(0, 1))],
    }


def villages(first: int, count: int) -> None:
    """Prints each village, and marks those in which `bill` loses by more than noise."""
    for seed in range(first, first + count):
        settings = random_village(seed)
        ours = outcome(settings | {"controller.objective": "bill"})
        bill, noise = ours["bill"]["total"], NOISE * ours["serving_nothing"]
        said = [
            f"{seed}: bill {bill:.3f}{'' if keeps_the_promise(ours) else ' (not firm)'}, noise {noise:.3f}"
        ]
        for name in ("rule", "backup"):
            other = outcome(settings | {"controller.name": name})
            theirs, firm = other["bill"]["total"], keeps_the_promise(other)
            loses = firm and bill - theirs > max(0.15 * theirs, noise)
            said.append(f"{name} {theirs:.3f}{'' if firm else ' (not firm)'}{' LOSES' * loses}")
        if settings["grid"]["connected"]:
            announced = [outage | {"announced": True} for outage in settings["outages"]]
            told = outcome(settings | {"controller.objective": "bill", "outages": announced})["bill"]["total"]
            said.append(f"announced {told:.3f}{' ADDS' * (told - bill > max(0.02 * bill, noise))}")
        fallbacks = ours["controller"]["fallbacks"]
        print(", ".join(said + [f"{fallbacks} fallbacks"] * bool(fallbacks)), flush=True)


def keeps_the_promise(summary: dict[str, Any]) -> bool:
    return min(summary["service"]["firm"], summary["service"]["firm_daylight"]) >= 0.95


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["lengths", "villages"])
    parser.add_argument("--days", type=int, default=180)
    parser.add_argument("--only", default="", help="a site, a pattern of outages, or both")
    parser.add_argument("--first", type=int, default=0, help="the first village's seed")
    parser.add_argument("--count", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the runs' notes
    if options.study == "villages":
        villages(options.first, options.count)
    elif WEATHER.is_dir():
        lengths(options.days, options.only)
    else:
        parser.error(f"the measured weather in {WEATHER} is not distributed with the project")
