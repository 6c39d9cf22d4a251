"""Armed devices when the bench, its guard or its broker goes away. Each process is a real one."""

import math
import os
import signal
import subprocess
import threading
from contextlib import ExitStack

import psutil
import pytest
from benches import START_S, PlainKit, Spy, free_port, listening, night, started, until
from mocks.modbus import Converter, Riden
from mocks.nodes import EsphomeSupply
from mocks.scpi import Rp7900
from typer.testing import CliRunner

import feederlab
from feederlab.bench.loop import connect
from feederlab.bench.station import open_station
from feederlab.bench.summary import bench_headlines
from feederlab.cli import app
from feederlab.cosim.kits import StopRun
from feederlab.scenario.bench import PROFILES
from feederlab.setup.prepare import prepare
from hil.mqtt.address import Address
from hil.protocol import Setpoint

SUPPLY = "h1: {profile: esphome-supply, armed: true, variables: {prefix: psu, max_a: 1}}"


def riden(device):
    return f"h2: {{profile: riden-rd6006, armed: true, address: {device.address}}}"


@pytest.mark.parametrize("how", ["SIGKILL", "SIGHUP", "guard", "bridge"])
def test_devices_with_no_timer_are_made_safe_also_through_the_embedded_broker(how, tmp_path):
    port = free_port()
    with Riden() as usb, ExitStack() as stack:
        command = *night(tmp_path, f"{SUPPLY}, {riden(usb)}"), "--listen", f"127.0.0.1:{port}"
        bench = stack.enter_context(started(*command, start_new_session=True))
        until(lambda: listening(port), START_S)
        node = stack.enter_context(EsphomeSupply(Address("127.0.0.1", port)))
        until(lambda: min(node.power_w, usb.power_w) > 0.2, START_S)
        if how in ("guard", "bridge"):
            bridge, guard = psutil.Process(bench.pid).children(recursive=True)
            (guard if how == "guard" else bridge).kill()
        else:
            os.killpg(bench.pid, getattr(signal, how))  # as a terminal does, to its whole group
        until(lambda: node.power_w == usb.power_w == 0, START_S)
        assert bench.wait(START_S) == (-signal.SIGKILL if how == "SIGKILL" else 3)
        until(lambda: not listening(port))  # the guard ends once it has seen them safe
    if how != "SIGKILL":
        result = feederlab.Result(tmp_path / "out")
        assert ("interrupted" if how == "SIGHUP" else f"{how}'s process has ended") in result["cut_short"]
        assert '"out","topic":"psu/switch/output/command"' in (result.folder / "messages.jsonl").read_text()


def test_the_stop_says_which_gateways_confirmed_and_timers_outlast_a_kill(mosquitto):
    url = mosquitto.address

    def command(name, watts):
        last = spy.json(f"feederlab/lab/{name}/telemetry")[-1]
        fields = {"v": 1, "run": "r", "seq": last["n"], "boot": last["boot"], "echo": last["n"], "ttl_s": 1}
        spy.publish(f"feederlab/lab/{name}/cmd", fields | {"battery_w": watts})

    def drive():
        for name in devices:
            command(name, 5)
        return all(device.power_w > 4 for device in devices.values())

    with (
        Rp7900() as scpi,
        Converter() as sunspec,
        EsphomeSupply(url) as node,
        Spy(url) as spy,
        ExitStack() as stack,
    ):
        devices = {"h1": scpi, "h2": sunspec, "h3": node}
        options = {
            "h1": ("keysight-rp7900", "--address", scpi.address),
            "h2": ("sunspec-storage", "--address", sunspec.address),
            "h3": ("esphome-supply", "--var", "prefix=psu", "--var", "max_a=1"),
        }
        gateways = [
            stack.enter_context(started("gateway", "--broker", url, "--device", name, "--profile", *words))
            for name, words in options.items()
        ]
        until(lambda: all(spy.payloads(f"feederlab/lab/{name}/telemetry") for name in devices), START_S)
        until(drive)
        with started("stop", "smoke", "--broker", url, stdout=subprocess.PIPE, text=True) as stop:
            until(lambda: (drive(), stop.poll() is not None)[1], START_S)
            assert (stop.returncode, stop.stdout.read().count(": confirmed; stopped at 0.00 W")) == (0, 3)
        assert [device.power_w for device in devices.values()] == [0, 0, 0]

        spy.publish("feederlab/lab/stop", "", retain=True)
        until(drive)
        for gateway in gateways:  # with its guard, as when its computer fails
            gateway.send_signal(signal.SIGSTOP)
            psutil.Process(gateway.pid).children()[0].kill()
            gateway.kill()
        until(lambda: not any(device.power_w for device in devices.values()))  # h3 by the broker's last will
        assert scpi.on  # nobody told it to


def test_the_stop_names_an_armed_device_that_is_silent(mosquitto, monkeypatch):
    monkeypatch.setattr("feederlab.bench.stop._PATIENCE_S", 0.5)
    monkeypatch.setattr("feederlab.bench.stop._LISTEN_S", 0.5)
    with Spy(mosquitto.address) as spy:
        spy.publish("feederlab/lab/a%2Fb/armed", "armed", retain=True)
    done = CliRunner().invoke(app, ["stop", "--broker", str(mosquitto.address)])
    assert done.exit_code == 1
    assert "a/b: NOT confirmed" in done.output and "cut its power" in done.output
    assert CliRunner().invoke(app, ["stop", "--clear", "--broker", str(mosquitto.address)]).exit_code == 0
    assert "no kit answered" in CliRunner().invoke(app, ["stop", "--broker", str(mosquitto.address)]).output


def test_the_stop_counts_kits_that_report_no_charge_or_nothing_readable(mosquitto, monkeypatch):
    monkeypatch.setattr("feederlab.bench.stop._PATIENCE_S", 1.0)
    url = mosquitto.address
    with PlainKit(url, "h1", stops=True) as sound, PlainKit(url, "h2") as deaf, PlainKit(url, "h3") as broken:
        sound.soc = deaf.soc = None  # as on a voltage, or with a monitor
        deaf.power_w, broken.power_w = 5.0, math.nan
        done = CliRunner().invoke(app, ["stop", "--broker", str(url)])
    assert "h1: confirmed" in done.output and "h2: NOT confirmed; it reports 5.00 W" in done.output
    assert "h3: NOT confirmed; its report cannot be read" in done.output
    assert done.exit_code == 1 and "all kits are at 0 W" not in done.output


def test_a_run_that_cannot_see_its_device_safe_does_not_pass(mosquitto, tmp_path, monkeypatch):
    class Welded(EsphomeSupply):
        stuck = True

        def on_message(self, message):
            if not (self.on and self.stuck):
                super().on_message(message)

    monkeypatch.setattr("hil.bridge.bridge.CONFIRM_S", 0.3)
    monkeypatch.setattr("feederlab.bench.loop.open_apart", open_station)  # which that does not reach
    changes = {"bench.speed": 900, "bench.allow_speedup": True}
    scenario = feederlab.load(night(tmp_path, SUPPLY)[1], changes)
    with (
        Welded(mosquitto.address, sink_v=47.9) as node,
        connect(prepare(scenario), str(mosquitto.address)) as loop,
    ):
        bridge = loop.station.bridge
        until(lambda: bridge.exchange(0, 90, {"h1": Setpoint(2)}) and node.on and bridge.peers[0].live)
        with (
            pytest.raises(StopRun, match="h1 may still be on"),
            loop.session(tmp_path, threading.Event()),
        ):
            pass
        assert dict(bench_headlines(loop.summary()))["DANGER"] == "h1 has not confirmed 0 W: cut its power"
        node.stuck = False
        until(lambda: not node.on)


def test_a_supply_that_ignores_its_limit_ends_the_run_by_name(mosquitto, tmp_path):
    scenario = feederlab.load(night(tmp_path, SUPPLY)[1], {"bench.wait_s": 2})
    with EsphomeSupply(mosquitto.address, "output_current") as node:
        with pytest.raises(feederlab.InputError, match=r"h1: it is kept off.*current_limit: output_current"):
            feederlab.run_bench(scenario, broker=str(mosquitto.address))
        assert not node.switched_on


def test_instruments_play_batteries_through_a_blackout(mosquitto, tmp_path):
    (tmp_path / "mine.yaml").write_text(PROFILES["sunspec-storage"].read_text())
    with Rp7900() as scpi, Converter() as sunspec:
        devices = {
            "h1": {"profile": "keysight-rp7900", "address": scpi.address, "armed": True, "power_w": 80},
            "h2": {
                "profile": tmp_path / "mine.yaml",
                "address": sunspec.address,
                "armed": True,
                "power_w": 800,
            },
        }
        changes = {
            "days": 1,
            "feeder.households": 2,
            "controller.name": "rule",
            "step": {"plant_s": 1800, "control_s": 1800},
            "outages": [{"day": 1, "at": "10:00", "hours": 12}],
            "bench": {"devices": devices, "speed": "max", "allow_speedup": True, "ttl_s": 10, "wait_s": 60},
        }
        result = feederlab.run_bench(feederlab.load(None, changes), broker=str(mosquitto.address))
        assert scpi.power_w == sunspec.power_w == 0
    assert (result["complete"], result["bench.stale_steps"]) == (True, 0)
    assert [entry["file"] for entry in result["inputs"]] == ["mine.yaml"]
    for name in devices:
        own = result.households[result.households.household == name]
        assert own.battery_w.min() < -1 and own.battery_w.max() > 1
        assert (own.battery_w - own.asked_w).abs().sum() < 0.05 * own.asked_w.abs().sum()
        assert (own.soc.nunique() > 10) == (name == "h1")  # the model's, where the instrument has none
