"""The kit's two loops. The power stage has a thread to itself, since umqtt blocks while the network is down.

All that touches hardware is in board.py.
"""

import _thread
import binascii
import os
import select
import sys

from board import Board
from control import Control
from guard import Guard
from umqtt.simple import MQTTClient
from utime import ticks_diff, ticks_ms

TICK_MS = 10
SETTLE_TICKS = 3  # a reply waits this long, so that it shows the new power
HEARTBEAT_MS = 800
STUCK_MS = 60_000  # a network call that hangs this long is ended by the watchdog
KEEPALIVE_S = 5
START_DELAY_S = 5


def pause(milliseconds: int) -> None:
    """On an ESP32, sleep_ms spins through its last 10 ms tick and keeps the other thread out. A poll yields."""
    select.poll().poll(milliseconds)


class Kit:
    def __init__(self, board: Board, settings: dict) -> None:
        self._board, self._settings = board, settings
        self._guard = Guard(binascii.hexlify(os.urandom(4)).decode(), settings["max_w"])
        self._control = Control(settings)
        self._lock = _thread.allocate_lock()
        self._now_ms = self._network_ms = 0  # the control loop's clock, which never wraps
        self._report_ms = TICK_MS  # not before the first measurement
        self._running = True
        bench = "feederlab/" + settings["bench"]
        self._stop_topic = (bench + "/stop").encode()
        self._topic = (bench + "/" + settings["id"] + "/").encode()

    def run(self) -> None:
        # Nothing stops a watchdog once it runs, so this is the time to interrupt the kit and copy files.
        pause(int(1000 * self._settings.get("start_delay_s", START_DELAY_S)))
        _thread.start_new_thread(self._regulate, ())
        try:
            while self._running:
                self._stay_connected()
        finally:  # also on Ctrl-C at the board's prompt
            with self._lock:
                self._running = False
                self._board.drive(0.0)

    def _regulate(self) -> None:
        last = ticks_ms()
        try:
            self._board.start_watchdog()  # here, since older ESP32 builds let only this thread feed it
            while self._running:
                pause(TICK_MS)
                now = ticks_ms()
                with self._lock:
                    self._tick(ticks_diff(now, last))
                last = now
        finally:
            self._running = False
            self._board.drive(0.0)

    def _tick(self, elapsed_ms: int) -> None:
        self._now_ms += elapsed_ms
        if self._guard.expire(self._now_ms):
            self._report_soon()
        try:
            volts, amps = self._board.read()
            current_a = self._control.step(self._guard.battery_w, volts, amps, elapsed_ms)
        except OSError:  # blind: drive nothing, and let the bridge see that there are no readings
            current_a, self._control.readings = 0.0, {}
        self._board.drive(current_a if self._running else 0.0)
        if self._now_ms - self._network_ms < STUCK_MS:
            self._board.feed_watchdog()

    def _stay_connected(self) -> None:
        settings = self._settings
        client = MQTTClient(
            "feederlab" + self._guard.boot,
            settings["broker"],
            settings["port"],
            settings.get("username"),
            settings.get("password"),
            KEEPALIVE_S,
        )
        client.set_callback(self._receive)
        client.set_last_will(self._topic + b"status", b"offline", True, 1)
        self._network_ms = self._now_ms
        try:
            self._board.join_network()
            client.connect()
            self._converse(client)
        except Exception as error:  # umqtt raises IndexError and AssertionError too when a socket dies
            sys.stderr.write("mqtt: " + repr(error) + "\n")
        finally:
            if client.sock:
                client.sock.close()
        pause(500)

    def _converse(self, client: MQTTClient) -> None:
        client.sock.setsockopt(6, 1, 1)  # TCP_NODELAY: umqtt writes each message in pieces
        client.subscribe(self._stop_topic, 1)
        client.subscribe(self._topic + b"cmd", 0)
        client.publish(self._topic + b"status", b"online", True, 1)
        incoming = select.poll()
        incoming.register(client.sock, select.POLLIN)
        while self._running:
            self._network_ms = self._now_ms
            client.check_msg()
            if self._now_ms >= self._report_ms:
                with self._lock:
                    self._report_ms = self._now_ms + HEARTBEAT_MS
                    payload = self._guard.telemetry(self._now_ms, self._control.readings)
                client.publish(self._topic + b"telemetry", payload)  # and so no ping is needed
            incoming.poll(TICK_MS)

    def _receive(self, topic: bytes, payload: bytes) -> None:
        with self._lock:
            if topic == self._stop_topic:
                self._guard.stop(payload)
            else:
                try:
                    self._guard.command(payload, self._now_ms)
                except ValueError as error:
                    sys.stderr.write("ignored a command: " + str(error) + "\n")
                    return
            self._report_soon()

    def _report_soon(self) -> None:
        self._report_ms = min(self._report_ms, self._now_ms + SETTLE_TICKS * TICK_MS)
