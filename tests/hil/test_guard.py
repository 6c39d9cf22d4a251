"""The kit's rules, on CPython for the emulator and on MicroPython for the board."""

import json
import math

import pytest
from benches import micropython

# Each call is (method, payload, time in ms); the outcome is the mode and power after every call.
PLAYER = """
def play(Guard, calls):
    guard, states = Guard("9f", 20), []
    for method, payload, now_ms in calls:
        try:
            if method == "command":
                guard.command(payload.encode(), now_ms)
            elif method == "stop":
                guard.stop(payload.encode())
            elif method == "telemetry":
                guard.telemetry(now_ms, {})
        except ValueError:
            pass
        guard.expire(now_ms)
        states.append([guard.mode, guard.battery_w])
    return states
"""


def command(at_ms=0, **changes):
    fields = {"v": 1, "run": "a", "seq": 6, "boot": "9f", "echo": 1, "ttl_s": 3, "battery_w": -9}
    return ("command", json.dumps(fields | changes), at_ms)


def wait(until_ms):
    return ("wait", "", until_ms)


OPENING = [("telemetry", "", 0), command(seq=5, battery_w=5)]
KEPT, OBEYED, SAFE = ["run", 5], ["run", -9], ["safe", 0]
CASES = {
    "valid": ([command()], OBEYED),
    "clamped": ([command(battery_w=500)], ["run", 20]),
    "other boot": ([command(boot="00")], KEPT),
    "duplicate": ([command(seq=5)], KEPT),
    "reordered": ([command(seq=4)], KEPT),
    "late": ([command(3001)], SAFE),
    "echo never sent": ([command(echo=2)], KEPT),
    "new run": ([command(run="b", seq=1)], OBEYED),
    "replaced run": ([command(run="b", seq=1, battery_w=5), command(seq=99)], KEPT),
    "version": ([command(v=2)], KEPT),
    "nan": ([command(battery_w=math.nan)], KEPT),
    "infinite": ([("command", command()[1].replace("-9", "1e999"), 0)], KEPT),
    "text": ([command(battery_w="9")], KEPT),
    "boolean": ([command(battery_w=True)], KEPT),
    "no ttl": ([command(ttl_s=None)], KEPT),
    "empty": ([("command", "", 0)], KEPT),
    "cut off": ([("command", command()[1][:-1], 0)], KEPT),
    "nested": ([("command", "[" * 4000, 0)], KEPT),
    "oversized": ([command(padding="x" * 5000)], KEPT),
    "in time": ([wait(2800)], KEPT),
    "timed out": ([wait(2950)], SAFE),
    "ttl capped": ([command(ttl_s=3600), wait(10_000)], SAFE),
    "ignored command renews nothing": ([command(2000, seq=5), wait(3000)], SAFE),
    "stopped": ([("stop", "halt", 0), command()], ["stopped", 0]),
    "stop cleared": ([("stop", "halt", 0), ("stop", "", 0)], SAFE),
    "cleared when not stopped": ([("stop", "", 0)], KEPT),
}


@pytest.fixture(scope="module", params=["CPython", "MicroPython"])
def outcomes(request, tmp_path_factory):
    scripts = {name: OPENING + calls for name, (calls, _) in CASES.items()}
    if request.param == "CPython":
        from hil.firmware.guard import Guard

        names = {}
        exec(PLAYER, names)
        return {name: names["play"](Guard, calls) for name, calls in scripts.items()}
    program = tmp_path_factory.mktemp("guard") / "play.py"
    program.write_text(
        f"import json\nfrom guard import Guard\n{PLAYER}\n"
        f"print(json.dumps({{name: play(Guard, calls) for name, calls in {scripts!r}.items()}}))"
    )
    return json.loads(micropython(program).communicate(timeout=60)[0])


@pytest.mark.parametrize("case", CASES)
def test_guard(outcomes, case):
    assert outcomes[case][:2] == [SAFE, KEPT]
    assert outcomes[case][-1] == CASES[case][1]
