"""The one place that knows paho: a connection that comes back by itself."""

import secrets
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from hil.address import Address
from hil.errors import SetupError, bad_setup
from hil.protocol import Message

KEEPALIVE_S = 5
CONNECT_TIMEOUT_S = 10.0


class Link:
    """A clean session on one broker. Callbacks run on the link's own thread.

    `subscriptions` maps topics to their QoS. `on_change(True)` is called once they are in force, again
    after every reconnection. An exception in a callback is kept in `failure` for the owner to raise,
    because paho would let it end the thread and go on claiming to be connected.
    """

    def __init__(
        self,
        address: Address,
        subscriptions: Mapping[str, int],
        on_message: Callable[[Message], None],
        on_change: Callable[[bool], None] = lambda up: None,
        will: Message | None = None,
    ) -> None:
        self.address = address
        self.up = False
        self.failure: Exception | None = None
        self._subscriptions = list(subscriptions.items())
        self._on_message, self._on_change = on_message, on_change
        self._settled = threading.Event()
        self._refusal: SetupError | None = None

        # 23 characters are all that a broker must accept.
        client = Client(CallbackAPIVersion.VERSION2, f"feederlab{secrets.token_hex(7)}", protocol=MQTTv311)
        client.connect_timeout = CONNECT_TIMEOUT_S
        client.reconnect_delay_set(1, 1)
        if address.username is not None:
            client.username_pw_set(address.username, address.password)
        if address.tls:
            client.tls_set_context(_tls_context(address))
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=will.retained)
        client.on_socket_open = _send_at_once
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_disconnect = self._disconnected
        client.on_message = self._received
        self._client = client

    def open(self, patience_s: float = 0.0) -> None:
        """Connect and subscribe, or raise `SetupError`. `patience_s` is for a broker that is yet to start."""
        address = self.address
        try:
            self._dial(time.monotonic() + patience_s)
        except ssl.SSLCertVerificationError as error:
            remedy = (
                f"Check the host name, and set {address.environment}_CA_FILE to the signer's certificate."
            )
            raise bad_setup(
                address, f"its certificate is not trusted ({error.verify_message})", remedy
            ) from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            remedy = "Start the broker, and check the host, the port and whether it uses TLS (mqtts://)."
            raise bad_setup(address, f"the broker cannot be reached ({reason})", remedy) from None
        self._client.loop_start()
        self._settled.wait(CONNECT_TIMEOUT_S)
        if self._refusal or not self.up:
            close_all([self])
            remedy = "Check that this port serves MQTT, and whether it needs TLS (mqtts://) or a certificate."
            raise self._refusal or bad_setup(address, "the broker did not accept the connection", remedy)

    def publish(self, message: Message) -> None:
        """A retained message goes at QoS 1, any other at QoS 0.

        paho holds a QoS 1 message back while offline and delivers it late, which a setpoint must never be.
        """
        self._client.publish(message.topic, message.payload, int(message.retained), message.retained)

    def publish_confirmed(self, message: Message, timeout_s: float = CONNECT_TIMEOUT_S) -> bool:
        """Whether the broker acknowledged the message, and so everything sent before it."""
        receipt = self._client.publish(message.topic, message.payload, 1, message.retained)
        with suppress(RuntimeError):  # offline
            receipt.wait_for_publish(timeout_s)
            return receipt.is_published()
        return False

    def _dial(self, deadline_s: float) -> None:
        while True:
            try:
                self._client.connect(self.address.host, self.address.port, KEEPALIVE_S)
                return
            except ConnectionRefusedError:
                if time.monotonic() >= deadline_s:
                    raise
            time.sleep(0.2)

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            names = self.address.environment
            remedy = f"Set {names}_USERNAME, and {names}_PASSWORD or {names}_PASSWORD_FILE."
            self._refuse(f"the broker refused the login ({reason})", remedy)
        elif self._subscriptions:
            client.subscribe(self._subscriptions)  # a restarted broker has forgotten them
        else:
            self._change(True)

    def _subscribed(self, _client: Client, _data: Any, _id: int, reasons: list, _properties: Any) -> None:
        denied = [topic for (topic, _), r in zip(self._subscriptions, reasons, strict=False) if r.is_failure]
        if denied:
            self._refuse(f"the broker denies reading {denied[0]}", "Allow it in the broker's access list.")
        else:
            self._change(True)

    def _disconnected(self, *_: Any) -> None:
        if self.up:
            self._change(False)
        self._settled.set()

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._call(self._on_message, Message(message.topic, bytes(message.payload), bool(message.retain)))

    def _refuse(self, fault: str, remedy: str) -> None:
        self._refusal = bad_setup(self.address, fault, remedy)
        self._settled.set()

    def _change(self, up: bool) -> None:
        self.up = up
        self._call(self._on_change, up)
        self._settled.set()

    def _call(self, callback: Callable[[Any], None], argument: Any) -> None:
        try:
            callback(argument)
        except Exception as error:
            self.failure = self.failure or error


def close_all(links: Iterable[Link]) -> None:
    """Send what is queued and leave. All leave at once, since one that is offline takes a second."""
    clients = [link._client for link in links]
    for client in clients:
        client.disconnect()
    stoppers = [threading.Thread(target=client.loop_stop, daemon=True) for client in clients]
    for stopper in stoppers:
        stopper.start()
    for stopper in stoppers:
        stopper.join(CONNECT_TIMEOUT_S)


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # else each exchange stalls 40 ms


def _tls_context(address: Address) -> ssl.SSLContext:
    name, path = "CA_FILE", address.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if address.cert_file:
            name, path = "CERT_FILE", address.cert_file
            context.load_cert_chain(path)
    except OSError:
        place = f"{address.environment}_{name}"
        raise bad_setup(place, f"{path} cannot be read as a certificate", "Name a PEM file.") from None
    return context
