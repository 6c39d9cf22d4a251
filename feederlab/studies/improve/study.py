"""The search's runs and its folder: improve.csv, improved.yaml and the summary."""

import hashlib
import json
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from feederlab.errors import InputError
from feederlab.keys import SERVICE_FIGURES, TARGETS, Summary
from feederlab.results.cells import write_rows
from feederlab.results.folder import DEFAULT_ROOT, safe_name, write_json, write_whole
from feederlab.results.headlines import achieved, missed_targets
from feederlab.results.story import story
from feederlab.runs import Progress
from feederlab.runs.provenance import summary_head
from feederlab.scenario.load import Scenario, to_yaml
from feederlab.setup.prepare import Setup, prepare
from feederlab.studies.batch import Batch, batch_folder
from feederlab.studies.figures import FIGURES, figures_of
from feederlab.studies.improve.cures import Design, Refit
from feederlab.studies.improve.search import ALL, Search, Trial, best_for, cost_per_year
from feederlab.studies.jobs import JobMaker
from feederlab.studies.workers import start_local

IMPROVED = "improved.yaml"
_FILES = {ALL: IMPROVED} | {target: f"best_{target}.yaml" for target in TARGETS}
_COLUMNS = ("cure", "status", "keeps_targets", "chosen_for", "cost_per_year", "unpriced")


@dataclass(frozen=True)
class Improvement:
    setup: Setup
    maker: JobMaker
    may_swap: bool  # whether another controller may be tried


def prepare_improvement(scenario: Scenario, controller: str | None) -> Improvement:
    setup = prepare(scenario, controller)
    setup.controller.close()  # each run starts its own
    maker = JobMaker(scenario, controller)
    # A built-in controller is named in the scenario by now, and must not undo the changes to its settings.
    return Improvement(setup, maker if maker.own else JobMaker(setup.scenario, None), controller is None)


def improvement_folder(plan: Improvement, out: Path | None, overwrite: bool) -> Path:
    """A new folder, or that of an earlier search from the same first run."""
    key = plan.maker.job(plan.setup.scenario, {}).key
    if out is None:  # named after its content, so that the same command resumes
        stamp = hashlib.sha256(key.encode()).hexdigest()[:8]
        out = DEFAULT_ROOT / f"{safe_name(plan.setup.scenario.name)}-improve-{stamp}"
    return batch_folder("improve", [key], out, overwrite, known=1)


def run_improvement(
    plan: Improvement, folder: Path, processes: int, scheduler: str | None, progress: Progress
) -> None:
    """The search takes the same course each time, so it resumes by finding its earlier runs under runs/."""
    write_whole(folder / "scenario.yaml", to_yaml(plan.setup.scenario))
    with ExitStack() as stack:

        @cache
        def workers() -> str | None:
            """They serve every round, since to start them takes longer than most runs."""
            return scheduler or (start_local(stack, processes).scheduler.address if processes > 1 else None)

        book = _Book(plan, folder, workers, progress)
        Search(plan.setup, plan.may_swap, book.trials, book.try_out).run()
    book.write(finished=True)


class _Book:
    def __init__(
        self, plan: Improvement, folder: Path, workers: Callable[[], str | None], progress: Progress
    ) -> None:
        self.plan, self.folder, self.workers, self.progress = plan, folder, workers, progress
        self.trials: dict[Design, Trial] = {}
        self.resumed = 0

    def try_out(self, designs: list[Design]) -> None:
        setup, valid = self.plan.setup, []
        known = {trial.key for trial in self.trials.values()}
        for refit in (Refit(setup, design) for design in dict.fromkeys(designs) if design not in self.trials):
            with suppress(InputError):  # settings that do not go together, or a size beyond its range
                scenario = setup.scenario.changed(refit.changes)
                # Two designs can come to the same scenario, as when a setting is changed back.
                if (job := self.plan.maker.job(scenario, {})).key not in known:
                    known.add(job.key)
                    valid.append((refit, scenario, job))
        batch = Batch([job for *_, job in valid], self.folder)
        self.resumed += batch.resumed

        def write() -> None:
            self.trials.update(
                (refit.design, Trial(refit, scenario, job.key, batch.outcomes[job.key]))
                for refit, scenario, job in valid
                if job.key in batch.outcomes
            )
            self.write(finished=False)

        missing = any(job.key not in batch.outcomes for job in batch.jobs)
        # The first run alone may well be the last, and is not worth starting workers for.
        batch.run(1, self.workers() if missing and self.trials else None, self.progress, write)

    def write(self, finished: bool) -> None:
        first, trials = self.trials.get(()), self.trials.values()
        before = first.outcome if first and "error" not in first.outcome else None
        targets = [ALL, *missed_targets(before["service"])] if before else []
        chosen = {target: trial for target in targets if (trial := best_for(trials, target))}
        rows = [_row(trial, [target for target in chosen if chosen[target] is trial]) for trial in trials]
        columns = dict.fromkeys((*_COLUMNS, *SERVICE_FIGURES, *FIGURES, "caveats", "changes", "error", "run"))
        write_rows(self.folder / "improve.csv", tuple(columns), rows)
        files = self._write_scenarios(chosen) if finished else {}
        summary = summary_head(self.plan.setup, "improve") | {
            "complete": finished and all(row["status"] == "ok" for row in rows),
            "resumed": self.resumed,
            "before": before and {"verdict": before["service"]["verdict"], "story": story(before)},
            "best": {target: _choice(trial, target, files.get(target)) for target, trial in chosen.items()},
            "runs": rows,
        }
        if judged := chosen[ALL].outcome if ALL in chosen else before:  # the run that the verdict is about
            summary |= {"caveats": judged["caveats"], "notes": judged["notes"]}
        write_json(self.folder / "summary.json", summary)

    def _write_scenarios(self, chosen: dict[str, Trial]) -> dict[str, str]:
        """The file of each target's best, unless that is the one which keeps them all."""
        files = {}
        for target, name in _FILES.items():
            if target in chosen and (target == ALL or chosen[target] is not chosen.get(ALL)):
                write_whole(self.folder / name, to_yaml(chosen[target].scenario))
                files[target] = name
            else:
                (self.folder / name).unlink(missing_ok=True)
        return files


def _row(trial: Trial, chosen_for: list[str]) -> dict[str, Any]:
    row = {
        "cure": "; ".join(trial.refit.words) or "no change",
        "status": "failed" if "error" in trial.outcome else "ok",
        "keeps_targets": trial.keeps(),
        "chosen_for": " ".join(chosen_for),
        "unpriced": "; ".join(trial.refit.unpriced),
        "changes": json.dumps(trial.refit.changes, ensure_ascii=False),
        "run": trial.key,
    }
    if "error" in trial.outcome:
        return row | trial.outcome
    return row | {"cost_per_year": cost_per_year(trial.outcome), **figures_of(trial.outcome)}


def _choice(trial: Trial, target: str, file: str | None) -> Summary:
    service = trial.outcome["service"]
    return {
        "run": trial.key,
        "file": file,
        "kept": trial.keeps(target),
        "figure": achieved(service).get(target),
        "target": service["targets"].get(target),
        "missed": missed_targets(service),
        "cure": trial.refit.words,
        "changes": trial.refit.changes,
        "new_equipment": trial.new_equipment,
        "unpriced": list(trial.refit.unpriced),
        "cost_per_year": cost_per_year(trial.outcome),
    }
