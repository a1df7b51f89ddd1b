"""Helpers for DuckDB: connections, quoting, inserts and transactions."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import duckdb
import polars as pl

from ..schemas.errors import RunError

Connection = duckdb.DuckDBPyConnection


class QueryInterruptedError(RunError):
    """Ctrl-C or SIGTERM came during a query. DuckDB swallows the exception that would have said so."""


@contextmanager
def connect(path: str = ":memory:", *, read_only: bool = False) -> Iterator[Connection]:
    """A connection that works in UTC, prints nothing and downloads nothing."""
    offline: dict[str, Any] = {"autoinstall_known_extensions": False, "python_enable_replacements": False}
    try:
        with duckdb.connect(path, read_only=read_only, config=offline) as connection:
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            yield connection
    except RuntimeError as error:
        if str(error) == "Query interrupted":
            raise QueryInterruptedError("Interrupted.") from None
        raise


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: object) -> str:
    """Quote a text for the statements that take no parameters, such as ATTACH and COPY."""
    return "'" + str(text).replace("'", "''") + "'"


def view_names(connection: Connection, database: str | None = None) -> list[str]:
    """The documented tables and views, which are those of the schema `main`."""
    rows = connection.execute(
        """SELECT table_name FROM information_schema.tables
        WHERE table_catalog = coalesce(?, current_database()) AND table_schema = 'main'
        ORDER BY table_name""",
        [database],
    )
    return [name for (name,) in rows.fetchall()]


def insert(connection: Connection, table: str, rows: pl.DataFrame | list[dict[str, Any]]) -> None:
    if len(rows):
        frame = rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, infer_schema_length=None)
        connection.register("new_rows", frame.to_arrow())
        connection.execute(f"INSERT INTO {identifier(table)} BY NAME SELECT * FROM new_rows")
        connection.unregister("new_rows")


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):  # After a fault of the disk, DuckDB has rolled back by itself.
            connection.rollback()
        raise
    connection.commit()
