"""Runs a query on SQLite, DuckDB or PostgreSQL over a read-only connection, and saves its rows as Parquet."""

import math
import re
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

import pyarrow
from pyarrow.parquet import ParquetWriter

from ..messages import listing, option
from .addresses import Parameters
from .statements import with_placeholders
from .transfer import PassingError, Transfer, first_line

_BATCH_CELLS = 200_000
_CORRECT_QUERY = f"Correct {option('query')}, which may only read"
_PASSING_STATES = ("08", "40", "53", "55P03", "57")
"""PostgreSQL's codes for a lost connection, a deadlock, a lack of resources, a lock and a shutdown."""
_LOGIN_REFUSED = re.compile(r"authentication failed|no password|does not exist|pg_hba|permission denied")


def database_in(path: Path) -> Literal["sqlite", "duckdb"] | None:
    """Which database a local file is, by its first bytes."""
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError:
        return None
    return "sqlite" if head == b"SQLite format 3\0" else "duckdb" if head[8:12] == b"DUCK" else None


def query_file(transfer: Transfer, path: Path, query: str, parameters: Parameters) -> Path:
    if (database := database_in(path)) is None:
        problem = "a query is given, but this is no SQLite or DuckDB database that can be read"
        raise transfer.refusal(problem, f"Name a database, or leave out {option('query')}")
    run = _query_sqlite if database == "sqlite" else _query_duckdb
    return run(transfer, path.absolute(), query, parameters)


def query_postgres(transfer: Transfer, url: str, query: str, parameters: Parameters) -> Path:
    try:
        import psycopg
    except ImportError:
        raise transfer.missing_extra("postgres") from None

    names, timeout_s = list(parameters), transfer.source.timeout_s
    statement: Any = with_placeholders(query, lambda name: f"${names.index(name) + 1}")
    try:
        connection = psycopg.connect(
            "postgresql://" + url.partition("://")[2],
            connect_timeout=math.ceil(timeout_s),
            fallback_application_name="nightplan",
            client_encoding="utf8",
        )
    except psycopg.ProgrammingError:
        # The driver's message would quote the part that it stumbled over, which may be the password.
        cure = "Write it as postgresql://USER:${PASSWORD}@HOST:PORT/DATABASE"
        raise transfer.refusal("this is no valid address of a database", cure) from None
    except psycopg.Error as error:
        reason = first_line(error).rpartition("failed: ")[2].replace("FATAL:  ", "")
        if _LOGIN_REFUSED.search(reason):
            cure = "Check the user, the password and the database's name"
            raise transfer.refusal(f"the database refused the login ({reason})", cure) from None
        raise PassingError(f"the database cannot be reached ({reason})") from None
    # The transaction is never committed: closing the connection rolls it back.
    with closing(connection):
        transfer.interrupt = lambda: connection.cancel_safe(timeout=2)
        try:
            connection.read_only = True
            connection.execute(
                "SELECT set_config('statement_timeout', %s, true), set_config('TimeZone', 'UTC', true),"
                " set_config('DateStyle', 'ISO', true), set_config('cursor_tuple_fraction', '1', true)",
                [str(math.ceil(1000 * (timeout_s + 1)))],
            )
            # A cursor on the server sends the rows in batches, so the size limit can stop it.
            with psycopg.RawServerCursor(connection, "nightplan") as cursor:
                cursor.execute(statement, list(parameters.values()))
                return _save_rows(transfer, cursor)
        except psycopg.Error as error:
            if (error.sqlstate or "").startswith(_PASSING_STATES) or connection.broken:
                raise PassingError(f"the query was broken off ({first_line(error)})") from None
            raise transfer.refusal(f"the query failed ({first_line(error)})", _CORRECT_QUERY) from None


def _query_sqlite(transfer: Transfer, path: Path, query: str, parameters: Parameters) -> Path:
    # SQLite has no type for times. This is the form that its own functions write.
    texts = {
        name: f"{value:%Y-%m-%d %H:%M:%S}" if isinstance(value, datetime) else value.isoformat()
        for name, value in parameters.items()
    }
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as connection:
            transfer.interrupt = connection.interrupt
            connection.text_factory = lambda data: data.decode(errors="replace")
            connection.execute("PRAGMA query_only = ON")
            return _save_rows(transfer, connection.execute(with_placeholders(query, ":{}".format), texts))
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise PassingError("another program has locked the database") from None
        cure = "Restore the database" if code.startswith("SQLITE_CORRUPT") else _CORRECT_QUERY
        raise transfer.refusal(f"the query failed ({first_line(error)})", cure) from None


def _query_duckdb(transfer: Transfer, path: Path, query: str, parameters: Parameters) -> Path:
    import duckdb

    # Without external access, a query can neither write a file, nor call a host, nor install an extension.
    sealed: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
        "enable_external_access": False,
    }
    try:
        with duckdb.connect(str(path), read_only=True, config=sealed) as connection:
            transfer.interrupt = connection.interrupt
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            rows = connection.sql(with_placeholders(query, "${}".format), params=dict(parameters))
            batches: Any = rows.to_arrow_reader(_BATCH_CELLS // len(rows.columns) + 1)
            return _save_batches(transfer, batches.schema, batches)
    except (duckdb.Error, pyarrow.ArrowException, OSError) as error:
        if "Could not set lock" in str(error):
            raise PassingError("another program has the database open for writing") from None
        raise transfer.refusal(f"the query failed ({first_line(error)})", _CORRECT_QUERY) from None


def _save_rows(transfer: Transfer, cursor: Any) -> Path:
    """Save every cell as text, since the type of an SQLite column may change from row to row."""
    schema = pyarrow.schema([(column[0], pyarrow.string()) for column in cursor.description or ()])

    def batches() -> Iterator[Any]:
        while rows := cursor.fetchmany(_BATCH_CELLS // max(len(schema), 1) + 1):
            yield pyarrow.record_batch([_texts(column) for column in zip(*rows, strict=True)], schema=schema)

    return _save_batches(transfer, schema, batches())


def _texts(cells: Sequence[Any]) -> list[str | None]:
    def text(cell: Any) -> str:
        if isinstance(cell, date):
            return cell.isoformat()
        if isinstance(cell, bytes):
            return "(binary)"
        return format(cell, "f") if isinstance(cell, Decimal) else str(cell)

    return [None if cell is None else text(cell) for cell in cells]


def _save_batches(transfer: Transfer, schema: Any, batches: Iterable[Any]) -> Path:
    if twice := [name for name, count in Counter(schema.names).items() if count > 1]:
        raise transfer.refusal(f"several columns are named {listing(twice)}", "Name each with AS")
    path = transfer.new_file("rows.parquet")
    with ParquetWriter(path, schema) as writer:
        for batch in batches:
            transfer.count(batch.nbytes)
            writer.write_batch(batch)
    return path
