"""From a scenario's `bench.devices` to what stands behind each household."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from feederlab.bench.guard import Ward
from feederlab.errors import bad_input
from feederlab.scenario.bench import EMULATED, NATIVE, PROFILES, VOLTAGE_PROFILES, Bench, Device
from feederlab.scenario.yamlfile import Document
from feederlab.text import read_text
from hil.bridge.pace import LOCKSTEP
from hil.bridge.peer import Fit
from hil.gateway.profile import Profile
from hil.mqtt.address import ENVIRONMENT, Address, parse_address
from plant.village import Village

_PROFILE_BYTES = 100_000


def devices_of(bench: Bench, village: Village) -> dict[str, Device]:
    """In the village's order."""
    if not bench.devices:
        return dict.fromkeys(village.households, Device.model_validate({"profile": EMULATED}))
    return {name: bench.devices[name] for name in village.households if name in bench.devices}


def outside(bench: Bench) -> list[str]:
    """The households whose device this process does not emulate, so that it may be physical."""
    return [name for name, device in bench.devices.items() if device.profile != EMULATED]


def speed_of(bench: Bench) -> float:
    names = outside(bench)
    if bench.speed is None:
        return 1.0 if names else LOCKSTEP
    speed = LOCKSTEP if bench.speed == "max" else bench.speed
    if speed > 1 and names and not bench.allow_speedup:
        raise bad_input(
            "bench.speed",
            f"{names[0]} is an outside device, and a physical battery cannot run faster than the clock",
            "Use --speed 1, or set bench.allow_speedup to true if the device is a model.",
        )
    return speed


def fit_of(household: str, device: Device, village: Village) -> Fit:
    """Capacity sets the scale if it is given, so that the kit's SoC moves as the household's would."""
    index = village.households.index(household)
    rating_w, capacity_wh = float(village.battery_rating_w[index]), float(village.battery_wh[index])
    scale = 1.0
    if device.capacity_wh:
        scale = capacity_wh / device.capacity_wh
    elif device.power_w:
        scale = rating_w / device.power_w
    if not scale:
        fault = "the household has no battery to scale the kit to"
        raise bad_input(f"bench.devices.{household}", fault, "Give it one, or remove the kit's size.")
    limit_w = min(rating_w / scale, device.power_w or math.inf)
    if device.by_voltage and not limit_w:
        fault = "the household has no battery for the kit to stand for"
        raise bad_input(f"bench.devices.{household}", fault, "Give it one of the kit's size.")
    return Fit(
        limit_w,
        scale,
        float(village.converter_w[index]),
        math.inf if device.profile == EMULATED else device.power_w,
        device.by_voltage,
        needs_soc=not (device.by_voltage or device.monitor),
    )


def own_broker(household: str, url: str | None) -> Address | None:
    # Variables of its own, so that the bench's password never goes to a host that a file names.
    environment = f"{ENVIRONMENT}_{re.sub('[^A-Z0-9]', '_', household.upper())}"
    return parse_address(url, f"bench.devices.{household}.broker", environment) if url else None


def ward_of(household: str, device: Device, village: Village) -> Ward:
    fit = fit_of(household, device, village)
    # The scenario does not size a battery that is only read, so only an absurd power counts as an emergency.
    watched_w = max(10 * fit.port_w / fit.scale, fit.limit_w)
    return read_ward(household, device, f"bench.devices.{household}", fit.limit_w, watched_w)


def read_ward(household: str, device: Device, place: str, limit_w: float, watched_w: float) -> Ward:
    """`watched_w` is the limit of a device that is not driven and states none."""
    path = (VOLTAGE_PROFILES if device.by_voltage else PROFILES).get(device.profile, Path(device.profile))
    document = Document(read_text(path, _PROFILE_BYTES), device.profile)
    if document.problems:
        first = document.problems[0]
        raise bad_input(first.place, first.fault, first.remedy)
    place = f"{place} ({device.profile})"
    ward = Ward(household, place, document.value, device.variables, False, limit_w, limit_w, device.address)
    profile = ward.hookup().profile
    if profile.over_mqtt and device.address:
        raise bad_input(place, "this device is on MQTT, and has no address", "Give its broker instead.")
    if not profile.over_mqtt and (device.broker or not device.address):
        remedy = "Give it an address and no broker; docs/instruments.md shows the forms."
        raise bad_input(place, "an instrument is reached at an address", remedy)
    # With no dead-man timer, a device holds its last setpoint if the guard cannot reach it.
    armed = bool(profile.writes) and (device.armed or profile.dead_man_s is not None)
    if device.by_voltage:
        _require_voltage_source(profile, armed, place)
    rated_w = device.power_w or (limit_w if armed and (profile.drives or device.by_voltage) else watched_w)
    broker = own_broker(household, device.broker or profile.broker)
    return replace(ward, armed=armed, rated_w=rated_w, broker=broker, by_voltage=device.by_voltage)


def _require_voltage_source(profile: Profile, armed: bool, place: str) -> None:
    guide = "docs/profiles.md shows a profile for a voltage."
    if not profile.voltage_writes or any(write.setpoint == "battery_w" for write in profile.writes):
        raise bad_input(place, "with couple: voltage, it must write bus_v and never battery_w", guide)
    if "battery_w" not in profile.readings:
        raise bad_input(place, "it has no reading battery_w, which is the kit's answer", guide)
    low_v, high_v = profile.range_v
    if not 0 <= low_v < high_v:
        fault = f"its voltage would range from {low_v:g} to {high_v:g} V"
        raise bad_input(place, fault, "Give the lowest and the highest voltage that the kit may be given.")
    if not armed:
        raise bad_input(place, "a supply that is only read imposes no voltage", "Add armed: true.")


def wards_of(devices: Mapping[str, Device], village: Village) -> dict[str, Ward]:
    """For the devices that have a profile, and so need a gateway."""
    own = {name: device for name, device in devices.items() if device.profile not in (NATIVE, EMULATED)}
    return {name: ward_of(name, device, village) for name, device in own.items()}


def arming_notes(ward: Ward) -> list[str]:
    name, profile = ward.household, ward.hookup().profile
    if not ward.armed:
        return [f"{name} is read-only; `armed: true` allows writing to it"] * bool(profile.writes)
    notes = []
    if not profile.has_timer:
        way = "its broker" if profile.over_mqtt else "its cable"
        notes.append(
            f"{name} is armed and has no dead-man timer: it stays on if {way} or this computer fails"
        )
    elif not profile.reverting_timer:
        notes.append(f"{name}'s own dead-man timer is unproven unless `feederlab commission` has seen it act")
    if any(entry.clears for entry in profile.setup):
        notes.append(
            f"{name}'s setup clears any tripped protection at the start; list them under protections"
        )
    if any(write.is_switch and not write.shown_at for write in profile.writes):
        notes.append(
            f"{name}'s switch is not read back, so a trip or a press of OFF would be undone; add a readback"
        )
    if ward.by_voltage and not ("bus_v" in profile.readings and profile.current_limits):
        notes.append(
            f"a short at {name} may go unseen; give its profile a reading bus_v, and its current a limit"
        )
    if not profile.reads_back:
        notes.append(f"{name} is driven without its limits being read back; add a readback to its profile")
    return notes
