"""The stages of a run, as plain functions. `pipeline` puts them in order."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from ..models.registry import find_kind, own_kinds
from ..schemas.history import history_place
from ..schemas.kind import StudyKind
from ..schemas.outcome import Outcome, SolveContext
from ..schemas.study import Study
from ..warehouse import feeds
from ..warehouse.connection import WarehouseError, open_warehouse
from ..warehouse.history import store_reading
from ..warehouse.memories import recall, remember
from ..warehouse.runs import declare_kinds, write_run, write_timings
from ..warehouse.views import HAS_PLAN, Run, Views, own_runs_like
from . import jobs, lineage
from .attempt import Attempt
from .clock import Clock
from .executors import Executor
from .inputs import Inputs, checked_study, last_hour, refuse_stale
from .nights import Night, read_record, write_record
from .publishing import preload_pages, write_pages
from .verification import verify_outcome

SCENARIO_TIME_LIMIT_S = 1800


def validate(attempt: Attempt, inputs: Inputs, checked: Study[Any] | None = None) -> Study[Any]:
    """Check the study, unless it is given as `checked`, and take its fingerprint."""
    with attempt.step("validate"):
        study = checked or checked_study(inputs, attempt.as_of)
        attempt.record.inputs = lineage.input_rows(study)
        dated = [each for each in study.history.values() if each.hours.height and not each.typical_year]
        attempt.run["last_data_utc"] = min(map(last_hour, dated), default=None)
        attempt.run["fingerprint"] = lineage.fingerprint(study.settings, attempt.record.inputs)
    return study


def load_history(attempt: Attempt, inputs: Inputs, study: Study[Any]) -> None:
    """Store what the study's files hold. Stale history is stored too, and then fails the run."""
    is_due = any(each.reading is not None and each.load_id is None for each in inputs.history.values())
    with attempt.step("load"), open_warehouse(attempt.workspace) if is_due else nullcontext():
        for kind, history in inputs.history.items():
            if history.reading is not None and history.load_id is None:
                load = store_reading(
                    attempt.workspace, history.name, history.reading, **vars(history.arrival)
                )
                history.load_id = load.load_id
                if not load.known:
                    attempt.tell(f"Loaded {history.name}: {load}")
                    for finding in history.reading.findings:
                        attempt.tell(f"{history.name}: {finding.message}", logging.WARNING)
            attempt.record.loads[history_place(kind)] = lineage.loads_read(history, study.history[kind])
    refuse_stale(study)


def same_run(attempt: Attempt) -> Run | None:
    """A stored run with the same settings and inputs, which makes this one needless.

    A nightly run is compared with the study's last run only; any other with the runs of its own date.
    """
    fingerprint, own = attempt.run["fingerprint"], own_runs_like(attempt.run)
    if attempt.origin == "nightly":
        last = attempt.newest_run(f"{own} AND as_of <= ?", attempt.run["as_of"])
        return last if last and last["status"] != "failed" and last["fingerprint"] == fingerprint else None
    condition = f"{own} AND status <> 'failed' AND as_of = ? AND fingerprint = ?"
    return attempt.newest_run(condition, attempt.run["as_of"], fingerprint)


def earlier_run(attempt: Attempt, *, same_settings: bool = False) -> str | None:
    """The id of the study's last plan up to this run's date. An assessment starts from none."""
    own = own_runs_like(attempt.run)
    condition = f"{own} AND {HAS_PLAN} AND as_of <= ? AND settings_hash = coalesce(?, settings_hash)"
    settings_hash = attempt.run["settings_hash"] if same_settings else None
    run = attempt.newest_run(condition, attempt.run["as_of"], settings_hash)
    return None if run is None else run["run_id"]


def hints_from(attempt: Attempt, run_id: str | None) -> SolveContext:
    """The warm start from an earlier run: its plan, and its solver's memory, such as Benders cuts."""
    if run_id is None:
        return SolveContext()
    with open_warehouse(attempt.workspace, read_only=True) as connection:
        views = Views(connection)
        run = views.newest(f"run_id = ? AND {HAS_PLAN}", [run_id])
        if run is None:
            return SolveContext()
        plan = views.plan(run)
    attempt.run["start_run_id"] = run["run_id"]
    attempt.tell(f"Starting from the plan of run {run['run_id']}")
    return SolveContext(start_plan=plan, memory=recall(attempt.workspace, run["run_id"]))


def make_scenarios(attempt: Attempt, study: Study[Any], executor: Executor) -> Study[Any]:
    if type(find_kind(study.settings.kind)).make_scenarios is StudyKind.make_scenarios:
        return study
    with attempt.step("scenarios", "Making scenarios"):
        tables = executor.call(partial(jobs.make_scenarios, study), SCENARIO_TIME_LIMIT_S, attempt.tell)
    return replace(study, tables=study.tables | tables)


def solve(attempt: Attempt, study: Study[Any], executor: Executor, hints: SolveContext) -> Outcome:
    job = partial(jobs.solve, study, replace(hints, threads=executor.threads))
    with attempt.step("solve", "Planning"):
        return executor.call(job, study.settings.solver.time_limit_s, attempt.tell)


@contextmanager
def preparing_to_publish(attempt: Attempt) -> Iterator[None]:
    """While this block waits for the solver, do the part of publishing that does not need the result.

    The runs of a backfill or a sweep overlap anyway.
    """

    def prepare() -> None:
        with suppress(Exception):  # `store` and `publish` meet the error again, and report it.
            find_kind(attempt.run["kind"]).preload_page()
            preload_pages()
            kinds = _kinds_to_declare(attempt)
            with open_warehouse(attempt.workspace):
                declare_kinds(attempt.workspace, kinds, attempt.run["kind"])
                feeds.publish(attempt.workspace)

    with ThreadPoolExecutor(1) as thread:
        if attempt.origin not in ("backfill", "sweep"):
            thread.submit(prepare)
        yield


def verify(attempt: Attempt, study: Study[Any], outcome: Outcome) -> None:
    with attempt.step("verify", "Checking the result"):
        verify_outcome(study, outcome)


def store(attempt: Attempt, outcome: Outcome) -> None:
    with attempt.step("store", "Storing the run"):
        outcome = replace(outcome, warnings=(*attempt.warnings, *outcome.warnings))
        kinds = _kinds_to_declare(attempt)
        with open_warehouse(attempt.workspace):
            write_run(attempt.workspace, attempt.record, outcome, kinds)
            if outcome.memory is not None:
                remember(attempt.workspace, attempt.run_id, outcome.memory)


def _kinds_to_declare(attempt: Attempt) -> list[StudyKind[Any]]:
    """The views of Nightplan's own kinds always exist. A plug-in's are added by its first run."""
    return list({kind.name: kind for kind in (*own_kinds(), find_kind(attempt.run["kind"]))}.values())


def record_night(attempt: Attempt, study: str, scheduled: datetime) -> None:
    """Note that a night has ended, for `status` and for the next start of `serve`."""
    now, last = datetime.now(UTC), read_record(attempt.workspace, Night, study)
    # A later night that was started early by hand does not stand for the nights before it.
    scheduled = min(max(scheduled, last.scheduled_utc) if last else scheduled, now)
    write_record(
        attempt.workspace,
        Night(study=study, scheduled_utc=scheduled, finished_utc=now, run_id=attempt.run_id),
    )


def publish(attempt: Attempt) -> None:
    news = "Publishing the feeds and the report" if attempt.is_new else ""
    with attempt.step("publish", news), attempt.publishing():
        if feeds.publish(attempt.workspace) or attempt.is_new:
            write_pages(attempt.workspace, [attempt.run_id] if attempt.is_new else [])
    attempt.clock.run_id = attempt.run_id if attempt.is_new else None


def record_timings(workspace: Path, clock: Clock) -> None:
    """Complete a published run's timings with those of the steps that ended after it was stored."""
    if clock.run_id:
        with suppress(WarehouseError), open_warehouse(workspace):  # The run itself is safe.
            write_timings(workspace, clock.run_id, clock.whole())
            feeds.publish(workspace)
