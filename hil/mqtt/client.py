"""Connections that come back by themselves.

One thread serves them all. With paho's own thread for each, a hundred kits spend most of an exchange
contending for the interpreter, and its select() fails beyond a few hundred.
"""

import errno
import secrets
import selectors
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from hil.errors import SetupError, bad_setup
from hil.mqtt.address import Address
from hil.mqtt.bulk import BulkClient
from hil.mqtt.descriptors import reserve_descriptors, too_few_descriptors
from hil.mqtt.tls import pin, tls_context
from hil.protocol import Message

KEEPALIVE_S = 5
CONNECT_TIMEOUT_S = 10.0
_REDIAL_S = 0.5
_CHORES_S = 0.05


class Link:
    """A clean session on one broker, served by a `Network`, on whose thread the callbacks run.

    `subscriptions` maps topics to their QoS. `on_change(True)` is called once they are in force, and again
    after every reconnection.
    """

    def __init__(
        self,
        address: Address,
        subscriptions: Mapping[str, int],
        on_message: Callable[[Message], None] = lambda message: None,
        on_change: Callable[[bool], None] = lambda up: None,
        will: Message | None = None,
    ) -> None:
        self.address = address
        self.up = False
        self._subscriptions = list(subscriptions.items())
        self._on_message, self._on_change = on_message, on_change
        # Around paho. Callbacks wait outside it, so they may take locks of their own.
        self._lock = threading.Lock()
        self._callbacks: deque[Callable[[], None]] = deque()
        self._socket: Any = None  # None from a disconnection until the next connection is made
        self._settled = threading.Event()
        self._refusal: SetupError | None = None

        # 23 characters are all that a broker must accept.
        client = BulkClient(
            CallbackAPIVersion.VERSION2, f"feederlab{secrets.token_hex(7)}", protocol=MQTTv311
        )
        client.connect_timeout = CONNECT_TIMEOUT_S
        if address.username is not None:
            client.username_pw_set(address.username, address.password)
        if address.tls:
            self._tls = tls_context(address)
            client.tls_set_context(self._tls)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=will.retained)
        client.on_socket_open = _send_at_once
        client.on_socket_close = self._closed
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_message = self._received
        self._client = client

    def publish(self, message: Message) -> None:
        """A retained message goes at QoS 1 and any other at QoS 0. While offline it is dropped, never held."""
        with self._lock:
            if self.up:
                self._client.publish(message.topic, message.payload, int(message.retained), message.retained)

    def publish_together(self, messages: Iterable[Message]) -> None:
        """At QoS 0, in one write. While offline they are dropped."""
        with self._lock:
            if self.up:
                self._client.publish_all(messages)

    def publish_confirmed(self, message: Message, timeout_s: float = CONNECT_TIMEOUT_S) -> bool:
        """Whether the broker acknowledged the message. Not for use in a callback."""
        with self._lock:
            if not self.up:
                return False
            receipt = self._client.publish(message.topic, message.payload, 1, message.retained)
        with suppress(RuntimeError):  # the connection broke
            receipt.wait_for_publish(timeout_s)
            return receipt.is_published()
        return False

    def _dial(self) -> None:
        """Blocks without the lock: nothing else touches the client while it has no socket."""
        self._client.connect(self.address.host, self.address.port, KEEPALIVE_S)
        self._socket = self._client.socket()

    def _first_dial(self, deadline_s: float) -> None:
        address = self.address
        try:
            while time.monotonic() < deadline_s:
                with suppress(ConnectionRefusedError):
                    return self._dial()
                time.sleep(_REDIAL_S)
            self._dial()
        except ssl.SSLCertVerificationError as error:
            if self._dial_pinned():
                return None
            remedy = (
                f"Check the host name; set {address.environment}_CA_FILE to its or its signer's certificate."
            )
            raise bad_setup(
                address, f"its certificate is not trusted ({error.verify_message})", remedy
            ) from None
        except (OSError, ValueError) as error:
            if getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE):
                raise too_few_descriptors("this process has run out of open files") from None
            reason = getattr(error, "strerror", None) or error
            remedy = "Start the broker, and check the host, the port and whether it uses TLS (mqtts://)."
            raise bad_setup(address, f"the broker cannot be reached ({reason})", remedy) from None

    def _dial_pinned(self) -> bool:
        """A device's self-signed certificate names a host, such as venus.local, that its user may not dial."""
        if not self.address.ca_file:
            return False
        with suppress(OSError, ValueError):
            pin(self._tls, self.address.ca_file)
            self._client.tls_insecure_set(True)  # only so that paho does not check the name itself
            self._dial()
        return self._socket is not None

    def _await_welcome(self) -> None:
        self._settled.wait(CONNECT_TIMEOUT_S)
        if not self.up:
            remedy = "Check that this port serves MQTT, and whether it needs TLS (mqtts://) or a certificate."
            raise self._refusal or bad_setup(self.address, "the broker did not accept the connection", remedy)

    def _read(self) -> None:
        with self._lock:
            if self._socket:
                self._client.read_some()
            self._write_rest()

    def _chores(self) -> None:
        with self._lock:
            self._write_rest()
            if self._socket:
                self._client.loop_misc()  # keep-alive

    def _write_rest(self) -> None:
        """What a callback queued or a full socket refused: the selector waits only for reading. Under the lock."""
        if self._socket and self._client.want_write():
            self._client.loop_write()

    def _leave(self) -> None:
        with self._lock:
            if self._socket:
                self._client.disconnect()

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

    def _closed(self, *_: Any) -> None:
        self._socket = None
        self._change(False)

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        received = Message(message.topic, bytes(message.payload), bool(message.retain))
        self._callbacks.append(partial(self._on_message, received))

    def _refuse(self, fault: str, remedy: str) -> None:
        self._refusal = bad_setup(self.address, fault, remedy)
        self._settled.set()

    def _change(self, up: bool) -> None:
        if up != self.up:
            self.up = up
            self._callbacks.append(partial(self._on_change, up))
        self._settled.set()


class Network:
    """Serves links while it is open as a context manager. Entering raises `SetupError` unless all connect.

    An exception on its thread is kept in `failure` for the owner to raise, and the service goes on, so that
    zero power can still be sent. `patience_s` is for a broker that is yet to start, and the broker may refuse
    the `optional` links.
    """

    def __init__(self, links: Iterable[Link], patience_s: float = 0.0, optional: Iterable[Link] = ()) -> None:
        self._optional = set(optional)
        self.failure: Exception | None = None
        self._links, self._patience_s = list(links), patience_s
        self._watched: dict[Link, tuple[Any, int]] = {}  # the socket and its descriptor
        self._redialling: dict[Address, threading.Thread] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        reserve_descriptors(len(self._links))
        deadline_s = time.monotonic() + self._patience_s
        try:
            for link in self._links:
                link._first_dial(deadline_s)
            self._thread.start()
            for link in self._links:
                try:
                    link._await_welcome()
                except SetupError:
                    if link not in self._optional:
                        raise
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(CONNECT_TIMEOUT_S)
        for link in self._links:
            link._leave()

    def _serve(self) -> None:
        chores_s = 0.0
        with selectors.DefaultSelector() as selector:
            while not self._closing.is_set():
                try:
                    if time.monotonic() >= chores_s:
                        chores_s = time.monotonic() + _CHORES_S
                        self._chores(selector)
                    for key, _ in selector.select(_CHORES_S) if self._watched else self._idle():
                        key.data._read()
                        self._call_back(key.data)
                except Exception as error:
                    self.failure = self.failure or error

    def _idle(self) -> list:
        self._closing.wait(_CHORES_S)  # Windows cannot select on nothing
        return []

    def _call_back(self, link: Link) -> None:
        while link._callbacks:
            link._callbacks.popleft()()

    def _chores(self, selector: selectors.BaseSelector) -> None:
        # Closed sockets go first, since a new one may have been given the same descriptor.
        current = {link: link._socket for link in self._links}
        for link, (connection, descriptor) in list(self._watched.items()):
            if current[link] is not connection:
                del self._watched[link]
                selector.unregister(descriptor)
        for link, connection in current.items():
            if connection and link not in self._watched:
                with link._lock:
                    if connection is link._socket:
                        key = selector.register(connection.fileno(), selectors.EVENT_READ, link)
                        self._watched[link] = connection, key.fd
            link._chores()
            self._call_back(link)
        for address in {link.address for link, connection in current.items() if connection is None}:
            if address not in self._redialling or not self._redialling[address].is_alive():
                self._redialling[address] = threading.Thread(
                    target=self._redial, args=(address,), daemon=True
                )
                self._redialling[address].start()

    def _redial(self, address: Address) -> None:
        """On a thread of its own, because a host that does not answer blocks for seconds."""
        self._closing.wait(_REDIAL_S)
        with suppress(OSError):
            for link in self._links:
                if link.address == address and link._socket is None and not self._closing.is_set():
                    link._dial()
                    if self._closing.is_set():
                        link._leave()


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # else each exchange stalls 40 ms
