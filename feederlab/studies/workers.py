"""Where a study's jobs run: in this process, on local Dask workers, or on an existing cluster."""

import logging
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from feederlab.errors import bad_input
from feederlab.scenario.controllers import is_mqtt
from feederlab.studies.jobs import Job, run_job

CONNECT_S = 15
WORKERS_S = 120


def finished_jobs(
    jobs: Sequence[Job], processes: int, scheduler: str | None
) -> Generator[tuple[Job, dict[str, Any]], None, None]:
    """Each job with its outcome, as they finish."""
    here = scheduler is None and min(processes, len(jobs)) <= 1
    waiting: deque[Job] = deque()
    for job in jobs:
        if here or is_mqtt(job.controller or ""):  # one device can serve only one run at a time
            yield job, run_job(job, *_contents(job))
        else:
            waiting.append(job)
    if not waiting:
        return
    from distributed import as_completed

    with ExitStack() as stack:
        client = _connect(stack, scheduler) if scheduler else start_local(stack, min(processes, len(jobs)))
        running: dict[Any, Job] = {}
        finishing = as_completed()
        while waiting or running:
            # One job for each worker at a time. Dask would deal them all out in advance, and unevenly.
            while waiting and len(running) < max(len(client.nthreads()), 1):
                job = waiting.popleft()
                with warnings.catch_warnings():
                    # The files go inside the task: the scheduler can then hand it on when its worker dies.
                    warnings.filterwarnings("ignore", "Sending large graph")
                    future = client.submit(run_job, job, *_contents(job), pure=False)
                running[future] = job
                finishing.add(future)
            future = next(finishing)
            try:
                outcome = future.result()
            except Exception as error:  # it killed its workers, or the cluster has gone
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield running.pop(future), outcome


def _contents(job: Job) -> list[bytes]:
    return [Path(path).read_bytes() for path in job.files]


def start_local(stack: ExitStack, processes: int) -> Any:
    import dask
    from distributed import Client, LocalCluster

    # The profiler would sample every run a hundred times a second for nobody to look at.
    stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
    cluster = LocalCluster(
        n_workers=processes,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(Client(stack.enter_context(cluster)))


def _connect(stack: ExitStack, address: str) -> Any:
    from distributed import Client

    place = f"--scheduler {address}"
    try:
        client = stack.enter_context(Client(address, timeout=CONNECT_S))
    except (OSError, ValueError) as error:
        raise bad_input(place, f"no Dask scheduler answers there ({error})", "Check the address.") from None
    try:
        client.wait_for_workers(1, timeout=WORKERS_S)
    except TimeoutError:
        raise bad_input(
            place, f"no worker joined in {WORKERS_S} s", f"Start one: dask worker {address}"
        ) from None
    return client
