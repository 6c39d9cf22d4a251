"""The examples in the bench's guides. They are read, and no address in them is dialled."""

import re

import pytest
from support import ROOT
from typer.testing import CliRunner

import feederlab
from feederlab.bench.devices import ward_of
from feederlab.cli import app
from feederlab.scenario.bench import EMULATED, NATIVE, PROFILES
from feederlab.setup.equipment import build_equipment


def examples(page):
    return re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def wards(folder, text):
    (folder / "lab.yaml").write_text(text)
    scenario = feederlab.load(folder / "lab.yaml")
    village, devices = build_equipment(scenario).village, scenario.bench.devices.items()
    return [ward_of(name, d, village) for name, d in devices if d.profile not in (NATIVE, EMULATED)]


def test_the_scenarios_are_sound(tmp_path):
    found = [
        ward for text in examples("bench.md") + examples("instruments.md") for ward in wards(tmp_path, text)
    ]
    assert [(ward.armed, ward.limit_w, ward.rated_w) for ward in found] == [
        (False, 800, pytest.approx(40_000)),
        (True, 20, 20),
        (True, 400, 400),
        (True, 3000, 3000),
    ]


def test_the_kit_on_a_voltage_is_sound(tmp_path):
    (ward,) = wards(tmp_path, examples("voltage.md")[0])
    assert ward.armed and ward.by_voltage and ward.hookup().profile.range_v == (40, 54)


def test_the_profiles_are_sound(tmp_path):
    entries = ["variables: {node: n}", "address: 'ASRL1::INSTR', armed: true"]
    entries.append(f"{entries[1]}, couple: voltage")
    for text, entry in zip(examples("profiles.md"), entries, strict=True):
        (tmp_path / "mine.yaml").write_text(text)
        (ward,) = wards(tmp_path, f"bench: {{devices: {{h1: {{profile: mine.yaml, {entry}}}}}}}")
        assert ward.armed and ward.hookup().profile.reads_back


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("profile: mine.yaml", r"h1 \(.*mine.yaml\), readings.soc.scal: there is no such key"),
        ("profile: tasmota", "the variable 'topic' has no value"),
        ("profile: riden-rd6006", "Give it an address"),
    ],
)
def test_check_finds_what_is_wrong_with_a_profile(tmp_path, entry, words):
    (tmp_path / "mine.yaml").write_text("readings: {soc: {topic: a, scal: 2}}")
    (tmp_path / "lab.yaml").write_text(f"bench: {{devices: {{h1: {{{entry}}}}}}}")
    with pytest.raises(feederlab.InputError, match=words):
        CliRunner().invoke(app, ["check", str(tmp_path / "lab.yaml")], catch_exceptions=False)


def test_each_bundled_profile_is_described():
    pages = "".join((ROOT / "docs" / page).read_text() for page in ("bench.md", "instruments.md"))
    assert [name for name in PROFILES if f"[`{name}`]" not in pages] == []
