"""Carries out several runs in parallel."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from contextvars import copy_context

from .executors import DaskExecutor, Executor, LocalExecutor
from .processes import core_count
from .progress import log


def open_solvers(run_count: int, workers: int | None, dask: str | None) -> Executor:
    return (
        DaskExecutor(dask, workers)
        if dask
        else LocalExecutor(min(workers or core_count(), max(run_count, 1)))
    )


def side_by_side(runs: Sequence[Callable[[Executor], dict]], executor: Executor) -> list[dict]:
    """Carry out the runs, and return each one's row of `runs`. The executor is closed at the end."""
    threads = ThreadPoolExecutor(executor.count)
    try:
        with closing(executor):
            futures = [threads.submit(copy_context().run, run, executor) for run in runs]
            try:
                for done, future in enumerate(as_completed(futures), 1):
                    run = future.result()
                    name = run["variant"] or str(run["as_of"])
                    log.info(
                        "%d of %d done: %s is %s",
                        done,
                        len(futures),
                        name,
                        run["status"],
                        extra={"ended": name},
                    )
            finally:
                threads.shutdown(wait=False, cancel_futures=True)
    finally:
        threads.shutdown()
    return [future.result() for future in futures]
