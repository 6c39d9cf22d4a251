"""The tutorial, followed from top to bottom in an empty folder."""

import re
import shlex

import pytest
from commands import cli
from support import ROOT

TUTORIAL = (ROOT / "docs/tutorial.md").read_text()


@pytest.mark.slow
def test_each_command_prints_what_the_tutorial_quotes(tmp_path):
    for text in re.findall(r"```yaml\n(.*?)```", TUTORIAL, re.DOTALL):
        (tmp_path / text.split()[1]).write_text(text)
    steps = re.findall(r"```sh\nfeederlab (.*?)\n```(.*?)(?=```|\Z)", TUTORIAL, re.DOTALL)
    assert len(steps) == TUTORIAL.count("```sh") > 0
    for command, prose in steps:
        done = cli(*shlex.split(command), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        # What it prints is quoted in backticks, and unlike a name it has a space.
        quoted = [text for text in re.findall(r"`(.*?)`", prose) if " " in text or "=" in text]
        assert quoted, command
        for text in quoted:
            assert text in done.stdout
