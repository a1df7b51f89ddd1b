"""The command that runs studies every night."""

import logging
import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..schemas.errors import Fault, InputError, refuse
from ..tasks.progress import log
from .options import DEFAULT_WORKSPACE, Json, Overrides, Workspace, enter
from .terminal import print_json, say

if TYPE_CHECKING:
    from ..flows.server import Server
    from ..schemas.study import StudySettings


def serve(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="The studies' TOML files.")],
    cron: Annotated[str, typer.Option(help="When to run.")] = "0 2 * * *",
    timezone: Annotated[
        str | None, typer.Option(help="The schedule's zone; by default each study's.")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of Prefect's API and UI, on 127.0.0.1.")
    ] = 4200,
    workers: Annotated[
        int, typer.Option(min=1, max=1000, help="Nights that run at a time, and share the cores.")
    ] = 1,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A proxy's host name for the UI. Repeatable.")
    ] = None,
    overrides: Overrides = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Start Prefect with its UI, and plan the studies every night."""
    import asyncio

    from ..flows.server import lasting_server, offer_to_commands
    from ..flows.settings import users_settings
    from ..tasks.nights import serving
    from ..tasks.processes import CORE_LIMIT, core_count

    workspace = enter(workspace)
    settings = _read_studies(studies, overrides or [])
    zones = {path: _schedule_zone(timezone or each.timezone or "UTC") for path, each in settings.items()}
    names = [each.night_name for each in settings.values()]
    os.environ[CORE_LIMIT] = str(max(core_count() // workers, 1))
    with (
        suppress(KeyboardInterrupt),
        serving(workspace, names),
        lasting_server(users_settings(), workspace, port, allow_host or []) as server,
    ):
        log.info("Starting Prefect")
        server.wait()
        from httpx import HTTPError

        from ..flows.deployments import serve_studies
        from ..flows.schedules import ServedStudy

        served = [
            ServedStudy(path, each.night_name, each.kind, cron, zones[path])
            for path, each in settings.items()
        ]

        def announce() -> None:
            offer_to_commands(server)
            if as_json:
                print_json({"api_url": server.url, "cron": cron, "studies": names})
            for study in served:
                say(f'Serving {study.name} at "{cron}", {study.timezone} time.', to_stderr=True)
            say(f"Prefect is at {server.url.removesuffix('/api')}. Ctrl-C stops it.", to_stderr=True)

        is_own = server.home is not None
        try:
            with _ending_with(server, workspace):
                asyncio.run(
                    serve_studies(
                        served,
                        workspace,
                        overrides or [],
                        workers=workers,
                        is_own_server=is_own,
                        on_ready=announce,
                    )
                )
        except HTTPError as error:
            raise server.explained(error) from error
    enter(workspace)  # Stores the runs that were cut short as failed.
    log.info("Stopped")


@contextmanager
def _ending_with(server: "Server", workspace: Path) -> Iterator[None]:
    """End the process if the server dies. Prefect's runner cannot be stopped in good order without one."""
    import psutil

    from ..tasks.processes import kill_all

    is_over = threading.Event()

    def watch() -> None:
        reason = server.wait_for_death()
        if is_over.is_set():
            return
        try:
            logging.disable(logging.ERROR)
            say(
                f"{reason} `serve` stops. When you start it again, it plans what was missed.",
                "red",
                to_stderr=True,
            )
            children = psutil.Process().children(recursive=True)
            kill_all(children)
            psutil.wait_procs(children, timeout=2)
            enter(workspace)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _read_studies(paths: list[Path], overrides: list[str]) -> "dict[Path, StudySettings]":
    """Check only the studies' settings, since their data may still arrive before the night."""
    from ..tasks.inputs import read_study

    settings, faults = {}, []
    for path in paths:
        try:
            settings[path.absolute()] = read_study(path, overrides)
        except InputError as error:
            faults += error.faults
    for name, count in Counter(each.night_name for each in settings.values()).items():
        if count > 1:
            faults.append(
                Fault(f"study {name!r}", f"{count} files have this name", "Give each its own `name`")
            )
    refuse(faults)
    return settings


def _schedule_zone(name: str) -> str:
    """Prefect takes only the names of the IANA database, whose fixed offsets have the opposite sign."""
    from ..readers.zones import parse_zone, unknown_zone

    zone = parse_zone(name)
    if zone is None:
        raise InputError(unknown_zone("--timezone", name))
    if not zone.offset_minutes:
        return zone.name
    if zone.offset_minutes % 60 or zone.offset_minutes < -12 * 60:
        raise InputError(
            Fault("--timezone", f"a schedule cannot use {name}", "Name a zone such as Asia/Kolkata")
        )
    return f"Etc/GMT{-zone.offset_minutes // 60:+d}"
