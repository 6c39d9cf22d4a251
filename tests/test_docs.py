"""The manual against the product."""

import re

import pytest
from support import ROOT

from feederlab import load
from feederlab.cli import app
from feederlab.scenario.load import Scenario
from feederlab.setup.prepare import prepare

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCENARIOS = (ROOT / "docs/scenarios.md").read_text()
KITS = (ROOT / "docs/kits.md").read_text()


@pytest.mark.parametrize(
    "text", re.findall(r"```yaml\n(.*?)```", SCENARIOS + KITS, re.DOTALL), ids=lambda text: text[:12]
)
def test_each_scenario_example_is_ready_to_run(tmp_path, text):
    (tmp_path / "example.yaml").write_text(text)
    notes = prepare(load(tmp_path / "example.yaml", {"days": 60})).notes
    assert not notes


def test_every_command_and_scenario_section_is_documented():
    commands = (ROOT / "docs/commands.md").read_text()
    assert [
        c.name for c in app.registered_commands if not re.search(rf"`(feederlab )?{c.name}\b", commands)
    ] == []
    assert [
        key for key in Scenario.model_fields if not re.search(rf"`{key}\b|^{key}:", SCENARIOS, re.M)
    ] == []


@pytest.mark.parametrize("example", sorted((ROOT / "docs/examples").glob("*.py")), ids=lambda path: path.name)
def test_the_manual_shows_the_examples_that_are_tested(example):
    # The one that is too long for a page is linked instead.
    shown = "](examples/learn.py)" if example.name == "learn.py" else example.read_text()
    assert any(shown in page.read_text() for page in PAGES)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_ci_calls_the_readmes_test_command():
    (command,) = re.findall(r"^.*pytest.*$", (ROOT / "README.md").read_text(), re.M)
    assert command in (ROOT / ".ci/run").read_text().splitlines()
