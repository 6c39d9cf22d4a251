"""The commands as processes: how they end, and the examples that the docs and Compose give."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from benches import (
    START_S,
    Firmware,
    PlainKit,
    Spy,
    free_port,
    listening,
    night,
    running,
    started,
    tool,
    until,
)
from commands import fresh_cli
from support import ROOT

import feederlab
from hil.mqtt.address import Address

GREEDY = """
import itertools, pathlib, feederlab

class Greedy:
    def plan(self, seen):
        if seen.time.minute:
            pathlib.Path("holding").touch()
            sum(itertools.repeat(0))  # one endless call, in which no other thread runs
        return feederlab.Plan(2.0)
"""


def test_kits_let_go_when_the_bench_is_killed(mosquitto, tmp_path):
    url = mosquitto.address

    def latest(name):
        return (spy.json(f"feederlab/lab/{name}/telemetry") or [{"mode": "", "battery_w": 0}])[-1]

    with (
        Spy(url) as spy,
        Firmware(url, tmp_path, "h1") as board,
        started("emulate", "--broker", url, "--device", "h2") as emulator,
        started(*night(tmp_path, "h1: {}, h2: {}"), "--broker", url, start_new_session=True) as bench,
    ):
        until(lambda: min(latest("h1")["battery_w"], latest("h2")["battery_w"]) > 0.2, START_S)
        os.killpg(bench.pid, signal.SIGKILL)
        until(lambda: board.power_w == 0)
        until(
            lambda: (
                {(latest(name)["mode"], latest(name)["battery_w"]) for name in ("h1", "h2")} == {("safe", 0)}
            )
        )
        assert spy.json("feederlab/lab/h1/cmd")[-1]["battery_w"] > 0.2  # nobody told them to
        emulator.terminate()
        assert emulator.wait(START_S) == 0
        until(lambda: spy.payloads("feederlab/lab/h2/status")[-1] == b"offline")


@pytest.mark.slow
def test_commands_outlast_a_controller_that_holds_the_interpreter_but_not_its_process(mosquitto, tmp_path):
    (tmp_path / "greedy.py").write_text(GREEDY)
    command = *night(tmp_path, "h1: {}"), "--broker", mosquitto.address, "--controller", "greedy.py:Greedy"
    command += (
        "--set",
        "step={plant_s: 60, control_s: 60}",
        "--set",
        "bench.allow_speedup=true",
        "--speed",
        60,
    )
    with PlainKit(mosquitto.address, dead_man=True) as kit, started(*command, cwd=tmp_path) as bench:
        until((tmp_path / "holding").exists, START_S)
        heard = len(kit.heard)
        until(lambda: len(kit.heard) > heard + 5)
        assert kit.power_w > 0.2
        bench.send_signal(signal.SIGSTOP)
        until(lambda: kit.power_w == 0)
        bench.send_signal(signal.SIGCONT)
        until(lambda: kit.power_w > 0.2)
        bench.kill()
        until(lambda: kit.json(kit.topic + "cmd")[-1]["battery_w"] == 0)


@pytest.mark.parametrize("how", ["SIGTERM", "stop"])
def test_an_early_end_sends_zero_and_says_why(how, tmp_path):
    port = free_port()
    with started(*night(tmp_path, "h1: {}"), "--listen", f"127.0.0.1:{port}") as bench:
        until(lambda: listening(port), START_S)
        with PlainKit(Address("127.0.0.1", port)) as kit:
            until(lambda: kit.power_w > 0.2, START_S)
            if how == "stop":
                assert fresh_cli("stop", "smoke", "--broker", f"mqtt://127.0.0.1:{port}").returncode == 0
            else:
                bench.send_signal(signal.SIGTERM)
            assert bench.wait(START_S) == 3
            until(lambda: kit.power_w == 0)
    result = feederlab.Result(tmp_path / "out")
    assert ("smoke" if how == "stop" else "interrupted") in result["cut_short"]
    assert (result["complete"], result["bench.speed"]) == (False, 1)
    assert {"bench_stop", "cut_short"} <= set(result.events.kind)


def test_the_kit_on_the_protocol_page_joins(mosquitto, tmp_path):
    (source,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "protocol.md").read_text(), re.DOTALL)
    (tmp_path / "kit.py").write_text(source)
    bench = {"devices": {"h1": {}}, "allow_speedup": True, "speed": "max", "ttl_s": 10, "wait_s": START_S}
    scenario = feederlab.load(
        None, {"days": 1, "step.plant_s": 900, "controller.name": "rule", "bench": bench}
    )
    with running(sys.executable, tmp_path / "kit.py", mosquitto.address.port):
        result = feederlab.run_bench(scenario, broker=str(mosquitto.address))
    (kit,) = result["bench.kits"]
    assert (kit["tracking_max_w"], kit["rejected"], kit["stale_steps"]) == (0, 0, 0)
    assert result.households.query("household == 'h1'").battery_w.abs().max() > 1


def test_the_compose_file_is_valid_and_its_commands_work_as_processes(tmp_path):
    secret, port = "c0rrect horse", free_port()
    folders = [Path(sys.executable).parent, Path(tool("mosquitto")).parent, os.environ["PATH"]]
    environment = os.environ | {"FEEDERLAB_MQTT_PASSWORD": secret, "PATH": os.pathsep.join(map(str, folders))}
    command = [tool("docker-compose"), "config", "--format", "json"]
    services = json.loads(subprocess.check_output(command, cwd=ROOT, env=environment))["services"]
    assert [p["host_ip"] for service in services.values() for p in service.get("ports", [])] == ["127.0.0.1"]

    def start(name, *more):
        here = {"broker:1883": f"127.0.0.1:{port}", "listener 1883": f"listener {port} 127.0.0.1", "$$": "$"}
        words = services[name]["command"]
        for container, host in here.items():
            words = [word.replace(container, host) for word in words]
        own = environment | services[name]["environment"] | {"TMPDIR": str(tmp_path)}
        return stack.enter_context(running(*words, *more, cwd=tmp_path, env=own))

    with ExitStack() as stack:
        start("broker")
        until(lambda: listening(port))
        start("kits")
        settings = ("bench.ttl_s=10", f"bench.wait_s={START_S}", "step.plant_s=900")
        assert start("bench", *(f"--set={setting}" for setting in settings)).wait(START_S) == 0
        assert "refused the login" in fresh_cli("stop", "--broker", f"mqtt://127.0.0.1:{port}").stderr
    (folder,) = (tmp_path / "results").iterdir()
    assert [kit["stale_steps"] for kit in feederlab.Result(folder)["bench.kits"]] == [0, 0, 0]
    assert not [path for path in folder.iterdir() if secret in path.read_text()]
