"""One emulated kit: the firmware's guard, a storage model and its faults. No I/O and no clock."""

import math
import random
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.emulator.storage import Storage
from hil.firmware.guard import Guard, decode, is_number
from hil.protocol import OFFLINE, ONLINE, VOLTAGE, Message, Topics
from plant.curves import Curve

HEARTBEAT_S = 0.8
MAX_STEP_S = 3600


@dataclass(frozen=True)
class Fault:
    """Something wrong with a kit between two times, in simulated seconds from the run's start."""

    kind: Literal["delay", "loss", "silence", "reboot", "fade"]
    start_s: float = 0.0
    end_s: float = math.inf  # a reboot keeps the kit down until then
    # delay: wall seconds added to each reply; loss: the share of messages lost; fade: the capacity left
    amount: float = 0.0

    def __str__(self) -> str:
        return {
            "delay": f"replies are delayed by {self.amount:g} s",
            "loss": f"{self.amount:.0%} of messages are lost",
            "fade": f"the battery has faded to {self.amount:.0%} of its capacity",
        }.get(self.kind, self.kind)

    def active(self, time_s: float) -> bool:
        return self.start_s <= time_s < self.end_s

    def mutes(self, time_s: float) -> bool:
        return self.kind in ("silence", "reboot") and self.active(time_s)


class EmulatedKit:
    send: Callable[[Message], None]  # set by whoever connects the kit

    def __init__(
        self,
        household: str,
        topics: Topics,
        storage: Storage,
        limit_w: float,
        faults: Sequence[Fault] = (),
        seed: int = 0,
        curve_w: Curve = ((0.0, 0.0),),
    ) -> None:
        """`curve_w` is the power with which it answers a voltage."""
        self.household, self.storage, self.faults = household, storage, faults
        self.power_w = 0.0
        self.guard = Guard(secrets.token_hex(4), limit_w)
        self.subscriptions = {topics.stop: 1, topics.command(household): 0}
        self.will = Message(topics.status(household), OFFLINE.encode(), retained=True)
        self._topics, self._limit_w, self._curve_w = topics, limit_w, np.transpose(curve_w)
        self._chance = random.Random(f"{seed} {household} link")
        self._boots = [self.guard.boot]
        self._stop = b""
        self._time_s = -1.0  # simulated, as the commands tell it
        self._run = ""
        self._step: object = None
        self._step_w = self._step_asked_w = self._step_soc = self._step_s = 0.0
        self._report_s = 0.0
        self._delayed: deque[tuple[float, Message]] = deque()

    def connected(self, now_s: float) -> None:
        self.send(self.will._replace(payload=ONLINE.encode()))
        self._report(now_s)

    def receive(self, message: Message, now_s: float) -> None:
        if message.topic == self._topics.stop:
            self._stop = message.payload
            self.guard.stop(message.payload)
            self.power_w = self.power_w if self.guard.mode == "run" else 0.0
            self._report(now_s)
            return
        try:
            if self.faults:
                self._follow_the_clock(decode(message.payload), now_s)
            if self._drops():
                return
            fields = self.guard.command(message.payload, round(now_s * 1000))
        except ValueError:
            return
        self._obey(fields)
        self._report(now_s)

    def tick(self, now_s: float) -> None:
        if self.guard.expire(round(now_s * 1000)):
            self.power_w = 0.0
            self._report(now_s)
        if now_s >= self._report_s:
            self._report(now_s)
        while self._delayed and self._delayed[0][0] <= now_s:
            self.send(self._delayed.popleft()[1])

    def _obey(self, fields: dict) -> None:
        """Simulated time passes once per step, under the last of its commands."""
        step, asked_w = (fields["run"], fields.get("step")), self.guard.battery_w
        if fields.get("couple") == VOLTAGE and is_number(fields.get("bus_v")):
            asked_w = min(
                max(float(np.interp(fields["bus_v"], *self._curve_w)), -self._limit_w), self._limit_w
            )
        if step != self._step:
            dt_s = fields.get("dt_s", 0)
            self._step, self._step_soc, self._step_asked_w = step, self.storage.soc, math.nan
            self._step_s = dt_s if is_number(dt_s) and 0 < dt_s <= MAX_STEP_S else 1e-3
        if asked_w != self._step_asked_w:
            self.storage.soc, self._step_asked_w = self._step_soc, asked_w
            self._step_w = self.storage.advance(asked_w, self._step_s)
        self.power_w = self._step_w

    def _report(self, now_s: float) -> None:
        self._report_s = now_s + HEARTBEAT_S
        if self._muted():
            return
        payload = self.guard.telemetry(round(now_s * 1000), self.storage.readings(self.power_w))
        if self._drops():
            return
        message = Message(self._topics.telemetry(self.household), payload)
        delay_s = sum(self._amounts("delay"))
        if delay_s or self._delayed:
            self._delayed.append((now_s + delay_s, message))
        else:
            self.send(message)

    def _follow_the_clock(self, fields: dict, now_s: float) -> None:
        """Faults keep to the step in the bench's commands, also while they hide those from the kit."""
        step, dt_s = fields.get("step", 0), fields.get("dt_s", 0)
        if fields.get("boot") not in self._boots or not (is_number(step) and is_number(dt_s)):
            return
        before_s = self._time_s if fields["run"] == self._run else -1.0
        was_muted = self._muted()
        self._run, self._time_s = fields["run"], max(step * dt_s, before_s)
        self.storage.health = math.prod(self._amounts("fade"))
        rebooted = any(f.kind == "reboot" and before_s < f.start_s <= self._time_s for f in self.faults)
        if rebooted:
            self._reboot()
        if (was_muted or rebooted) and not self._muted():
            self.connected(now_s)

    def _reboot(self) -> None:
        self.guard = Guard(secrets.token_hex(4), self._limit_w)
        self.guard.stop(self._stop)  # it is retained, so a kit meets it again at each start
        self._boots = [*self._boots[-8:], self.guard.boot]
        self.power_w = 0.0
        self._delayed.clear()
        self.send(self.will)

    def _amounts(self, kind: str) -> list[float]:
        return [fault.amount for fault in self.faults if fault.kind == kind and fault.active(self._time_s)]

    def _muted(self) -> bool:
        return any(fault.mutes(self._time_s) for fault in self.faults)

    def _drops(self) -> bool:
        return self._muted() or any(self._chance.random() < share for share in self._amounts("loss"))
