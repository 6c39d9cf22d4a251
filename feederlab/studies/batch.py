"""Many jobs in one folder. Each finished run is stored at once, so the same batch can be resumed."""

import json
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from feederlab.errors import InputError, bad_input
from feederlab.results.folder import RUNS, claim_folder, write_json
from feederlab.results.result import read_summary
from feederlab.runs import Progress
from feederlab.studies.jobs import Job
from feederlab.studies.workers import finished_jobs


def batch_folder(
    kind: str, keys: Collection[str], out: Path, overwrite: bool, known: int | None = None
) -> Path:
    """A new folder, or that of an earlier study of this `kind` all of whose runs are among the jobs' `keys`.

    A study that chooses its runs as it goes gives the keys of the first `known` alone.
    """

    def resumes(folder: Path) -> bool:
        try:
            earlier = read_summary(folder)
        except InputError:
            return False
        if overwrite or earlier.get("kind") != kind:
            return False
        if {run["run"] for run in earlier["runs"][:known]} <= set(keys):
            return True
        fault = (
            "it already holds a result: one with other settings or input files, or from code that has changed"
        )
        raise bad_input(folder, fault, "Choose another folder, or add --overwrite to replace it.")

    return claim_folder(out, "", overwrite, resumes)


class Batch:
    """`outcomes` holds each run's summary, or {"error": why}, by its job's key. Failed runs are not stored."""

    def __init__(self, jobs: Sequence[Job], folder: Path) -> None:
        self.jobs, self.folder = jobs, folder
        self.outcomes: dict[str, dict[str, Any]] = {
            job.key: {"error": job.refusal} for job in jobs if job.refusal
        }
        for job in jobs:
            with suppress(OSError, ValueError):
                self.outcomes[job.key] = json.loads(self._stored(job).read_text(encoding="utf-8"))
        self.resumed = sum("error" not in outcome for outcome in self.outcomes.values())

    def run(
        self, processes: int, scheduler: str | None, progress: Progress, write: Callable[[], None]
    ) -> None:
        """Does the runs that are missing. `write` brings the study's files up to date, also after Ctrl-C."""
        waiting = list({job.key: job for job in self.jobs if job.key not in self.outcomes}.values())
        write()
        try:
            with closing(finished_jobs(waiting, processes, scheduler)) as finished:
                for done, (job, outcome) in enumerate(finished, 1):
                    self.outcomes[job.key] = outcome
                    if "error" not in outcome:
                        self._stored(job).parent.mkdir(parents=True, exist_ok=True)
                        write_json(self._stored(job), outcome)
                    if done % (len(waiting) // 100 + 1) == 0:
                        write()
                    progress(done / len(waiting))
        finally:
            write()

    def _stored(self, job: Job) -> Path:
        return self.folder / RUNS / job.key / "summary.json"
