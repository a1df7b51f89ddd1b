"""Studies of any kind, read from their files or made without."""

from pathlib import Path

import polars as pl

from nightplan import load_study
from nightplan.models.registry import find_kind
from nightplan.schemas.outcome import SolveContext
from nightplan.schemas.page import StoredRun
from nightplan.schemas.study import Study
from nightplan.schemas.tables import SOURCE_ROW

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def read_study(path, *overrides):
    return load_study(path, overrides)


def numbered(frame):
    return frame.with_row_index(SOURCE_ROW, offset=2)


def make_study(kind_name, tables, **settings):
    """`tables` holds frames, or lists of rows, which are cast and checked as a reader would."""
    kind = find_kind(kind_name)
    files = {name: f"{name}.csv" for name in tables}
    resolved = kind.settings.model_validate({"name": "test", "kind": kind_name, "tables": files, **settings})
    frames = {}
    for name, file in kind.input_files(resolved).items():
        rows = tables[name]
        frame = file.table.frame(rows.to_dict() if isinstance(rows, pl.DataFrame) else rows)
        frames[name] = numbered(file.table.validate(frame))
    return Study(resolved, frames, files={**files, "plan": "plan.csv"})


def solve_checked(study, start_plan=None):
    """Solve, and hold the outcome to the independent check and to the declared tables."""
    kind = find_kind(study.settings.kind)
    assert kind.input_faults(study) == []
    outcome = kind.solve(study, SolveContext(start_plan=start_plan))
    if outcome.objective is not None:
        assert kind.verify(study, outcome) == []
        for name, frame in {kind.plan_view: outcome.plan, **outcome.tables}.items():
            kind.result_tables[name].validate(frame)
    return outcome


def price(study, plan):
    kind = find_kind(study.settings.kind)
    frame = plan if isinstance(plan, pl.DataFrame) else kind.plan_table.frame(plan)
    return kind.evaluate(study, numbered(frame.select(kind.plan_table.dtypes().names())), SolveContext())


def kpis(outcome):
    return {kpi.name: kpi.value for kpi in outcome.kpis}


def page_of(study, outcome):
    kind = find_kind(study.settings.kind)
    views = {name: table.frame() for name, table in kind.result_tables.items()}
    views |= {kind.plan_view: outcome.plan, **outcome.tables}
    run = {"status": outcome.status}
    return kind.page(StoredRun(run, study.settings.model_dump(mode="json"), kpis(outcome), views.__getitem__))
