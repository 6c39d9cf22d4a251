"""The checks, in order. Each is made on all devices at once, and a device that fails is asked for no more power."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from hil.commission.subject import (
    STEADY_S,
    TOLERANCE,
    Finding,
    Subject,
    has_settled,
    has_timer,
    is_off,
    is_on,
    is_switch,
    is_zero,
    last_w,
    trial_w,
    wild_sample,
)
from hil.commission.trial import Trial
from hil.commission.voltage import find_voltages
from hil.errors import Halted
from hil.protocol import CONFIRM_S, TEST_TIMER, emergency_text

CHECKS = ("link", "sign", "scale", "step response", "limits", "dead-man timer", "stop")
METER = "second meter"  # a further check, for a kit with a monitor
_MONITOR_S = 2.2  # long enough for two reports of a monitor
_EFFICIENCY = (0.6, 1.1)  # the plausible range between the two meters, at a tenth of the rating


@dataclass(frozen=True)
class Patience:
    wait_s: float  # for a device to be heard
    ttl_s: float
    settle_s: float  # for a step of power


class Commissioning:
    def __init__(self, trial: Trial, patience: Patience, say: Callable[[str], None]) -> None:
        self._trial, self._patience, self._say = trial, patience, say
        self._found: dict[Subject, dict[str, Finding]] = {subject: {} for subject in trial.subjects}
        self._skipped: dict[Subject, str] = {}  # why the remaining checks are not made
        self._peak: dict[Subject, float] = {}  # the most that flowed, over what was asked

    def run(self) -> dict[str, list[Finding]]:
        """Each household's findings. Raises `Halted` if the bench is stopped before any power is asked for."""
        self._link()
        try:
            for subject in self._active:
                if subject.peer.fit.by_voltage:
                    self._find_voltages(subject)
            self._read_monitors(self._active)
            for sign in (1, -1):
                self._step(sign)
            self._limits()
            self._dead_man()
            self._own_timer()
            self._stop()
        except Halted as error:
            for subject in self._trial.subjects:
                self._cut_short(subject, str(error))
        return {
            subject.peer.household: [
                found.get(check) or Finding(check, "not tested", self._skipped.get(subject, ""))
                for check in (*CHECKS, *([METER] if subject.peer.monitor else []))
            ]
            for subject, found in self._found.items()
        }

    @property
    def _active(self) -> list[Subject]:
        return [subject for subject in self._trial.subjects if subject not in self._skipped]

    def _pass(self, subject: Subject, check: str, detail: str) -> None:
        earlier = self._found[subject].get(check)
        self._found[subject][check] = Finding(
            check, "pass", f"{earlier.detail}; {detail}" if earlier else detail
        )

    def _fail(self, subject: Subject, check: str, detail: str, remedy: str, go_on: bool = False) -> None:
        self._found[subject][check] = Finding(check, "FAIL", detail, remedy)
        if subject.peer.order:
            self._trial.ask(subject, 0.0)
        if not go_on:
            self._skipped[subject] = f"after the failed {check}"

    def _cut_short(self, subject: Subject, why: str) -> None:
        if subject in self._skipped:
            return
        remedy = "Mend the cause, run `feederlab stop --clear`, and commission again."
        if emergency_text(subject.peer.household, "") in why:
            self._fail(subject, "limits", why, remedy)
        else:
            check = next((check for check in CHECKS if check not in self._found[subject]), CHECKS[-1])
            self._found[subject][check] = Finding(check, "cut short", why, remedy)

    def _link(self) -> None:
        self._say("link")
        trial = self._trial
        trial.until(self._active, lambda _: False, self._patience.ttl_s / 2)  # to hear any running bench
        trial.until(self._active, lambda s: not s.peer.not_ready(time.monotonic()), self._patience.wait_s)
        for subject in self._active:
            if problem := subject.peer.not_ready(time.monotonic()):
                self._fail(subject, "link", problem.fault, problem.remedy)
            elif "message_foreign" in subject.events:
                self._fail(subject, "link", "another bench is commanding it", "End that run first.")
            else:
                trial.ask(subject, 0.0)
        trial.until(self._active, lambda subject: subject.peer.answer, self._patience.ttl_s)
        for subject in self._active:
            peer = subject.peer
            if peer.answer is None:
                remedy = "Have it subscribe to its cmd topic, and put each command's seq in its telemetry."
                self._fail(subject, "link", "it reports, but answers no command", remedy)
                continue
            self._pass(subject, "link", f"it answers in {1e3 * peer.tally.round_trips_s[-1]:.0f} ms")
            if peer.behind and not (peer.behind.armed and peer.behind.drives):
                self._skipped[subject] = "its battery is only read"
            elif not peer.fit.limit_w or math.isnan(peer.answer.battery_w):
                remedy = "Give the household a battery, and the profile a battery_w reading."
                self._fail(subject, "sign", "there is no power to ask for, or none to measure", remedy)

    def _find_voltages(self, subject: Subject) -> None:
        self._say(f"voltages of {subject.peer.household}")
        finding = find_voltages(self._trial, subject)
        self._found[subject][finding.check] = finding
        self._trial.ask(subject, 0.0)
        if finding.verdict == "FAIL":
            self._skipped[subject] = f"after the failed {finding.check}"

    def _read_monitors(self, subjects: list[Subject]) -> None:
        """Compares each kit's power with that at its battery, less what the kit draws at rest."""
        monitors = {s: s.peer.monitor for s in subjects if s.peer.monitor and s not in self._skipped}
        self._trial.until(monitors, lambda _: False, _MONITOR_S * bool(monitors))
        for subject, monitor in monitors.items():
            battery_w, kit_w = monitor.gauge(time.monotonic()).battery_w, last_w(subject)
            if not subject.asked_w:
                subject.idle_w = battery_w
                continue
            ratio = (battery_w - subject.idle_w) / kit_w if kit_w else math.nan
            seen = f"{battery_w - subject.idle_w:z.3g} W at the battery for {kit_w:z.3g} W"
            if not ratio > 0 or not _EFFICIENCY[0] <= (1 / ratio if kit_w > 0 else ratio) <= _EFFICIENCY[1]:
                remedy = "Check the shunt's direction and its current threshold, then the kit's own reading."
                self._fail(subject, METER, seen, remedy)
            else:
                self._pass(subject, METER, seen)

    def _step(self, sign: int) -> None:
        word = "discharge" if sign > 0 else "charge"
        self._say(word)
        asked = [subject for subject in self._active if trial_w(subject, sign)]
        for subject in self._active:
            self._trial.ask(subject, trial_w(subject, sign))
        judged: set[Subject] = set()

        def judge(subject: Subject) -> bool:
            if has_settled(subject) or wild_sample(subject):
                judged.add(subject)
                self._judge_step(subject, word)
            return subject in judged

        self._trial.until(asked, judge, self._patience.settle_s + STEADY_S)
        for subject in asked:
            if subject not in judged:
                self._judge_step(subject, word)
        self._read_monitors(asked)
        self._rest()

    def _judge_step(self, subject: Subject, word: str) -> None:
        asked_w, samples = subject.asked_w, subject.samples
        if not samples:
            fault = subject.peer.behind.fault if subject.peer.behind else ""
            self._fail(
                subject, "link", fault or f"it fell silent when asked to {word}", "Check its supply and link."
            )
            return
        power_w = (wild_sample(subject) or samples[-1]).power_w
        ratio, seen = power_w / asked_w, f"{power_w:z.3g} W for {asked_w:.3g} W"
        if subject.peer.fit.by_voltage and not (has_settled(subject) and abs(ratio - 1) <= TOLERANCE):
            detail = f"not steady at one voltage: {power_w:z.3g} W, where it first gave {asked_w:.3g} W"
            remedy = "If it is slow, raise settle_s. If it swings, shorten the leads or add capacitance."
            self._fail(subject, "step response", detail, remedy)
        elif ratio < -TOLERANCE:
            remedy = "Discharge is positive: swap the shunt's leads, or negate the scale in the profile."
            self._fail(subject, "sign", seen, remedy)
        elif ratio < TOLERANCE / 2:
            remedy = f"Check that its output is wired to something that lets it {word}, and its units."
            self._fail(subject, "step response", f"nothing flows: {seen}", remedy)
        else:
            self._pass(subject, "sign", f"{word} is {'positive' if asked_w > 0 else 'negative'}")
            if not is_switch(subject):
                self._judge_size(subject, ratio, seen)
            else:
                self._pass(subject, "step response", f"{samples[-1].power_w:.3g} W flows through its switch")
                self._found[subject]["scale"] = Finding("scale", "not tested", "a switch sets no power")

    def _judge_size(self, subject: Subject, ratio: float, seen: str) -> None:
        ratios = [sample.power_w / subject.asked_w for sample in subject.samples]
        if not (has_settled(subject) or wild_sample(subject)):
            detail = f"not steady after {self._patience.settle_s:g} s: {seen}"
            self._fail(subject, "step response", detail, "Tune its regulator, or lengthen step.plant_s.")
        elif abs(ratio - 1) > TOLERANCE:
            remedy = "Check the shunt's value and the converter's gain; if it is too weak, lower power_w."
            if abs(math.log10(ratio) - round(math.log10(ratio))) < 0.1 and not 0.5 < ratio < 2:
                remedy = "That is a power of ten: check the units and scale factors of setpoint and reading."
            self._fail(subject, "scale", f"{seen}, {ratio:.3g} times as much", remedy)
        else:
            first = max((n + 1 for n, each in enumerate(ratios) if abs(each - 1) > TOLERANCE), default=0)
            if not subject.peer.fit.by_voltage:  # whose power was found and not asked for
                self._pass(subject, "scale", seen)
            self._pass(subject, "step response", f"within 10 % after {subject.samples[first].after_s:.2f} s")
            self._peak[subject] = max(self._peak.get(subject, 0.0), *ratios)

    def _rest(self) -> None:
        for subject in self._active:
            self._trial.ask(subject, 0.0)
        self._trial.until(self._active, is_off, self._patience.settle_s)
        for subject in self._active:
            if is_off(subject):
                zero_s = next(each.after_s for each in subject.samples if is_zero(subject, each))
                subject.lag_s = max(subject.lag_s, zero_s)
            else:
                remedy = "Cut its power. Check its sensor's offset, and that its converter turns off."
                self._fail(subject, "step response", f"{last_w(subject):.3g} W for 0 W", remedy)

    def _limits(self) -> None:
        for subject in self._active:
            behind, peak = subject.peer.behind, self._peak.get(subject)
            if "sign" not in self._found[subject]:
                remedy = "Check its battery, and the max_discharge_w and max_charge_w that it reports."
                self._fail(subject, "limits", "it allows no power either way", remedy)
            elif behind and not behind.reads_back:
                remedy = "Add a readback to each number in the profile's writes."
                self._fail(subject, "limits", "they are written, but never read back", remedy, go_on=True)
            elif peak and peak > 1.5:
                remedy = "Slow its regulator: at full power this would latch the stop."
                self._fail(subject, "limits", f"it overshoots by {peak - 1:.0%}", remedy, go_on=True)
            else:
                said = [f"it peaks at {peak:.0%} of what is asked"] if peak else []
                said += ["its settings are read back"] * bool(behind and not is_switch(subject))
                self._pass(subject, "limits", ", and ".join(said) or "it stays within its rating")

    def _energise(self, subjects: list[Subject], check: str) -> list[Subject]:
        """Asks for power again, since only then does a fall to zero prove anything. Returns those that give it."""
        for subject in subjects:
            self._trial.ask(subject, trial_w(subject, 1) or trial_w(subject, -1))
        self._trial.until(subjects, is_on, self._patience.settle_s)
        for subject in subjects:
            if not is_on(subject):
                self._fail(
                    subject, check, "power does not flow again for the test", "Check its battery and link."
                )
        return [subject for subject in subjects if subject not in self._skipped]

    def _await_zero(self, subjects: list[Subject], within_s: float) -> dict[Subject, float]:
        """How long each took to reach zero, of those that did. One that is slow to follow is given that time too."""
        began_s, took_s = time.monotonic(), {}

        def is_done(subject: Subject) -> bool:
            waited_s = time.monotonic() - began_s
            if is_off(subject):
                took_s[subject] = waited_s
            slow_s = subject.lag_s + CONFIRM_S * bool(subject.peer.behind)
            return subject in took_s or waited_s > within_s + slow_s

        self._trial.until(subjects, is_done, math.inf)
        return took_s

    def _dead_man(self) -> None:
        self._say("dead-man timer")
        subjects, within_s = self._energise(self._active, "dead-man timer"), self._patience.ttl_s + 1
        for subject in subjects:
            self._trial.ask(subject, subject.asked_w)
            subject.silenced = True
        took_s = self._await_zero(subjects, within_s)
        for subject in subjects:
            if subject not in took_s:
                remedy = "Have it go to 0 W when ttl_s passes with no command, also while it is offline."
                detail = f"still {last_w(subject):.3g} W, {within_s:g} s after its last command"
                self._fail(subject, "dead-man timer", detail, remedy, go_on=True)
                continue
            self._pass(subject, "dead-man timer", f"at 0 W {took_s[subject]:.1f} s after its last command")
            if subject.peer.behind and not has_timer(subject):
                self._pass(subject, "dead-man timer", "that is its gateway's, and it has none of its own")
        self._rest()

    def _own_timer(self) -> None:
        timed = [s for s in self._active if has_timer(s)]
        passed = [s for s in timed if self._found[s]["dead-man timer"].verdict == "pass"]
        subjects = self._energise(passed, "dead-man timer")
        for subject in subjects:
            self._trial.ask(subject, subject.asked_w, TEST_TIMER)
            subject.silenced = True
        self._trial.until(subjects, lambda s: {"timer_acted", "timer_failed"} & set(s.events), 120)
        for subject in subjects:
            if "timer_acted" in subject.events:
                self._pass(subject, "dead-man timer", "its own timer acts too")
            else:
                detail = f"its own timer does not act: {subject.events.get('timer_failed', 'no word of it')}"
                remedy = "Enable the timer on the device, or take it out of the profile and use armed: true."
                self._fail(subject, "dead-man timer", detail, remedy, go_on=True)
        if subjects:
            self._rest()

    def _stop(self) -> None:
        self._say("stop")
        subjects = self._energise(self._active, "stop")
        if not subjects:
            return
        self._trial.stop()
        took_s = self._await_zero(subjects, 2.0)
        for subject in took_s:  # it must stay there, though commanded anew
            self._trial.ask(subject, subject.asked_w)
        self._trial.until(took_s, is_on, 1.0)
        for subject in subjects:
            if subject in took_s and not is_on(subject) and subject.peer.mode == "stopped":
                self._pass(subject, "stop", f"at 0 W after {took_s[subject]:.1f} s, and it stays there")
                self._trial.ask(subject, 0.0)
            else:
                remedy = (
                    "Have it subscribe to the stop topic, go to 0 W and mode stopped, and obey nothing more."
                )
                detail = f"{last_w(subject):.3g} W in mode {subject.peer.mode} after the stop"
                self._fail(subject, "stop", detail, remedy)
        self._trial.lift_stop()
