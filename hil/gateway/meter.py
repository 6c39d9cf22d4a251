"""What is known of a device, and how old that is. No I/O and no clock."""

import math
from typing import Any

from hil.gateway.parts import Source, level
from hil.gateway.profile import Profile
from hil.protocol import Rejected, decode_json, excerpt


class Meter:
    def __init__(self, profile: Profile) -> None:
        self.sources = {name: source for name, source in profile.readings.items() if not source.terms}
        self._profile = profile
        self._values: dict[str, tuple[float, float]] = {}  # reading: its value, and when that came
        self._beat_s = -math.inf
        self._watched = self._measured("battery_w") if "battery_w" in profile.readings else list(self.sources)

    @property
    def measured_s(self) -> float:
        """When the oldest part of the power's reading came."""
        oldest_s = min(self._values.get(name, (0, -math.inf))[1] for name in self._watched)
        return max(oldest_s, self._beat_s) if oldest_s > -math.inf else oldest_s

    @property
    def heard_s(self) -> float:
        """When its newest part came."""
        return max(self._beat_s, *(self._values.get(name, (0, -math.inf))[1] for name in self._watched))

    def take(self, name: str, payload: bytes, now_s: float) -> None:
        """Raises `Rejected`. An unreadable value is then missing, never zero and never the old one."""
        self._values.pop(name, None)
        self._values[name] = number(self.sources[name], payload), now_s

    def beat(self, now_s: float) -> bool:
        """Returns whether there was a gap, in which changes may have been missed."""
        heartbeat = self._profile.heartbeat
        assert heartbeat is not None
        first, gap = self._beat_s == -math.inf, now_s - self._beat_s > heartbeat.gap_s
        self._beat_s = now_s
        if gap:
            since_s = now_s - heartbeat.gap_s if first else math.inf
            self._values = {name: entry for name, entry in self._values.items() if entry[1] >= since_s}
        return gap

    def forget(self) -> None:
        self._values.clear()

    def value(self, name: str, now_s: float) -> float:
        """NaN if it is missing."""
        source, heartbeat = self._profile.readings[name], self._profile.heartbeat
        if source.terms:
            terms = [self.value(term, now_s) for term in source.terms]
            return source.scale * (math.prod(terms) if source.product else sum(terms))
        value, heard_s = self._values.get(name, (math.nan, -math.inf))
        vouched = heartbeat is not None and now_s - self._beat_s <= heartbeat.max_age_s
        return value if vouched or now_s - heard_s <= source.max_age_s else math.nan

    def power_w(self, now_s: float) -> float:
        return self.value("battery_w", now_s) if "battery_w" in self._profile.readings else math.nan

    def missing(self, now_s: float) -> str | None:
        for name, source in self.sources.items():
            if math.isnan(self.value(name, now_s)):
                return f"no fresh {name} on {source.where}"
        return None

    def _measured(self, name: str) -> list[str]:
        terms = self._profile.readings[name].terms
        return [leaf for term in terms for leaf in self._measured(term)] if terms else [name]


def _node(source: Source, payload: bytes) -> Any:
    node: Any = payload
    if source.path is not None:
        node = decode_json(payload)
        for key in source.path.split("."):
            if isinstance(node, list):
                node = {str(index): item for index, item in enumerate(node)}
            node = node.get(key) if isinstance(node, dict) else None
    return node


def is_on(source: Source, payload: bytes) -> bool:
    """A switch's state; raises `Rejected` if the payload holds none."""
    node = _node(source, payload)
    word = (node[:20].decode(errors="replace") if isinstance(node, bytes) else str(node)).lower()
    value = level({"true": "1", "false": "0"}.get(word, word))
    if math.isnan(value):
        raise Rejected("malformed", f"neither on nor off: {excerpt(payload)}")
    return bool(value)


def number(source: Source, payload: bytes) -> float:
    """The scaled value; raises `Rejected` if the payload holds none."""
    node = _node(source, payload)
    try:
        value = math.nan if isinstance(node, bool) else source.scale * float(node)
    except (TypeError, ValueError, OverflowError):
        raise Rejected("malformed" if payload else "empty", f"no number in {excerpt(payload)}") from None
    if not math.isfinite(value):
        raise Rejected("not_finite", f"no number in {excerpt(payload)}")
    return value
