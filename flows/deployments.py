"""Registers each study's nightly and backfill deployments, and runs them."""

import asyncio
import re
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import psutil
from httpx import HTTPError
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from ..schemas.errors import RunError
from ..tasks.prefect_tasks import study_tags
from ..tasks.processes import kill_all
from ..tasks.progress import log
from .backfill import backfill
from .nightly import nightly
from .schedules import ServedStudy, clear_dead_runs, follow_nights, resume_nights

_FOLLOW_EVERY_S = 30
_ENDING_S = 20
_DIED = "`nightplan serve` was killed, or its machine stopped, while this run was under way."
_STOPPED = "`nightplan serve` was stopped while this run was under way."


class _Runner(Runner):
    def handle_sigterm(self, *args: Any, **kwargs: Any) -> None:
        """Stop all of `serve` as Ctrl-C does, and not only this runner."""
        signal.raise_signal(signal.SIGINT)


async def serve_studies(
    studies: Sequence[ServedStudy],
    workspace: Path,
    overrides: list[str],
    *,
    workers: int,
    is_own_server: bool,
    on_ready: Callable[[], None],
) -> None:
    """Run each study on its schedule until Ctrl-C or SIGTERM. Every flow run has a process of its own.

    Nights queue for `workers` places. Backfills have one place apart, so that they never hold up a night.
    """
    others = set(psutil.Process().children(recursive=True))
    nights = _Runner(name="nightplan", limit=workers, pause_on_shutdown=False)
    backfills = _Runner(name="nightplan-backfills", limit=1, pause_on_shutdown=False)
    night_ids, deployment_ids = {}, []
    for study in studies:
        shared = {"study": str(study.path), "workspace": str(workspace), "overrides": overrides}
        own = {"name": study.name, "kind": study.kind, "timezone": study.timezone}
        options: dict[str, Any] = {
            "name": deployment_name(study.name),
            "entrypoint_type": EntrypointType.MODULE_PATH,
            "concurrency_limit": 1,
            "tags": study_tags(study.name, study.kind),
        }
        schedule = Cron(study.cron, timezone=study.timezone)
        night_ids[study] = await nights.aadd_deployment(
            await nightly.ato_deployment(parameters=shared | own, schedule=schedule, **options)
        )
        backfill_id = await backfills.aadd_deployment(
            await backfill.ato_deployment(parameters=shared, **options)
        )
        deployment_ids += [night_ids[study], backfill_id]
    async with get_client() as client:
        if count := await clear_dead_runs(
            client, workspace, deployment_ids, _DIED, is_own_server=is_own_server
        ):
            log.warning("Flow runs that died with the last `serve` are marked Crashed: %d.", count)
        for study, deployment_id in night_ids.items():
            await resume_nights(client, workspace, study, deployment_id)
        on_ready()
        loops = [
            *map(
                asyncio.create_task,
                (nights.start(), backfills.start(), _follow(client, workspace, night_ids)),
            )
        ]
        try:
            ended, _ = await asyncio.wait(loops, return_when=asyncio.FIRST_COMPLETED)
            raise RunError(f"Prefect's runner stopped: {ended.pop().exception()!r}. Start `serve` again.")
        finally:
            for loop in loops:
                loop.cancel()
            kill_all(set(psutil.Process().children(recursive=True)) - others)
            await asyncio.wait(loops, timeout=_ENDING_S)
            with suppress(HTTPError, TimeoutError):  # The next start does it.
                async with asyncio.timeout(_ENDING_S):
                    await clear_dead_runs(
                        client, workspace, deployment_ids, _STOPPED, is_own_server=is_own_server
                    )
                    await _pause(client, deployment_ids)


async def _follow(client: PrefectClient, workspace: Path, night_ids: dict[ServedStudy, UUID]) -> None:
    while True:
        for study, deployment_id in night_ids.items():
            with suppress(HTTPError, RunError):  # A silent server and a full disk are reported elsewhere.
                await follow_nights(client, workspace, study, deployment_id)
        await asyncio.sleep(_FOLLOW_EVERY_S)


async def _pause(client: PrefectClient, deployment_ids: list[UUID]) -> None:
    """Pause the schedules. Prefect's runner would give up at the first deployment that was deleted."""
    for deployment_id in deployment_ids:
        with suppress(ObjectNotFound):
            await client.pause_deployment(deployment_id)


def deployment_name(study: str) -> str:
    """Prefect bans a few characters from names."""
    return re.sub(r"[/%&><]", lambda mark: f"~{ord(mark[0]):x}", study)
