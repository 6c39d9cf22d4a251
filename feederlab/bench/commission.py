"""From a scenario to the commissioning of its outside devices, and its report."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from feederlab.bench.devices import devices_of
from feederlab.bench.errors import as_input_error
from feederlab.bench.rig import open_rig
from feederlab.errors import bad_input
from feederlab.scenario.bench import EMULATED
from feederlab.scenario.load import Scenario
from feederlab.setup.equipment import build_equipment, with_files_read
from hil.commission.checks import Commissioning, Patience
from hil.commission.subject import Finding
from hil.commission.trial import Trial
from hil.errors import Halted, still_stopped
from hil.protocol import Topics

REPORT_FILE = "commission.txt"

Findings = Mapping[str, Sequence[Finding]]


def commission(
    scenario: Scenario, broker: str | None, listen: str | None, say: Callable[[str], None]
) -> Findings:
    """Raises `InputError`."""
    scenario = with_files_read(scenario)
    bench, village = scenario.bench, build_equipment(scenario).village
    devices = {
        name: device for name, device in devices_of(bench, village).items() if device.profile != EMULATED
    }
    if not devices:
        raise bad_input(
            "bench.devices", "it lists no outside device", "Add one, such as h1: {profile: native}."
        )
    with as_input_error(), open_rig(bench, village, devices, broker, listen) as rig:
        for note in rig.notes:
            say(f"note: {note}")
        say(f"waiting up to {rig.wait_s:g} s for the devices on {rig.broker}")
        # A kit that needs over half a plant step to follow would be scored for the step before.
        patience = Patience(rig.wait_s, bench.command_ttl_s, min(max(scenario.step.plant_s / 2, 5), 30))
        topics = Topics(bench.name)
        with Trial(rig.broker, topics, rig.peers, bench.period_s, village.feeder.voltage_v) as trial:
            if rig.guard:
                rig.guard.on_death = lambda why: trial.emergency("", why)
            try:
                return Commissioning(trial, patience, lambda check: say(f"checking: {check}")).run()
            except Halted as error:
                raise still_stopped(topics.stop, error) from None


def failed(findings: Findings) -> list[str]:
    return [name for name, own in findings.items() if _verdict(own) != "pass"]


def _verdict(own: Sequence[Finding]) -> str:
    verdicts = {finding.verdict for finding in own}
    return next((word for word in ("FAIL", "cut short") if word in verdicts), "pass")


def report_lines(findings: Findings) -> Iterator[str]:
    bad = failed(findings)
    for name, own in findings.items():
        yield f"{name}: {_verdict(own)}"
        for finding in own:
            yield f"  {finding.check:<15} {finding.verdict:<11} {finding.detail}".rstrip()
            if finding.remedy:
                yield f"  {'':<15} {'remedy':<11} {finding.remedy}"
    yield f"{len(findings) - len(bad)} of {len(findings)} passed, by their own readings: hold one against a meter."
