"""Helpers shared by the tests."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED_DATA = ROOT.parent / "shared" / "data"

needs_shared_data = pytest.mark.skipif(
    not SHARED_DATA.is_dir(), reason="the measured data in ../shared/data is not distributed with the project"
)


def cli(*arguments, cwd=None, timeout=300):
    """Run the command line as a user would."""
    command = [sys.executable, "-m", "feederlab", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout, check=False)
