"""The guard: a process that runs a bench's gateways, and outlives the bench to make their devices safe.

It has a session of its own, so that a closed terminal does not end it, and it learns of the bench's end from
its standard input. It also serves the embedded broker, since a device may be reachable only through that.
`feederlab gateway` starts a guard for its one device in the same way.
"""

import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, replace
from typing import IO, Any, NamedTuple, Self

from feederlab.bench import processes
from hil.errors import Problem, SetupError, bad_setup
from hil.gateway.device import GatewayDevice, Hookup
from hil.gateway.gateway import Gateway
from hil.gateway.instrument import Instrument
from hil.gateway.over_mqtt import MqttDevice
from hil.gateway.profile import parse_profile
from hil.mqtt.address import Address
from hil.mqtt.descriptors import reserve_descriptors
from hil.protocol import Topics

LINGER_S = 300.0  # how long it keeps trying a device that it cannot reach


@dataclass(frozen=True)
class Ward:
    """One device in the guard's care, as plain values that cross to its process."""

    household: str
    place: str
    document: Any  # the profile as it was read, so that a later change to the file changes nothing
    variables: dict[str, str]
    armed: bool
    limit_w: float
    rated_w: float
    address: str | None = None
    broker: Address | None = None  # if not the bench's
    by_voltage: bool = False

    def hookup(self) -> Hookup:
        profile = parse_profile(self.document, self.variables, self.place)
        return Hookup(self.household, profile, self.armed, self.limit_w, self.rated_w, self.by_voltage)

    def device(self, broker: Address, patience_s: float = 0.0) -> GatewayDevice:
        hookup = self.hookup()
        if hookup.profile.over_mqtt:
            return MqttDevice(hookup, self.broker or broker, patience_s)
        return Instrument(hookup, self.address or "", self.place)


class GuardOutcome(NamedTuple):
    left_on: bool  # a device was not seen safe
    troubled: bool  # an emergency has not been cleared, or a gateway failed


class GuardProcess:
    """The guard as the bench sees it. Entering raises `SetupError`, and sets `broker` to the one in use."""

    def __init__(
        self,
        bench: str,
        wards: Sequence[Ward],
        broker: Address,
        listen: Sequence[Address],
        sockets: int,
        patience_s: float = 0.0,
    ) -> None:
        """With `listen`, the guard serves the embedded broker at the first of them that is free.

        `patience_s` is for a broker that is yet to start.
        """
        self.broker = broker
        self.on_death: Callable[[str], None] = lambda why: None
        self.on_event: Callable[[str, str], None] = lambda kind, detail: None
        self.ended = threading.Event()  # the guard, and any that replaced it, has gone
        self.outcome: GuardOutcome | None = None  # known once it has ended in good order
        self._orders = {
            "bench": bench,
            "wards": [asdict(ward) for ward in wards],
            "broker": asdict(broker),
            "listen": [asdict(address) for address in listen],
            "sockets": sockets,
            "patience_s": patience_s,
            "rescue": False,
        }
        self._listen = listen
        self._dismissed = False

    def __enter__(self) -> Self:
        with tempfile.TemporaryFile() as errors:
            self._process = _start(self._orders, errors)
            assert self._process.stdout is not None
            try:
                answer = json.loads(self._process.stdout.readline() or "{}")
                if "problems" in answer:
                    raise SetupError(*(Problem(*problem) for problem in answer["problems"]))
                if "port" not in answer:
                    fault = f"the guard did not start ({processes.last_words(errors)})"
                    raise bad_setup("bench.devices", fault, "Reinstall feederlab.")
            except BaseException:
                self._process.stdout.close()
                self.__exit__()
                raise
        self.broker = replace(self.broker, host=answer["host"], port=answer["port"])
        threading.Thread(target=self._watch, name="guard", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.dismiss(patience_s=3)

    def dismiss(self, patience_s: float) -> None:
        """A guard that has not seen its devices safe within `patience_s` goes on trying by itself."""
        if not self._dismissed:
            self._dismissed = True
            processes.dismiss(self._process, patience_s)

    def _watch(self) -> None:
        self._listen_to(self._process)
        if not self._dismissed:
            self.on_death("the guard's process has ended; another is started to make its devices safe")
        if not (self._dismissed or (self.outcome and not self.outcome.left_on)):
            listen = [asdict(replace(address, port=self.broker.port)) for address in self._listen[:1]]
            rescuer = _start(self._orders | {"rescue": True, "listen": listen}, subprocess.DEVNULL)
            processes.dismiss(rescuer, patience_s=0)
            self._listen_to(rescuer)
        self.ended.set()

    def _listen_to(self, process: processes.Process) -> None:
        assert process.stdout is not None
        with process.stdout:
            for line in process.stdout:
                with suppress(ValueError):  # it was killed within a line
                    fields = json.loads(line)
                    if "event" in fields:
                        self.on_event(*fields["event"])
                    elif "outcome" in fields:
                        self.outcome = GuardOutcome(*fields["outcome"])
        process.wait()


def _start(orders: dict[str, Any], errors: IO[bytes] | int) -> processes.Process:
    process = processes.start(serve, errors, own_session=True)
    assert process.stdin is not None
    with suppress(BrokenPipeError):  # the pipe, and not the command line, since the orders hold passwords
        process.stdin.write(json.dumps(orders, default=str).encode() + b"\n")
        process.stdin.flush()
    return process


def serve() -> None:
    """The guard's own process."""
    orders = json.loads(sys.stdin.buffer.readline())
    dismissed = threading.Event()
    processes.on_signals(dismissed.set)

    def await_the_end() -> None:
        while os.read(0, 1):
            pass
        dismissed.set()

    threading.Thread(target=await_the_end, daemon=True).start()
    # Written on a thread, so that a caller who is frozen cannot hold up a gateway.
    news: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
    teller = threading.Thread(target=_tell, args=(iter(news.get, None),), daemon=True)
    with ExitStack() as stack:
        try:
            reserve_descriptors(orders["sockets"])
            broker = _broker(orders, stack)
            gateways = [_gateway(fields, broker, orders, news.put) for fields in orders["wards"]]
            gateways.sort(key=lambda each: each.device.profile.over_mqtt)  # those may wait for a broker
            for gateway in gateways:
                stack.enter_context(gateway)
        except SetupError as error:
            _answer({"problems": error.problems})
            return
        _answer({"host": broker.host, "port": broker.port})
        teller.start()
        while not dismissed.wait(0.2):
            pass
        for gateway in gateways:  # all at once, before any is waited for
            gateway.let_go()
    troubled = any(gateway.emergency or gateway.failure for gateway in gateways)
    news.put({"outcome": GuardOutcome(any(gateway.device.live for gateway in gateways), troubled)})
    news.put(None)
    teller.join(1)


def _broker(orders: dict[str, Any], stack: ExitStack) -> Address:
    if not orders["listen"]:
        return Address(**orders["broker"])
    from hil.mqtt.broker import first_free

    return stack.enter_context(first_free([Address(**fields) for fields in orders["listen"]])).address


def _gateway(
    fields: dict[str, Any], broker: Address, orders: dict[str, Any], tell: Callable[[dict[str, Any]], None]
) -> Gateway:
    ward = replace(Ward(**fields), broker=fields["broker"] and Address(**fields["broker"]))
    gateway = Gateway(
        ward.device(broker, LINGER_S if orders["rescue"] else orders["patience_s"]),
        broker,
        Topics(orders["bench"]),
        lambda *event: tell({"event": event}),
        0.0 if orders["rescue"] else orders["patience_s"],
        LINGER_S,
        known_as=Address(**orders["broker"]),
    )
    if orders["rescue"]:
        gateway.device.live = ward.armed
        gateway.let_go()
    return gateway


def _tell(news: Iterable[dict[str, Any]]) -> None:
    for fields in news:
        _answer(fields)


def _answer(fields: dict[str, Any]) -> None:
    with suppress(OSError):  # the bench may be gone already
        os.write(1, json.dumps(fields).encode() + b"\n")
