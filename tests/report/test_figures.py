"""What each kind of report shows agrees with the folder's files."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from reports import HOSTILE, Report, edit_summary, edit_table
from support import run as simulated

from feederlab import Plan, Result, load
from feederlab.report import write_report
from feederlab.results.headlines import headlines
from feederlab.studies.drill import prepare_drill, run_drill


def opened(folder):
    return Result(folder), Report(folder / "report.html")


def words(text):
    return text.lower().replace(",", "").replace(":", "").split()


@pytest.mark.parametrize("kind", ["run", "drill", "bench"])
def test_the_top_has_every_headline_of_the_terminal(result, kind):
    run, report = opened(result(kind))
    top = " ".join(words(report.top))
    for _, text in headlines(run.summary):
        assert " ".join(words(text)) in top
    assert "Synthetic weather" in report.top


def test_a_failed_expectation_and_lost_light_are_said_at_the_top(result):
    top = opened(result("run"))[1].top
    assert "FAILED service.critical_unserved_wh is" in top
    assert "The lights went out for all 7 households" in top


@pytest.mark.parametrize("kind", ["run", "drill", "compare", "sweep"])
def test_a_figure_is_marked_unless_the_targets_were_kept_and_each_is_one_number(result, kind):
    report = opened(result(kind))[1]
    assert len(report.figures) >= 4
    kept = re.search('id="verdict" class="(good|unsure)"', report.body)
    assert any(missed for _, missed in report.figures.values()) == (not kept)
    for value, _ in report.figures.values():
        assert re.fullmatch(r"[\d.,]+ (%|h|USD|of \d+)", value)


def test_a_drills_figures_count_the_blackouts_that_its_verdict_counts(result):
    run, report = opened(result("drill"))
    starts, failed = run["drill.starts"], run["drill.failed_starts"]
    assert 0 < failed < starts
    assert report.figures["Blackouts survived"] == (f"{starts - failed} of {starts}", True)


def test_the_causes_add_up_to_the_loss(result):
    run, report = opened(result("run"))
    for column, kind in ((1, "critical"), (2, "flexible")):
        lost_wh = sum(float(row[column].replace(",", "")) for row in report.table("causes"))
        assert lost_wh == pytest.approx(run[f"service.{kind}_unserved_wh"], abs=0.2)
    assert len(report.table("spells")) == len(run.shortfalls)


def test_the_worst_served_come_first_however_little_they_wanted(copy_of):
    folder, powers = (
        copy_of("run"),
        ["critical_w", "flexible_w", "critical_unserved_w", "flexible_unserved_w"],
    )

    def small_and_starved(table):
        table.loc[table["household"] == "007", powers] *= [0.01, 0.01, 0.1, 0.1]
        return table

    edit_table(folder / "households.csv", small_and_starved)
    rows = Report(write_report(folder)).table("households")
    shares = [float(row[1].removesuffix(" %")) for row in rows]
    assert (rows[0][0], shares) == ("007", sorted(shares))


def test_the_worst_moment_shows_the_faults_and_flows_of_its_interval(tmp_path):
    events = [
        {"kind": "line_cut", "day": 1, "at": "01:00", "hours": 1, "households": ["h1"]},
        {"kind": "line_cut", "day": 1, "at": "12:00", "lines": ["h2-h3"]},
        {"kind": "battery_failure", "day": 1, "at": "12:00", "households": ["h3"]},
    ]
    chain = {"feeder.households": 3, "feeder.layout": "chain", "controller.name": "rule", "days": 1}
    result = simulated(chain | {"events": events, "outages": [], "step.plant_s": 300}, out=tmp_path)
    moment = Report(tmp_path / "report.html").feeder["moment"]
    assert (moment["cut_lines"], moment["failed_batteries"]) == ([3], [2])
    assert (moment["grid_up"], moment["dark"]) == (True, [False, False, True])
    assert moment["unserved_w"][2] >= round(result.intervals.critical_unserved_w.max(), 3)
    drawn_w = np.subtract(moment["load_w"], np.add(moment["pv_w"], moment["battery_w"]))
    assert abs(drawn_w[1]) > 0.1
    assert moment["line_w"] == pytest.approx([drawn_w[0] + drawn_w[1], drawn_w[1], 0], abs=0.01)


def test_a_drill_with_faults_has_a_column_for_each_start_and_draws_its_worst_case(tmp_path):
    small = {"feeder.households": 3, "days": 1, "controller.name": "rule", "step.plant_s": 300}
    scenario = load("village", small | {"battery.capacity_wh": 20})
    run_drill(prepare_drill(scenario, None, 8, 12, fault="line_cut"), tmp_path, lambda done: None)
    report, worst = Report(write_report(tmp_path)), Result(tmp_path)["drill.worst"]
    homes = pd.read_csv(tmp_path / "drill_households.csv")
    least_h = homes.pivot_table("survived_h", "household", "start", aggfunc="min")
    assert np.array(report.charts["survival"]["data"][0]["z"]) == pytest.approx(least_h.to_numpy(), abs=0.01)
    own = homes[(homes.start == worst["start"]) & (homes.fault_at == worst["fault_at"])]
    assert report.feeder["moment"]["cut_lines"] == [int(worst["fault_at"][1:])]
    assert report.feeder["moment"]["dark"] == list(own.survived_h < 8) != [False] * 3
    assert report.table("failed-starts")[0][1] == worst["fault_at"]


def test_the_replay_of_a_drill_asks_for_the_users_own_controller_again(tmp_path):
    class Idle:
        def plan(self, seen):
            return Plan(0.0, flexible_allowed=0)

    scenario = load("village", {"feeder.households": 2, "days": 1, "step.plant_s": 300})
    run_drill(prepare_drill(scenario, Idle, 2, 12), tmp_path, lambda done: None)
    assert "worst.yaml --controller" in Report(write_report(tmp_path)).text


def test_measured_weather_is_not_called_synthetic(copy_of):
    folder = copy_of("run")
    edit_summary(folder, weather={"source": "roof.csv", "synthetic": False, "filled_intervals": 0})
    top = Report(write_report(folder)).top
    assert "weather from roof.csv" in top
    assert "ynthetic" not in top


def test_the_power_chart_holds_the_intervals_on_the_local_clock(result):
    run, report = opened(result("run"))
    intervals = run.intervals.set_index(run.intervals["time"].dt.tz_localize(None))
    battery_w = report.series("power", "Discharging") + report.series("power", "Charging")
    assert battery_w[intervals.index].to_numpy() == pytest.approx(intervals["battery_w"], abs=0.06)
    assert report.series("power", "Solar")[intervals.index].to_numpy() == pytest.approx(
        intervals["pv_w"], abs=0.06
    )
    outage = pd.to_datetime(report.timeline["outages"][0], unit="s")
    assert list(outage.astype(str)) == ["2026-01-01 17:10:00", "2026-01-02 13:10:00"]


def test_the_charge_band_stands_at_each_intervals_end(result):
    run, report = opened(result("run"))
    emptiest = 100 * run.households.groupby("time")["soc"].min()
    ends = emptiest.index.tz_localize(None) + pd.Timedelta(minutes=15)
    assert report.series("soc", "Emptiest")[ends].to_numpy() == pytest.approx(emptiest, abs=0.06)


def test_violations_and_households_add_up_to_the_summary(result):
    run, report = opened(result("run"))
    assert np.sum(report.charts["violations"]["data"][0]["z"], axis=1).tolist() == [
        (run.intervals.firm == 0).sum(),
        *run["violations"].values(),
    ]
    critical, flexible = report.charts["service"]["data"]
    assert sum(critical["x"]) == pytest.approx(run["service.critical_unserved_wh"], abs=1e-3)
    assert sum(flexible["x"]) == pytest.approx(run["service.flexible_unserved_wh"], abs=1e-3)
    assert html.unescape(critical["hovertext"][0]) == run["service.worst_household"]


def test_filled_in_weather_is_shaded_and_not_counted(copy_of):
    folder = copy_of("run")
    edit_table(folder / "intervals.csv", lambda table: table.assign(weather_filled=1 * (table.index >= 96)))
    run, report = Result(folder), Report(write_report(folder))
    first_day = run.violations[run.violations["time"].dt.day == 1].drop_duplicates(["time", "family"])
    assert np.sum(report.charts["violations"]["data"][0]["z"][1:]) == len(first_day)
    assert list(pd.to_datetime(report.timeline["filled"][0], unit="s").day) == [2, 3]


def test_a_drill_opens_with_its_map_and_names_the_starts_that_lose(result):
    folder = result("drill")
    report, starts = Report(folder / "report.html"), pd.read_csv(folder / "drill.csv")
    survived_h = (
        pd.read_csv(folder / "drill_households.csv")["survived_h"].to_numpy().reshape(len(starts), -1)
    )
    assert list(report.charts)[:2] == ["survived", "survival"]
    curve = report.charts["survived"]["data"][0]
    for point in Result(folder)["drill.survival"]:
        assert point["share"] == (starts.survived_h >= point["hours"]).mean()
        assert curve["y"][np.searchsorted(curve["x"], point["hours"])] == 100 * point["share"]
    assert np.array(report.charts["survival"]["data"][0]["z"]) == pytest.approx(survived_h.T, abs=0.01)
    losing = starts["start"][starts["critical_unserved_wh"] > 0].str[:16].str.replace("T", " ")
    assert 0 < len(losing) < len(starts)
    assert sorted(row[0] for row in report.table("failed-starts")) == list(losing)


def test_a_crowded_map_keeps_the_worst_household_and_start(copy_of):
    folder, count, names = copy_of("drill"), 1600, [f"h{number}" for number in range(45)]
    times = pd.date_range("2026-01-01", periods=count, freq="6h").astype(str) + "+03:00"
    survived_h = np.full((count, len(names)), 8.0)
    survived_h[1001, 44] = 7.999
    edit_table(folder / "drill.csv", lambda table: table.loc[[0] * count].assign(start=times))
    own = {"start": times.repeat(len(names)), "household": names * count, "survived_h": survived_h.ravel()}
    pd.DataFrame(own).to_csv(folder / "drill_households.csv", index=False)
    edit_table(folder / "intervals.csv", lambda table: table[:0])
    edit_summary(folder, households=len(names))
    figure = Report(write_report(folder)).charts["survival"]
    assert figure["layout"]["yaxis"]["ticktext"][0] == "h44"
    assert np.argwhere(np.array(figure["data"][0]["z"]) < 8).tolist() == [[0, 500]]


def test_a_faded_battery_comes_first_and_leaves_its_rated_line(result):
    report = Report(result("bench") / "report.html")
    assert f"{len(HOSTILE)} emulated kits" in report.top
    (name, kind, finding, *_), *sound = report.table("kits")
    assert (name, kind, finding[:5]) == (HOSTILE[2], "emulated", "holds")
    assert {row[2] for row in sound} == {"none"}

    def swing(chart, line):
        return np.ptp(report.series(chart, line).dropna())

    assert swing("kit-0", "SoC reported") / swing("kit-0", "SoC at rated capacity") == pytest.approx(
        2, rel=0.15
    )
    assert swing("kit-1", "SoC reported") / swing("kit-1", "SoC at rated capacity") == pytest.approx(
        1, rel=0.15
    )


def test_a_kit_that_delivers_half_is_named_at_the_top(copy_of):
    folder = copy_of("bench")

    def halved(table):
        return table.assign(
            battery_w=table["battery_w"].mask(table["household"] == "007", table["asked_w"] / 2)
        )

    edit_table(folder / "households.csv", halved)
    assert "Off target 007 delivered 50% of the power asked" in Report(write_report(folder)).top


def test_a_comparison_plots_cost_against_reliability_with_its_interval(result):
    comparison, report = opened(result("compare"))
    figure = report.charts["frontier"]
    assert figure["layout"]["shapes"][0]["x0"] == 95
    for run, point in zip(comparison["runs"], figure["data"], strict=True):
        (x,), (below,), (above,) = point["x"], point["error_x"]["arrayminus"], point["error_x"]["array"]
        keys = ("daylight_ci.0", "delivered_daylight", "daylight_ci.1")
        assert [x - below, x, x + above] == pytest.approx([100 * run[f"reliability.{key}"] for key in keys])
        assert (point["name"], point["y"]) == (run["controller"], [run["cost.per_day"]])
    assert [row[0] for row in report.table("runs")] == ["rule", "drjcc"]
    for name in ("lit", "served", "firm"):
        for run, point in zip(comparison["runs"], report.charts[f"bill-{name}"]["data"], strict=True):
            assert (point["x"], point["y"]) == ([100 * run[f"service.{name}"]], [run["bill.total"]])


@pytest.mark.parametrize(
    ("kept", "verdict"),
    [
        ({"rule", "drjcc", "oracle"}, "The controller drjcc kept the targets and cost least"),
        ({"oracle"}, "Every controller missed"),
    ],
)
def test_the_oracle_never_wins_a_comparison(copy_of, kept, verdict):
    folder = copy_of("compare")
    first = Result(folder)["runs"][0]
    costs = {"rule": 3.0, "drjcc": 2.0, "oracle": 1.0}
    own = [
        {"controller": name, "bill.total": cost, "service.kept": name in kept} for name, cost in costs.items()
    ]
    edit_summary(folder, runs=[first | changes for changes in own])
    assert verdict in Report(write_report(folder)).top


def test_a_sweep_plots_each_figure_with_seeds_as_spread(result):
    folder = result("sweep")
    report, runs = Report(folder / "report.html"), pd.read_csv(folder / "sweep.csv").query("status == 'ok'")
    lost_wh = runs.groupby("battery.capacity_wh")["service.critical_unserved_wh"]
    (line,) = report.charts["sweep-0-5"]["data"]
    assert line["x"] == [20, 90]
    assert line["y"] == pytest.approx(list(lost_wh.mean()), abs=1e-4)
    assert np.add(line["y"], line["error_y"]["array"]) == pytest.approx(list(lost_wh.max()), abs=1e-4)
    assert lost_wh.max()[20] > lost_wh.min()[20]
    assert "Incomplete 4 finished, 2 failed" in report.top
    assert "-1 is out of range" in report.table("failed")[0][-1]


def test_a_sweep_takes_values_that_are_no_numbers(copy_of):
    folder = copy_of("sweep")
    first, values = Result(folder)["runs"][0], [True, None, "60 Wh", json.dumps([20, 40])]
    edit_summary(folder, keys=["some.key"], runs=[first | {"some.key": value} for value in values])
    figure = Report(write_report(folder)).charts["sweep-0-3"]
    assert figure["layout"]["xaxis"]["ticktext"] == ["true", "null", "60 Wh", "[20, 40]"]


@pytest.mark.parametrize("kind", ["run", "drill"])
def test_too_much_time_in_the_dark_is_red_whatever_else_went_well(copy_of, kind):
    folder = copy_of(kind)
    summary = Result(folder).summary
    changes = {
        "service": summary["service"] | {"lit": 0.99, "kept": False, "sure": True},
        "reliability": summary["reliability"] | {"kept": True, "sure": True},
    }
    edit_summary(
        folder, **changes, **({"drill": summary["drill"] | {"failed_starts": 0}} if kind == "drill" else {})
    )
    assert 'id="verdict" class="bad"' in Report(write_report(folder)).body
