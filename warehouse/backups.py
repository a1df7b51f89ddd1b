"""Copies the warehouse to a backup, and restores it from a backup or from the feed."""

import os
import shutil
from pathlib import Path

import duckdb

from ..schemas.errors import Fault, InputError
from .connection import create_warehouse, lock_warehouse, open_warehouse
from .migrate import MIGRATIONS, migrate
from .paths import log_path, warehouse_path
from .sql import Connection, connect, identifier, literal, view_names


def back_up(workspace: Path, target: Path) -> int:
    """Copy the warehouse between two changes, and return its number of runs."""
    if not warehouse_path(workspace).exists():
        with open_warehouse(workspace, read_only=True):  # which explains a lost one
            raise InputError(Fault(str(workspace), "there is no warehouse here", "Check --workspace"))
    if target.exists():
        raise InputError(Fault(str(target), "it exists, and nothing is overwritten", "Name a new file"))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}.draft")
    try:
        with open_warehouse(workspace, read_only=True) as connection:
            read_every_row(connection)
            (run_count,) = connection.execute("SELECT count(*) FROM runs").fetchall()[0]
            shutil.copyfile(warehouse_path(workspace), draft)
            if log_path(warehouse_path(workspace)).exists():  # A full disk has kept it from being taken in.
                shutil.copyfile(log_path(warehouse_path(workspace)), log_path(draft))
                with connect(str(draft)) as copied:
                    copied.execute("CHECKPOINT")
        with draft.open("r+b") as copy:
            os.fsync(copy.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    return run_count


def read_every_row(connection: Connection) -> None:
    """Raise if the warehouse is damaged: DuckDB checks the checksum of each block that it reads."""
    for view in view_names(connection):
        connection.execute(f"SELECT max(hash(COLUMNS(*))) FROM {identifier(view)}")


def restore(workspace: Path, source: Path) -> None:
    """Make the warehouse anew from a backup or a feed. One that is there is kept under another name."""
    if not source.is_file():
        raise InputError(Fault(str(source), "there is no such file", "Name a file of `nightplan backup`"))

    def fill(connection: Connection) -> None:
        try:
            connection.execute(f"ATTACH {literal(source)} AS feed (READ_ONLY)")
            if feed_version(connection) > len(MIGRATIONS):
                raise InputError(Fault(str(source), "a newer Nightplan wrote it", "Upgrade Nightplan"))
            load_feed(connection)
            connection.execute("DETACH feed")
        except duckdb.Error as error:
            if "No space left" in str(error):
                raise
            problem = f"it is damaged, or neither a backup nor a feed ({str(error).splitlines()[0]})"
            raise InputError(Fault(str(source), problem, "Name another backup")) from error

    with lock_warehouse(workspace):
        create_warehouse(warehouse_path(workspace), fill)


def feed_version(connection: Connection) -> int:
    """The schema of the database attached as `feed`. The feeds of schema 2 do not state theirs."""
    found = connection.execute(
        """SELECT 1 FROM duckdb_tables()
        WHERE database_name = 'feed' AND schema_name = 'private' AND table_name = 'migrations'"""
    ).fetchall()
    return (
        connection.execute("SELECT max(version) FROM feed.private.migrations").fetchall()[0][0]
        if found
        else 2
    )


def load_feed(connection: Connection) -> None:
    """Fill an empty database from the one attached as `feed`, and bring it to the newest schema."""
    migrate(connection, feed_version(connection))
    known = view_names(connection)
    tables = connection.execute(
        "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database()"
    )
    stored = {name for (name,) in tables.fetchall()}
    for view in dict.fromkeys([*known, *view_names(connection, "feed")]):
        name = identifier(view)
        if view not in known:
            connection.execute(f"CREATE TABLE {name} AS FROM feed.{name}")
        elif view in stored:
            connection.execute(f"INSERT INTO {name} BY NAME FROM feed.{name}")
    migrate(connection)
