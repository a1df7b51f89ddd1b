"""The arguments and options that commands share."""

import logging
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from .progress import show_log

log = logging.getLogger(__name__)


def _parse_date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as in 2024-03-31.") from None
    if not 1900 <= day.year < 3000:
        raise typer.BadParameter(f"{text!r} is not in the years 1900 to 2999.")
    return day


def date_option(flag: str, help: str) -> Any:
    return typer.Option(flag, parser=_parse_date, metavar="DATE", help=help)


DEFAULT_WORKSPACE = Path("workspace")

Workspace = Annotated[
    Path,
    typer.Option(
        envvar="NIGHTPLAN_WORKSPACE", metavar="DIR", help="Folder of the warehouse, feeds and reports."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value.")]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's TOML file.")]
RunName = Annotated[
    str, typer.Argument(metavar="RUN", help="An id or its start or end, a study's name, or `latest`.")
]
OnlyStudy = Annotated[str | None, typer.Option("--study", metavar="NAME", help="Only this study's runs.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")
]
AsOf = Annotated[date | None, date_option("--as-of", "Use only the history before this date.")]
Direct = Annotated[
    bool, typer.Option("--direct", help="Run the same stages without Prefect, which is quicker.")
]
Strict = Annotated[
    bool,
    typer.Option("--strict", help="Exit with 1 after a warning, or if a feeder's AC check did not pass."),
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=1000, help="Solves at a time; by default one for each core.")
]
AllowedFolders = Annotated[
    list[Path] | None,
    typer.Option("--allow-folder", help="A further folder from which an OpenDSS circuit may read files."),
]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask scheduler's workers.")]


def enter(workspace: Path, *, to_read: bool = False, recover: bool = True) -> Path:
    """Start a command: show its log on the terminal, and open its workspace.

    A command that must work on a full disk or without a sound warehouse turns `recover` off.
    """
    from ..tasks.publishing import open_workspace, workspace_folder
    from ..warehouse.paths import feed_path, warehouse_path

    show_log()
    workspace = open_workspace(workspace, to_read=to_read) if recover else workspace_folder(workspace)
    if to_read and not warehouse_path(workspace).exists() and not feed_path(workspace).exists():
        log.warning("There is no warehouse in %s yet.", workspace)
    return workspace
