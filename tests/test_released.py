"""Files that an earlier release wrote must keep opening, whole."""

import json
import shutil

import pytest
from support import ROOT

import feederlab
from feederlab.report import write_report

FOLDERS = sorted((ROOT / "tests/released").iterdir())


def kept(old, new):
    """Everything in `old` is still in `new`."""
    if isinstance(old, dict):
        return all(kept(value, new[key]) for key, value in old.items())
    return all(map(kept, old, new)) and len(old) == len(new) if isinstance(old, list) else old == new


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_released_result_opens_and_its_scenario_still_gives_all_its_figures(folder, tmp_path):
    old = feederlab.Result(shutil.copytree(folder, tmp_path / "old"))
    assert len(old.intervals) == old["intervals"] == 24
    assert old.households.household.unique().tolist() == ["h1", "=shop"]
    assert "format 1" in write_report(old.folder).read_text(encoding="utf-8")

    scenario = feederlab.load(folder / "scenario.yaml")
    assert kept(old.settings, json.loads(scenario.model_dump_json()))
    new = feederlab.run(scenario)
    for table in ("intervals", "households", "violations", "events"):
        assert set(getattr(old, table).columns) <= set(getattr(new, table).columns)
    for name, section in old.summary.items():
        if isinstance(section, dict) and name != "versions":
            assert section.keys() <= new.summary[name].keys()
