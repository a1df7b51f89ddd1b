"""Opens the private warehouse. DuckDB admits one process at a time, so each holds it briefly, in turn."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from ..schemas.errors import Fault, InputError, RunError
from .migrate import MIGRATIONS, migrate, schema_version
from .sql import Connection, connect, transaction

LOCK_WAIT_S = 600


class WarehouseError(RunError):
    """The workspace cannot be used just now: it is busy, or its disk is full."""


def warehouse_path(workspace: Path) -> Path:
    return workspace / "warehouse.duckdb"


def unpublished_mark(workspace: Path) -> Path:
    """Exists while the warehouse may hold something that the feeds do not."""
    return workspace / ".unpublished"


@contextmanager
def open_warehouse(workspace: Path, *, read_only: bool = False) -> Iterator[Connection]:
    """Lock and open the warehouse, migrating it if need be. Reading an absent one gives empty views."""
    path = warehouse_path(workspace)
    if read_only and not path.exists():
        with connect() as empty:
            migrate(empty)
            yield empty
        return
    with storage_faults(workspace), FileLock(workspace / ".lock", timeout=LOCK_WAIT_S):
        if not path.exists():
            _create(path)
        elif _checked_version(path) < len(MIGRATIONS):
            unpublished_mark(workspace).touch()
            with connect(str(path)) as connection:
                migrate(connection)
        with connect(str(path), read_only=read_only) as connection:
            yield connection


@contextmanager
def change(connection: Connection, workspace: Path) -> Iterator[None]:
    """One transaction, whose changes the next `publish` takes to the feeds."""
    unpublished_mark(workspace).touch()
    with transaction(connection):
        yield


@contextmanager
def storage_faults(workspace: Path) -> Iterator[None]:
    """Raise disk and lock errors as a `WarehouseError` that explains them."""
    try:
        yield
    except Timeout as error:
        raise WarehouseError(f"Another command has held {workspace} for {LOCK_WAIT_S} s.") from error
    except (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise WarehouseError(_explain(error, workspace)) from error


def _explain(error: Exception, workspace: Path) -> str:
    no_room = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if no_room or any(words in str(error) for words in ("No space left", "quota exceeded", "File too large")):
        return (
            f"The disk that holds {workspace} is full. All that was stored before is safe. "
            "Free some space, then run the command again."
        )
    if "Could not set lock" in str(error):
        return (
            f"Another program has {warehouse_path(workspace)} open. Close it there, "
            f"and let it read the feeds instead. ({error})"
        )
    return f"The workspace {workspace} cannot be used: {error}"


def _create(path: Path) -> None:
    """Create it under another name and then rename it, so that a crash leaves no half-made warehouse."""
    draft = path.with_name("new-warehouse.duckdb")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    with connect(str(draft)) as connection:
        migrate(connection)
        connection.execute("CHECKPOINT")
    draft.replace(path)


def _checked_version(path: Path) -> int:
    """The schema's version. It is read without writing, so a warehouse that is refused stays unchanged."""
    try:
        with connect(str(path), read_only=True) as connection:
            version = schema_version(connection)
    except (duckdb.CatalogException, duckdb.SerializationException, duckdb.IOException) as error:
        if "Could not set lock" in str(error):
            raise
        problem = f"this is no warehouse that this Nightplan can read ({str(error).splitlines()[0]})"
        raise InputError(Fault(str(path), problem, "Restore it, or use another --workspace")) from error
    if version > len(MIGRATIONS):
        problem = f"a newer Nightplan wrote it, with schema {version}; this one knows {len(MIGRATIONS)}"
        raise InputError(Fault(str(path), problem, "Upgrade Nightplan, or use another --workspace"))
    return version
