"""`feederlab fit` as a user runs it."""

import numpy as np
import pytest
from commands import cli
from logged_kits import DAY, Kit, held, log_of

from feederlab import load
from feederlab.errors import InputError
from feederlab.fitting import fit_log

PLATE = ("--capacity-wh", 60, "--power-w", 20)
LOG = log_of(Kit(), held(DAY))


def test_it_writes_a_kit_file_and_a_report_and_replaces_neither_unasked(tmp_path):
    name = "a: <b> #1.csv"
    LOG.to_csv(tmp_path / name, index=False)
    done = cli("fit", name, *PLATE, "--out", "kit.yaml", cwd=tmp_path)
    assert done.returncode == 0
    assert "48.0 ± 0." in done.stdout
    assert "soc_error: it shows only at a cut-off" in done.stdout
    kit = load(None, {"kit": str(tmp_path / "kit.yaml")}).kit
    assert (kit.capacity, kit.efficiency, kit.standby_w) == pytest.approx((0.8, 0.9, 0.4), abs=0.02)
    assert name in kit.description
    page = (tmp_path / "kit.html").read_text()
    assert "Not fitted to" in page
    assert name not in page
    (tmp_path / "kit.yaml").write_text("mine")
    again = cli("fit", name, *PLATE, cwd=tmp_path)
    assert (again.returncode, "--overwrite" in again.stderr) == (2, True)
    assert (tmp_path / "kit.yaml").read_text() == "mine"


def test_a_failed_check_gives_status_1(tmp_path):
    LOG.assign(soc=0.5 + 0.35 * np.tanh(6 * (LOG.soc - 0.5))).to_csv(tmp_path / "log.csv", index=False)
    done = cli("fit", "log.csv", *PLATE, cwd=tmp_path)
    assert (done.returncode, "FAILED" in done.stdout) == (1, True)


@pytest.mark.parametrize(
    ("out", "plate", "words"),
    [("log.csv", (60, 20), "no name for a kit file"), ("kit.yaml", (np.nan, 20), "--capacity-wh")],
)
def test_bad_arguments_leave_the_log_alone(tmp_path, out, plate, words):
    (tmp_path / "log.csv").write_text("mine")
    with pytest.raises(InputError, match=words):
        fit_log(tmp_path / "log.csv", tmp_path / out, *plate, overwrite=True)
    assert (tmp_path / "log.csv").read_text() == "mine"
