"""The search for a cure."""

from functools import partial

from feederlab.cli.common import JobsOption, RunOptions, SchedulerOption, processes_for, with_options
from feederlab.cli.outcome import carry_out, run_command, show
from feederlab.keys import Summary
from feederlab.results.headlines import counted
from feederlab.results.improvement import improvement_lines


@with_options
def improve(given: RunOptions, jobs: JobsOption = None, scheduler: SchedulerOption = None) -> None:
    """Find the cheapest change that keeps the targets. The same command again resumes it."""
    loaded = given.load()
    from feederlab.studies.improve.study import improvement_folder, prepare_improvement, run_improvement

    plan = prepare_improvement(loaded, given.controller)
    folder = improvement_folder(plan, given.out, given.overwrite)

    def describe(summary: Summary) -> None:
        show(improvement_lines(summary))
        for file in filter(None, (best["file"] for best in summary["best"].values())):
            show([("Run it", run_command(folder / file, plan.setup.scenario, given.controller))])
        show([("Done", f"{counted(len(summary['runs']), 'run')}, {summary['resumed']} of them from before")])

    work = partial(run_improvement, plan, folder, processes_for(jobs, scheduler), scheduler)
    carry_out(folder, plan.setup.notes, work, describe)
