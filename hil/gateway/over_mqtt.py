"""A device that has topics of its own on a broker, and speaks when it likes."""

import math
import time
from collections import deque
from contextlib import suppress
from typing import Self

from hil.errors import Problem
from hil.gateway.device import Demand, GatewayDevice, Hookup
from hil.gateway.meter import is_on, number
from hil.gateway.settings import Setting
from hil.mqtt.address import Address
from hil.mqtt.client import Link, Network
from hil.protocol import Message, Rejected

_STATE_S = 0.5  # for a switch's state, after the readings that go with it


class MqttDevice(GatewayDevice):
    def __init__(self, hookup: Hookup, broker: Address, patience_s: float = 0.0) -> None:
        super().__init__(hookup)
        self.identity = " ".join([hookup.household, *(str(s.write.topic) for s in self.outputs)])
        self._states: dict[Setting, bool] = {}  # of the switches, which may report only their changes
        self._unseen_s: float | None = time.monotonic()  # set by a gap, until its switches are known
        self._zeroed_s, self._rested_s = -math.inf, math.inf
        self._inbox: deque[tuple[Message | None, float]] = deque()  # None for a lost connection
        self._due_s = [-math.inf] * len(self.profile.periodic)
        self._link = Link(broker, dict.fromkeys(self.profile.topics, 0), self._receive, self._changed)
        # If this process is killed, the broker sends these. A connection has only one will.
        wills = [
            Message(str(s.write.topic), str(s.write.safe).encode()) for s in self.switches or self.numbers
        ]
        self._network = Network([self._link, *(Link(broker, {}, will=will) for will in wills)], patience_s)

    def __enter__(self) -> Self:
        self._network.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._network.__exit__()

    def serve(self, demand: Demand | None) -> None:
        self.listen()
        if self._link.up:
            self._drive(demand)

    def listen(self) -> None:
        if self._network.failure:
            raise self._network.failure
        for _ in range(len(self._inbox)):  # not until it is empty: a flood must not hold up the timer
            message, heard_s = self._inbox.popleft()
            if message is None:
                self._lose_sight()
            else:
                self._take(message, heard_s)
            self._judge()
        self._judge()
        now_s = time.monotonic()
        self._judge_outputs(now_s)
        for index, chore in enumerate(self.profile.periodic if self._link.up else ()):
            needed = (
                not chore.only_when_missing or self._due_s[index] == -math.inf or self.meter.missing(now_s)
            )
            if needed and now_s >= self._due_s[index]:
                self._due_s[index] = now_s + chore.every_s
                self._link.publish(Message(chore.topic, chore.payload.encode()))

    def keep_quiet(self) -> None:
        self.listen()

    def reset(self) -> None:
        super().reset()
        self._due_s = [-math.inf] * len(self._due_s)

    def problem(self, now_s: float) -> Problem | None:
        if not self._link.up:
            return Problem(self.hookup.household, f"its broker {self._link.address} is down", "Start it.")
        return super().problem(now_s)

    def _send(self, setting: Setting, payload: str) -> None:
        now_s, is_live = time.monotonic(), payload != setting.write.safe
        if is_live:
            self._mark_on(setting)
        elif payload != setting.payload:
            self._zeroed_s = now_s
        self._link.publish(Message(str(setting.write.topic), payload.encode()))
        setting.sent(payload, now_s)
        if self._states.get(setting) == is_live:  # no change, so no report will come
            setting.shows(is_live, now_s)

    def _may_switch_on(self) -> bool:
        """Only once the device has reported the last OFF, or that report would be taken for a trip."""
        off = [switch for switch in self.switches if switch.is_safe]
        unsettled = any(self._states.get(s) or s.write.where in self.record.on for s in off)
        return not unsettled and super()._may_switch_on()

    def _awaits_report(self, now_s: float) -> bool:
        zeroes = [number for number in self.numbers if number.write.setpoint == "battery_w"]
        if not (zeroes and any(switch in self._states and not switch.is_safe for switch in self.switches)):
            return False
        # A switch's state follows the other values of a report, and would have come a moment later.
        self._rested_s = (
            min(self._rested_s, now_s) if all(s.is_safe and s.confirmed for s in zeroes) else math.inf
        )
        return now_s - self._rested_s < _STATE_S

    def _lose_sight(self) -> None:
        """What is sent during a gap may not arrive, so an output that is off after it was not switched by us."""
        self._unseen_s = time.monotonic()
        self.reset()

    def _judge_outputs(self, now_s: float) -> None:
        if self.meter.missing(now_s):
            self._unseen_s = self._unseen_s and now_s
            return
        left_on = [output for output in self.outputs if output.write.where in self.record.on]
        untold = not any(output in self._states for output in left_on)  # as by a node that publishes no state
        if not left_on or (untold and now_s - (self._unseen_s or 0) > _STATE_S):
            self._unseen_s = None
        for output in left_on:
            where, patience_s = output.write.where, self.profile.max_age_s
            if self._unseen_s:
                if now_s - self._unseen_s > patience_s:
                    self._went_off(
                        f"nothing shows whether {where} was switched off while it was out of reach"
                    )
            elif output.is_safe:
                self.record.mark(where, on=False)
            elif self._states.get(output) is False and self.meter.measured_s - output.changed_s > patience_s:
                self._went_off(f"{where} did not stay on: a protection tripped, or someone switched it")

    def _take_state(self, switch: Setting, on: bool, heard_s: float) -> None:
        was_on, self._states[switch] = self._states.get(switch), on
        switch.shows(on, heard_s)
        if on and switch.write.where in self.record.on:
            self._unseen_s = None
        elif not on and (self._unseen_s or (was_on and switch.payload and not switch.is_safe)):
            self._found_off(switch)

    def _take_number(self, setting: Setting, value: float, heard_s: float) -> None:
        assert setting.source is not None
        ours = heard_s - self._zeroed_s <= setting.source.max_age_s  # a slow report of our own last zero
        if not setting.shows(value, heard_s) and setting.is_off(value) and not (ours or setting.is_safe):
            self._found_off(setting)

    def _receive(self, message: Message) -> None:
        self._inbox.append((message, time.monotonic()))
        self.wake()

    def _changed(self, up: bool) -> None:
        if not up:
            self._inbox.append((None, time.monotonic()))
        self.wake()

    def _take(self, message: Message, heard_s: float) -> None:
        availability, heartbeat = self.profile.availability, self.profile.heartbeat
        for switch in self.switches:  # also if retained: a switch's last change is its state, however old
            if switch.source and switch.source.topic == message.topic:
                with suppress(Rejected):
                    self._take_state(switch, is_on(switch.source, message.payload), heard_s)
        if message.retained:  # of unknown age; not logged, since ESPHome retains every state
            return
        word = message.payload[:200].decode(errors="replace")
        if availability and message.topic == availability.topic:
            if word in (availability.online, availability.offline):
                self.log(
                    "kit_online" if word == availability.online else "kit_offline", f"on {message.topic}"
                )
                self._lose_sight()  # either way there was a gap, and perhaps a restart
            return
        if heartbeat and message.topic == heartbeat.topic and self.meter.beat(heard_s):
            self._due_s = [-math.inf] * len(self._due_s)
        for setting in (*self.timers, *self.numbers):
            if setting.source and setting.source.topic == message.topic:
                with suppress(Rejected):  # the topic may carry other answers too
                    self._take_number(setting, number(setting.source, message.payload), heard_s)
        rejections = []
        for name, source in self.meter.sources.items():
            if source.topic == message.topic:
                try:
                    self.meter.take(name, message.payload, heard_s)
                except Rejected as error:
                    rejections.append(error)
        if rejections:
            self.log(f"message_{rejections[0].kind}", f"rejected from {message.topic}: {rejections[0]}")
