"""Opens the private warehouse. DuckDB admits one process at a time, so each holds it briefly, in turn."""

import errno
import logging
import os
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import duckdb
from filelock import FileLock, Timeout

from ..schemas.errors import Fault, InputError, RunError
from .migrate import MIGRATIONS, migrate, schema_version
from .paths import feed_path, log_path, stamp, warehouse_path
from .sql import Connection, connect, transaction

log = logging.getLogger(__name__)

LOCK_WAIT_S = 600
RESTORE = (
    "`nightplan restore FILE` brings back a backup, and `nightplan restore` rebuilds the warehouse from the "
    "feed. To start afresh, use another --workspace"
)

Scope = Literal["new run", "timings", "runs", "history", "all"]
"""What a change touches. `runs` may also mark runs and declare views, and `history` changes the views that
have no `run_id`."""


_writing: dict[tuple[Path, int], Connection] = {}
"""The connections that are open for writing, by warehouse and thread."""
_found_sound: dict[Path, list[int]] = {}
"""Each warehouse's stamp when this process last used it. While that stays, its version need not be read."""


class WarehouseError(RunError):
    """The workspace cannot be used just now: it is busy, or its disk is full."""


class DiskFullError(WarehouseError):
    """There is no room left for the workspace's files."""


@contextmanager
def lock_warehouse(workspace: Path) -> Iterator[None]:
    with storage_faults(workspace), FileLock(workspace / ".lock", timeout=LOCK_WAIT_S):
        yield


@contextmanager
def open_warehouse(workspace: Path, *, read_only: bool = False) -> Iterator[Connection]:
    """Lock and open the warehouse, migrating it if need be. Reading an absent one gives empty views.

    Opening takes some 20 ms. Within a block that has it open for writing, the same connection is given.
    """
    path = warehouse_path(workspace)
    if (held := _writing.get((path, threading.get_ident()))) is not None:
        yield held
        return
    refuse_lost_warehouse(workspace)
    if read_only and not path.exists():
        with connect() as empty:
            migrate(empty)
            yield empty
        return
    with lock_warehouse(workspace):
        if not path.exists():
            create_warehouse(path, migrate)
        if log_path(path).exists():
            _replay_log(path)
        # The version is read without writing, so that a warehouse that is refused stays unchanged.
        version = len(MIGRATIONS)
        if read_only or _found_sound.get(path) != stamp(path):
            with _read(path) as (connection, version):
                if read_only and version == len(MIGRATIONS):
                    yield connection
                    _found_sound[path] = stamp(path)
                    return
        with connect(str(path)) as connection:
            if version < len(MIGRATIONS):
                migrate(connection)
            _writing[path, threading.get_ident()] = connection
            try:
                yield connection
            finally:
                del _writing[path, threading.get_ident()]
        _found_sound[path] = stamp(path)


def is_lost(workspace: Path) -> bool:
    """Whether there are feeds without a warehouse. They may be the last copy of its data."""
    feed = feed_path(workspace)
    feeds = [feed, *(feed.with_name(f"{view}.parquet") for view in ("runs", "history", "history_versions"))]
    return any(each.exists() for each in feeds) and not warehouse_path(workspace).exists()


def refuse_lost_warehouse(workspace: Path) -> None:
    if is_lost(workspace):
        problem = f"it is missing, and a new one would overwrite what {feed_path(workspace).parent} holds"
        cure = f"{RESTORE}, or move the folder feeds away"
        raise InputError(Fault(str(warehouse_path(workspace)), problem, cure))


@contextmanager
def change(connection: Connection, scope: Scope = "history") -> Iterator[None]:
    """One transaction, whose changes the next `publish` takes to the feeds."""
    with transaction(connection):
        yield
        connection.execute(
            "INSERT INTO private.changes SELECT max(position) + 1, uuid(), ? FROM private.changes", [scope]
        )


@contextmanager
def storage_faults(workspace: Path) -> Iterator[None]:
    """Raise disk and lock errors as a `WarehouseError` that explains them."""
    try:
        yield
    except Timeout as error:
        raise WarehouseError(f"Another command has held {workspace} for {LOCK_WAIT_S} s.") from error
    except (OSError, duckdb.Error) as error:
        if is_damage(error):
            raise _unreadable(warehouse_path(workspace), error) from error
        if isinstance(
            error, OSError | duckdb.IOException | duckdb.TransactionException | duckdb.FatalException
        ):
            raise _explained(error, workspace) from error
        raise


def is_damage(error: Exception) -> bool:
    """Whether DuckDB found a block or a header that is not what it wrote."""
    signs = ("Corrupt database file", "Could not read enough bytes", "Could not read all bytes")
    return isinstance(error, duckdb.SerializationException) or any(sign in str(error) for sign in signs)


def create_warehouse(path: Path, fill: Callable[[Connection], None]) -> None:
    """Create it under another name and then rename it, so that a crash leaves no half-made warehouse."""
    draft = path.with_name(".new-warehouse.duckdb")
    for leftover in (draft, log_path(draft)):
        leftover.unlink(missing_ok=True)
    with connect(str(draft)) as connection:
        fill(connection)
        connection.execute("CHECKPOINT")
    for old in (log_path(path), path):
        if old.exists():
            log.warning("%s is kept as %s.", old.name, old.replace(name_aside(old)))
    draft.replace(path)


def name_aside(path: Path) -> Path:
    """The name under which a file is kept that Nightplan has to replace."""
    return path.with_name(f"before-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{path.name}")


def _explained(error: Exception, workspace: Path) -> WarehouseError:
    no_room = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if no_room or any(words in str(error) for words in ("No space left", "quota exceeded", "File too large")):
        return DiskFullError(
            f"The disk that holds {workspace} is full. All that was stored before is safe. "
            "Free some space, as with `nightplan prune`, then run the command again."
        )
    if "Could not set lock" in str(error):
        return WarehouseError(
            f"Another program has {warehouse_path(workspace)} open. Close it there, "
            f"and let it read the feeds instead. ({error})"
        )
    return WarehouseError(f"The workspace {workspace} cannot be used: {error}")


def _unreadable(path: Path, error: Exception) -> InputError:
    reason = str(error).splitlines()[0]
    problem = f"it is damaged, or no warehouse that this Nightplan can read ({reason})"
    return InputError(Fault(str(path), problem, RESTORE))


def _is_about_content(error: duckdb.Error) -> bool:
    return not any(words in str(error) for words in ("Could not set lock", "Permission denied"))


@contextmanager
def _read(path: Path) -> Iterator[tuple[Connection, int]]:
    """A read-only connection, and the version of its schema."""
    version = None
    try:
        with connect(str(path), read_only=True) as connection:
            version = schema_version(connection)
            if version > len(MIGRATIONS):
                problem = (
                    f"a newer Nightplan wrote it, with schema {version}; this one knows {len(MIGRATIONS)}"
                )
                raise InputError(Fault(str(path), problem, "Upgrade Nightplan, or use another --workspace"))
            yield connection, version
    except duckdb.Error as error:
        if version is None and _is_about_content(error):
            raise _unreadable(path, error) from error
        raise


def _replay_log(path: Path) -> None:
    """Take in the log that a crash has left. DuckDB alone would drop a damaged one without a word."""
    without_log = path.with_name(".without-log.duckdb")
    without_log.unlink(missing_ok=True)
    try:
        try:
            os.link(path, without_log)
        except OSError:
            shutil.copy(path, without_log)
        try:
            rows_before = _row_count(without_log)
        except InputError:
            rows_before = None
    finally:
        without_log.unlink(missing_ok=True)
    try:
        rows_after = _row_count(path)
    except InputError as error:
        if rows_before is None:
            raise
        problem = "this log of the last change before a crash is damaged, but the warehouse itself is whole"
        cure = "Move the log out of the workspace, and repeat the command that crashed"
        raise InputError(Fault(str(log_path(path)), problem, cure)) from error
    if rows_after == rows_before and log_path(path).stat().st_size:
        log.warning(
            "The log %s was cut short or damaged, so the last change before the crash may be missing. "
            "All earlier ones are whole. Repeat the command that crashed. The log is kept as %s.",
            log_path(path),
            log_path(path).replace(name_aside(log_path(path))).name,
        )
    # On a full disk the log stays, and is read again each time.
    with suppress(DiskFullError), storage_faults(path.parent), connect(str(path)) as connection:
        connection.execute("CHECKPOINT")


def _row_count(path: Path) -> int:
    """It includes deleted rows, so every change makes it grow."""
    with _read(path) as (connection, _):
        return connection.execute("SELECT sum(estimated_size) FROM duckdb_tables()").fetchall()[0][0]
