"""The whole firmware on the MicroPython interpreter, against real brokers. No board is involved."""

import itertools
import json
import time

import pytest
from benches import FIRMWARE, Firmware, Spy, until

from hil.bridge.bridge import Bridge
from hil.bridge.native import NativeKit
from hil.bridge.pace import Timing
from hil.bridge.peer import Fit
from hil.firmware.control import Control
from hil.protocol import Setpoint, Topics

TOPICS = Topics("lab")
SETTINGS = json.loads((FIRMWARE / "settings.json").read_text())


def test_the_firmware_in_the_loop(broker, tmp_path):
    address, steps = broker.address, itertools.count()
    peer = NativeKit("h1", "native", Fit(50), TOPICS, "run", ttl_s=1)

    def reaches(asked_w, expected_w):
        reading = bridge.exchange(next(steps), 0.1, {"h1": Setpoint(asked_w)})["h1"]
        return reading and abs(reading.battery_w - expected_w) < 0.1 and abs(board.power_w - expected_w) < 0.2

    with Firmware(address, tmp_path) as board:
        with Bridge(address, TOPICS, {peer: address}, Timing(1, 0.2, 1, 60)) as bridge:
            bridge.preflight()
            until(lambda: reaches(10, 10))  # the trim makes up for the converter's 90 %
            until(lambda: reaches(-45, -20))  # its own limit

            broker.stop()
            until(lambda: board.power_w == 0)
            broker.start()
            until(lambda: reaches(5, 5))

            (tmp_path / "unplugged").touch()
            until(lambda: board.power_w == 0 and peer.stale)
            (tmp_path / "unplugged").unlink()
            until(lambda: reaches(5, 5))

            with Spy(address) as spy:
                spy.publish(TOPICS.stop, "halt", retain=True)
                until(lambda: peer.mode == "stopped" and board.power_w == 0)
        with Spy(address) as spy:
            assert until(lambda: spy.payloads(TOPICS.status("h1"))) == [b"online"]
            board.process.kill()
            until(lambda: b"offline" in spy.payloads(TOPICS.status("h1")))


def test_the_watchdog_waits_for_maintenance_and_wi_fi_is_joined_once(mosquitto, tmp_path):
    log = tmp_path / "board.log"
    (tmp_path / "no-wifi").touch()
    with Spy(mosquitto.address) as spy, Firmware(mosquitto.address, tmp_path, start_delay_s=0.4) as board:
        until(lambda: log.exists() and "join" in log.read_text() and board.power_w == 0)
        time.sleep(0.6)  # for a second attempt
        assert not spy.heard
        (tmp_path / "no-wifi").unlink()
        until(lambda: spy.payloads(TOPICS.telemetry("h1")))
    *joins, watchdog = sorted(log.read_text().splitlines())  # two threads write them
    _, started_ms, enabled = watchdog.split()
    assert (int(started_ms) >= 400, enabled) == (True, "0")
    assert joins == [f"join {SETTINGS['wifi']}"]


@pytest.mark.parametrize(
    ("volts", "asked_w", "amps"),
    [(13, 13, 1), (13, 99, 2), (11.5, 13, 0), (14.3, -13, 0), (0.2, -13, 0), (0, 5, 0)],
)
def test_the_current_keeps_within_what_the_battery_may_do(volts, asked_w, amps):
    assert Control(SETTINGS).step(asked_w, volts, amps, 10) == pytest.approx(amps)


def test_charge_is_counted():
    control = Control(SETTINGS)
    for _ in range(3600):
        control.step(6.11, 13, 0.47, 1000)
    assert control.readings["soc"] == pytest.approx(0.6 - 0.47 / 4.7)
