"""Brings a warehouse to the newest schema, by the numbered files in `migrations/`.

A released migration is never edited: a change of the schema is a new file.
"""

from pathlib import Path

from .sql import Connection, transaction

MIGRATIONS = sorted((Path(__file__).parent / "migrations").glob("*.sql"))


def schema_version(connection: Connection) -> int:
    (version,) = connection.execute("SELECT coalesce(max(version), 0) FROM private.migrations").fetchall()[0]
    return version


def migrate(connection: Connection, last: int | None = None) -> None:
    """Apply all the migrations that are due, up to the version `last`, or none."""
    with transaction(connection):
        connection.execute(
            """CREATE SCHEMA IF NOT EXISTS private;
            CREATE TABLE IF NOT EXISTS private.migrations (version BIGINT, applied_utc TIMESTAMP)"""
        )
        done = schema_version(connection)
        for version, path in enumerate(MIGRATIONS[done:last], done + 1):
            connection.execute(path.read_text(encoding="utf-8"))
            connection.execute(f"INSERT INTO private.migrations VALUES ({version}, now())")
