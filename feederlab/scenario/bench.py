"""The scenario's `bench` section."""

from feederlab.scenario.values import Name, Seconds, Settings


class Device(Settings):
    """A device outside the simulation."""

    profile: str = "native"


class Bench(Settings):
    """Households behind MQTT."""

    name: Name = "lab"
    period_s: Seconds = 1.0
    allow_speedup: bool = False
    devices: dict[Name, Device] = {}  # noqa: RUF012
