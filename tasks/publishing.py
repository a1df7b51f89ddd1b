"""Brings the feeds and pages up to date, also after a command that died."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..schemas.errors import Fault, InputError
from ..schemas.outcome import Outcome
from ..warehouse.claims import dead_runs
from ..warehouse.connection import WarehouseError, is_lost
from ..warehouse.feeds import publish
from ..warehouse.views import read_views

log = logging.getLogger(__name__)

DIED = "The run's process died before the run was stored. It was killed, or the machine stopped."


def workspace_folder(workspace: Path) -> Path:
    workspace = workspace.expanduser().absolute()
    if not next(path for path in (workspace, *workspace.parents) if path.exists()).is_dir():
        raise InputError(Fault(f"--workspace {workspace}", "a file is in its way", "Name a folder"))
    return workspace


def open_workspace(workspace: Path, *, to_read: bool = False) -> Path:
    """The workspace's absolute path, after `recover`. With `to_read`, a failed recovery only warns."""
    workspace = workspace_folder(workspace)
    try:
        recover(workspace)
    except (WarehouseError, InputError) as error:
        if not to_read or (isinstance(error, InputError) and not is_lost(workspace)):
            raise
        log.warning("%s This shows what was last published.", error)
    return workspace


def recover(workspace: Path) -> None:
    """Every command begins here: migrate the warehouse, record dead runs, and publish what is due."""
    with dead_runs(workspace) as dead:
        for run in dead:
            from ..warehouse.runs import RunRecord, write_run  # slow to import, and rarely needed

            if write_run(workspace, RunRecord(run), Outcome("failed", run.get("error", DIED))):
                log.warning(
                    "Run %s of %s did not finish. It is marked as failed.", run["run_id"], run["study"]
                )
        if publish(workspace) or dead:
            write_pages(workspace, [run["run_id"] for run in dead])


def write_pages(workspace: Path, run_ids: list[str]) -> None:
    """Write the reports of these runs, and the dashboard."""
    for run_id in run_ids:
        with _optional(f"The report of run {run_id}"):
            write_run_report(workspace, run_id)
    with _optional("The dashboard"):
        refresh_dashboard(workspace)


def preload_pages() -> None:
    """Load what `write_pages` needs."""
    from ..reports.write import preload

    preload()


def write_run_report(workspace: Path, name: str, *, keep: bool = False) -> Path:
    from ..models.registry import find_kind
    from ..reports.write import write_report

    with read_views(workspace) as views:
        run = views.run(name)
    try:
        kind = find_kind(run["kind"])
    except InputError:
        kind = None
    return write_report(workspace, run["run_id"], kind, keep=keep)


def refresh_dashboard(workspace: Path) -> Path:
    from ..models.registry import find_kind
    from ..reports.write import write_dashboard

    return write_dashboard(workspace, find_kind)


@contextmanager
def _optional(page: str) -> Iterator[None]:
    """Turn an error in writing a page into a warning, since the plan is already stored and published."""
    try:
        yield
    except Exception as error:
        reason = error if isinstance(error, InputError | OSError) else repr(error)
        log.warning("%s could not be written: %s `nightplan report` tries again.", page, reason)
