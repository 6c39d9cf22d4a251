"""`--controller mqtt`: a device that knows only the manual's topics, on a real broker."""

import json
from contextlib import contextmanager

import pytest
from benches import free_port, until
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from pandas.testing import assert_frame_equal
from remote.outsiders import BLACKOUT, Keep, keep
from support import run

import feederlab

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@contextmanager
def device(port, silent=(), wait=True):
    def answer(client, _, packet):
        message = json.loads(packet.payload)
        if message["type"] == "start":
            reply = {"fields": Keep.FIELDS}
        elif message["n"] in silent:
            return
        else:
            reply = {"n": message["n"], "plan": keep(message["observation"])}
        client.publish("feederlab/lab/controller/answer", json.dumps(reply))

    client, subscribed = Client(CallbackAPIVersion.VERSION2), []
    client.on_connect = lambda client, *_: client.subscribe("feederlab/lab/controller/ask")
    client.on_subscribe, client.on_message = lambda *_: subscribed.append(True), answer
    client.reconnect_delay_set(0.1, 0.1)
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    try:
        until(lambda: subscribed or not wait)
        yield
    finally:
        client.disconnect()
        client.loop_stop()


def test_a_device_and_its_python_twin_give_the_same_rows(broker):
    with device(broker.address.port):
        theirs = run(BLACKOUT, controller=str(broker.address))
    assert theirs["controller.fallbacks"] == 0
    assert_frame_equal(theirs.households, run(BLACKOUT, controller=Keep).households, check_exact=True)


def test_with_no_broker_the_run_starts_its_own(monkeypatch):
    port = free_port()
    monkeypatch.setattr("feederlab.remote.mqtt.LOCAL", f"mqtt://127.0.0.1:{port}")
    with device(port, wait=False):
        assert run(controller="mqtt")["controller.fallbacks"] == 0


def test_on_a_bench_it_shares_the_kits_broker(mosquitto):
    village = feederlab.load(None, {"days": 1, "feeder.households": 2, "step.plant_s": 900, **BLACKOUT})
    with device(mosquitto.address.port):
        theirs = feederlab.run_bench(village, controller="mqtt", broker=str(mosquitto.address))
    assert theirs["controller.fallbacks"] == 0
    assert_frame_equal(theirs.households, feederlab.run_bench(village, controller=Keep).households)


def test_a_device_that_falls_silent_is_taken_back(mosquitto):
    with device(mosquitto.address.port, silent=range(10, 13)):
        result = run({"days": 3, "controller.deadline_s": 1}, controller=str(mosquitto.address))
    assert 3 < result["controller.fallbacks"] < 3 * 96 - 9


def test_with_no_device_the_run_ends_and_credits_nobody(embedded):
    result = run({"controller.deadline_s": 0.2, "bench.wait_s": 0.2}, controller=str(embedded.address))
    assert result["controller.fallbacks"] == 96
    assert "did not answer `start`" in result.events[result.events.kind == "fallback"].detail.iloc[0]
