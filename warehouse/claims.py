"""Runs under way. Each holds a file lock, which the system releases however its process ends."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from .connection import storage_faults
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
                self._lock.acquire()
            draft = self._path.with_suffix(".draft")
            draft.write_text(json.dumps(run, default=str), encoding="utf-8")
            draft.replace(self._path)

    def abandon(self) -> None:
        """Leave the run for the next command to record."""
        self._lock.release()

    def settle(self) -> None:
        """Remove the claim, because the run has been stored or need not be."""
        for suffix in (".json", ".draft"):
            with suppress(OSError):
                self._path.with_suffix(suffix).unlink()
        self._lock.release()
        with suppress(OSError):
            self._path.with_suffix(".lock").unlink()


def dead_runs(workspace: Path) -> Iterator[Run]:
    """The runs whose process is gone. Each claim is settled when the caller asks for the next."""
    for path in sorted(workspace.glob("running/*.json")):
        claim = Claim(workspace, path.stem)
        with storage_faults(workspace):
            try:
                claim._lock.acquire()
            except Timeout:
                continue
        try:
            try:
                run = json.loads(path.read_text(encoding="utf-8"))
            except (FileNotFoundError, ValueError):  # It ended just now, or a power cut emptied the file.
                run = None
            if run is not None:
                yield run
            claim.settle()
        finally:
            claim.abandon()
