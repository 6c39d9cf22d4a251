"""Scenario files as people type them, and what they are told when it is wrong."""

import json

import jsonschema
import pytest
from commands import cli
from support import ROOT

from feederlab import InputError, Scenario, load
from feederlab.scenario.library import bundled
from feederlab.scenario.load import parse_assignments, to_yaml
from feederlab.scenario.yamlfile import Document
from feederlab.setup.prepare import prepare


@pytest.fixture
def typed(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
        return load(tmp_path / "s.yaml")

    return write_and_load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_ordinary_ways_of_writing_things(typed, encoding):
    scenario = typed(
        "name: Café\r\nstart: 2020/07/09\r\ndays: 2 weeks\r\nstep: {control_s: 30 min}\r\nbattery:\r\n"
        "controller: {reliability: 95 %}\r\nsite: {timezone: UTC+3}\r\nfeeder: {households: [{id: no}, {id: 007}]}\r\n"
        "outages:\r\n  - day: 2\r\n    at: 19:00\r\n    hours: 90 min\r\n    announced: yes\r\n",
        encoding,
    )
    assert (scenario.name, str(scenario.start), scenario.days) == ("Café", "2020-07-09", 14)
    assert (scenario.step.control_s, scenario.controller.reliability, scenario.site.timezone) == (
        1800,
        0.95,
        "Etc/GMT-3",
    )
    assert [household.id for household in scenario.feeder.households] == ["no", "007"]
    (outage,) = scenario.outages
    assert (outage.at, outage.hours, outage.announced) == ("19:00", 1.5, True)


@pytest.mark.parametrize(
    "path", ["data\\temp.csv", '"data\\temp.csv"', "'.\\data\\temp.csv'", '"data\\\\temp.csv"']
)
def test_a_windows_path_starts_at_the_file(typed, tmp_path, path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/temp.csv").touch()
    assert typed(f"weather:\n  file: {path}").weather.file == (str((tmp_path / "data/temp.csv").resolve()),)


def test_a_path_on_the_command_line_starts_at_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "here.csv").touch()
    monkeypatch.chdir(tmp_path)
    assert load("village", parse_assignments(["weather.file=here.csv"])).weather.file[0].endswith("here.csv")


def test_set_reaches_into_lists_and_expectations():
    scenario = load("village", parse_assignments(["outages.0.at=6:30", "expect.cost.total.max=3", "seed=7"]))
    assert (scenario.outages[0].at, scenario.expect["cost.total"].max, scenario.seed) == ("06:30", 3, 7)


def test_every_problem_is_reported_together_with_its_place_and_a_remedy(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "dayz: 3\nseed: many\ncontroller:\n  reliability: 95\n  name: mcp\n  allocation: nestd\n"
        "outages:\n  - {day: 1, at: '25:00', hours: 2}\nexpect:\n  cost.totl: {max: 1}\nseed: true\n"
    )
    done = cli("run", "s.yaml", "--set", "battery.soc_min=-1", cwd=tmp_path)
    assert done.returncode == 2
    assert sorted(done.stderr.splitlines()) == sorted(
        f"error: {line}"
        for line in (
            "s.yaml, line 11: seed is already set on line 2. Keep one of the two.",
            "s.yaml, line 11, seed: true is not a number. Write a number such as 3.",
            "s.yaml, line 1, dayz: this key is not known. Did you mean 'days'?",
            "s.yaml, line 4, controller.reliability: 95 is out of range. Use a value of at most 1, or write 95%.",
            "s.yaml, line 5, controller.name: there is no controller 'mcp'. Did you mean 'mpc'?",
            "s.yaml, line 6, controller.allocation: 'nestd' is not one of the choices. Did you mean 'nested'?",
            "s.yaml, line 8, outages.0.at: '25:00' is not a time of day. Write hours and minutes, such as 19:00.",
            "s.yaml, line 10, expect.cost.totl: summary.json has no such key. Did you mean 'cost.total'?",
            "--set battery.soc_min: -1 is out of range. Use a value of at least 0.",
        )
    )
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("reliability: 0.9", "belongs under controller"),
        ("days: .nan", "days.*not a number"),
        ("days: 1.5", "whole number"),
        ("days: 99999999", "at most 36,600"),
        ("feeder: {households: 1000000}", "at most 5,000"),
        ("feeder: {households: [{id: a}, {id: a}]}", "households.1: the id 'a' is taken"),
        ("battery:\n  efficiency: 0,9", "decimal point"),
        ("start: 09/07/2020", "year first"),
        ("site: {timezone: Africa/Nairobbi}", "Did you mean 'Africa/Nairobi'"),
        ("step: {plant_s: 7}", "does not divide"),
        ("controller: {reliability: 0.5}", "above 0.667"),
        ("controller: {name: 'mine.py:Mine'}", "runs no code"),
        ("controller: drjcc", "keys with values"),
        ("outages: [{day: 1}]", "add hours|Add hours"),
        ("outages: [{day: 1, start: 2026-01-01, hours: 1}]", "cannot be combined"),
        ("events: [{kind: line_cut, day: 1, households: h11}]", "no household 'h11'"),
        ("weather: {file: nowhere.csv}", "there is no file"),
        ("version: 2", "Upgrade"),
        ("- a\n- b", "keys and values"),
        ("days: 1\n---\ndays: 2", "second document"),
        ("battery:\n\tpower_w: 1", "line 2.*spaces"),
        ("days: !!python/object/apply:os.getcwd []", "plain data"),
        ("days: " + "[" * 40 + "]" * 40, "30 levels"),
        (
            "a0: &a0 [1, 1]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 40)),
            "1,000,000",
        ),
        ("#" * 6_000_000, "MB"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_input_is_explained(typed, text, words):
    with pytest.raises(InputError, match=words):
        typed(text)


def test_a_loop_that_misses_the_busbar_is_named():
    lines = [{"from": a, "to": b, "length_m": 9} for a, b in (("pole", "h1"), ("h1", "h2"), ("h2", "pole"))]
    with pytest.raises(InputError, match="no line leads from 'busbar' to 'h1', 'h2', 'pole'"):
        prepare(load(None, {"feeder": {"households": 2, "lines": lines}}))


def test_anchors_and_merge_keys_work(typed):
    scenario = typed("outages:\n  - &evening {day: 1, at: 19:00, hours: 2}\n  - {<<: *evening, day: 3}")
    assert [(outage.day, outage.at) for outage in scenario.outages] == [(1, "19:00"), (3, "19:00")]


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_survives_being_written_out_and_fits_the_schema(typed, name):
    assert typed(to_yaml(load(name))) == load(name)
    jsonschema.validate(Document(bundled()[name].read_text(), name).value, Scenario.model_json_schema())


def test_the_published_schema_is_current_and_catches_a_typo():
    schema = json.loads((ROOT / "scenarios/schema.json").read_text())
    assert schema["$defs"].keys() == Scenario.model_json_schema()["$defs"].keys(), (
        "feederlab schema > scenarios/schema.json"
    )
    for name, section in Scenario.model_json_schema()["$defs"].items():
        assert schema["$defs"][name].get("properties", {}).keys() == section.get("properties", {}).keys()
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"controller": {"reliabilty": 0.9}}, schema)
