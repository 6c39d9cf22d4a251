import pytest

from plant.audit import Audit


@pytest.fixture(autouse=True)
def no_audit(request, monkeypatch):
    """pandapower's audit takes longer than a short run. A test that reads it asks for the fixture `audited`."""
    if "audited" not in request.fixturenames:
        monkeypatch.setattr("feederlab.runs.simulate.audit", lambda *_: Audit(0, 0, 0, None, None))


@pytest.fixture
def audited():
    """Keeps the audit."""
