"""Where a sweep's jobs run: in this process, on local Dask workers, or on an existing cluster."""

import logging
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from feederlab.errors import bad_input
from feederlab.studies.jobs import Job, run_job

CONNECT_S = 15
WORKERS_S = 120


def finished_jobs(
    jobs: Sequence[Job], processes: int, scheduler: str | None
) -> Generator[tuple[Job, dict[str, Any]], None, None]:
    """Each job with its outcome, as they finish."""
    if scheduler is None and min(processes, len(jobs)) <= 1:
        for job in jobs:
            yield job, run_job(job, *(Path(path).read_bytes() for path in job.files))
        return
    from distributed import as_completed

    with ExitStack() as stack:
        client = _connect(stack, scheduler) if scheduler else _start_local(stack, min(processes, len(jobs)))

        @cache
        def shipped(path: str) -> Any:
            # As a task and not scattered, so that the scheduler can make it again when a worker dies.
            return client.submit(bytes, Path(path).read_bytes())

        futures = {client.submit(run_job, job, *map(shipped, job.files), pure=False): job for job in jobs}
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # it killed its workers, or the cluster has gone
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield futures[future], outcome


def _start_local(stack: ExitStack, processes: int) -> Any:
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
