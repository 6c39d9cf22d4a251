"""What a run and a commissioning both need: a broker, a guard for profiled devices, and a peer for each kit."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from feederlab.bench.devices import arming_notes, fit_of, own_broker, speed_of, wards_of
from feederlab.bench.guard import GuardProcess, Ward
from feederlab.errors import bad_input
from feederlab.scenario.bench import EMULATED, NATIVE, WAIT_S, Bench, Device
from hil.bridge.monitor import Monitor
from hil.bridge.native import NativeKit
from hil.bridge.peer import Peer
from hil.mqtt.address import Address, parse_address
from hil.mqtt.descriptors import reserve_descriptors
from hil.protocol import Topics
from plant.village import Village

SETTLE_S = 0.2


@dataclass(frozen=True)
class Rig:
    broker: Address
    peers: dict[Peer, Address]
    overheard: dict[tuple[Address, str], str]  # see `Bridge`
    guard: GuardProcess | None
    wait_s: float  # for the devices to be heard
    notes: list[str]


@contextmanager
def open_rig(
    bench: Bench, village: Village, devices: Mapping[str, Device], broker: str | None, listen: str | None
) -> Iterator[Rig]:
    """Raises `SetupError` or `InputError`.

    With no `broker` the embedded one serves at `listen`: by default on loopback, at port 1883 if a device
    outside or `feederlab stop` must find it, and otherwise at any free port.
    """
    if broker and listen:
        raise bad_input("--listen", "it is for the embedded broker", "Leave out --listen or --broker.")
    wards = wards_of(devices, village)
    notes = [note for ward in wards.values() for note in arming_notes(ward)]
    own = {name: own_broker(name, d.broker) for name, d in devices.items() if d.profile == NATIVE}
    sought = not all(own.values()) or any(not (ward.broker or ward.address) for ward in wards.values())
    address = (
        parse_address(broker, "--broker") if broker else parse_address(listen or "127.0.0.1", "--listen")
    )
    choices = [] if broker else _places_to_listen(address, bool(listen) or sought, wards)
    if choices and not address.is_loopback and address.password is None:
        notes.append(f"whoever reaches {address} can drive the kits; set {address.environment}_PASSWORD")
    sockets = (len(devices) + 3 * len(wards)) * (2 if choices else 1)  # a broker holds the other ends
    reserve_descriptors(sockets)

    with ExitStack() as stack:
        monitors = {
            name: stack.enter_context(Monitor(device.monitor, f"bench.devices.{name}.monitor"))
            for name, device in devices.items()
            if device.monitor
        }
        guard = None
        if wards:
            guard = stack.enter_context(
                GuardProcess(bench.name, [*wards.values()], address, choices, sockets)
            )
            address = guard.broker
        elif choices:
            from hil.mqtt.broker import first_free

            address = stack.enter_context(first_free(choices)).address
        if len(choices) > 1 and address.port != choices[0].port:
            notes.append(f"port {choices[0].port} is taken, so `feederlab stop` needs --broker {address}")

        topics, run, watch = Topics(bench.name), secrets.token_hex(4), not choices or choices[0].port != 0
        peers: dict[Peer, Address] = {}
        for name, device in devices.items():
            fit = fit_of(name, device, village)
            fit = replace(fit, rated_w=wards[name].rated_w) if name in wards else fit
            fit = replace(fit, settle_s=_settle_s(bench, device))
            peer = NativeKit(name, Path(device.profile).stem, fit, topics, run, bench.command_ttl_s, watch)
            peer.monitor = monitors.get(name)
            peers[peer] = own.get(name) or address
        yield Rig(address, peers, _overheard(wards, address), guard, _wait_s(bench, wards), notes)


def _settle_s(bench: Bench, device: Device) -> float:
    """Only a model can run faster than the clock, and a model answers at once."""
    if device.settle_s is not None:
        return device.settle_s
    return SETTLE_S if device.by_voltage and device.profile != EMULATED and speed_of(bench) <= 1 else 0.0


def _places_to_listen(wanted: Address, fixed: bool, wards: Mapping[str, Ward]) -> list[Address]:
    if fixed:
        return [wanted]
    return [wanted] * any(ward.armed for ward in wards.values()) + [replace(wanted, port=0)]


def _overheard(wards: Mapping[str, Ward], broker: Address) -> dict[tuple[Address, str], str]:
    topics: dict[tuple[Address, str], str] = {}
    for ward in wards.values():
        profile, address = ward.hookup().profile, ward.broker or broker
        sent = [write.topic for write in profile.writes] + [chore.topic for chore in profile.periodic]
        topics |= {(address, topic): "out" for topic in sent if topic}
        topics |= {(address, topic): "in" for topic in profile.topics}
    return topics


def _wait_s(bench: Bench, wards: Mapping[str, Ward]) -> float:
    """Unless the scenario chooses, long enough for the slowest device to report."""
    if bench.wait_s != WAIT_S:
        return bench.wait_s
    return max([WAIT_S, *(ward.hookup().profile.max_age_s for ward in wards.values())])
