"""Writes a run, whole or not at all."""

import math
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import polars as pl

from ..schemas.kind import StudyKind
from ..schemas.outcome import Outcome
from .connection import change, open_warehouse
from .results import declare_results, undeclared
from .sql import identifier, insert
from .views import NEWEST_FIRST, Run, Views


@dataclass
class RunRecord:
    """What is stored of a run beside its outcome."""

    run: Run
    """Those columns of `runs` that do not come from the outcome."""
    inputs: list[dict[str, Any]] = field(default_factory=list)
    """Its rows of `run_inputs`."""
    loads: dict[str, list[int]] = field(default_factory=dict)
    """By input, the loads that it read."""
    libraries: dict[str, str] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)


def new_id() -> str:
    """An id that sorts by time, and is safe as a file's name."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


def write_run(
    workspace: Path, record: RunRecord, outcome: Outcome, kinds: Iterable[StudyKind[Any]] = ()
) -> bool:
    """Store a run in one transaction, with the result tables of `kinds`. False if it is there already."""
    run_id = record.run["run_id"]
    with open_warehouse(workspace) as connection:
        if Views(connection).newest("run_id = ?", [run_id]):
            return False
        missing = undeclared(connection, kinds, record.run["kind"])
        with change(connection, "runs" if missing else "new run"):
            declare_results(connection, missing)
            for view, rows in _rows(record, outcome).items():
                frame = (
                    rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, infer_schema_length=None)
                )
                if frame.height:
                    insert(connection, view, frame.with_columns(run_id=pl.lit(run_id)))
    return True


def declare_kinds(workspace: Path, kinds: Iterable[StudyKind[Any]], run_kind: str) -> None:
    """Make the result tables of `kinds` before `write_run` needs them."""
    with open_warehouse(workspace) as connection:
        if missing := undeclared(connection, kinds, run_kind):
            with change(connection, "runs"):
                declare_results(connection, missing)


def _rows(record: RunRecord, outcome: Outcome) -> dict[str, pl.DataFrame | list[dict[str, Any]]]:
    def in_currency(unit: str) -> str:
        return unit.replace("currency", record.run["currency"])

    run = record.run | {
        "status": outcome.status,
        "objective": outcome.objective,
        "bound": outcome.bound,
        "gap": outcome.gap,
        "gap_money": None if outcome.gap is None else abs((outcome.objective or 0) - (outcome.bound or 0)),
        "ac_check": outcome.ac_check or "not_run",
        "solve_seconds": outcome.solve_seconds,
        "summary": outcome.summary,
        "error": outcome.summary if outcome.objective is None else None,
        "finished_utc": datetime.now(UTC),
    }
    if run.get("objective_unit"):
        run["objective_unit"] = in_currency(run["objective_unit"])
    return {
        "runs": [run],
        "kpis": [
            {"name": kpi.name, "value": float(kpi.value), "unit": in_currency(kpi.unit)}
            for kpi in outcome.kpis
        ],
        "convergence": [
            {"seconds": each.seconds, "objective": _finite(each.objective), "bound": _finite(each.bound)}
            for each in outcome.convergence
        ],
        "run_notes": [
            {"position": number, "note": note, "is_warning": note in outcome.warnings}
            for number, note in enumerate(dict.fromkeys((*outcome.warnings, *outcome.notes)), 1)
        ],
        "run_inputs": record.inputs,
        "run_loads": [{"input": name, "load_id": each} for name, ids in record.loads.items() for each in ids],
        "run_libraries": [{"library": name, "version": each} for name, each in record.libraries.items()],
        "run_timings": [{"step": step, "seconds": seconds} for step, seconds in record.timings.items()],
        **outcome.tables,
        **({run["plan_view"]: outcome.plan} if outcome.plan.height else {}),
    }


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def write_timings(workspace: Path, run_id: str, timings: dict[str, float]) -> None:
    """Replace a stored run's timings."""
    with open_warehouse(workspace) as connection, change(connection, "timings"):
        connection.execute("DELETE FROM run_timings WHERE run_id = ?", [run_id])
        connection.executemany(
            "INSERT INTO run_timings SELECT run_id, ?, ? FROM runs WHERE run_id = ?",
            [[step, seconds, run_id] for step, seconds in timings.items()],
        )


def withdraw_runs(workspace: Path, run_id: str | None, study: str | None, *, undo: bool = False) -> list[str]:
    """Mark one run, or all of a study's, as withdrawn. Returns the ids of those that this changes."""
    with open_warehouse(workspace) as connection, change(connection, "runs"):
        changed = connection.execute(
            """UPDATE runs SET withdrawn_utc = CASE WHEN NOT $3 THEN now() END
            WHERE (run_id = $1 OR study = $2) AND (withdrawn_utc IS NOT NULL) = $3 RETURNING run_id""",
            [run_id, study, undo],
        )
        return sorted(run_id for (run_id,) in changed.fetchall())


def old_runs(workspace: Path, *, keep: int, before: date | None, study: str | None) -> list[str]:
    """The runs made before a date, except each study's newest `keep` runs and its latest plan."""
    with open_warehouse(workspace, read_only=True) as connection:
        found = Views(connection).query(
            f"""SELECT run_id FROM runs WHERE study = coalesce(?, study)
            QUALIFY row_number() OVER (
                    PARTITION BY study ORDER BY withdrawn_utc IS NOT NULL, {NEWEST_FIRST}
                ) > ?
                AND started_utc < ? AND run_id NOT IN (SELECT run_id FROM latest_runs)
            ORDER BY run_id""",
            [study, keep, before or date.max],
        )
    return found["run_id"].to_list()


def delete_runs(workspace: Path, run_ids: list[str]) -> None:
    with open_warehouse(workspace) as connection, change(connection, "all"):
        tables = Views(connection).query(
            """SELECT table_name FROM duckdb_columns() JOIN duckdb_tables() USING (table_oid, table_name)
            WHERE column_name = 'run_id'"""
        )
        for table in tables["table_name"]:
            connection.execute(
                f"DELETE FROM {identifier(table)} WHERE run_id IN (SELECT unnest(?))", [run_ids]
            )
