"""A stored run's results, as its kind declares them today."""

from typing import TYPE_CHECKING, Any

import polars as pl

from ..warehouse.views import Run, Views

if TYPE_CHECKING:
    from ..schemas.kind import StudyKind  # slow to import


def result_rows(views: Views, run: Run, kind: "StudyKind[Any]", name: str) -> pl.DataFrame:
    """A workspace that an earlier release wrote may lack the view or some of its columns. They are empty."""
    if name not in kind.result_tables:
        return views.rows(name, run["run_id"])
    stored = [views.rows(name, run["run_id"])] if name in views.names() else []
    return pl.concat([kind.result_tables[name].frame(), *stored], how="diagonal_relaxed")
