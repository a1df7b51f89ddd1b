"""Puts an outcome into a workspace's warehouse and feeds, without the flow around it."""

from datetime import UTC, date, datetime

from nightplan.models.registry import find_kind
from nightplan.schemas.outcome import Outcome
from nightplan.warehouse.feeds import publish
from nightplan.warehouse.runs import RunRecord, new_id, write_run

FAILED = Outcome("failed", "The history ends 9 days before the as-of date.")


def store(workspace, settings, outcome, /, inputs=(), **columns):
    """The new run's id. `columns` are those of the view `runs`."""
    kind = find_kind(settings.kind)
    run = {
        "run_id": new_id(),
        "study": settings.name,
        "kind": kind.name,
        "origin": "run",
        "as_of": date(2024, 6, 1),
        "objective_label": kind.objective_label,
        "objective_unit": kind.objective_unit,
        "currency": settings.currency,
        "started_utc": datetime.now(UTC),
        "plan_view": kind.plan_view,
        "study_file": "study.toml",
        "settings": settings.model_dump_json(),
        **columns,
    }
    write_run(workspace, RunRecord(run, list(inputs)), outcome, [kind])
    publish(workspace)
    return run["run_id"]
