"""Reading in bulk loses nothing, wherever the network cuts the stream."""

import select
import socket

import pytest
from benches import PATIENCE_S
from paho.mqtt.enums import CallbackAPIVersion

from hil.mqtt.bulk import BulkClient

WELCOME = b"\x20\x02\0\0"
SHORT = b"\x30\x05\0\1tab"
LONG = b"\x30\xcb\x01\0\1t" + b"x" * 200  # its length takes two bytes
BAD_LENGTH = b"\x30\xff\xff\xff\xff\xff"


class Wire:
    """A client, and the other end of its connection."""

    def __init__(self, server):
        self.heard, self.peer, self._server = [], None, server
        self.client = BulkClient(CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _client, _data, message: self.heard.append(message.payload)

    def connect(self):
        if self.peer:
            self.peer.close()
        self.client.connect(*self._server.getsockname())
        self.peer = self._server.accept()[0]
        self.peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.deliver(WELCOME)

    def deliver(self, data):
        self.peer.sendall(data)
        self.read()

    def read(self):
        assert select.select([self.client.socket()], [], [], PATIENCE_S)[0]
        self.client.read_some()


@pytest.fixture
def wire():
    with socket.create_server(("127.0.0.1", 0)) as server:
        wire = Wire(server)
        wire.connect()
        yield wire
        wire.client.disconnect()
        wire.peer.close()


def test_a_cut_at_any_byte_loses_nothing(wire):
    stream = SHORT + LONG + SHORT
    for cut in range(1, len(stream)):
        wire.heard.clear()
        wire.deliver(stream[:cut])
        wire.deliver(stream[cut:])
        assert wire.heard == [b"ab", b"x" * 200, b"ab"], cut


def test_a_flood_is_read_a_part_at_a_time(wire):
    wire.deliver(LONG * 200)
    assert 0 < len(wire.heard) < 200
    while len(wire.heard) < 200:
        wire.read()
    assert wire.heard == [b"x" * 200] * 200


def test_a_closed_connection_is_noticed_after_its_last_message(wire):
    wire.deliver(SHORT + LONG[:50])
    wire.peer.shutdown(socket.SHUT_WR)
    wire.read()
    assert wire.heard == [b"ab"] and wire.client.socket() is None


def test_a_broken_connection_leaves_nothing_for_the_next(wire):
    wire.deliver(BAD_LENGTH + LONG)
    assert wire.client.socket() is None
    wire.connect()
    wire.deliver(SHORT)
    assert wire.heard == [b"ab"]
