"""Runs and loads written straight into a warehouse."""

from datetime import UTC, date, datetime

from nightplan.models.registry import find_kind
from nightplan.schemas.history import Finding, Hours, Reading, Series
from nightplan.schemas.outcome import Kpi, Outcome
from nightplan.warehouse.feeds import publish
from nightplan.warehouse.runs import RunRecord, new_id, write_run
from nightplan.warehouse.views import read_views

FEEDER = find_kind("feeder")


def add_run(workspace, plan=((1, "b", "wind", 2),), status="optimal", kind=FEEDER, tables=None, **columns):
    run = {
        "run_id": new_id(),
        "study": "village",
        "kind": "feeder",
        "origin": "run",
        "as_of": date(2024, 1, 1),
        "started_utc": datetime.now(UTC),
        "study_file": "study.toml",
        "currency": "EUR",
        "plan_view": "feeder_plan",
        **columns,
    }
    outcome = Outcome(status, "It broke.")
    if status != "failed":
        rows, kpis = (
            FEEDER.plan_table.frame(list(plan)),
            (Kpi("rows", len(plan)), Kpi("cost", 7.5, "currency")),
        )
        outcome = Outcome(status, "Build.", 100.0, 99.95, rows, kpis, tables or {})
    write_run(workspace, RunRecord(run), outcome, [kind])
    return run["run_id"]


def reading(values, kind="demand", unit="MW"):
    """From values by the hour of 1 January 2024."""
    hours = Hours.frame([(datetime(2024, 1, 1, hour, tzinfo=UTC), value) for hour, value in values.items()])
    findings = (Finding("spike", 1, "One hour stands out."),)
    return Reading(Series(kind, unit, hours), ("load.csv",), "load", unit, "UTC", "1 h", findings)


def published(workspace, sql):
    publish(workspace)
    with read_views(workspace) as views:
        return views.query(sql).rows()
