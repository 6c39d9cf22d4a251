"""paho's client, with one call to the socket for many packets.

paho makes three for each packet that it reads and one for each that it writes, which hundreds of kits cannot
afford in every step. It has no public way around that, so the use of its private methods is kept to this file.
"""

from collections.abc import Iterable

from paho.mqtt.client import PUBLISH, Client, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode

from hil.protocol import Message

_READ_BYTES = 32 * 1024  # more than a TLS record, so TLS holds back nothing that a selector would miss


class BulkClient(Client):
    """Not thread-safe."""

    _unread: bytearray
    _may_receive = False

    def publish_all(self, messages: Iterable[Message]) -> None:
        """At QoS 0."""
        packets = bytearray()
        for topic, payload in ((message.topic.encode(), message.payload) for message in messages):
            packets.append(PUBLISH)
            self._pack_remaining_length(packets, 2 + len(topic) + len(payload))
            packets += len(topic).to_bytes(2) + topic + payload
        if packets:
            self._packet_queue(PUBLISH, packets, 0, 0, MQTTMessageInfo(0))

    def read_some(self) -> None:
        """Handle what one read brings, and no more, so that a flood leaves other connections their turn."""
        self._may_receive = True
        self.loop_read()
        while self._unread and self.socket():
            self.loop_read()

    def reconnect(self) -> MQTTErrorCode:
        """paho makes the first connection this way too."""
        self._unread = bytearray()  # the rest of a broken connection's bytes means nothing on the next
        return super().reconnect()

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._unread:
            if not self._may_receive:
                raise BlockingIOError  # paho keeps its place in the packet
            self._may_receive = False
            self._unread += super()._sock_recv(_READ_BYTES)
        taken = bytes(self._unread[:bufsize])
        del self._unread[:bufsize]
        return taken
