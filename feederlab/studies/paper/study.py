"""The whole study: its trials spread over processes, and its folder."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from pathlib import Path

from controllers.planning.solvers import SolveFailed
from feederlab.results.cells import write_rows
from feederlab.results.folder import write_json, write_whole
from feederlab.runs import Progress
from feederlab.runs.provenance import summary_head
from feederlab.scenario.load import to_yaml
from feederlab.setup.prepare import Setup
from feederlab.studies.paper.case import Case
from feederlab.studies.paper.design import Outcome, Outcomes, Trial
from feederlab.studies.paper.findings import assumptions, findings
from feederlab.studies.paper.laboratory import Laboratory
from feederlab.studies.paper.published import DOI
from feederlab.studies.paper.tables import tables

SEARCH_EFFORT = 6  # in plain trials, for the progress bar


def run_study(setup: Setup, case: Case, folder: Path, jobs: int, progress: Progress) -> None:
    """Fill `folder`. If a trial has no answer, or on Ctrl-C, its summary.json says that it is incomplete."""
    summary = summary_head(setup, "paper") | {"cut_short": "interrupted"}
    (folder / "scenario.yaml").write_text(to_yaml(setup.scenario), encoding="utf-8")
    write_json(folder / "summary.json", summary)
    effort = {trial: SEARCH_EFFORT if trial.method == "evolutionary" else 1 for trial in case.design.trials()}
    outcomes: Outcomes = {}
    for trial, outcome in _finished(case, list(effort), jobs):
        if isinstance(outcome, str):
            write_json(folder / "summary.json", summary | {"cut_short": outcome})
            return
        outcomes[trial] = outcome
        progress(sum(effort[done] for done in outcomes) / sum(effort.values()))
    summary |= {"complete": True, "cut_short": None}
    _write(folder, summary, setup, case, outcomes)
    write_json(folder / "summary.json", summary)


def _write(folder: Path, summary: dict, setup: Setup, case: Case, outcomes: Outcomes) -> None:
    from feederlab.studies.paper.figures import draw_figures
    from feederlab.studies.paper.report import report_html

    found = tables(setup.scenario, case, outcomes)
    for name, rows in found.items():
        write_rows(folder / f"{name}.csv", list(rows[0]), rows)
    paper = summary | {
        "doi": DOI,
        "findings": findings(setup.scenario, found),
        "assumptions": assumptions(setup, case),
        "tables": found,
    }
    write_json(folder / "paper.json", paper)
    write_whole(folder / "report.html", report_html(paper, draw_figures(folder, setup, case, outcomes)))


def _finished(case: Case, trials: list[Trial], jobs: int) -> Iterator[tuple[Trial, Outcome | str]]:
    if jobs == 1:
        laboratory = Laboratory(case)
        yield from ((trial, _attempt(laboratory, trial)) for trial in trials)
        return
    others = set(multiprocessing.active_children())
    leave_ctrl_c_to_parent = (signal.SIGINT, signal.SIG_IGN)
    # Forking would copy the locks of LightGBM's and the progress bar's threads.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, leave_ctrl_c_to_parent
    )
    try:
        futures = {pool.submit(_work, case, trial): trial for trial in trials}
        for future in as_completed(futures):
            lost = isinstance(future.exception(), BrokenExecutor)
            yield (
                futures[future],
                "a worker died, perhaps for lack of memory; try --jobs 1" if lost else future.result(),
            )
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()  # or Ctrl-C would wait for every search that has been handed out
        pool.shutdown(cancel_futures=True)


def _attempt(laboratory: Laboratory, trial: Trial) -> Outcome | str:
    """The outcome, or why there is none."""
    try:
        return laboratory.run(trial)
    except SolveFailed as failure:
        return f"no solver could plan {trial.method} at {trial.promise:.0%} ({failure})"


_laboratories: list[Laboratory] = []  # a worker's own, made for its first trial


def _work(case: Case, trial: Trial) -> Outcome | str:
    if not _laboratories:
        _laboratories.append(Laboratory(case))
    return _attempt(_laboratories[0], trial)
