"""Runs under way. Each holds a file lock, which the system releases however its process ends."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from .connection import storage_faults
from .paths import is_run_id
from .views import Run


class Claim:
    """A file with what is known of a run in progress. If its process dies, the run is recorded from it."""

    def __init__(self, workspace: Path, run_id: str) -> None:
        self._workspace = workspace
        self._path = workspace / "running" / f"{run_id}.json"
        self._lock = FileLock(self._path.with_suffix(".lock"), timeout=0, thread_local=False)

    def write(self, run: Run) -> None:
        with storage_faults(self._workspace):
            if not self._lock.is_locked:
                self._lock.acquire(timeout=60)  # `dead_runs` may be looking at it
            draft = self._path.with_suffix(".draft")
            with draft.open("w", encoding="utf-8") as file:
                json.dump(run, file, default=str)
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave the file empty
            draft.replace(self._path)

    def abandon(self) -> None:
        """Leave the run for the next command to record."""
        self._lock.release()

    def settle(self) -> None:
        """Remove the claim, because the run has been stored and has its report, or needs neither."""
        for suffix in (".json", ".draft"):
            with suppress(OSError):
                self._path.with_suffix(suffix).unlink()
        self._lock.release()
        with suppress(OSError):
            self._path.with_suffix(".lock").unlink()


@contextmanager
def dead_runs(workspace: Path) -> Iterator[list[Run]]:
    """The runs whose process is gone. Their claims are settled if the block ends without an error."""
    with ExitStack() as locks:
        claims, runs = [], []
        for run_id in sorted(filter(is_run_id, {path.stem for path in workspace.glob("running/*")})):
            claim = Claim(workspace, run_id)
            with storage_faults(workspace):
                try:
                    locks.enter_context(claim._lock.acquire())
                except Timeout:
                    continue
            claims.append(claim)
            with suppress(FileNotFoundError, ValueError):  # It ended just now, or died before it began.
                runs.append(json.loads(claim._path.read_text(encoding="utf-8")))
        yield runs
        for claim in claims:
            claim.settle()
