"""Looks after a workspace: pruning, withdrawing, publishing afresh, and restoring."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path

from ..reports.files import report_path
from ..schemas.errors import Fault, InputError
from ..schemas.study import ASSESSMENT_SUFFIX
from ..warehouse.backups import restore
from ..warehouse.connection import DiskFullError, open_warehouse
from ..warehouse.feeds import publish, remove_feeds
from ..warehouse.paths import feed_path, warehouse_path
from ..warehouse.runs import delete_runs, old_runs, withdraw_runs
from ..warehouse.views import Views, read_views
from .nights import forget_study
from .publishing import recover, write_pages

log = logging.getLogger(__name__)


def prune_workspace(
    workspace: Path, keep: int, before: date | None, study: str | None, *, dry_run: bool
) -> list[str]:
    """Delete old runs and their reports, and return their ids."""
    with suppress(DiskFullError):
        recover(workspace)
    run_ids = old_runs(workspace, keep=keep, before=before, study=study)
    if run_ids and not dry_run:
        # Deleting rows takes room. So the reports go first, and if that is not enough, the feeds.
        for run_id in run_ids:
            report_path(workspace, run_id).unlink(missing_ok=True)
        _making_room(workspace, lambda: delete_runs(workspace, run_ids))
        _making_room(workspace, lambda: publish(workspace))
        write_pages(workspace, [])
    return run_ids


def _making_room(workspace: Path, action: Callable[[], object]) -> None:
    try:
        action()
    except DiskFullError:
        log.warning("The disk is full. The feeds are removed to make room, and are then written again.")
        remove_feeds(workspace)
        action()


def withdraw(workspace: Path, run: str | None, study: str | None, *, undo: bool) -> list[str]:
    """Take a run, or all of a study's, out of `latest_runs`. Returns the ids of those that this changes."""
    with read_views(workspace) as views:
        run_id = views.run(run)["run_id"] if run else None
        is_known = study is None or views.newest("study = ?", [study]) is not None
    names = [] if study is None or undo else [study, study + ASSESSMENT_SUFFIX]
    was_scheduled = sum(forget_study(workspace, name) for name in names)
    if not is_known:
        if was_scheduled:
            return []
        raise InputError(Fault(f"--study {study}", "there is no such study", "`nightplan runs` lists them"))
    run_ids = withdraw_runs(workspace, run_id, study, undo=undo)
    publish(workspace)
    write_pages(workspace, [each for each in run_ids if report_path(workspace, each).exists()])
    return run_ids


def publish_afresh(workspace: Path, *, all_reports: bool) -> list[str]:
    """Write all feeds and the dashboard, and the reports that are missing or of a latest plan."""
    with open_warehouse(workspace, read_only=True) as connection:
        runs = Views(connection).query("SELECT run_id, run_id IN (SELECT run_id FROM latest_runs) FROM runs")
    if not warehouse_path(workspace).exists():
        raise InputError(Fault(str(workspace), "there is no warehouse here", "Check --workspace"))
    publish(workspace, afresh=True)
    recover(workspace)
    run_ids = [
        run_id
        for run_id, is_latest in runs.rows()
        if all_reports or is_latest or not report_path(workspace, run_id).exists()
    ]
    write_pages(workspace, run_ids)
    return run_ids


def restore_workspace(workspace: Path, backup: Path | None) -> int:
    """Restore the warehouse from a backup, or else from the feed, and return its number of runs."""
    restore(workspace, backup or feed_path(workspace))
    publish(workspace, afresh=True)
    with read_views(workspace) as views:
        latest = views.query("SELECT run_id FROM latest_runs")["run_id"].to_list()
        run_count = views.query("SELECT count(*) FROM runs").item()
    write_pages(workspace, latest)
    return run_count
