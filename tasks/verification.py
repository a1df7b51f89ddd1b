"""The last check before an outcome is stored: its tables and figures, then the kind's own audit."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import polars as pl
from pandera.errors import SchemaErrors

from ..models.registry import find_kind
from ..schemas.errors import RunError
from ..schemas.kind import StudyKind
from ..schemas.outcome import Outcome, proven_status
from ..schemas.study import Study
from ..schemas.tables import Table


def verify_outcome(study: Study[Any], outcome: Outcome) -> None:
    if found := objections(find_kind(study.settings.kind), study, outcome):
        raise RunError("\n".join(["The plan failed its independent check, and is not kept:", *found]))


def objections(kind: StudyKind[Any], study: Study[Any], outcome: Outcome) -> list[str]:
    found = list(_figure_objections(outcome, study.settings.solver.gap))
    tables = outcome.tables | ({kind.plan_view: outcome.plan} if outcome.plan.width else {})
    for view, frame in tables.items():
        if view in kind.result_tables:
            found += [f"{view}: {each}" for each in _table_objections(kind.result_tables[view], frame)]
        else:
            found.append(f"{view} is not one of the kind's result tables")
    # The audit may rely on well-formed tables.
    return found if found or outcome.objective is None else kind.verify(study, outcome)


def _figure_objections(outcome: Outcome, gap_asked: float) -> Iterator[str]:
    figures = [("the objective", outcome.objective), ("the bound", outcome.bound)]
    for name, value in figures + [(kpi.name, kpi.value) for kpi in outcome.kpis]:
        if value is not None and not math.isfinite(value):
            yield f"{name} is {value}"
    for name, count in Counter(kpi.name for kpi in outcome.kpis).items():
        if count > 1:
            yield f"the KPI {name} comes {count} times"
    if (outcome.objective is not None) != (outcome.status in ("optimal", "feasible", "assessed")):
        yield f"the status is {outcome.status}, but the objective is {outcome.objective}"
    elif (
        outcome.status == "optimal"
        and proven_status(outcome.objective or 0, outcome.bound, gap_asked) != "optimal"
    ):
        yield f"the status is optimal, but the gap is {outcome.gap}"


def _table_objections(table: type[Table], frame: pl.DataFrame) -> Iterator[str]:
    declared = table.dtypes().names()
    if set(frame.columns) != set(declared):
        yield f"its columns are {frame.columns}, not {declared}"
        return
    try:
        table.validate(frame, lazy=True)
    except SchemaErrors as errors:
        yield from (str(error).splitlines()[0] for error in errors.schema_errors)
    # Pandera lets infinities pass.
    for column in frame:
        if column.dtype.is_float() and not column.is_finite().all():
            yield f"{column.name} holds a number that is not finite"
