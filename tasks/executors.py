"""Where jobs are solved: in processes on this machine, or on a Dask cluster."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from typing import Any

from ..schemas.errors import Fault, InputError, RunError
from .processes import core_count
from .worker import Job, Report, Result, Worker, WorkerLostError

CLUSTER_PATIENCE_S = 30
"""How long a cluster may be without a worker, as while one restarts, or its scheduler without an answer."""


class ClusterLostError(RunError):
    """The Dask cluster can solve nothing more. No run is at fault, so none is stored as failed."""


class Executor(ABC):
    """Takes jobs from up to `count` threads at once."""

    count: int
    threads: int
    """The cores that each job may use."""

    @abstractmethod
    def call(self, job: Job[Result], time_limit_s: float, report: Report) -> Result: ...

    @abstractmethod
    def close(self) -> None:
        """End all jobs. A thread that is waiting for one gets a `CancelledError`."""


class LocalExecutor(Executor):
    def __init__(self, count: int = 1) -> None:
        self.count, self.threads = count, max(core_count() // count, 1)
        self._lock, self._closed = threading.Lock(), False
        self._workers: list[Worker] = []
        self._idle: list[Worker] = []

    def start_early(self, kind: str) -> None:
        """Start the first process, so that it loads this kind's solver while the caller does other work."""
        with self._lock, suppress(OSError):  # `call` tries again.
            if not self._workers:
                self._workers.append(Worker(kind))
                self._idle.append(self._workers[0])

    def call(self, job: Job[Result], time_limit_s: float, report: Report) -> Result:
        worker = self._take()
        try:
            result = worker.call(job, time_limit_s, report)
        except BaseException:
            worker.close()
            if self._closed:
                raise CancelledError from None
            raise
        self._idle.append(worker)
        return result

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers:
                worker.close()

    def _take(self) -> Worker:
        with self._lock:
            if self._closed:
                raise CancelledError
            if self._idle:
                return self._idle.pop()
            self._workers.append(Worker())
            return self._workers[-1]


class DaskExecutor(Executor):
    """A job carries all that it needs, so Dask's workers see neither the workspace nor Prefect."""

    def __init__(self, address: str, count: int | None = None) -> None:
        try:
            from distributed import Client
        except ImportError:
            cure = "Install Nightplan with its extra `dask`"
            raise InputError(Fault("--dask", "Dask is not installed", cure)) from None
        # Dask's client logs a traceback for each broken connection, which `call` explains in one message.
        for name in ("distributed.client", "distributed.batched", "distributed.core"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout="15s", set_as_default=False)
        except (OSError, ValueError) as error:
            cure = "Give the address of a running scheduler, as in tcp://127.0.0.1:8786"
            raise InputError(Fault(f"--dask {address}", f"no scheduler answers ({error})", cure)) from None
        try:
            self._client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            self._client.close()
            raise InputError(Fault(f"--dask {address}", "the cluster has no worker", "Start one")) from None
        threads: Any = self._client.nthreads()
        self.count, self.threads = count or sum(threads.values()), 1
        self._address, self._closed = address, False
        self._loss: str | None = None
        self._last_worker_seen = time.monotonic()

    def call(self, job: Job[Result], time_limit_s: float, report: Report) -> Result:
        from distributed import KilledWorker

        try:
            self._check_cluster()
            future = self._client.submit(_call_alone, job, time_limit_s, pure=False)
            while True:
                with suppress(TimeoutError):
                    future.exception(timeout=2)
                    return future.result()
                self._check_cluster()
        except (InputError, RunError):
            raise
        except Exception as error:
            self._check_cluster()
            if isinstance(error, KilledWorker | CancelledError | OSError):
                raise WorkerLostError(f"The Dask cluster lost the job: {error}") from error
            raise

    def close(self) -> None:
        self._closed = True
        with suppress(OSError):
            self._client.close(timeout=5)

    def _check_cluster(self) -> None:
        """Raise if this executor is closed, or if its cluster can solve nothing more."""
        if self._loss is None and not self._closed:
            try:
                scheduler: Any = self._client.scheduler
                if self._client.sync(scheduler.ncores, callback_timeout=CLUSTER_PATIENCE_S):
                    self._last_worker_seen = time.monotonic()
                elif time.monotonic() > self._last_worker_seen + CLUSTER_PATIENCE_S:
                    self._loss = f"has had no worker for {CLUSTER_PATIENCE_S} s"
            except Exception:  # Dask has errors of many types for a connection that is gone.
                self._loss = self._loss or (None if self._closed else "has lost its scheduler")
        if self._loss is not None:
            raise ClusterLostError(
                f"The Dask cluster at {self._address} {self._loss}. The runs that were finished are stored. "
                "Mend the cluster and repeat the command: a backfill resumes with the dates that are left."
            )
        if self._closed:
            raise CancelledError


def _call_alone(job: Job[Result], time_limit_s: float) -> Result:
    """Run a job on a Dask worker, in a child process that is ended if it hangs or is cancelled."""
    from distributed import get_worker

    dask_worker, finished = get_worker(), threading.Event()
    task = dask_worker.state.tasks[dask_worker.get_current_task()]
    with closing(Worker()) as worker:

        def end_if_called_off() -> None:
            while not finished.wait(1):
                if task.state == "cancelled":
                    worker.close()

        threading.Thread(target=end_if_called_off, daemon=True).start()
        try:
            return worker.call(job, time_limit_s, lambda _: None)
        finally:
            finished.set()
