"""The command that runs studies every night."""

import asyncio
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..schemas.errors import Fault, InputError, refuse
from ..tasks.progress import log
from .options import DEFAULT_WORKSPACE, Json, Overrides, Workspace, enter
from .terminal import print_json, say

if TYPE_CHECKING:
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
    overrides: Overrides = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Start Prefect with its UI, and plan the studies every night."""
    from ..flows.server import lasting_server

    workspace = enter(workspace)
    settings = _read_studies(studies, overrides or [])
    zones = {path: _schedule_zone(timezone or each.timezone or "UTC") for path, each in settings.items()}
    with suppress(KeyboardInterrupt), lasting_server(workspace, port) as server:
        log.info("Starting Prefect")
        from ..flows.deployments import nightly_schedule, serve_studies

        scheduled = {path: (each, nightly_schedule(cron, zones[path])) for path, each in settings.items()}
        server.wait()

        def announce() -> None:
            names = [each.name for each in settings.values()]
            if as_json:
                print_json({"api_url": server.url, "cron": cron, "studies": names})
            for name, zone in zip(names, zones.values(), strict=True):
                say(f'Serving {name} at "{cron}", {zone} time.', to_stderr=True)
            say(f"Prefect is at {server.url.removesuffix('/api')}. Ctrl-C stops it.", to_stderr=True)

        asyncio.run(serve_studies(scheduled, workspace, overrides or [], announce))
    enter(workspace)  # Stores the runs that were cut short as failed.
    log.info("Stopped")


def _read_studies(paths: list[Path], overrides: list[str]) -> "dict[Path, StudySettings]":
    """Check only the studies' settings, since their data may still arrive before the night."""
    from ..tasks.inputs import read_study

    settings, faults = {}, []
    for path in paths:
        try:
            settings[path.absolute()] = read_study(path, overrides)
        except InputError as error:
            faults += error.faults
    for name, count in Counter(each.name for each in settings.values()).items():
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
