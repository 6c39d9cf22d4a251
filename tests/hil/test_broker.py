"""The embedded broker behaves as Mosquitto does wherever amqtt alone would not."""

import socket
import subprocess
from dataclasses import replace

import pytest
import trustme
from benches import Mosquitto, Spy, free_port, tool, until

from hil.errors import SetupError
from hil.mqtt.address import Address, parse_address
from hil.mqtt.broker import EmbeddedBroker
from hil.mqtt.client import Link, Network
from hil.protocol import Message

SECRET = "tr0ub4dor"


def raw_connect(address, client_id, keepalive_s=60, login=None, clean=True):
    """A connection with a retained will that then says nothing. Returns it and the broker's return code."""
    texts = [client_id, "kit/status", "offline", *(login or ())]
    flags = 0b00101100 | (0b10 if clean else 0) | (0xC0 if login else 0)
    body = b"\0\4MQTT\4" + bytes([flags]) + keepalive_s.to_bytes(2)
    body += b"".join(len(text).to_bytes(2) + text.encode() for text in texts)
    connection = socket.create_connection((address.host, address.port), timeout=60)
    connection.sendall(bytes([0x10, len(body)]) + body)
    return connection, connection.recv(4, socket.MSG_WAITALL)[3]


def test_a_silent_kit_has_its_will_sent(broker):
    with Spy(broker.address) as spy, raw_connect(broker.address, "kit", keepalive_s=1)[0]:
        assert until(lambda: spy.payloads("kit/status")) == [b"offline"]


def test_a_kit_that_reconnects_under_its_id_stays_online(broker):
    old, _ = raw_connect(broker.address, "kit")
    with old, Spy(broker.address, ["kit/cmd"], client_id="kit") as kit:
        kit.publish("kit/status", "online", retain=True)
        old.close()
        kit.publish("kit/cmd", "still here")
        until(lambda: kit.payloads("kit/cmd"))
        with Spy(broker.address) as newcomer:
            assert until(lambda: newcomer.payloads("kit/status")) == [b"online"]


@pytest.mark.parametrize("subscribes_again", [True, False])
def test_a_persistent_client_hears_the_stop_after_an_unclean_reboot(broker, subscribes_again):
    subscribe = b"\x82\x09\0\1\0\4stop\1"

    def await_bytes(connection, wanted):
        heard = b""
        while wanted not in heard:
            heard += (data := connection.recv(100))
            assert data

    with raw_connect(broker.address, "kit", clean=False)[0] as old, Spy(broker.address) as spy:
        old.sendall(subscribe)
        await_bytes(old, b"\x90\x03")
        spy.publish("stop", "smoke", retain=True)
        with raw_connect(broker.address, "kit", clean=False)[0] as new:
            if subscribes_again:
                new.sendall(subscribe)
                await_bytes(new, b"smoke")
            old.close()
            spy.publish("stop", "fire", retain=True)
            await_bytes(new, b"fire")


def test_a_newcomer_gets_no_retained_message_of_another_subscription(broker):
    with Spy(broker.address, ["other"]) as first:
        first.publish("other", "not yours", retain=True)
        with Spy(broker.address, ["mine"]) as second:
            first.publish("mine", "yours")
            until(lambda: second.payloads("mine"))
            assert second.payloads("other") == []


def test_a_refused_login_leaves_the_kit_of_that_id_connected():
    listen = Address("127.0.0.1", 0, username="lab", password=SECRET)
    with EmbeddedBroker(listen) as broker, Spy(broker.address, client_id="kit") as kit:
        connection, code = raw_connect(broker.address, "kit", login=("lab", "mistyped"))
        connection.close()
        assert code == 5
        kit.publish("kit/cmd", "hello")
        until(lambda: kit.payloads("kit/cmd"))
        assert kit.connections == 1
        assert kit.payloads("kit/status") == []


def test_a_taken_port_is_explained(embedded):
    with pytest.raises(SetupError, match="--listen"):
        EmbeddedBroker(embedded.address)


def test_an_absent_broker_is_named():
    address = Address("127.0.0.1", free_port())
    with pytest.raises(SetupError, match=f"{address}: the broker cannot be reached"):
        Network([Link(address, {})]).__enter__()


def test_a_callback_that_fails_does_not_deafen_the_link(broker):
    heard = []
    link = Link(broker.address, {"t": 0}, lambda message: heard.append(1 / int(message.payload)))
    with Network([link]) as network:
        link.publish(Message("t", b"0"))
        link.publish(Message("t", b"2"))
        assert until(lambda: heard) == [0.5]
    assert isinstance(network.failure, ZeroDivisionError)


def test_a_certificate_for_another_name_is_trusted_only_if_pinned(tmp_path):
    authority = trustme.CA()
    own, other = authority.issue_cert("venus.local"), authority.issue_cert("venus.local")
    own.private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    settings = f"certfile {tmp_path}/server.pem\nkeyfile {tmp_path}/server.pem\nallow_anonymous true"
    server = Mosquitto(tmp_path, settings).start()

    def trusting(certificate):
        certificate.write_to_path(tmp_path / "trusted.pem")
        return Link(replace(server.address, tls=True, ca_file=str(tmp_path / "trusted.pem")), {"t": 0})

    try:
        with Network([link := trusting(own.cert_chain_pems[0])]):
            assert link.publish_confirmed(Message("t", b""))
        for certificate in (authority.cert_pem, other.cert_chain_pems[0]):
            with pytest.raises(SetupError, match="not trusted"):
                Network([trusting(certificate)]).__enter__()
    finally:
        server.stop()


def test_tls_and_a_password_from_a_file(tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "lab", SECRET], check=True)
    (tmp_path / "secret").write_text(SECRET + "\n")
    settings = (
        f"certfile {tmp_path}/server.pem\nkeyfile {tmp_path}/server.pem\npassword_file {tmp_path}/users"
    )
    server = Mosquitto(tmp_path, settings).start()
    try:
        monkeypatch.setenv("FEEDERLAB_MQTT_PASSWORD_FILE", str(tmp_path / "secret"))
        monkeypatch.setenv("FEEDERLAB_MQTT_CA_FILE", str(tmp_path / "ca.pem"))
        address = parse_address(f"mqtts://lab@127.0.0.1:{server.address.port}", "--broker")
        assert SECRET not in f"{address} {address!r}"
        heard, burst = [], [Message("t", b"x" * size) for size in (1, 300_000, *range(1, 400))]
        link = Link(address, {"t": 0}, heard.append)
        with Network([link]):
            for message in burst:
                link.publish(message)
            until(lambda: heard == burst)
        for change, fault in [
            ({"password": "mistyped"}, "refused the login"),
            ({"ca_file": None}, "not trusted"),
            ({"ca_file": str(tmp_path / "secret")}, "cannot be read as a certificate"),
            ({"tls": False}, "mqtts://"),
        ]:
            with pytest.raises(SetupError, match=fault):
                Network([Link(replace(address, **change), {})]).__enter__()
    finally:
        server.stop()


@pytest.mark.parametrize(
    "url",
    [f"mqtt://lab:{SECRET}@127.0.0.1", f"mqtt://lab:{SECRET}/x@127.0.0.1", "http://127.0.0.1", "mqtt://"],
)
def test_a_bad_address_is_refused_without_being_repeated(url):
    with pytest.raises(SetupError) as caught:
        parse_address(url, "--broker")
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "meant"),
    [
        ("localhost", "mqtt://localhost:1883"),
        ("mqtts://localhost", "mqtts://localhost:8883"),
        ("mqtt://[::1]:7", "mqtt://[::1]:7"),
    ],
)
def test_addresses(url, meant):
    assert str(parse_address(url, "--broker")) == meant
