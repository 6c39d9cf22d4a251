"""Terminals, code pages and file locks that are not those of a Linux machine, and what `check` says."""

import json
from pathlib import Path

import pytest
from commands import cli, fresh_cli
from inputs.skies import save

import feederlab
from feederlab.errors import InputError
from feederlab.inputs.loads import read_loads
from feederlab.results.folder import write_json
from feederlab.scenario.files import LoadProfiles


def test_a_run_is_told_in_what_the_terminal_can_show(tmp_path, monkeypatch):
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    save(tmp_path, "{name: Peña Ж, days: 1, controller: {name: rule}}", "village.yaml")
    done = fresh_cli("run", "village.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Pena ?: 1 day")
    (summary,) = tmp_path.glob("results/Pena-*/summary.json")
    assert json.loads(summary.read_bytes())["name"] == "Peña Ж"


def test_check_says_what_it_understood_of_each_file(tmp_path):
    save(tmp_path, "0.1\n" * 19 + "0.5\n" * 5, "load.txt")
    save(tmp_path, "start,hours\n2026-01-01 09:00,2\n2026-01-01 10:00,2\n2026-01-02 20:00,1\n", "log.csv")
    text = (
        "name: Село\ndays: 1\noutages: [{file: log.csv}]\n"
        "loads: {profiles: {file: load.txt, start: 2026-01-01, step: 1 h, unit: kW}}"
    )
    done = cli("check", save(tmp_path, text, "village.yaml", "cp1251"))
    assert done.returncode == 0, done.stderr
    assert {
        "span          2026-01-01 00:00 to 2026-01-02 00:00, 24 h",
        "step          1 h",
        "daily energy  mean 4,400 Wh, least 4,400, most 4,400",
        "peak          500 W, first at 2026-01-01 19:00",
        "span          2026-01-01 09:00 to 2026-01-02 21:00, 36 h",
        "hours         4.0 h in all, 2.0 h a day",
    } <= set(done.stdout.splitlines())
    assert done.stderr.startswith("note: ") and "save it as UTF-8" in done.stderr


@pytest.mark.parametrize("text", ["", "# nothing yet\n"])
def test_an_empty_scenario_gets_a_note(tmp_path, text):
    with pytest.warns(UserWarning, match="is empty"):
        assert feederlab.load(save(tmp_path, text, "new.yaml")).days == 7


def test_a_table_in_another_code_page_says_so(tmp_path):
    rows = "".join(f"2026-01-01 {hour}:00,5\n" for hour in range(24))
    path = save(tmp_path, f"time,Нагрузка (W)\n{rows}", encoding="cp1251")
    assert "UTF-8" in read_loads(LoadProfiles(file=path), ["h1"], "UTC").notes[0]
    with pytest.raises(InputError, match="UTF-8"):
        read_loads(LoadProfiles(file=path, column="Нагрузка"), ["h1"], "UTC")


def refuse(*_):
    raise PermissionError(13, "The process cannot access the file")


def test_a_file_that_a_reader_holds_is_written_all_the_same(tmp_path, monkeypatch):
    path = save(tmp_path, "1", "summary.json")
    with monkeypatch.context() as held:
        held.setattr(Path, "replace", refuse)
        write_json(path, 2)
        assert path.read_text() == "2\n"
        held.setattr(Path, "write_bytes", refuse)
        with pytest.warns(UserWarning, match="the latest is in summary.json.new"):
            write_json(path, 3)
        assert (tmp_path / "summary.json.new").read_text() == "3\n"
    write_json(path, 4)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("summary.json", "4\n")]
