"""Reads the results that commands and nightly runs have published in a workspace."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import polars as pl

from ..schemas.errors import Fault, InputError
from ..tasks.publishing import open_workspace
from ..warehouse.paths import feed_path
from ..warehouse.views import read_views
from .result import Result


@dataclass(frozen=True)
class StoredResults:
    """A workspace's published views. Each call reads the newest, and holds no file open afterwards."""

    workspace: Path

    @property
    def views(self) -> list[str]:
        """The names of the views that `query` can read."""
        with read_views(self.workspace) as views:
            return views.names()

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pl.DataFrame:
        """Answer a read-only SQL query. `parameters` fill its question marks.

        Raises:
            InputError: If the query is wrong, or would change something.
        """
        with read_views(self.workspace) as views:
            return views.ask_frame(sql, parameters)

    def result(self, run: str = "latest") -> Result:
        """A stored run, by its id, by a study's name for its latest plan, or `latest` for the newest run."""
        with read_views(self.workspace) as views:
            row = views.run(run)
            names = views.query("SELECT DISTINCT view_name FROM result_columns WHERE kind = ?", [row["kind"]])
            tables = {name: views.rows(name, row["run_id"]) for name in sorted(names["view_name"])}
            kpis, notes = views.rows("kpis", row["run_id"]), views.rows("run_notes", row["run_id"])
            warnings = views.warnings(row)
        same_names = ("study", "kind", "status", "summary", "objective", "bound", "solve_seconds")
        return Result(
            **{name: row[name] for name in (*same_names, "objective_label", "objective_unit")},
            warnings=warnings,
            ac_check=row["ac_check"],
            notes=notes["note"].to_list(),
            kpis=dict(kpis.select("name", "value").rows()),
            kpi_units=dict(kpis.select("name", "unit").rows()),
            plan=tables.get(row["plan_view"], pl.DataFrame()),
            tables=tables,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close. `with` is allowed because users of databases expect it."""


def open_results(workspace: str | os.PathLike[str]) -> StoredResults:
    """The results published in a workspace. Reading them never blocks a run.

    Raises:
        InputError: If nothing has been stored there.
    """
    folder = open_workspace(Path(workspace), to_read=True)
    if not feed_path(folder).exists():
        cure = "Name the workspace of `nightplan run`, which holds the folder feeds"
        raise InputError(Fault(str(folder), "no results are published here", cure))
    return StoredResults(folder)
