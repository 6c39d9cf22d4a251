import pytest

from feederlab.fitting import fit_log


@pytest.fixture
def fit(tmp_path):
    """Fits a frame, or the text of a file, as the log of a kit of 60 Wh and 20 W."""

    def fit(log, **options):
        path = tmp_path / "log.csv"
        path.write_text(log if isinstance(log, str) else log.to_csv(index=False), encoding="utf-8")
        return fit_log(path, tmp_path / "kit.yaml", 60, 20, overwrite=True, **options)

    return fit
