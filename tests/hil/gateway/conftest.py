import pytest


@pytest.fixture
def url(mosquitto, monkeypatch):
    monkeypatch.setattr("hil.gateway.instrument.POLL_S", 0.03)
    monkeypatch.setattr("hil.gateway.instrument._RETRY_S", 0.05)
    return mosquitto.address
