"""Publishes the documented views as one DuckDB file and as Parquet files."""

import logging
import shutil
from contextlib import suppress
from pathlib import Path

from .connection import open_warehouse, unpublished_mark, warehouse_path
from .sql import Connection, identifier, literal

log = logging.getLogger(__name__)

_RUN_LISTS = ["runs", "latest_runs"]


def feed_path(workspace: Path) -> Path:
    return workspace / "feeds" / "nightplan.duckdb"


def is_published(workspace: Path) -> bool:
    if not warehouse_path(workspace).exists():
        return True
    return feed_path(workspace).exists() and not unpublished_mark(workspace).exists()


def publish(workspace: Path, *, pruned: bool = False) -> None:
    """Write the feeds aside, then rename them into place. A reader keeps the files that it has open.

    The lists of runs go last, or first if runs were `pruned`, so that a listed run has all its rows.
    """
    if is_published(workspace):
        return
    feed, drafts = feed_path(workspace), workspace / ".feed-drafts"
    with open_warehouse(workspace) as connection:
        if is_published(workspace):  # by another command, while this one waited
            return
        views = [name for name in view_names(connection) if name not in _RUN_LISTS]
        views = [*reversed(_RUN_LISTS), *views] if pruned else [*views, *_RUN_LISTS]
        shutil.rmtree(drafts, ignore_errors=True)
        drafts.mkdir()
        try:
            _write(connection, views, drafts / feed.name)
            feed.parent.mkdir(exist_ok=True)
            with suppress(
                PermissionError
            ):  # The log of a reader that wrote must not be applied to a new feed.
                feed.with_suffix(".duckdb.wal").unlink(missing_ok=True)
            names = [*(f"{view}.parquet" for view in views), feed.name]
            held = [name for name in names if not _replace(drafts / name, feed.parent / name)]
        finally:
            shutil.rmtree(drafts, ignore_errors=True)
        if held:
            log.warning("A reader holds %s; the next command tries again to replace it.", ", ".join(held))
        else:
            unpublished_mark(workspace).unlink(missing_ok=True)


def view_names(connection: Connection) -> list[str]:
    rows = connection.execute(
        """SELECT table_name FROM information_schema.tables
        WHERE table_catalog = current_database() AND table_schema = 'main' ORDER BY table_name"""
    )
    return [name for (name,) in rows.fetchall()]


def _write(connection: Connection, views: list[str], feed: Path) -> None:
    # DuckDB 1.x cannot open the storage format of 2.0.
    connection.execute(f"ATTACH {literal(feed)} AS feed (STORAGE_VERSION 'v1.0.0')")
    connection.begin()
    for view in views:
        connection.execute(f"CREATE TABLE feed.{identifier(view)} AS FROM {identifier(view)}")
        parquet = literal(feed.with_name(f"{view}.parquet"))
        connection.execute(f"COPY {identifier(view)} TO {parquet} (FORMAT parquet)")
    connection.commit()
    connection.execute("CHECKPOINT feed; DETACH feed")


def _replace(draft: Path, target: Path) -> bool:
    try:
        draft.replace(target)
    except PermissionError:  # Windows will not replace an open file.
        return False
    return True
