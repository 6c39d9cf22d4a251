"""The stop, from a terminal. It imports next to nothing, so that it is quick."""

import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote

from feederlab.bench.errors import as_input_error
from feederlab.errors import bad_input
from hil.mqtt.address import parse_address
from hil.mqtt.client import Link, Network
from hil.protocol import NOISE_W, ONLINE, Message, Rejected, Topics, decode_telemetry

_LISTEN_S = 1.2  # every kit reports once a second
_ONLINE = ONLINE.encode()
_PATIENCE_S = 8.0  # a device behind a gateway may report only every 5 s


class Answer(NamedTuple):
    safe: bool
    words: str


_SILENT = Answer(False, "it does not answer")


def set_stop(broker: str, bench: str, reason: str) -> tuple[str, dict[str, Answer]]:
    """Latch the bench's stop, or clear it with an empty `reason`. Returns the topic, and each kit's answer."""
    topics, inbox = Topics(bench), deque[Message]()
    stop = Message(topics.stop, reason.encode(errors="replace"), retained=True)
    with as_input_error():
        address = parse_address(broker, "--broker")
        # Two links, so that a login with no right to read can still stop the bench.
        link, ear = Link(address, {}), Link(address, {topics.everything: 0}, inbox.append)
        with Network([link, ear], optional=[ear]):
            if not reason:
                _forget_armed(inbox, link)
            if not link.publish_confirmed(stop):
                fault = f"the broker did not confirm the message on {topics.stop}"
                raise bad_input(address, fault, "Try again; to stop the kits now, cut their power.")
            return topics.stop, _roll_call(inbox, ear) if reason else {}


def _forget_armed(inbox: deque[Message], link: Link) -> None:
    """Whoever clears the stop has seen to them. A gateway that still runs marks its device anew."""
    time.sleep(0.2)  # for the retained messages
    for message in list(inbox):
        if message.topic.endswith("/armed") and message.payload:
            link.publish_confirmed(Message(message.topic, b"", retained=True))


def _roll_call(inbox: deque[Message], ear: Link) -> dict[str, Answer]:
    answers: dict[str, Answer] = {}
    began_s = time.monotonic()
    while True:
        time.sleep(0.05)
        is_up = ear.up
        while inbox:
            message = inbox.popleft()
            level, leaf = message.topic.split("/")[-2:]
            if leaf == "telemetry" and not message.retained:
                with suppress(Rejected):
                    answers[unquote(level)] = _answer(message.payload)
            elif (leaf == "armed" and message.payload) or (leaf == "status" and message.payload == _ONLINE):
                answers.setdefault(unquote(level), _SILENT)
        waited_s = time.monotonic() - began_s
        settled = not is_up or all(answer.safe for answer in answers.values())
        if waited_s > (_LISTEN_S if settled else _PATIENCE_S):
            return dict(sorted(answers.items()))


def _answer(payload: bytes) -> Answer:
    telemetry = decode_telemetry(payload)
    behind, power_w, stopped = telemetry.gateway, telemetry.reading.battery_w, telemetry.mode == "stopped"
    if behind and not behind.armed:
        return Answer(True, "read-only")
    if behind and behind.fault:
        return Answer(False, behind.fault)
    measured = f"{power_w:z.2f} W" if power_w == power_w else "an unmeasured power"
    if behind.live if behind else abs(power_w) > NOISE_W:
        return Answer(False, f"it reports {measured}")
    return Answer(
        True, f"stopped at {measured}" if stopped else f"at {measured}, but it has not latched the stop"
    )
