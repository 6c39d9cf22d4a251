"""Every entrant, and the two anchors, on every scoring seed of the frozen cases."""

import hashlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from feederlab.errors import bad_input, suggest
from feederlab.keys import FORMAT_VERSION, lookup
from feederlab.results.cells import write_rows
from feederlab.results.folder import DEFAULT_ROOT, write_json
from feederlab.results.headlines import counted
from feederlab.results.league import BASELINE, FORESIGHT
from feederlab.runs import Progress
from feederlab.runs.provenance import versions
from feederlab.scenario.controllers import ENTRANTS, entrant_settings, installed, is_mqtt, is_own, is_remote
from feederlab.scenario.load import Scenario, to_data
from feederlab.scenario.values import PVLIB_PREFIX
from feederlab.setup.control import options_for_each
from feederlab.studies.batch import Batch, batch_folder
from feederlab.studies.jobs import Job, JobMaker
from feederlab.studies.league.cases import CASES, scoring_draws
from feederlab.studies.league.paired import LEAST_GAP
from feederlab.studies.league.standings import Row, Standings
from feederlab.text import numbered

DEFAULT_ENTRANTS = ("rule", "mpc", "drjcc", "bill")
# What tells a user's controller how to work, or how it is reached. The rest of a case is frozen.
OPEN_KEYS = ("controller.options", "controller.deadline_s", "bench.name", "bench.wait_s")

_FIGURES = (
    *("service.kept", "service.lit", "service.served", "service.firm", "service.steady"),
    *("bill.import", "bill.wear", "bill.lost_load", "bill.off_schedule", "bill.stored_energy"),
    *("controller.fallbacks", "controller.own_share", "controller.first_fallback", "weather.source"),
)
_COLUMNS = ("controller", "case", "seed", "bill", "score", "start", "status", *_FIGURES, "error", "run")


@dataclass(frozen=True)
class League:
    draws: dict[str, list[Scenario]]  # by case
    jobs: tuple[Job, ...]
    quick: bool
    changes: dict[str, Any]


def prepare_league(controllers: Sequence[str], quick: bool, changes: Mapping[str, Any]) -> League:
    """`quick` takes the first seed of each case, so the whole league can go on from its runs."""
    entrants = _named([BASELINE, FORESIGHT, *(controllers or DEFAULT_ENTRANTS)])
    draws = {case: scoring_draws(case)[: 1 if quick else None] for case in CASES}
    first = next(iter(draws.values()))[0]
    own = _own_changes(first, {name: entrants[name] for name in entrants if name not in ENTRANTS}, changes)
    makers = {name: JobMaker(first, entrants[name] if name in own else None) for name in entrants}
    jobs = []
    for case, scenarios in draws.items():
        for scenario, name in itertools.product(scenarios, entrants):
            settings = (
                own[name] if name in own else {"controller": entrant_settings(name, scenario.controller)}
            )
            values = {"controller": name, "case": case, "seed": scenario.seed, "start": str(scenario.start)}
            jobs.append(makers[name].job(scenario.changed(settings), values))
    given = to_data(first.changed(changes))
    return League(draws, tuple(jobs), quick, {key: lookup(given, key) for key in changes})


def _named(controllers: Sequence[str]) -> dict[str, str]:
    """Each by its name in the tables. One of the user's own may enter twice, to show its own luck."""
    named: dict[str, str] = {}
    for choice in controllers:
        if not (choice in ENTRANTS or is_own(choice) or choice in installed()):
            known = suggest(choice, [*ENTRANTS, *installed()])
            remedy = f"{known} Your own is FILE.py:CLASS, exec:COMMAND or mqtt."
            raise bad_input("--controller", f"there is no entrant {choice!r}", remedy)
        name = choice if is_remote(choice) else Path(choice).name
        named[name if choice in ENTRANTS else numbered(name, named)] = choice
    return named


def _own_changes(
    scenario: Scenario, own: Mapping[str, str], changes: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """For each of the user's controllers. The built-in ones get none, so that their runs stay the same."""
    for key in changes:
        if not f"{key}.".startswith(tuple(f"{open_key}." for open_key in OPEN_KEYS)):
            remedy = f"Change only {', '.join(OPEN_KEYS)}. To vary a case, use `feederlab compare {scenario.name}`."
            raise bad_input(f"--set {key}", "the league's cases are frozen", remedy)
        if not own:
            fault = "it is for a controller of your own, and none takes part"
            raise bad_input(f"--set {key}", fault, "Name one with --controller.")
    each = options_for_each(scenario.changed(changes), list(own.values()))
    return {
        name: {key: lookup(to_data(given), key) for key in OPEN_KEYS}
        for name, given in zip(own, each, strict=True)
    }


def league_folder(league: League, out: Path | None, overwrite: bool) -> Path:
    """A new folder, or that of an earlier league all of whose runs belong to this one."""
    keys = [job.key for job in league.jobs]
    if out is None:  # named after its content, so that the same command resumes
        out = DEFAULT_ROOT / f"league-{hashlib.sha256(''.join(keys).encode()).hexdigest()[:8]}"
    return batch_folder("league", keys, out, overwrite)


def run_league(
    league: League, folder: Path, processes: int, scheduler: str | None, progress: Progress
) -> None:
    """The folder gets three tables, and each run's summary under runs/. Failed runs are tried again on resuming."""
    batch = Batch(league.jobs, folder)
    notes = []
    if any(is_mqtt(job.controller or "") and job.key in batch.outcomes for job in league.jobs):
        notes.append("runs over MQTT were kept from before; if the device has changed since, add --overwrite")
    batch.run(processes, scheduler, progress, lambda: _write(league, batch, notes))


def _write(league: League, batch: Batch, notes: Sequence[str]) -> None:
    rows = [_row(job, batch.outcomes.get(job.key)) for job in league.jobs]
    standings = Standings(rows)
    by_run, scores, differences = standings.by_run(), standings.scores(), standings.differences()
    rows = [row | {"score": by_run.get(row["run"])} for row in rows]
    write_rows(batch.folder / "league.csv", _COLUMNS, [row for row in rows if row["status"] != "waiting"])
    write_rows(batch.folder / "league_scores.csv", tuple(scores[0]), scores)
    columns = ("first", "second", "case", "difference", "low", "high", "clear")
    write_rows(batch.folder / "league_differences.csv", columns, differences)
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "league",
        "complete": all(row["status"] == "ok" for row in rows),
        "name": "league",
        "subject": _subject(league),
        "quick": league.quick,
        "resumed": batch.resumed,
        "changes": league.changes,
        "cases": [_case(name, draws, standings) for name, draws in league.draws.items()],
        "scores": scores,
        "differences": differences,
        "notes": [*notes, *_too_close(standings)],
        "versions": versions(),
        "runs": rows,
    }
    write_json(batch.folder / "summary.json", summary)


def _subject(league: League) -> str:
    draws = next(iter(league.draws.values()))
    seeds = f"{counted(len(draws), 'seed')} of {counted(draws[0].days, 'day')}"
    return f"{counted(len(league.draws), 'case')} with {seeds} each, on synthetic weather and pvlib's typical years"


def _row(job: Job, outcome: dict[str, Any] | None) -> Row:
    row = {**job.values, "bill": None, "score": None, "run": job.key}
    if outcome is None or "error" in outcome:
        return row | {"status": "failed" if outcome else "waiting", **(outcome or {})}
    figures = {key: lookup(outcome, key) for key in _FIGURES}
    return row | {"bill": outcome["bill"]["total"], "status": "ok", **figures}


def _case(name: str, draws: Sequence[Scenario], standings: Standings) -> dict[str, Any]:
    scenario = draws[0]
    files = [f"{Path(file).name.removeprefix(PVLIB_PREFIX)}, from pvlib" for file in scenario.weather.file]
    return {
        "name": name,
        "description": scenario.description,
        "weather": files[0] if files else "synthetic",
        "days": scenario.days,
        "seeds": [draw.seed for draw in draws],
        "keep_soc": scenario.controller.keep_soc,
        "cut_soc": scenario.controller.cut_soc,
        "currency": scenario.prices.currency,
        "unit": standings.anchors[name].unit if name in standings.anchors else None,
    }


def _too_close(standings: Standings) -> Iterator[str]:
    for case, anchors in standings.anchors.items():
        if anchors.too_close:
            yield (
                f"in {case}, {FORESIGHT} saved less than {100 * LEAST_GAP:g} % of the bill of {BASELINE}, "
                "so a score of 1 stands for that saving instead"
            )
