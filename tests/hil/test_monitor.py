"""A VE.Direct battery monitor."""

import time

import pytest
from benches import until
from mocks.sold import SmartShunt, ve_block

from hil.bridge.monitor import Blocks, Monitor
from hil.errors import SetupError


def test_blocks_survive_any_checksum_and_hex_messages_and_a_damaged_one_is_dropped():
    blocks = [
        ve_block(V=12000, PAD="z" * (number // 16) + "a" * 16 + chr(48 + number % 16) * 3)
        for number in range(2048)
    ]
    assert {block[-1] for block in blocks} >= set(b":\r\n\t")
    stream = b"000\r\nChecksum\tx" + b"".join(blocks)
    reader = Blocks()
    found = [fields for at in range(0, len(stream), 37) for fields in reader.feed(stream[at : at + 37])]
    assert len(found) == len(blocks)

    sound = ve_block(V=12800, SOC=505)
    interrupted = sound.replace(b"50", b"5:A0102000543\n0")
    damaged = sound.replace(b"505", b"605")
    assert [fields["SOC"] for fields in reader.feed(damaged + interrupted + damaged)] == ["505"]


def test_a_monitor_gives_charge_and_power_and_says_when_it_cannot():
    shown = [6.4, None]
    with SmartShunt(lambda: shown) as shunt, Monitor(shunt.address, "h1") as monitor:
        until(lambda: "does not know the charge" in monitor.problem(time.monotonic()).fault)
        shown[1] = 0.437
        until(lambda: not monitor.problem(time.monotonic()))
        assert monitor.gauge(time.monotonic()) == pytest.approx((0.437, 6.4))
        assert "no VE.Direct report" in monitor.problem(time.monotonic() + 6).fault
        assert not shunt.was_written_to


def test_a_port_that_is_missing_is_named(tmp_path):
    with (
        pytest.raises(SetupError, match="ttyUSB9 cannot be opened"),
        Monitor(str(tmp_path / "ttyUSB9"), "h1"),
    ):
        pass
