"""Many runs over any scenario keys."""

import hashlib
import itertools
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from feederlab.errors import InputError, Problem, bad_input
from feederlab.keys import CAVEATS, FORMAT_VERSION, SERVICE_FIGURES
from feederlab.results.cells import write_rows
from feederlab.results.folder import DEFAULT_ROOT, safe_name, write_json
from feederlab.results.studies import spelt
from feederlab.runs import Progress
from feederlab.scenario.controllers import changes_for
from feederlab.scenario.load import Scenario, parse_assignments, to_yaml
from feederlab.studies.batch import Batch, batch_folder
from feederlab.studies.figures import FIGURES, figures_of, remarks_of
from feederlab.studies.jobs import Job, JobMaker

MAX_RUNS = 100_000
# A design is what one buys or sets. Every other key is a condition that the design has to meet, as the seed is.
_DESIGN = re.compile(r"(pv|battery|kit|converter|grid|feeder|controller)\b")
_CONDITION_WITHIN = re.compile(r"(soc_start|v_min_pu|v_max_pu|size|kind)$|\.appliances\b")


@dataclass(frozen=True)
class Sweep:
    scenario: Scenario
    keys: tuple[str, ...]
    jobs: tuple[Job, ...]


def parse_variations(options: Sequence[str]) -> dict[str, list[Any]]:
    """KEY=A,B options; the values are read as one YAML list."""
    variations: dict[str, list[Any]] = {}
    for option in options:
        key, _, values = option.partition("=")
        if not key or not values.strip() or key in variations:
            raise bad_input(
                f"--vary {option}", "it is not KEY=A,B with a new key", "Write --vary seed=1,2,3."
            )
        variations |= parse_assignments([f"{key}=[{values}]"])
    return variations


def plain_variations(given: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """From Python, where the values may be a range, an array or paths."""
    for key, values in given.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise bad_input(f"vary[{key!r}]", "it is not a list of values", "Write vary={'seed': [1, 2, 3]}.")

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return {key: json.loads(json.dumps(list(values), default=plain)) for key, values in given.items()}


def prepare_sweep(scenario: Scenario, controller: str | None, variations: Mapping[str, list[Any]]) -> Sweep:
    """Every combination of the values. One that is invalid becomes a failed row, unless all are."""
    if not 0 < (count := math.prod(map(len, variations.values()))) <= MAX_RUNS:
        raise bad_input("--vary", f"that makes {count:,} runs", f"Ask for 1 to {MAX_RUNS:,}.")
    maker = JobMaker(scenario, controller)
    if controller and "controller.name" in variations:
        if maker.own:
            raise bad_input(
                "--vary controller.name", "--controller would replace every name", "Drop one of the two."
            )
        controller, maker = None, JobMaker(scenario, None)
    jobs: list[Job] = []
    refusals: list[Problem] = []
    for combination in itertools.product(*variations.values()):
        values = dict(zip(variations, combination, strict=True))
        try:
            varied = scenario.changed(values)
        except InputError as error:
            refusals += error.problems
            jobs.append(Job(values, {}, None, {}, str(error).replace("--set ", "")))
        else:
            jobs.append(maker.job(varied, values))
    if all(job.refusal for job in jobs):
        raise InputError(*dict.fromkeys(refusals))
    if controller and not maker.own:
        scenario = scenario.changed(changes_for(controller, scenario.controller))
    return Sweep(scenario, tuple(variations), tuple(jobs))


def sweep_folder(sweep: Sweep, out: Path | None, overwrite: bool) -> Path:
    """A new folder, or that of an earlier sweep all of whose runs belong to this one."""
    keys = [job.key for job in sweep.jobs]
    if out is None:  # named after its content, so that the same command resumes
        stamp = hashlib.sha256("".join(keys).encode()).hexdigest()[:8]
        out = DEFAULT_ROOT / f"{safe_name(sweep.scenario.name)}-sweep-{stamp}"
    return batch_folder("sweep", keys, out, overwrite)


def run_sweep(sweep: Sweep, folder: Path, processes: int, scheduler: str | None, progress: Progress) -> None:
    """The folder gets sweep.csv, and each run's summary under runs/. Failed runs are tried again on resuming."""
    batch = Batch(sweep.jobs, folder)
    (folder / "scenario.yaml").write_text(to_yaml(sweep.scenario), encoding="utf-8")
    batch.run(processes, scheduler, progress, lambda: _write(sweep, folder, batch.outcomes, batch.resumed))


def _write(sweep: Sweep, folder: Path, outcomes: Mapping[str, dict[str, Any]], resumed: int) -> None:
    rows = [_row(job, outcomes.get(job.key)) for job in sweep.jobs]
    columns = dict.fromkeys(
        (*sweep.keys, "status", *FIGURES, "expect_passed", "error", "run", *SERVICE_FIGURES, "caveats")
    )
    write_rows(folder / "sweep.csv", tuple(columns), [row for row in rows if row["status"] != "waiting"])
    conditions = [key for key in sweep.keys if not _DESIGN.match(key) or _CONDITION_WITHIN.search(key)]
    finished = {
        ", ".join(f"{key}={spelt(row[key])}" for key in sweep.keys): outcomes[row["run"]]
        for row in rows
        if row["status"] == "ok"
    }
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "sweep",
        "complete": all(row["status"] == "ok" for row in rows),
        "name": sweep.scenario.name,
        "keys": list(sweep.keys),
        "resumed": resumed,
        "conditions": conditions,
        "cheapest": _cheapest([key for key in sweep.keys if key not in conditions], rows),
        **remarks_of(finished),
        "runs": rows,
    }
    write_json(folder / "summary.json", summary)


def _cheapest(chosen: Sequence[str], rows: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """The values of the `chosen` keys that keep the targets in every run, at the lowest mean price per kWh served."""
    currency = next((row["bill.currency"] for row in rows if row["status"] == "ok"), None)
    designs = defaultdict(list)
    for row in rows:
        designs[tuple(row[key] for key in chosen)].append(row)
    prices = {
        values: fmean(
            run["equipment.price_per_kwh"] or 0.0 for run in runs if run["bill.currency"] == currency
        )
        for values, runs in designs.items()
        if all(run.get("service.kept") for run in runs)
    }
    if not prices:
        return None
    best = min(prices, key=prices.__getitem__)
    return {
        "values": dict(zip(chosen, best, strict=True)),
        "price_per_kwh": prices[best],
        "currency": currency,
        "runs": len(designs[best]),
        "caveats": [kind for kind in CAVEATS if any(kind in run["caveats"].split() for run in designs[best])],
    }


def _row(job: Job, outcome: dict[str, Any] | None) -> dict[str, Any]:
    values = {
        key: json.dumps(value) if isinstance(value, list | dict) else value
        for key, value in job.values.items()
    }
    if outcome is None or "error" in outcome:
        return {**values, "status": "failed" if outcome else "waiting", **(outcome or {}), "run": job.key}
    passed = all(check["passed"] for check in outcome["expect"])
    return {**figures_of(outcome), **values, "status": "ok", "expect_passed": passed, "run": job.key}
