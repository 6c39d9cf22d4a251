"""One gateway with no bench on its computer. A guard runs it, so that a kill of this process leaves it safe."""

import math
import queue
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from feederlab.bench.devices import arming_notes, read_ward
from feederlab.bench.errors import as_input_error
from feederlab.bench.guard import GuardProcess
from feederlab.errors import bad_input
from feederlab.scenario.bench import EMULATED, NATIVE, WAIT_S, Device
from hil.mqtt.address import parse_address
from hil.protocol import CUT_ITS_POWER, Topics

DEFAULT_W = 20.0  # the battery of the reference village
_LEAVING_S = 20.0  # after this the guard goes on trying alone


def serve_gateway(
    household: str,
    entry: dict[str, Any],
    address: str | None,
    broker: str,
    bench: str,
    say: Callable[[str], None],
) -> bool:
    """Serve until interrupted. `entry` is as under `bench.devices`. Returns whether all ended safe and sound."""
    if entry["profile"] in (NATIVE, EMULATED) or not household:
        raise bad_input(
            "--profile", "a gateway needs a device's profile and an id", "See docs/instruments.md."
        )
    key = "broker" if (address or "").startswith(("mqtt://", "mqtts://")) else "address"
    try:
        device = Device.model_validate(entry | {key: address, "armed": True})
    except ValidationError as error:
        first = error.errors()[0]
        options = {"profile": "--profile", "power_w": "--power-w", "variables": "--var", "couple": "--couple"}
        option = options.get(str(first["loc"][0])) if first["loc"] else "--couple"
        fault, _, remedy = first["msg"].removeprefix("Value error, ").partition("; ")
        raise bad_input(option or "--address", fault, remedy or "See feederlab gateway --help.") from None
    # Printing waits on this thread, so that a blocked or closed terminal cannot hold up the guard's rescue.
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    deaths: list[str] = []

    def relay(until_s: float) -> None:
        while not (guard.ended.is_set() and lines.empty()) and time.monotonic() < until_s:
            with suppress(queue.Empty):
                say(f"{household}: {lines.get(timeout=0.05)}")

    def on_death(why: str) -> None:
        deaths.append(why)
        lines.put(why)

    with as_input_error():
        ward = read_ward(household, device, "--profile", device.power_w or DEFAULT_W, math.inf)
        target = parse_address(broker, "--broker")
        guard = GuardProcess(bench, [ward], target, [], sockets=4, patience_s=WAIT_S)
        guard.on_event, guard.on_death = lambda *event: lines.put(": ".join(event)), on_death
        for note in arming_notes(ward):
            say(f"note: {note}")
        limit = f"up to {ward.limit_w:g} W" if ward.armed else "read-only"
        say(f"{household}: {limit}, as {Topics(bench).telemetry(household)} on {target}; Ctrl-C ends it")
        if hasattr(signal, "SIGTSTP"):  # after Ctrl-Z the guard would drive on, with nobody to end it
            signal.signal(signal.SIGTSTP, signal.SIG_IGN)
        with guard:
            with suppress(KeyboardInterrupt, OSError):
                relay(math.inf)
            guard.dismiss(patience_s=0)
    end_s = time.monotonic() + _LEAVING_S
    with suppress(KeyboardInterrupt):
        with suppress(OSError):
            relay(end_s)
        guard.ended.wait(max(end_s - time.monotonic(), 0))  # if the terminal has closed
    left_on = ward.armed and (guard.outcome is None or guard.outcome.left_on)
    with suppress(OSError):
        if ward.armed:
            say(f"{household} may still be on; {CUT_ITS_POWER}" if left_on else f"{household} is at 0 W")
    return not (left_on or deaths or guard.outcome is None or guard.outcome.troubled)
