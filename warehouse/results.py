"""Makes the result tables that the study kinds declare. They only ever gain tables and columns."""

import inspect
from collections.abc import Iterable
from typing import Any

from ..schemas.errors import Fault, InputError
from ..schemas.kind import StudyKind
from ..schemas.tables import SQL_TYPES
from .sql import Connection, identifier, insert
from .views import Views

Undeclared = tuple[StudyKind[Any], str, bool]
"""A kind, one of its views, and whether the warehouse has that in an older form."""


def declare_results(connection: Connection, views: list[Undeclared]) -> None:
    """Add the tables and columns that are missing, and keep their descriptions in `result_columns`."""
    described = []
    for kind, view, exists in views:
        dtypes = kind.result_tables[view].dtypes()
        definitions = [f"{identifier(name)} {SQL_TYPES[dtype.base_type()]}" for name, dtype in dtypes.items()]
        if exists:
            for definition in definitions:
                connection.execute(f"ALTER TABLE {identifier(view)} ADD IF NOT EXISTS {definition}")
            connection.execute(
                "DELETE FROM result_columns WHERE view_name = ? AND list_contains(?, column_name)",
                [view, dtypes.names()],
            )
        else:
            connection.execute(f"CREATE TABLE {identifier(view)} (run_id TEXT, {', '.join(definitions)})")
        described += _describe(kind, view)
    insert(connection, "result_columns", described)


def undeclared(connection: Connection, kinds: Iterable[StudyKind[Any]], run_kind: str) -> list[Undeclared]:
    """The views that the warehouse lacks or describes otherwise.

    A view belongs to the kind that first stored it. A run of another kind that claims it is refused.
    """
    stored = Views(connection).query("FROM result_columns").to_dicts()
    known = {(row["view_name"], row["column_name"]): row for row in stored}
    owners = {row["view_name"]: row["kind"] for row in stored}
    found = []
    for kind in kinds:
        for view in kind.result_tables:
            if (owner := owners.get(view, kind.name)) != kind.name:
                if kind.name != run_kind:
                    continue
                problem = f"in this workspace, the view {view!r} belongs to the study kind {owner!r}"
                raise InputError(
                    Fault(f"kind {kind.name!r}", problem, "Use another workspace, or rename the view")
                )
            if any(known.get((view, column["column_name"])) != column for column in _describe(kind, view)):
                found.append((kind, view, view in owners))
    return found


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
