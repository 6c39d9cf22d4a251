"""A gateway in the test's own process, with a bridge to command it."""

import itertools
import secrets
from contextlib import contextmanager

import yaml
from benches import until

from feederlab.bench.guard import Ward
from feederlab.scenario.bench import PROFILES, VOLTAGE_PROFILES
from hil.bridge.bridge import Bridge
from hil.bridge.native import NativeKit
from hil.bridge.pace import Timing
from hil.bridge.peer import Fit
from hil.gateway.gateway import Gateway
from hil.protocol import Setpoint, Topics

TOPICS = Topics("lab")


class Desk:
    def __init__(self, bridge, gateway):
        self.bridge, self.gateway, (self.peer,) = bridge, gateway, bridge.peers
        self._steps, self._events = itertools.count(), []

    def ask(self, watts):
        """One short step; the household's reading."""
        return self.bridge.exchange(next(self._steps), 0.02, {"h1": Setpoint(watts, bus_v=48)})["h1"]

    def impose(self, volts):
        """The answer of a kit on a voltage, in a step that stays open."""
        return self.bridge.probe(0, 0.02, {"h1": Setpoint(bus_v=volts)})["h1"]

    def reach(self, watts, device, tolerance=0.03):
        """Until both the device's truth and its report are at the power asked."""

        def is_there():
            reading = self.ask(watts)
            both_w = (device.power_w, reading.battery_w) if reading else ()
            return both_w and all(abs(each - watts) <= tolerance * abs(watts) for each in both_w)

        until(is_there)

    def keep_asking(self, watts, condition):
        until(lambda: (self.ask(watts), condition())[1])

    @property
    def kinds(self):
        self._events += self.bridge.take_events()
        return [event.kind for event in self._events]


def bridge_to(broker, limit_w=20, ttl_s=5, by_voltage=False):
    peer = NativeKit("h1", "native", Fit(limit_w, by_voltage=by_voltage), TOPICS, secrets.token_hex(4), ttl_s)
    return Bridge(broker, TOPICS, {peer: broker}, Timing(1, ttl_s / 4, ttl_s, 60))


@contextmanager
def desk(
    broker,
    profile,
    address=None,
    variables=(),
    armed=True,
    limit_w=20,
    ttl_s=5,
    own_broker=None,
    by_voltage=False,
    **changes,
):
    bundled = VOLTAGE_PROFILES if by_voltage else PROFILES
    document = yaml.safe_load(bundled[profile].read_text()) if isinstance(profile, str) else profile
    ward = Ward(
        "h1",
        "mine.yaml",
        document | changes,
        dict(variables),
        armed,
        limit_w,
        limit_w,
        address,
        own_broker,
        by_voltage,
    )
    with (
        Gateway(ward.device(broker), broker, TOPICS, linger_s=0.5) as gateway,
        bridge_to(broker, limit_w, ttl_s, by_voltage) as bridge,
    ):
        yield Desk(bridge, gateway)
