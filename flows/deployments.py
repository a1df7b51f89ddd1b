"""Registers each study's nightly and backfill deployments, and runs them."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import psutil
from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from ..schemas.errors import Fault, InputError
from ..schemas.study import StudySettings
from ..tasks.processes import kill_all
from .backfill import backfill
from .nightly import nightly


def nightly_schedule(cron: str, timezone: str) -> Any:
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        cure = 'Give minute, hour, day, month and weekday, as in "0 2 * * *"'
        raise InputError(Fault("--cron", f"{cron!r} is not a cron expression", cure)) from None


async def serve_studies(
    studies: Mapping[Path, tuple[StudySettings, Any]],
    workspace: Path,
    overrides: list[str],
    on_ready: Callable[[], None],
) -> None:
    """Run each study on its schedule until Ctrl-C or SIGTERM. Every flow run has a process of its own."""
    others = set(psutil.Process().children(recursive=True))
    runner = Runner(name="nightplan", limit=2 * len(studies), pause_on_shutdown=False)
    deployment_ids = []
    for path, (settings, schedule) in studies.items():
        shared = {
            "study": str(path.absolute()),
            "workspace": str(workspace.absolute()),
            "overrides": overrides,
        }
        own = {"name": settings.name, "kind": settings.kind, "timezone": schedule.timezone}
        options: dict[str, Any] = {
            "name": deployment_name(settings.name),
            "entrypoint_type": EntrypointType.MODULE_PATH,
            "concurrency_limit": 1,
        }
        for deployment in (
            await nightly.ato_deployment(parameters=shared | own, schedule=schedule, **options),
            await backfill.ato_deployment(parameters=shared, **options),
        ):
            deployment_ids.append(await runner.aadd_deployment(deployment))
    on_ready()
    try:
        await runner.start()
    finally:
        kill_all(set(psutil.Process().children(recursive=True)) - others)
        await _pause(deployment_ids)


async def _pause(deployment_ids: list[UUID]) -> None:
    """Pause the schedules. Prefect's runner would give up at the first deployment that was deleted."""
    async with get_client() as client:
        for deployment_id in deployment_ids:
            with suppress(ObjectNotFound):
                await client.pause_deployment(deployment_id)


def deployment_name(study: str) -> str:
    """Prefect bans a few characters from names."""
    return re.sub(r"[/%&><]", lambda mark: f"~{ord(mark[0]):x}", study)
