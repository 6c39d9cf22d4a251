"""`feederlab gateway` and `stop` as real commands: trips, restarts and kills."""

from contextlib import ExitStack

import psutil
from benches import until
from mocks.standalone import Standalone
from typer.testing import CliRunner

from feederlab.cli import app

PROFILES = ("riden-rd6006", "rigol-dp800-dl3000", "tasmota")  # benchmarks/bench_devices.py tries all


def test_a_kill_leaves_each_device_safe_and_a_trip_outlasts_the_gateway_and_the_broker(mosquitto):
    with ExitStack() as stack:
        benches = [stack.enter_context(Standalone(mosquitto.address, profile)) for profile in PROFILES]
        for each in benches:
            each.await_power()
        guards = [each.guard for each in benches]
        for each in benches:
            each.process.kill()
        until(lambda: not any(each.device.power_w for each in benches))
        until(
            lambda: not any(guard.is_running() and guard.status() != psutil.STATUS_ZOMBIE for guard in guards)
        )

        for each in benches:
            each.start()
        for each in benches:
            each.await_power()
            each.device.press_off()
        for each in benches:
            until(lambda: each.events("kit_emergency"))  # noqa: B023
        assert [each.end() for each in benches] == [3] * len(benches)
        mosquitto.stop()  # which forgets the stop
        mosquitto.start()
        for each in benches:
            each.start()
        for each in benches:
            each.await_reports(3)
        assert [(each.device.power_w, each.last["mode"]) for each in benches] == [(0, "stopped")] * len(
            benches
        )
        assert all("stays off until `feederlab stop --clear" in each.said[-1] for each in benches)

        riden = benches[0]
        assert CliRunner().invoke(app, ["stop", "--clear", *map(str, riden.where)]).exit_code == 0
        riden.await_power()
        assert (riden.end(), riden.said[-1]) == (0, "h1 is at 0 W\n")


def test_a_converter_reverts_when_its_computer_fails_or_else_is_refused(mosquitto):
    with ExitStack() as stack:
        sound, faulty = (
            [
                stack.enter_context(
                    Standalone(mosquitto.address, "sunspec-storage", name, ttl_s=1, timer=name)
                )
                for name in names
            ]
            for names in (("own write",), ("cosmetic", "backwards"))
        )
        for each in faulty:
            until(lambda: "timer does not act" in str(each.last))  # noqa: B023
            each.await_reports(3)
            assert (each.last["gateway"]["timer"], each.device.power_w) == (False, 0)
            assert each.device.most_w <= 0.1  # the least that it can report
        for each in sound:
            each.await_power()
            each.await_reports(12)  # longer than the timer, which must have been restarted
            assert each.last["gateway"]["timer"] and not each.events("instrument_watchdog")
            each.kill_with_guard()
        until(lambda: not any(each.device.power_w for each in sound))


def test_a_gateway_whose_guard_is_killed_starts_another_and_fails(mosquitto):
    with Standalone(mosquitto.address, "rigol-dp800-dl3000") as gateway:
        gateway.await_power()
        gateway.guard.kill()
        assert (gateway.process.wait(60), gateway.device.power_w) == (3, 0)
