"""`feederlab paper`, in its quick form."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from commands import fresh_cli
from support import SHARED_DATA, needs_shared_data

from feederlab.errors import InputError
from feederlab.scenario.load import load
from feederlab.studies.paper.case import prepare_case
from feederlab.studies.paper.design import FULL, QUICK, SETS, Trial
from feederlab.studies.paper.findings import findings
from feederlab.studies.paper.laboratory import Laboratory
from feederlab.studies.paper.replay import draw_errors

pytestmark = pytest.mark.slow
SMALL = {"feeder.households": 3, "step.control_s": 3600}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    done = fresh_cli("paper", "--quick", "--jobs", 2, "--out", folder)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout, json.loads((folder / "paper.json").read_text(encoding="utf-8"))


def test_the_folder_holds_the_tables_and_a_report_that_needs_nothing_else(study):
    folder, printed, paper = study
    for name, rows in paper["tables"].items():
        assert pd.read_csv(folder / f"{name}.csv")["cost"].tolist() == pytest.approx(
            [row["cost"] for row in rows], rel=1e-3
        )
    report = (folder / "report.html").read_text(encoding="utf-8")
    sources = re.findall(r'src="([^,]*),', report)
    assert sources == ["data:image/png;base64"] * len(list(folder.glob("*.png"))) != []
    for text in (printed, report):
        assert "synthetic weather" in text
        assert "8.54" in text  # the paper's figure, beside ours


def test_costs_fall_as_less_risk_is_wasted(study):
    table = pd.DataFrame(study[2]["tables"]["table3"]).pivot(
        index="ambiguity", columns="method", values="cost"
    )
    assert (table["nested"] < table["single"]).all()
    assert (table["single"] < table["evolutionary"]).all()
    assert (table["evolutionary"] < table["bonferroni"]).all()
    assert (table.loc["unimodal_symmetric"] < table.loc["unimodal"]).all()
    for row in study[2]["tables"]["blackouts"]:
        assert row["cost"] < row["cost_12_h"] < row["cost_24_h"]


def test_a_finding_follows_its_table(study):
    def held(topic, name, **changes):
        tables = study[2]["tables"]
        rows = [
            row | {key: values[n % 2] for key, values in changes.items()}
            for n, row in enumerate(tables[name])
        ]
        return next(f["held"] for f in findings(load(), tables | {name: rows}) if f["topic"] == topic)

    assert held("Seeds", "seeds", cost=(1.0, 1.019))
    assert not held("Seeds", "seeds", cost=(1.0, 1.021))
    assert not held("Saving", "table2", saving=(0.01, 0.01))
    assert not held("Lines", "lines", risk_6=(0.001, 0.002))
    assert not held("Sets by outcome", "table3", delivered=(1.0, 1.0))  # a tie everywhere shows no order
    assert not held("Joint promise", "table3", kept=(True, False))
    assert not held("If correlated", "correlated", kept=(False, False))


def test_a_trial_gives_the_same_answer_in_any_process(study):
    _, case = prepare_case(load(None, SMALL), QUICK)
    outcome = Laboratory(case).run(Trial("evolutionary", 0.95, repeat=1))
    assert outcome.cost == study[2]["tables"]["seeds"][1]["cost"]


def test_the_full_design_has_the_papers_27_tests_and_ten_seeds():
    trials = FULL.trials()
    assert sum(t.is_base and t.method != "nested" and t.promise in FULL.promises for t in trials) == 27
    assert {t.repeat for t in trials if t.ambiguity == SETS[0] and t.promise == 0.99} == set(range(10))


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_drawn_errors_have_the_correlation_asked_for(correlation):
    rng = np.random.default_rng(1)
    pool = np.column_stack([rng.standard_normal(300), np.full(300, np.nan)])
    pool[::7] = np.nan
    errors = draw_errors(pool, 3000, 4, correlation, rng)
    assert not errors[:, 1].any()
    assert np.isin(errors[:, 0], pool[:, 0]).all()
    assert np.corrcoef(errors[:, 0].T)[np.triu_indices(4, 1)] == pytest.approx(correlation, abs=0.05)
    if not correlation:  # each household's is from a day of its own
        assert np.diff(np.sort(errors[:, 0])).all()


@needs_shared_data
def test_held_out_days_reach_neither_the_forecast_nor_the_moments(tmp_path):
    weather = pd.read_csv(SHARED_DATA / "weather" / "temixco_2019-2021.csv").iloc[: 96 * 100]
    site = {"latitude": 18.84, "longitude": -99.24, "timezone": "Etc/GMT+6"}
    cases = []
    for name, later_sun in (("true", 1.0), ("dimmed", 0.5)):
        changed = weather.astype({"ghi": float})
        changed.loc[96 * 60 :, "ghi"] *= later_sun
        changed.to_csv(tmp_path / f"{name}.csv", index=False)
        changes = {"weather.file": tmp_path / f"{name}.csv", "site": site, "start": "2019-03-02"}
        cases.append(prepare_case(load(None, SMALL | changes), QUICK)[1])
    true, dimmed = cases
    for name in ("pv_w", "error_mean_w", "error_std_w"):
        assert np.array_equal(true.seen[name], dimmed.seen[name])
    assert true.history_days == 60
    assert 38 <= len(true.errors) <= 40
    assert np.nanmean(dimmed.errors) > np.nanmean(true.errors) + 0.02


def test_a_village_with_no_panels_is_refused():
    with pytest.raises(InputError, match=r"no solar power.*pv.rated_w"):
        prepare_case(load(None, SMALL | {"pv.rated_w": 0}), QUICK)
