"""Tells a monitor whether each study's night has run, has a plan, and had fresh data."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Literal

from ..schemas.errors import Fault, InputError
from ..schemas.study import ASSESSMENT_SUFFIX
from ..warehouse.views import IN_FUTURE, OWN_ASSESSMENT, OWN_RUN, Run, Views, read_views
from .nights import Night, Schedule, is_served, next_due, read_records

State = Literal["ok", "failed", "overdue", "stale"]


@dataclass(frozen=True)
class StudyStatus:
    study: str
    state: State
    """The first of its problems."""
    problems: list[str]
    last_night_utc: datetime | None
    due_utc: datetime | None
    run_id: str | None
    """Its latest plan."""
    as_of: date | None
    last_data_utc: datetime | None


@dataclass(frozen=True)
class Limits:
    grace: timedelta
    """How long after it is due a night may end."""
    interval: timedelta
    """The time between the nights of a study that `serve` does not schedule."""
    max_age_days: float | None
    """In place of each study's `data.max_age_days`."""


def study_statuses(workspace: Path, limits: Limits, only: str | None = None) -> list[StudyStatus]:
    """Those of the studies that have nights. In a workspace without any, those of all studies."""
    schedules, nights = read_records(workspace, Schedule), read_records(workspace, Night)
    with read_views(workspace) as views:
        stored = dict(
            views.query(
                f"SELECT study, bool_or(origin = 'nightly') FROM runs WHERE {OWN_RUN} GROUP BY 1"
            ).rows()
        )
        names = {*schedules, *nights, *(name for name, is_nightly in stored.items() if is_nightly)}
        if only is not None and only not in {*names, *stored}:
            raise InputError(Fault(f"--study {only}", "there is no such study", "Check --workspace too"))
        return [
            _status(workspace, views, name, schedules.get(name), nights.get(name), limits)
            for name in ([only] if only is not None else sorted(names or stored))
        ]


def _status(
    workspace: Path, views: Views, study: str, schedule: Schedule | None, night: Night | None, limits: Limits
) -> StudyStatus:
    now = datetime.now(UTC)
    if study.endswith(ASSESSMENT_SUFFIX) and not views.newest(f"study = ? AND {OWN_RUN}", [study]):
        stored_night, (plan, failed) = None, _assessments(views, study.removesuffix(ASSESSMENT_SUFFIX))
    else:
        plan = views.newest("study = ? AND run_id IN (SELECT run_id FROM latest_runs)", [study])
        stored_night = _last_made(views, study, "origin = 'nightly'")
        failed = _failed_run(views, study, night, stored_night)
    ends = [night and night.finished_utc, stored_night and stored_night["finished_utc"]]
    last_night = max(filter(None, ends), default=None)
    due = next_due(schedule, night)
    # Without `serve`, a night that is due will not come, however long we wait.
    is_abandoned = due is not None and not is_served(workspace, study)
    due = due or (last_night and last_night + limits.interval)

    problems: dict[State, str] = {}
    if failed:
        problems["failed"] = f"Run {failed['run_id']} has no plan: {failed['error']}"
    if due and now > due + (timedelta(0) if is_abandoned else limits.grace):
        reason = "`serve` is not running" if is_abandoned else "it has not ended"
        problems["overdue"] = f"A night was due at {due.astimezone(UTC):%Y-%m-%d %H:%M} UTC, and {reason}."
    if plan and (stale := _staleness(plan, now, limits.max_age_days)):
        problems["stale"] = stale
    return StudyStatus(
        study=study,
        state=next(iter(problems)) if problems else "ok",
        problems=list(problems.values()),
        last_night_utc=last_night,
        due_utc=due,
        run_id=plan["run_id"] if plan else None,
        as_of=plan["as_of"] if plan else None,
        last_data_utc=plan["last_data_utc"] if plan else None,
    )


def _assessments(views: Views, study: str) -> tuple[Run | None, Run | None]:
    """The study's latest assessment, and the last one made if that failed."""
    own = f"study = ? AND {OWN_ASSESSMENT}"
    last = views.query(f"FROM runs WHERE {own} ORDER BY started_utc DESC LIMIT 1", [study])
    failed = last.drop_nulls("error").to_dicts()
    return views.newest(f"{own} AND error IS NULL", [study]), failed[0] if failed else None


def _last_made(views: Views, study: str, condition: str) -> Run | None:
    found = views.query(
        f"FROM runs WHERE study = ? AND {OWN_RUN} AND {condition} ORDER BY started_utc DESC LIMIT 1", [study]
    )
    return found.row(0, named=True) if found.height else None


def _failed_run(views: Views, study: str, night: Night | None, stored_night: Run | None) -> Run | None:
    """The last night's run if it has no plan, unless a `run` by hand has made a plan since."""
    last = stored_night or _last_made(views, study, "true")
    if night and (last is None or last["started_utc"] <= night.finished_utc or stored_night is None):
        last = views.newest(f"run_id = ? AND {OWN_RUN}", [night.run_id])
    if last is None or last["error"] is None:
        return None
    mended = _last_made(views, study, f"origin = 'run' AND error IS NULL AND NOT {IN_FUTURE}")
    return None if mended and mended["started_utc"] > last["started_utc"] else last


def _staleness(plan: Run, now: datetime, limit_days: float | None) -> str | None:
    if limit_days is None:
        limit_days = json.loads(plan["settings"] or "{}").get("data", {}).get("max_age_days")
    if limit_days is None or plan["last_data_utc"] is None:
        return None
    age_days = (now - plan["last_data_utc"] - timedelta(hours=1)) / timedelta(days=1)
    if age_days <= limit_days:
        return None
    return f"The history behind its plan is {age_days:,.1f} days old, and the limit is {limit_days:g}."
