"""Keeps a study's nights going across stops: it clears dead flow runs, and makes up for a missed night."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.server.schemas.schedules import CronSchedule
from prefect.states import Cancelled, Crashed, Scheduled

from ..schemas.errors import Fault, InputError
from ..tasks.nights import Night, Schedule, next_due, read_record, write_record
from ..tasks.progress import log

_TIMES_AHEAD = 10
_PAGE = 100
_UNDER_WAY = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
_SCHEDULED = {"type": {"any_": ["SCHEDULED"]}}


@dataclass(frozen=True)
class ServedStudy:
    path: Path
    name: str
    kind: str
    cron: str
    timezone: str

    def __post_init__(self) -> None:
        try:
            is_ever_due = bool(self.times_after(datetime.now(UTC), 1))
        except ValueError:
            is_ever_due = False
        if not is_ever_due:
            cure = 'Give minute, hour, day, month and weekday, as in "0 2 * * *"'
            raise InputError(Fault("--cron", f"{self.cron!r} is not a cron expression that comes due", cure))

    def times_after(self, moment: datetime, count: int, until: datetime | None = None) -> list[datetime]:
        """The times at which the study is due, worked out as Prefect's scheduler does."""
        schedule: Any = CronSchedule(cron=self.cron, timezone=self.timezone)
        start = moment.replace(microsecond=0) + timedelta(seconds=1)
        times = schedule._get_dates_generator(n=count, start=start, end=until)
        return [datetime.fromtimestamp(each.timestamp(), UTC) for each in times]

    def last_time(self, first: datetime, now: datetime) -> datetime:
        """The last time at which it was due, from `first` on. The search looks back in growing steps."""
        span = timedelta(minutes=1)
        while not (times := self.times_after(max(now - span, first), 1000, now)) and now - span > first:
            span *= 8
        return max([first, *times])

    def run_name(self, scheduled: datetime) -> str:
        return f"{self.name} {scheduled.astimezone(ZoneInfo(self.timezone)).date()}"


def expect_nights(workspace: Path, study: ServedStudy, now: datetime) -> datetime | None:
    """Record when the study is due, for `status`. Returns the first time that has passed without a night."""
    night, old = read_record(workspace, Night, study.name), read_record(workspace, Schedule, study.name)
    due = next_due(old, night) or (night and study.times_after(night.scheduled_utc, 1)[0])
    missed = due if due and due <= now else None
    times = (
        [missed, *study.times_after(missed, _TIMES_AHEAD)] if missed else study.times_after(now, _TIMES_AHEAD)
    )
    new = Schedule(study=study.name, cron=study.cron, timezone=study.timezone, due_utc=times)
    if new != old:
        write_record(workspace, new)
    return missed


async def resume_nights(
    client: PrefectClient, workspace: Path, study: ServedStudy, deployment_id: UUID
) -> None:
    """Schedule the coming nights, and replace all that were missed by one run, as of the last of them."""
    now = datetime.now(UTC)
    late = {"deployment_id": {"any_": [deployment_id]}, "expected_start_time": {"before_": now}}
    # A run that somebody started by hand, perhaps with other parameters, is left to run.
    async for run in _flow_runs(client, state=_SCHEDULED, **late):
        if run.auto_scheduled or "missed" in run.tags:
            await _end(
                client, run, Cancelled(message="`serve` was down. A later run takes this one's place.")
            )
    # The scheduler looks at a deployment only some seconds from now, and skips what has come due by then.
    await client.request(
        "POST",
        "/deployments/{id}/schedule",
        path_params={"id": deployment_id},
        json={"start_time": now.isoformat()},
    )
    if first := expect_nights(workspace, study, now):
        last = study.last_time(first, now)
        state = Scheduled(scheduled_time=last)
        await client.create_flow_run_from_deployment(
            deployment_id, state=state, name=study.run_name(last), tags=["missed"]
        )
        missed = f"the night due at {first:%Y-%m-%d %H:%M} UTC" + (", and later ones" if last > first else "")
        log.warning("%s missed %s. It is planned once now.", study.name, missed)


async def follow_nights(
    client: PrefectClient, workspace: Path, study: ServedStudy, deployment_id: UUID
) -> None:
    """Move the study's due times on, and name its next flow runs, which the scheduler names at random."""
    await asyncio.to_thread(expect_nights, workspace, study, datetime.now(UTC))
    coming = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment_id]}, "state": _SCHEDULED})
    for run in await client.read_flow_runs(
        flow_run_filter=coming, sort=FlowRunSort.EXPECTED_START_TIME_ASC, limit=3
    ):
        if (
            run.auto_scheduled
            and run.expected_start_time
            and run.name != study.run_name(run.expected_start_time)
        ):
            with suppress(ObjectNotFound):
                await client.update_flow_run(run.id, name=study.run_name(run.expected_start_time))


async def clear_dead_runs(
    client: PrefectClient, workspace: Path, deployment_ids: list[UUID], reason: str, *, is_own_server: bool
) -> int:
    """Mark the flow runs that `serve` had under way as Crashed, free their slots, and return their number.

    Prefect keeps a deployment's slot in its database and the slot's lease in memory, so a server that is
    killed never frees it. On a server of `serve`'s own, no other flow run has survived either.
    """
    own = {} if is_own_server else {"deployment_id": {"any_": deployment_ids}}
    count, is_shared = 0, False
    async for run in _flow_runs(client, state=_UNDER_WAY, **own):
        if is_own_server or run.parameters.get("workspace") == str(workspace):
            await _end(client, run, Crashed(message=reason))
            count += 1
        else:
            is_shared = True
    for deployment_id in [] if is_shared else deployment_ids:
        with suppress(ObjectNotFound):
            limit = (await client.read_deployment(deployment_id)).global_concurrency_limit
            if limit and limit.active_slots:
                await client.update_global_concurrency_limit(
                    limit.name, GlobalConcurrencyLimitUpdate(active_slots=0)
                )
    return count


async def _flow_runs(client: PrefectClient, **conditions: Any) -> AsyncIterator[FlowRun]:
    """All pages are read first, since the caller changes what the conditions select."""
    wanted, runs = FlowRunFilter.model_validate(conditions), []
    while page := await client.read_flow_runs(flow_run_filter=wanted, limit=_PAGE, offset=len(runs)):
        runs += page
    for run in runs:
        yield run


async def _end(client: PrefectClient, run: FlowRun, state: State) -> None:
    with suppress(ObjectNotFound):
        await client.set_flow_run_state(run.id, state, force=True)
