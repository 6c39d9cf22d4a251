"""Folders that are unfinished, large, damaged or not ours, and the command."""

import shutil

import numpy as np
import pytest
from commands import cli
from reports import Report, edit_summary, edit_table, enlarge

import feederlab
from feederlab.cosim.kits import StopRun
from feederlab.report import write_report
from feederlab.report.parts.thinning import rows_to_keep

TEN_MB = 10_000_000


def test_a_run_ends_with_its_report_and_the_command_builds_the_same(tmp_path):
    folder = tmp_path / "out"
    run = cli("run", "village", "--controller", "rule", "--set", "days=1", "--out", folder)
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines()[-1].split() == ["Report", str(folder / "report.html")]
    first = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    assert cli("report", folder).stdout.strip() == str(folder / "report.html")
    assert (folder / "report.html").read_bytes() == first


def test_the_command_refuses_a_folder_that_is_no_result(tmp_path):
    refusal = cli("report", tmp_path)
    assert refusal.returncode == 2
    assert "holds no summary.json" in refusal.stderr


def test_the_papers_folder_keeps_its_own_report(tmp_path):
    (tmp_path / "summary.json").write_text('{"format_version": 1, "kind": "paper"}')
    (tmp_path / "report.html").write_text("the paper's")
    with pytest.raises(feederlab.InputError, match="writes its own report"):
        write_report(tmp_path)
    assert (tmp_path / "report.html").read_text() == "the paper's"


def test_a_run_that_stops_before_its_first_row_has_a_report(tmp_path, monkeypatch):
    def stop(*arguments):
        raise StopRun("stopped by the operator")

    monkeypatch.setattr("feederlab.runs.simulate.advance", stop)
    feederlab.run("village", tmp_path, controller="rule")
    report = Report(tmp_path / "report.html")
    assert "No verdict" in report.top
    assert "none violated" not in report.top
    assert "Incomplete stopped by the operator after 0 intervals" in report.top
    assert not report.charts


def test_a_killed_run_shows_its_whole_rows_and_says_that_the_summary_is_behind(copy_of):
    folder = copy_of("run")
    for name, lines in (("intervals.csv", 81), ("households.csv", 81 * 7 + 3), ("events.csv", 11)):
        kept = (folder / name).read_bytes().splitlines(keepends=True)
        (folder / name).write_bytes(b"".join(kept[:lines]) + kept[lines][:12])
    edit_summary(folder, complete=False, intervals=60)
    report = Report(write_report(folder))
    assert "Incomplete the figures at the top cover 60 intervals, and the charts 80" in report.top
    assert report.timeline["outages"][0][1] == report.timeline["views"]["Whole run"][1]


@pytest.mark.parametrize("kind", ["drill", "bench", "compare", "sweep"])
def test_a_study_with_nothing_finished_has_a_report(copy_of, kind):
    folder = copy_of(kind)
    for path in folder.glob("*.csv"):
        edit_table(path, lambda table: table[:0])
    runs = feederlab.Result(folder).summary.get("runs", []) if kind == "sweep" else []
    edit_summary(folder, complete=False, runs=[run | {"status": "waiting"} for run in runs])
    report = Report(write_report(folder))
    assert "Incomplete" in report.top
    assert not report.charts


def test_a_report_needs_no_input_files_and_no_runs_folder(copy_of):
    folder = copy_of("compare")
    settings = (folder / "scenario.yaml").read_text(encoding="utf-8")
    assert "file: []" in settings
    (folder / "scenario.yaml").write_text(settings.replace("file: []", "file: [gone.csv]"), encoding="utf-8")
    shutil.rmtree(folder / "runs")
    assert "frontier" in Report(write_report(folder)).charts


@pytest.mark.parametrize(
    ("name", "damage", "complaint"),
    [
        ("events.csv", lambda path: path.unlink(), "events.csv is missing"),
        ("violations.csv", lambda path: path.write_text(""), "violations.csv: it is damaged"),
        ("intervals.csv", lambda path: edit_table(path, lambda t: t.drop(columns="pv_w")), "no column pv_w"),
        ("intervals.csv", lambda path: edit_table(path, lambda t: t.assign(pv_w="x")), "it is damaged"),
        ("intervals.csv", lambda path: edit_table(path, lambda t: t.assign(time="noon")), "it is damaged"),
        ("households.csv", lambda path: edit_table(path, lambda t: t.sort_values("soc")), "out of order"),
        ("households.csv", lambda path: edit_table(path, lambda t: t[:70]), "10 of the 192 intervals"),
        ("summary.json", lambda path: path.write_text('{"format_version": 1}'), "summary.json"),
        ("scenario.yaml", lambda path: path.write_text(""), "scenario.yaml"),
    ],
)
def test_a_damaged_file_is_named(copy_of, name, damage, complaint):
    folder = copy_of("run")
    damage(folder / name)
    with pytest.raises(feederlab.InputError, match=complaint) as caught:
        write_report(folder)
    assert "run the scenario again" in str(caught.value)


def test_a_year_stays_whole_and_under_ten_megabytes(copy_of):
    folder = copy_of("run")
    enlarge(folder, 365 * 96, households=2)
    path = write_report(folder)
    assert path.stat().st_size < TEN_MB
    assert len(Report(path).series("power", "Solar")) == 365 * 96 + 1


def test_a_thousand_households_are_summed_across_parts_and_stay_under_ten_megabytes(copy_of):
    folder = copy_of("run")
    enlarge(folder, 110, households=1000)
    path = write_report(folder)
    lost_wh = feederlab.Result(folder).households.groupby("household")["critical_unserved_w"].sum() / 4
    assert path.stat().st_size < TEN_MB
    assert Report(path).charts["service"]["data"][0]["x"] == pytest.approx(list(lost_wh.nlargest(20)))


@pytest.mark.parametrize("share_violated", [0.001, 0.6])
def test_thinning_keeps_extremes_and_violations_within_its_budget(share_violated):
    rng = np.random.default_rng(2)
    series, violated = rng.normal(size=(3, 100_003)), rng.random(100_003) < share_violated
    series[0, :500] = np.nan
    violated[40_000:60_000] = False
    violated[50_000] = True
    rows = rows_to_keep(series, violated, 2000)
    assert len(rows) <= 2000
    assert {0, 100_002, 50_000, *np.nanargmin(series, axis=1), *np.nanargmax(series, axis=1)} <= set(rows)
    assert (violated[rows].sum() == violated.sum()) == (share_violated < 0.01)
