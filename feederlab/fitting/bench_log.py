"""A log from a bench's result folder.

It comes from messages.jsonl alone. The tables mix the kit's readings with the plant's model of it, and fitting
that model to itself would look better than it is.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feederlab.errors import bad_input, suggest
from feederlab.fitting.log import Log, Nameplate, gap_notes, previous
from feederlab.results.result import Result
from hil.protocol import Rejected, Topics, checked_soc, decode_telemetry


class _Answer(NamedTuple):
    """One message of telemetry, with the command that it answers."""

    unix_s: float
    battery_w: float
    soc: float
    asked_w: float
    bus_v: float


@dataclass
class _Step:
    began_s: float  # on the wall clock
    dt_s: float
    ttl_s: float
    answers: list[_Answer] = field(default_factory=list)


def read_bench_log(folder: Path, device: str | None, given: dict[str, float]) -> Log:
    """In the household's watts, unless `given`, which holds fields of a `Nameplate`, has the kit's own size."""
    result = Result(folder)
    if not result.summary.get("bench") or not (folder / "messages.jsonl").is_file():
        fault = "it holds no messages from a kit"
        raise bad_input(folder, fault, "Name a folder of `feederlab bench` or `characterise`, or a CSV log.")
    try:
        return _log_of(result, device, given)
    except (KeyError, TypeError) as error:
        fault = f"its files are not as feederlab writes them ({error!r})"
        raise bad_input(folder, fault, "Restore them, or run the bench again.") from None


def _log_of(result: Result, device: str | None, given: dict[str, float]) -> Log:
    bench, settings = result.summary["bench"], result.settings
    kits = {kit["household"]: kit for kit in bench["kits"]}
    if device is None and len(kits) > 1:
        fault = f"it holds {len(kits)} kits"
        raise bad_input(result.folder, fault, f"Choose one with --device. {suggest('?', kits)}")
    if device is not None and device not in kits:
        raise bad_input(result.folder, f"it holds no kit {device!r}", suggest(device, kits))
    name = device or next(iter(kits))
    kit = kits[name]
    plate, scale, notes = _nameplate(settings, kit, given)
    if kit["kind"] == "emulated":
        notes.append(f"{name} was emulated, so this describes a model and not hardware.")
    by_voltage = settings["bench"]["devices"].get(name, {}).get("couple") == "voltage"

    steps = _steps(result.folder / "messages.jsonl", Topics(bench["name"]), name)
    rows = np.array(list(_rows(steps, bench["speed"])))
    if len(rows) < 2:
        fault = f"{name} reported its power in fewer than two steps"
        raise bad_input(result.folder, fault, "Run the bench for longer, with the kit in the loop.")
    number, time_s, mean_w, first_w, last_w, soc, asked_w, bus_v = rows.T
    if bench["speed"] != "max" and bench["speed"] < 1 and kit["kind"] != "emulated":
        time_s = time_s / bench["speed"]  # a real battery keeps to the wall clock
    joined = np.diff(number, prepend=np.nan) == 1
    nothing = np.full(len(rows), np.nan)
    return Log(
        name=f"{name} in {result.folder.resolve().name}",
        plate=plate,
        time_s=time_s,
        battery_w=scale * (last_w if by_voltage else mean_w),
        soc=soc,
        asked_w=nothing if by_voltage or kit.get("read_only") else scale * asked_w,
        bus_v=bus_v if by_voltage else nothing,  # otherwise the kit never felt that voltage
        joined=joined,
        # A model of a kit may also take its step at the first exchange, or once the next step begins.
        timings=(scale * mean_w, scale * first_w, scale * previous(last_w)),
        own_law=by_voltage,
        notes=(*notes, *gap_notes(time_s, joined)),
    )


def _nameplate(
    settings: dict[str, Any], kit: dict[str, Any], given: dict[str, float]
) -> tuple[Nameplate, float, list[str]]:
    """Also the log's watts for each of the kit's, and a note if the bench scaled it."""
    battery, listed, scale = settings["battery"], settings["feeder"]["households"], kit["scale"]
    homes = enumerate(listed if isinstance(listed, list) else (), 1)
    home: dict[str, Any] = next(
        (home for number, home in homes if home.get("id", f"h{number}") == kit["household"]), {}
    )
    capacity_wh = home.get("battery_wh", battery["capacity_wh"])
    power_w = home.get("battery_w", battery["power_w"])
    notes = []
    if given.keys() & {"capacity_wh", "power_w"}:
        capacity_wh, power_w, scale = capacity_wh / scale, power_w / scale, 1.0
    elif not math.isclose(scale, 1):
        notes.append(
            f"The bench counted each of the kit's watts as {scale:.4g}. The file does too, so that it fits that "
            "scenario. For the kit at its own size, give --capacity-wh and --power-w."
        )
    plate = replace(Nameplate(capacity_wh, power_w, battery["soc_min"], battery["soc_max"]), **given)
    if not (plate.capacity_wh and plate.power_w):
        raise bad_input(
            kit["household"], "this household has no battery", "Give --capacity-wh and --power-w."
        )
    return plate, scale, notes


def _steps(path: Path, topics: Topics, name: str) -> dict[int, _Step]:
    """The steps that were commanded, each with the sound telemetry that answered it while it lasted."""
    steps: dict[int, _Step] = {}
    commands: dict[tuple[Any, int | None], dict[str, Any]] = {}  # of the step under way, by boot and seq
    newest: dict[Any, int] = {}
    for message in _messages(path, (topics.command(name), topics.telemetry(name))):
        if message["direction"] == "out":
            command = json.loads(message["payload"])
            if command["step"] not in steps:
                step = steps[command["step"]] = _Step(message["unix_s"], command["dt_s"], command["ttl_s"])
                commands.clear()
            commands[command["boot"], command["seq"]] = command
            continue
        try:
            telemetry = decode_telemetry(message["payload"].encode(), needs_soc=False)
            battery_w, soc = telemetry.reading.battery_w, checked_soc(telemetry.reading.soc)
        except Rejected:
            continue
        answered, gateway = commands.get((telemetry.boot, telemetry.seq)), telemetry.gateway
        if not answered or telemetry.n <= newest.get(telemetry.boot, -1) or (gateway and gateway.fault):
            continue
        newest[telemetry.boot] = telemetry.n
        if np.isnan(battery_w) or telemetry.settling:
            continue
        asked_w = bus_v = np.nan
        if telemetry.mode == "run":  # a kit in its safe state is at 0 W, but not at a cut-off
            asked_w, terminals_v = answered["battery_w"], telemetry.reading.bus_v
            bus_v = answered["bus_v"] if np.isnan(terminals_v) else terminals_v
        step.answers.append(_Answer(message["unix_s"], battery_w, soc, asked_w, bus_v))
    return steps


def _messages(path: Path, topics: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    quoted = [json.dumps(topic) for topic in topics]
    with path.open(encoding="utf-8", errors="replace") as file:
        for line in file:
            if any(topic in line for topic in quoted):
                try:
                    message = json.loads(line)
                except ValueError:  # a bench that was killed leaves half a line
                    continue
                if message["topic"] in topics and not message.get("retained"):
                    yield message


def _rows(steps: dict[int, _Step], speed: float | str) -> Iterator[tuple[float, ...]]:
    """One for the end of each step in which the kit was in the loop. The last step only asks for 0 W."""
    for number, step in steps.items():
        if number + 1 not in steps or not step.answers:
            continue
        first, last = step.answers[0], step.answers[-1]
        mean_w = last.battery_w
        if speed != "max":
            stood_s = np.diff([*(answer.unix_s for answer in step.answers), steps[number + 1].began_s])
            if max(first.unix_s - step.began_s, stood_s.max()) > step.ttl_s:
                continue
            weights = np.maximum(stood_s, 1e-6)
            mean_w = float(np.average([answer.battery_w for answer in step.answers], weights=weights))
        end_s = (number + 1) * step.dt_s
        yield number, end_s, mean_w, first.battery_w, last.battery_w, last.soc, last.asked_w, last.bus_v
