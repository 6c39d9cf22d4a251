"""The stop, from a terminal. It imports next to nothing, so that it is quick."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import unquote

from feederlab.bench.errors import as_input_error
from feederlab.bench.status import Zero
from feederlab.errors import InputError, bad_input
from hil.gateway.record import clear_records
from hil.mqtt.address import parse_address
from hil.mqtt.client import Link, Network
from hil.protocol import (
    CONFIRM_S,
    NOISE_W,
    ONLINE,
    Message,
    Rejected,
    Topics,
    decode_telemetry,
    zero_is_overdue,
)

_LISTEN_S = 1.2  # every kit reports once a second
_HEARTBEAT_S = 0.5  # a gateway's report may be this old in turn
_ONLINE = ONLINE.encode()
_PATIENCE_S = CONFIRM_S
READ_ONLY = "read-only"


class Answer(NamedTuple):
    safe: bool
    words: str
    age_s: float = 0.0  # of the reading


_SILENT = Answer(False, "it does not answer")


def set_stop(
    broker: str, bench: str, reason: str, warn: Callable[[str], None]
) -> tuple[str, dict[str, Answer]]:
    """Returns the topic, and each kit's answer. `warn` is told of a kit as soon as it is late."""
    topics = Topics(bench)
    with _connected(broker, topics) as (link, ear, inbox):
        _publish(link, Message(topics.stop, reason.encode(errors="replace"), retained=True))
        return topics.stop, _roll_call(inbox, ear, warn)


def clear_stop(broker: str, bench: str) -> str:
    """Also clears the trips that gateways have recorded on this computer. Returns what was cleared."""
    topics = Topics(bench)
    with as_input_error():
        records = clear_records(parse_address(broker, "--broker"), bench)
    try:
        with _connected(broker, topics) as (link, _, inbox):
            _forget_armed(inbox, link)
            _publish(link, Message(topics.stop, b"", retained=True))
    except InputError as error:
        if not records:
            raise
        return f"the trips recorded on this computer, but nothing on the broker: {error.problems[0].fault}"
    return topics.stop


@contextmanager
def _connected(broker: str, topics: Topics) -> Iterator[tuple[Link, Link, deque[Message]]]:
    inbox = deque[Message]()
    with as_input_error():
        address = parse_address(broker, "--broker")
        # Two links, so that a login with no right to read can still stop the bench.
        link, ear = Link(address, {}), Link(address, {topics.everything: 0}, inbox.append)
        with Network([link, ear], optional=[ear]):
            yield link, ear, inbox


def _publish(link: Link, stop: Message) -> None:
    if not link.publish_confirmed(stop):
        fault = f"the broker did not confirm the message on {stop.topic}"
        raise bad_input(link.address, fault, "Try again; to stop the kits now, cut their power.")


def _forget_armed(inbox: deque[Message], link: Link) -> None:
    """Removes the marks of armed devices, which whoever clears the stop has checked. Live gateways renew theirs."""
    time.sleep(0.2)  # for the retained messages
    for message in list(inbox):
        if message.topic.endswith("/armed") and message.payload:
            link.publish_confirmed(Message(message.topic, b"", retained=True))


def _roll_call(inbox: deque[Message], ear: Link, warn: Callable[[str], None]) -> dict[str, Answer]:
    named: set[str] = set()
    answers: dict[str, Answer] = {}
    began_s = time.monotonic()
    while True:
        time.sleep(0.05)
        is_up = ear.up
        while inbox:
            message = inbox.popleft()
            kit, leaf = map(unquote, message.topic.split("/")[-2:])
            if leaf == "telemetry" and not message.retained:
                try:
                    answers[kit] = _answer(message.payload)
                except Rejected as error:
                    answers.setdefault(kit, Answer(False, f"its report cannot be read ({error})"))
            elif (leaf == "armed" and message.payload) or (leaf == "status" and message.payload == _ONLINE):
                answers.setdefault(kit, _SILENT)
        waited_s = time.monotonic() - began_s
        for kit, answer in answers.items():
            if not answer.safe and kit not in named and zero_is_overdue(waited_s, answer.age_s):
                named.add(kit)
                warn(Zero([kit], []).words)
        settled = not is_up or all(answer.safe for answer in answers.values())
        if waited_s > (_LISTEN_S if settled else _PATIENCE_S):
            return dict(sorted(answers.items()))


def _answer(payload: bytes) -> Answer:
    telemetry = decode_telemetry(payload, needs_soc=False)  # a kit on a voltage or with a monitor has none
    behind, power_w, stopped = telemetry.gateway, telemetry.reading.battery_w, telemetry.mode == "stopped"
    if behind and not behind.armed:
        return Answer(True, READ_ONLY)
    if behind and behind.fault:
        return Answer(False, behind.fault)
    measured = "an unmeasured power" if math.isnan(power_w) else f"{power_w:z.2f} W"
    if behind.live if behind else abs(power_w) > NOISE_W:
        age_s = behind.age_s + _HEARTBEAT_S if behind and not behind.left_on else 0.0
        return Answer(False, f"it reports {measured}", age_s)
    return Answer(
        True, f"stopped at {measured}" if stopped else f"at {measured}, but it has not latched the stop"
    )
