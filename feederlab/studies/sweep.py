"""Many runs over any scenario keys. Each finished run is stored at once, so a sweep can be resumed."""

import hashlib
import itertools
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

from feederlab.errors import InputError, Problem, bad_input
from feederlab.inputs.code import code_digest
from feederlab.keys import CAVEATS, FORMAT_VERSION, SERVICE_FIGURES
from feederlab.results.cells import write_rows
from feederlab.results.folder import DEFAULT_ROOT, RUNS, claim_folder, safe_name, write_json
from feederlab.results.result import read_summary
from feederlab.results.studies import spelt
from feederlab.runs import Progress
from feederlab.scenario.checks import input_files
from feederlab.scenario.load import Scenario, parse_assignments, to_data, to_yaml
from feederlab.studies.figures import FIGURES, figures_of, remarks_of
from feederlab.studies.jobs import Job
from feederlab.studies.workers import finished_jobs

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
    code: list[Any] = []
    if controller and ".py" in controller:
        from feederlab.setup.control import choose_controller

        file = choose_controller(scenario, controller)[1].file
        code, controller = [file], f"{file}:{controller.rpartition(':')[2]}"
    elif controller:
        scenario.changed({"controller.name": controller})  # which refuses a name that is unknown
    if controller and "controller.name" in variations:
        if code:
            raise bad_input(
                "--vary controller.name", "--controller would replace every name", "Drop one of the two."
            )
        controller = None
    code_of = cache(code_digest)

    @cache
    def digest(path: Path) -> str:
        return hashlib.sha256(path.read_bytes()).hexdigest()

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
            files = {str(path): digest(path) for path in (*input_files(varied), *code)}
            digest_of_code = code_of(controller or varied.controller.name)
            jobs.append(Job(values, to_data(varied), controller, files, code=digest_of_code))
    if all(job.refusal for job in jobs):
        raise InputError(*dict.fromkeys(refusals))
    if controller and not code:
        scenario = scenario.changed({"controller.name": controller})
    return Sweep(scenario, tuple(variations), tuple(jobs))


def sweep_folder(sweep: Sweep, out: Path | None, overwrite: bool) -> Path:
    """A new folder, or that of an earlier sweep all of whose runs belong to this one."""
    keys = [job.key for job in sweep.jobs]
    if out is None:  # named after its content, so that the same command resumes
        stamp = hashlib.sha256("".join(keys).encode()).hexdigest()[:8]
        out = DEFAULT_ROOT / f"{safe_name(sweep.scenario.name)}-sweep-{stamp}"

    def resumes(folder: Path) -> bool:
        try:
            earlier = read_summary(folder)
        except InputError:
            return False
        if overwrite or earlier.get("kind") != "sweep":
            return False
        if {run["run"] for run in earlier["runs"]} <= set(keys):
            return True
        fault = "it already holds a result: a sweep with other settings or input files, or from code that has changed"
        raise bad_input(folder, fault, "Choose another folder, or add --overwrite to replace it.")

    return claim_folder(out, "", overwrite, resumes)


def run_sweep(sweep: Sweep, folder: Path, processes: int, scheduler: str | None, progress: Progress) -> None:
    """The folder gets sweep.csv, and each run's summary under runs/. Failed runs are tried again on resuming."""
    outcomes = {job.key: {"error": job.refusal} for job in sweep.jobs if job.refusal}
    for job in sweep.jobs:
        with suppress(OSError, ValueError):
            outcomes[job.key] = json.loads(
                (folder / RUNS / job.key / "summary.json").read_text(encoding="utf-8")
            )
    waiting = list({job.key: job for job in sweep.jobs if job.key not in outcomes}.values())
    resumed = sum("error" not in outcome for outcome in outcomes.values())
    (folder / "scenario.yaml").write_text(to_yaml(sweep.scenario), encoding="utf-8")
    _write(sweep, folder, outcomes, resumed)
    try:
        with closing(finished_jobs(waiting, processes, scheduler)) as finished:
            for done, (job, outcome) in enumerate(finished, 1):
                outcomes[job.key] = outcome
                if "error" not in outcome:
                    (folder / RUNS / job.key).mkdir(parents=True, exist_ok=True)
                    write_json(folder / RUNS / job.key / "summary.json", outcome)
                if done % (len(waiting) // 100 + 1) == 0:
                    _write(sweep, folder, outcomes, resumed)
                progress(done / len(waiting))
    finally:
        _write(sweep, folder, outcomes, resumed)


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
