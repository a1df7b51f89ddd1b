"""Publishes the documented views as one DuckDB file and as Parquet files.

A manifest beside the feeds names the warehouse's last change that they hold, and each file's size and time.
It tells which files are behind, damaged or missing, so that only those are written. A file that has only
gained rows is copied, and the copy gets the new ones.
"""

import json
import logging
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import duckdb

from .backups import read_every_row
from .connection import is_damage, name_aside, open_warehouse, refuse_lost_warehouse
from .descriptions import comment_on
from .migrate import MIGRATIONS
from .parquet import extend_parquet, write_parquet
from .paths import feed_path, log_path, stamp, warehouse_path
from .sql import Connection, identifier, literal, view_names

log = logging.getLogger(__name__)

_COLUMNS = (
    "FROM duckdb_columns() WHERE database_name = current_database() AND schema_name = 'main' AND NOT internal"
)
_RUN_LISTS = ["runs", "latest_runs"]
_ALTERED = {
    "new run": {"latest_runs"},
    "timings": {"run_timings"},
    "runs": {*_RUN_LISTS, "run_timings", "result_columns"},
}
"""By scope, the views whose rows a change may alter. To the others it only adds the rows of new runs."""


@dataclass(frozen=True)
class _Manifest:
    change_id: str = ""
    schema: int = 0
    files: dict[str, list[int]] = field(default_factory=dict)
    """Each file's size and time of last change."""
    shapes: dict[str, list[int]] = field(default_factory=dict)
    """Each view's numbers of rows and columns."""

    def is_intact(self, path: Path) -> bool:
        return self.schema == len(MIGRATIONS) and path.exists() and self.files.get(path.name) == stamp(path)


def publish(workspace: Path, *, afresh: bool = False) -> bool:
    """Bring the feeds up to date, or write all of them `afresh`. False if there was nothing to do.

    Files are written aside and renamed into place, so a reader keeps those that it has open.
    """
    if not warehouse_path(workspace).exists():
        refuse_lost_warehouse(workspace)
        return False
    with open_warehouse(workspace, read_only=True) as connection:
        if not afresh and _is_current(connection, workspace):
            return False
    with open_warehouse(workspace) as connection:
        if not afresh and _is_current(connection, workspace):  # by another command, while this one waited
            return False
        drafts = workspace / ".feed-drafts"
        shutil.rmtree(drafts, ignore_errors=True)
        drafts.mkdir()
        try:
            _publish(connection, workspace, drafts, _Manifest() if afresh else _read_manifest(workspace))
        finally:
            shutil.rmtree(drafts, ignore_errors=True)
    return True


def remove_feeds(workspace: Path) -> None:
    """Make room on a full disk. The next `publish` writes the feeds again."""
    with open_warehouse(workspace, read_only=True) as connection:
        # The feeds are the only other copy, so they stay if the warehouse turns out to be damaged.
        read_every_row(connection)
        feed = feed_path(workspace)
        for name in (*(f"{view}.parquet" for view in view_names(connection)), feed.name):
            feed.with_name(name).unlink(missing_ok=True)


def _publish(connection: Connection, workspace: Path, drafts: Path, old: _Manifest) -> None:
    feed, shapes = feed_path(workspace), _shapes(connection)
    scopes = _scopes_since(connection, old)
    has_lost_rows = "all" in scopes and _keep_newer_feed(connection, workspace)
    run_views = _views_of_runs(connection)
    rewritten = {
        view
        for view, (_, columns) in shapes.items()
        if "all" in scopes
        or old.shapes.get(view, [0, 0])[1] != columns
        or any(view in _ALTERED.get(scope, ()) for scope in scopes)
        or ("history" in scopes and view not in run_views)
    }
    grown = {view for view in shapes if old.shapes.get(view) != shapes[view]} - rewritten
    # The lists of runs go last, or first if runs may have gone, so that a listed run has all its rows.
    order = [*(view for view in shapes if view not in _RUN_LISTS), *_RUN_LISTS]
    files = {view: feed.with_name(f"{view}.parquet") for view in order}
    due = [view for view in order if view in rewritten | grown or not old.is_intact(files[view])]

    if "all" not in scopes and old.is_intact(feed):
        shutil.copyfile(feed, drafts / feed.name)
    else:
        rewritten, grown = set(shapes), set()
    # DuckDB 1.x cannot open the storage format of 2.0.
    connection.execute(f"ATTACH {literal(drafts / feed.name)} AS feed (STORAGE_VERSION 'v1.0.0')")
    _write_database(connection, rewritten, grown)
    for view in due:
        table, draft = f"feed.{identifier(view)}", drafts / files[view].name
        may_extend = view in grown and old.is_intact(files[view])
        if not (may_extend and extend_parquet(connection, table, shapes[view][0], files[view], draft)):
            write_parquet(connection, table, draft)
    connection.execute("CHECKPOINT feed; DETACH feed")
    if has_lost_rows or shapes["runs"] < old.shapes.get("runs", []):
        due.reverse()
    feed.parent.mkdir(exist_ok=True)
    with suppress(PermissionError):  # The log of a reader that wrote must not be applied to a new feed.
        log_path(feed).unlink(missing_ok=True)
    targets = [*(files[view] for view in due), feed]
    if held := [path.name for path in targets if not _replace(drafts / path.name, path)]:
        return log.warning("A reader holds %s; the next command tries again to replace it.", ", ".join(held))
    stamps = {path.name: stamp(path) for path in (*files.values(), feed)}
    manifest = _Manifest(_last_change(connection), len(MIGRATIONS), stamps, shapes)
    (drafts / "manifest").write_text(json.dumps(asdict(manifest)), encoding="utf-8")
    (drafts / "manifest").replace(_manifest_path(workspace))


def _write_database(connection: Connection, rewritten: set[str], grown: set[str]) -> None:
    connection.begin()
    if grown:
        new_runs = connection.execute(
            "SELECT run_id FROM runs EXCEPT SELECT run_id FROM feed.runs"
        ).fetchall()
        listed = ", ".join(["NULL", *(literal(run_id) for (run_id,) in new_runs)])
        for view in map(identifier, sorted(grown)):
            connection.execute(f"INSERT INTO feed.{view} FROM {view} WHERE run_id IN ({listed})")
    for view in map(identifier, sorted(rewritten)):
        connection.execute(f"CREATE OR REPLACE TABLE feed.{view} AS FROM {view}")
    comment_on(connection, "feed")
    connection.execute(
        """CREATE SCHEMA IF NOT EXISTS feed.private;
        CREATE TABLE IF NOT EXISTS feed.private.migrations AS FROM private.migrations"""
    )
    connection.commit()


def _keep_newer_feed(connection: Connection, workspace: Path) -> bool:
    """Keep a feed with runs or loads that the warehouse never had, as after restoring an old backup."""
    feed, manifest = feed_path(workspace), _read_manifest(workspace)
    known = connection.execute("FROM private.changes WHERE change_id = ?", [manifest.change_id]).fetchall()
    if known or not manifest.change_id or not feed.exists():
        return False
    try:
        connection.execute(f"ATTACH {literal(feed)} AS old (READ_ONLY)")
        (missing,) = connection.execute(
            """SELECT (SELECT count(*) FROM old.runs ANTI JOIN runs AS own USING (run_id))
                + (SELECT count(*) FROM old.loads ANTI JOIN loads AS own USING (load_id, content_hash))"""
        ).fetchall()[0]
    except duckdb.Error as error:
        missing = not is_damage(error)
    finally:
        connection.execute("DETACH DATABASE IF EXISTS old")
    if missing:
        kept = shutil.copyfile(feed, workspace / name_aside(feed).name)
        log.warning(
            "The feed holds runs or history that the warehouse lacks, and is kept as %s. "
            "If the warehouse was replaced by mistake, give that file to `nightplan restore`.",
            kept,
        )
    return bool(missing)


def _is_current(connection: Connection, workspace: Path) -> bool:
    manifest, folder = _read_manifest(workspace), feed_path(workspace).parent
    is_intact = all(manifest.is_intact(folder / name) for name in manifest.files)
    return is_intact and manifest.change_id == _last_change(connection)


def _last_change(connection: Connection) -> str:
    return connection.execute("SELECT arg_max(change_id, position) FROM private.changes").fetchall()[0][0]


def _scopes_since(connection: Connection, manifest: _Manifest) -> set[str]:
    rows = connection.execute(
        """SELECT scope FROM private.changes
        WHERE position > coalesce((SELECT position FROM private.changes WHERE change_id = ?), 0)""",
        [manifest.change_id],
    )
    return {scope for (scope,) in rows.fetchall()} if manifest.schema == len(MIGRATIONS) else {"all"}


def _shapes(connection: Connection) -> dict[str, list[int]]:
    widths = dict(connection.execute(f"SELECT table_name, count(*) {_COLUMNS} GROUP BY 1").fetchall())
    counts = " UNION ALL ".join(
        f"SELECT {literal(view)}, count(*) FROM {identifier(view)}" for view in widths
    )
    return {view: [rows, widths[view]] for view, rows in sorted(connection.execute(counts).fetchall())}


def _views_of_runs(connection: Connection) -> set[str]:
    rows = connection.execute(f"SELECT table_name {_COLUMNS} AND column_name = 'run_id'").fetchall()
    return {view for (view,) in rows}


def _manifest_path(workspace: Path) -> Path:
    return feed_path(workspace).with_name(".manifest.json")


def _read_manifest(workspace: Path) -> _Manifest:
    try:
        return _Manifest(**json.loads(_manifest_path(workspace).read_bytes()))
    except (OSError, ValueError, TypeError):
        return _Manifest()


def _replace(draft: Path, target: Path) -> bool:
    try:
        draft.replace(target)
    except PermissionError:  # Windows will not replace an open file.
        return False
    return True
