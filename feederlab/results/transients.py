"""A summary's `transients` in words, for the terminal and the report."""

from typing import Any

ISLANDING_ASSUMED = "assumed to succeed; give kit.dynamics to have its first half second played"

_FAILURES = {
    "unsettled": "did not settle",
    "dark": "starved the lights beyond their hold-up time",
    "unstable": "began from an unstable state",
}


def transient_lines(section: dict[str, Any], complete: bool) -> list[tuple[str, str]]:
    if not section["events"]:
        return [("Transients", "none to play, as the grid, the lines and the batteries did not change")]
    lines = [("Transients failed" if section["failed"] else "Transients", _outcomes(section))]
    if section["damping"] is not None:
        lines.append(("Small signals", _small_signals(section)))
    if section["failed"] and complete:
        lines.append(("Cure", _cure(section["cure"])))
    if assumed := section["assumed"]:
        values = ", ".join(f"{key}={value:g}" for key, value in assumed.items())
        lines.append(("Assumed", f"{values}, where the scenario does not say"))
    return lines


def _outcomes(section: dict[str, Any]) -> str:
    counts = [f"{section[outcome]:,} {words}" for outcome, words in _FAILURES.items() if section[outcome]]
    if counts:
        text = f"{section['failed']:,} of {section['events']:,} events: {', '.join(counts)}"
    else:
        text = f"{section['events'] - section['shortage']:,} of {section['events']:,} events ridden through"
    if section["shortage"]:
        text += f"; {section['shortage']:,} met a dead or starved feeder, which the other figures count"
    if section["v_min_pu"] is not None:
        text += f"; {section['v_min_pu']:.3f} to {section['v_max_pu']:.3f} p.u."
    return text + f", lights starved for up to {section['dark_ms']:.3g} ms" * bool(section["dark_ms"])


def _small_signals(section: dict[str, Any]) -> str:
    damping, limit_ms = section["damping"], section["delay_limit_ms"]
    text = f"{'unstable' if damping < 0 else 'stable'}, with a least damping ratio of {damping:.2f}; "
    if limit_ms is None:
        text += "no delay would upset it"
    elif limit_ms:
        text += f"the longest stable delay is {limit_ms:.3g} ms"
    else:
        text += "it is unstable even with no delay"
    if gain := section["gain_limit"]:
        text += f"; the present one needs {gain * 100:.2g} % of the batteries' droop gain or less"
    return text


def _cure(cure: dict[str, Any]) -> str:
    capacitance_uf, delay_ms = cure["capacitance_uf"], cure["delay_ms"]
    cures = [f"kit.dynamics.capacitance_uf of at least {capacitance_uf:g}"] if capacitance_uf else []
    cures += [f"kit.dynamics.delay_ms of at most {delay_ms:g}"] if delay_ms else []
    if not cures:
        return "no capacitance or delay was found that cures every event by itself"
    outcome = "none failed" if cure["whole"] else "all settled, but some still starve the lights"
    return f"{', or '.join(cures)}, in every kit; every event was played again with that, and {outcome}"
