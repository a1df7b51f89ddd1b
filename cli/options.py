"""The arguments and options that commands share."""

import logging
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from ..schemas.errors import Fault, InputError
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
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")
]
AsOf = Annotated[date | None, date_option("--as-of", "Use only the history before this date.")]
Workers = Annotated[
    int | None, typer.Option(min=1, max=1000, help="Solves at a time; by default one for each core.")
]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask scheduler's workers.")]


def enter(workspace: Path, *, to_read: bool = False) -> Path:
    """The workspace, put in order. A command that is only `to_read` goes on even if that fails."""
    from ..tasks.publishing import recover
    from ..warehouse.connection import WarehouseError, warehouse_path

    show_log()
    workspace = workspace.expanduser().absolute()
    if not next(path for path in (workspace, *workspace.parents) if path.exists()).is_dir():
        raise InputError(Fault(f"--workspace {workspace}", "a file is in its way", "Name a folder"))
    try:
        recover(workspace)
    except WarehouseError as error:
        if not to_read:
            raise
        log.warning("%s This shows what was last published.", error)
    if to_read and not warehouse_path(workspace).exists():
        log.warning("There is no warehouse in %s yet.", workspace)
    return workspace
