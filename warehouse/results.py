"""Makes the result tables that the study kinds declare. They only ever gain tables and columns."""

import inspect
from collections.abc import Iterable
from typing import Any

import polars as pl

from ..schemas.kind import StudyKind
from .sql import Connection, identifier, insert
from .views import Views

_SQL_TYPES = {
    pl.String: "TEXT",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.Boolean: "BOOLEAN",
    pl.Date: "DATE",
    pl.Datetime: "TIMESTAMP",
}


def declare_results(connection: Connection, kinds: Iterable[StudyKind[Any]]) -> None:
    """Add the tables and columns that are missing, and keep their descriptions in `result_columns`."""
    stored = Views(connection).query("FROM result_columns").to_dicts()
    known = {(row["view_name"], row["column_name"]): row for row in stored}
    for kind in kinds:
        for view, table in kind.result_tables.items():
            columns = _describe(kind, view)
            if all(known.get((view, column["column_name"])) == column for column in columns):
                continue
            definitions = [
                f"{identifier(name)} {_SQL_TYPES[dtype.base_type()]}"
                for name, dtype in table.dtypes().items()
            ]
            if any(view == known_view for known_view, _ in known):
                for definition in definitions:
                    connection.execute(f"ALTER TABLE {identifier(view)} ADD IF NOT EXISTS {definition}")
                connection.execute(
                    "DELETE FROM result_columns WHERE view_name = ? AND list_contains(?, column_name)",
                    [view, table.dtypes().names()],
                )
            else:
                connection.execute(f"CREATE TABLE {identifier(view)} (run_id TEXT, {', '.join(definitions)})")
            insert(connection, "result_columns", columns)


def _describe(kind: StudyKind[Any], view: str) -> list[dict[str, Any]]:
    table = kind.result_tables[view]
    return [
        {
            "kind": kind.name,
            "view_name": view,
            "view_description": " ".join(inspect.cleandoc(table.__doc__ or "").split()),
            "column_name": name,
            "unit": (column.metadata or {}).get("unit", ""),
            "description": column.description or "",
        }
        for name, column in table.to_schema().columns.items()
    ]
