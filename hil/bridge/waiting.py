"""How long a step waits for the kits: in lockstep until they answer, and otherwise until the next step is due."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence

from hil.bridge.pace import Pace, Timing
from hil.bridge.peer import Peer
from hil.errors import Halted
from hil.mqtt.address import Address
from hil.mqtt.client import Link

_RECHECK_S = 0.02
_SETTLING_S = 30.0  # for a kit that has taken a new voltage, and reports that it has not settled yet
_GRACE_S = 0.25  # a paced step that began late still gives the kits this long to answer


class Waiting:
    """The kits that have yet to answer. Not thread-safe: the bridge holds its lock around every call."""

    def __init__(
        self,
        peers: Sequence[Peer],
        links: Mapping[Address, Link],
        pace: Pace,
        timing: Timing,
        wait: Callable[[float], None],
    ) -> None:
        """`wait` lets messages in until the given time at the latest, and raises if the bench has halted."""
        self._peers, self._links, self._pace, self._timing, self._wait = peers, links, pace, timing, wait
        self._unanswered: set[Peer] = set()
        self._away: Collection[str] = ()

    def begin(self, is_revision: bool) -> None:
        """After the commands have gone out. A kit that has already timed out is not waited for in a revision."""
        self._unanswered = {
            peer for peer in self._peers if peer.answer is None and not (is_revision and peer.stale)
        }

    def heard(self, peer: Peer) -> bool:
        """After each message from a kit. Returns whether it was the last answer that was missing."""
        if not (peer in self._unanswered and peer.answer):
            return False
        self._unanswered.remove(peer)
        return not self._unanswered

    def for_answers(self, step: int, away: Collection[str]) -> None:
        """For the answers without which the step has no result: all in lockstep, or else those to a voltage."""
        if self._pace.lockstep:
            self._for_all(step, away)
        else:
            self._for_kits_on_a_voltage()

    def for_deadline(self) -> None:
        """Until the next step is due. Lockstep has no deadline."""
        if self._pace.lockstep:
            return
        grace_s = time.monotonic() + min(_GRACE_S, self._timing.period_s)
        while True:
            expected = any(not peer.stale for peer in self._unanswered)
            end_s = max(self._pace.due_s, grace_s) if expected else self._pace.due_s
            if time.monotonic() >= end_s:
                return
            self._wait(end_s)

    def _for_kits_on_a_voltage(self) -> None:
        """Even if that makes the step late, since a reading at the previous voltage would be wrong."""
        since_s = time.monotonic()
        while waiting := [peer for peer in self._unanswered if peer.fit.by_voltage and not peer.stale]:
            now_s = time.monotonic()
            for peer in waiting:
                if now_s - since_s > self._patience_s(peer, False, now_s):
                    peer.go_stale(f"no steady answer within {now_s - since_s:.1f} s", now_s)
            self._wait(now_s + _RECHECK_S)

    def _for_all(self, step: int, away: Collection[str]) -> None:
        """Simulated time stands still while a broker is down."""
        returning, self._away = self._away, away
        since_s = time.monotonic()
        self._unanswered = {peer for peer in self._unanswered if peer.household not in away}
        while self._unanswered:
            if any(not link.up for link in self._links.values()):
                self._for_brokers()
                since_s = time.monotonic()
            end_s = since_s + max(
                (self._patience_s(peer, peer.household in returning, since_s) for peer in self._unanswered),
                default=0.0,
            )
            if time.monotonic() >= end_s:
                break
            self._wait(end_s)
        now_s = time.monotonic()
        for peer in self._peers:
            if peer.answer is None:
                peer.go_stale(f"no answer for step {step} within {now_s - since_s:.1f} s", now_s)

    def _for_brokers(self) -> None:
        end_s = time.monotonic() + self._timing.wait_s
        while down := [address for address, link in self._links.items() if not link.up]:
            if time.monotonic() >= end_s:
                raise Halted(f"the broker {down[0]} did not come back within {self._timing.wait_s:g} s")
            self._wait(end_s)

    def _patience_s(self, peer: Peer, returning: bool, now_s: float) -> float:
        if peer.heeded and not peer.stale and not peer.silence(time.monotonic()):
            return _SETTLING_S + peer.fit.settle_s
        if peer.stale_since_s is None or returning:
            return self._timing.ttl_s
        # At full speed the run would be over before a rebooting kit is back, so slow down for a while.
        if now_s - peer.stale_since_s < self._timing.wait_s:
            return self._timing.period_s
        return 0.0
