"""Whole runs with kits in the loop."""

import io
import json
import math
import resource
from concurrent.futures import ThreadPoolExecutor

import pytest
from benches import PlainKit, Spy, free_port, until
from rich.console import Console

import feederlab
from feederlab.bench.loop import connect
from feederlab.cli.kit_table import render
from feederlab.setup.prepare import prepare
from hil.protocol import Setpoint

# Long steps and few households keep the tests short; patient time-outs keep them steady on a busy machine.
DAY = {
    "days": 1,
    "feeder.households": 3,
    "step.plant_s": 300,
    "outages": [{"day": 1, "at": "19:00", "hours": 4}],
    "controller.ride_through_h": 4,
    "bench.ttl_s": 10,
    "bench.wait_s": 60,
}
OUTSIDE = {"bench.devices": {"h1": {"profile": "native"}}, "bench.allow_speedup": True, "bench.speed": "max"}


def day(changes=None):
    return feederlab.load(None, DAY | (changes or {}))


def of_household(result, name):
    return result.households[result.households.household == name].reset_index()


@pytest.fixture(scope="module")
def offline():
    return feederlab.run(day())


def test_ideal_kits_repeat_the_offline_run(offline, broker):
    bench = feederlab.run_bench(day({"bench.emulator.ideal": True}), broker=str(broker.address))
    assert bench["service.outage_h"] == 4
    for table in ("intervals", "households"):
        difference = (
            getattr(bench, table).filter(regex="_w$") - getattr(offline, table).filter(regex="_w$")
        ).abs()
        assert difference.max().max() < 0.01

    messages = [json.loads(line) for line in (bench.folder / "messages.jsonl").read_text().splitlines()]
    commands = [json.loads(m["payload"]) for m in messages if m["topic"] == "feederlab/lab/h2/cmd"]
    assert {command["step"] for command in commands} == set(range(289))
    assert len(commands) == bench["bench.kits"][1]["commands"]
    assert commands[-1]["battery_w"] == 0


def test_an_island_of_default_kits_holds_and_a_faded_battery_shows(offline):
    bench = feederlab.run_bench(
        day({"bench.faults": [{"kind": "fade", "households": "h2", "capacity": 0.6}]})
    )
    assert bench["service.critical_unserved_wh"] < 0.01
    assert 0.95 < bench["service.v_min_pu"] < bench["service.v_max_pu"] < 1.05
    assert [kit["apparent_capacity_wh"] for kit in bench["bench.kits"]] == pytest.approx(
        [60, 36, 60], rel=0.05
    )
    assert 0 < bench["bench.kits"][0]["tracking_rms_w"] < 0.2
    assert (of_household(bench, "h2").soc - of_household(offline, "h2").soc).abs().max() > 0.05
    assert "faded to 60%" in bench.events.query("kind == 'kit_fault'").detail.item()


def test_a_kit_that_delivers_half_is_scored_as_such(offline, mosquitto, audited):
    with PlainKit(mosquitto.address, share=0.5):
        bench = feederlab.run_bench(day(OUTSIDE), broker=str(mosquitto.address))
    kit, simulated = of_household(bench, "h1"), of_household(bench, "h2")
    assert kit.asked_w.abs().max() > 3
    assert kit.battery_w.tolist() == pytest.approx((kit.asked_w / 2).tolist(), abs=1e-5)
    assert simulated.battery_w.tolist() == simulated.asked_w.tolist()
    assert bench["violations.delivery"] > 0 and bench["audit.max_voltage_error_v"] < 1e-6
    assert bench["reliability.delivered"] < offline["reliability.delivered"] - 0.1


def test_a_run_survives_a_rough_network_and_logs_it(offline, broker):
    class Troubled(PlainKit):
        def on_message(self, message):
            command = json.loads(message.payload)
            if command["step"] in stunts and command["boot"] == self.boot:
                with self._lock:
                    stunts.pop(command["step"])()
            super().on_message(message)

    def babble():
        wrong = {"battery_w": 19, "soc": 0.01}
        fresh = wrong | {"n": kit.n + 1}
        messages = [wrong, wrong | {"n": 1}, fresh | {"seq": 1}, fresh | {"battery_w": math.nan}]
        messages += [fresh | {"note": "x" * 100_000}, fresh | {"boot": "other"}]
        for payload in [*(json.dumps(kit.fields(**changes)) for changes in messages), "", "{"]:
            kit.client.publish(kit.topic + "telemetry", payload)

    stunts = {20: babble, 40: lambda: kit.reboot(), 60: lambda: setattr(kit, "silent", True)}
    with Troubled(broker.address) as kit, ThreadPoolExecutor() as pool:
        with Spy(broker.address) as spy:
            spy.publish(kit.topic + "telemetry", kit.fields(battery_w=19, n=10**6), retain=True)
        scenario = day(OUTSIDE | {"bench.period_s": 0.2})
        running = pool.submit(feederlab.run_bench, scenario, broker=str(broker.address))
        until(lambda: kit.silent or running.done(), 300)
        broker.stop()
        kit.silent = False
        broker.start()
        bench = running.result()

    assert bench["complete"]
    rejections = (
        "retained",
        "duplicate",
        "reordered",
        "late",
        "not_finite",
        "oversized",
        "empty",
        "malformed",
    )
    expected = {
        "broker_lost",
        "broker_reconnected",
        "kit_rebooted",
        *(f"message_{kind}" for kind in rejections),
    }
    assert expected <= set(bench.events.kind)
    assert (bench.households.battery_w - offline.households.battery_w).abs().max() < 0.01


def test_a_silent_kit_is_flagged_and_rejoins():
    faults = [
        {"kind": "silence", "households": "h1", "day": 1, "at": "20:00", "hours": 1},
        {"kind": "reboot", "households": "h2", "day": 1, "at": "03:00"},
    ]
    bench = feederlab.run_bench(day({"bench.faults": faults, "controller.name": "rule"}))
    kit = of_household(bench, "h1")
    assert kit.index[kit.stale == 1].tolist() == [80, 81, 82, 83]
    assert kit.battery_w[80:84].tolist() == [0] * 4
    assert kit.battery_w[86] > 0.5
    assert [each["stale_steps"] for each in bench["bench.kits"]] == [12, 0, 0]
    assert {"kit_stale", "kit_rejoined", "kit_rebooted"} <= set(bench.events.kind)


def test_a_window_and_a_kit_ten_times_the_size(offline):
    changes = {
        "bench.window": {"day": 1, "at": "18:00", "hours": 3},
        "bench.devices": {"h1": {"profile": "emulated", "capacity_wh": 600}},
        "bench.emulator.ideal": True,
    }
    bench = feederlab.run_bench(day(changes))
    assert (bench["bench.steps"], bench["bench.kits"][0]["scale"]) == (36, 0.1)
    assert (bench.households.battery_w - offline.households.battery_w).abs().max() < 0.01
    messages = map(json.loads, (bench.folder / "messages.jsonl").read_text().splitlines())
    commands = {c["step"]: c for c in (json.loads(m["payload"]) for m in messages if m["direction"] == "out")}
    sent_w = sum(commands[step]["battery_w"] for step in (240, 241, 242)) / 3
    assert sent_w == pytest.approx(10 * of_household(bench, "h1").asked_w[80], abs=1e-3)


@pytest.mark.parametrize("window", [None, {"day": 1, "at": "12:00", "hours": 2}])
def test_the_charge_that_a_kit_brings_is_recorded_and_kept_out_of_the_bill(window, mosquitto):
    changes = {"battery.soc_start": 0.95, "controller.name": "backup", "outages": [], "bench.window": window}
    with PlainKit(mosquitto.address):  # it holds 0.6
        bench = feederlab.run_bench(day(OUTSIDE | changes), broker=str(mosquitto.address))
    event = bench.events[bench.events.kind == "charge_handover"]
    assert (event.household.tolist(), event.time.iloc[0].hour) == (["h1"], 12 if window else 0)
    assert bench["energy.charge_handover_wh"] < -0.3 * 60
    # What the batteries' own power explains, from the step means that the kit and the model delivered.
    battery_w = bench.households.battery_w
    drained_wh = (battery_w / 0.95).where(battery_w > 0, battery_w * 0.95).sum() / 4
    price = bench.intervals.import_per_kwh.mean()
    assert bench["bill.stored_energy"] == pytest.approx(price * drained_wh / 1000, abs=price * 0.5 / 1000)


def test_the_handover_gives_the_charge_as_a_share_of_what_the_kit_really_holds(mosquitto):
    changes = {"battery.soc_start": 0.95, "kit.capacity": 0.5, "controller.name": "local", "outages": []}
    window = {"bench.window": {"day": 1, "at": "00:00", "hours": 1}}
    with PlainKit(mosquitto.address, capacity_wh=30):
        bench = feederlab.run_bench(day(OUTSIDE | changes | window), broker=str(mosquitto.address))
    (detail,) = bench.events.detail[bench.events.kind == "charge_handover"]
    assert "charge of 0.60 replaces the model's 0.95" in detail and "10.5 Wh" in detail


def test_many_kits_with_as_few_open_files_as_macos_gives(monkeypatch):
    setup = prepare(day({"feeder.households": 150, "controller.name": "rule"}))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        with connect(setup) as loop:
            assert len(loop.status().kits) == 150
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, 256))  # a hard limit cannot be undone
    monkeypatch.setattr(resource, "setrlimit", lambda *_: None)
    with pytest.raises(feederlab.InputError, match="ulimit -n"), connect(setup):
        pass


def test_the_live_view_shows_ids_as_text():
    names = ["[red]a/b", "\x1b[2J#", "<script>"]
    scenario = day({"feeder.households": [{"id": name} for name in names], "bench.emulator.ideal": True})
    console = Console(file=io.StringIO(), width=100)
    with connect(prepare(scenario)) as loop:
        loop.station.exchange(0, 60, dict.fromkeys(names, Setpoint(7.25)), {})
        console.print(render(loop, height=24))
    rows = [line.split()[:5] for line in console.file.getvalue().splitlines()[2:]]
    assert rows == [[name, "run", "7.25", "7.25", "59.8"] for name in ("[red]a/b", "[2J#", "<script>")]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bench.devices.h1": {}, "bench.speed": 60}, "cannot run faster than the clock.*allow_speedup"),
        ({"bench.speed": "fast"}, "not a speed"),
        ({"bench.period_s": 5, "bench.ttl_s": 6}, "would lapse"),
        ({"bench.devices.h9": {}}, "no household 'h9'"),
        ({"bench.devices.h1.profile": "tasmotta"}, "Did you mean 'tasmota'"),
        ({"bench.devices.h1.profile": "absent.yaml"}, "there is no file"),
        ({"bench.devices.h1.profile": "victron"}, "'portal' has no value"),
        ({"bench.devices.h1.broker": "mqtt://me:secret@localhost"}, "would reach the results"),
        ({"bench.faults": [{"kind": "fade"}]}, "add capacity"),
        ({"bench.faults": [{"kind": "silence", "households": "h9"}]}, "no household 'h9'"),
        ({"bench.window": {"day": 3}}, "outside the run"),
        ({"feeder.households": 1001}, "several `feederlab emulate`"),
        ({}, "cannot be reached"),
    ],
)
def test_bad_input_leaves_no_result(changes, words, tmp_path):
    with pytest.raises(feederlab.InputError, match=f"(?i){words}"):
        feederlab.run_bench(day(changes), tmp_path / "out", broker=f"mqtt://127.0.0.1:{free_port()}")
    assert not (tmp_path / "out").exists()
