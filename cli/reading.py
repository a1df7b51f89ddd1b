"""The commands that work on stored runs."""

import csv
import re
import sys
import webbrowser
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .options import DEFAULT_WORKSPACE, Json, OnlyStudy, RunName, Workspace, enter
from .terminal import as_json as json_value
from .terminal import print_json, print_table, say

TABLE_ROWS = 1000

_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.:]*\Z)")


def runs(
    study: OnlyStudy = None,
    limit: Annotated[int | None, typer.Option(min=1, max=10**9, help="Only the newest so many.")] = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """List the runs, newest first."""
    from ..warehouse.views import read_views
    from .summaries import print_runs, runs_json

    with read_views(enter(workspace, to_read=True)) as views:
        sql = "FROM runs WHERE study = coalesce(?, study) ORDER BY started_utc DESC LIMIT ?"
        found = views.query(sql, [study, limit]).to_dicts()
        if as_json:
            return print_json(runs_json(views, found))
    print_runs(found)


def show(run: RunName, workspace: Workspace = DEFAULT_WORKSPACE, as_json: Json = False) -> None:
    """Show a run's whole plan and all its figures."""
    from ..warehouse.views import read_views
    from .summaries import print_run, run_json

    workspace = enter(workspace, to_read=True)
    with read_views(workspace) as views:
        if as_json:
            return print_json(run_json(views, views.run(run)))
        print_run(workspace, views, views.run(run), in_full=True)


def diff(
    before: RunName, after: RunName, workspace: Workspace = DEFAULT_WORKSPACE, as_json: Json = False
) -> None:
    """Show what changed between two runs: inputs, settings, plan and KPIs."""
    from ..models.registry import find_kind
    from ..warehouse.diff import diff_runs
    from ..warehouse.views import read_views
    from .summaries import print_diff

    with read_views(enter(workspace, to_read=True)) as views:
        old, new = views.run(before), views.run(after)
        changes = diff_runs(views, old, new, find_kind(new["kind"]))
    if not as_json:
        return print_diff(changes)
    parts = {name: getattr(changes, name).to_dicts() for name in ("inputs", "settings", "plan", "kpis")}
    print_json({"before": changes.before["run_id"], "after": changes.after["run_id"], **parts})


def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="A SELECT over the documented views.")],
    format: Annotated[Literal["table", "csv", "json"], typer.Option(help="How to print the rows.")] = "table",
    as_csv: Annotated[bool, typer.Option("--csv", help="The same as --format csv.")] = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Answer a read-only SQL query."""
    from ..warehouse.views import distinct_names, read_views

    with read_views(enter(workspace, to_read=True)) as views:
        columns, rows = views.ask(sql)
    if as_json or format == "json":
        print_json([dict(zip(distinct_names(columns), row, strict=True)) for row in rows])
    elif as_csv or format == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows(
            [columns, *(map(_csv_cell, row) for row in rows)]
        )
    else:
        print_table(columns, rows[:TABLE_ROWS])
        if len(rows) > TABLE_ROWS:
            say(f"and {len(rows) - TABLE_ROWS:,} more rows, which --csv and --json include", "yellow")


def _csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe. A signed number is harmless."""
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"
    return json_value(value)


def report(
    run: RunName = "latest",
    open_it: Annotated[bool, typer.Option("--open", help="Show it in the browser.")] = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Write a run's HTML report again, and the dashboard."""
    from ..tasks.publishing import refresh_dashboard, write_run_report

    workspace = enter(workspace, to_read=True)
    path = write_run_report(workspace, run, keep=True)
    dashboard = refresh_dashboard(workspace)
    if as_json:
        print_json({"path": path, "dashboard": dashboard})
    else:
        say(path)
    if open_it and not webbrowser.open(path.as_uri()):
        say("No browser was found. Open the file yourself.", "yellow", to_stderr=True)


def export(
    run: RunName,
    format: Annotated[
        Literal["csv", "xlsx"] | None, typer.Option(help="By default that of --output's suffix, or csv.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PATH", help="A folder, or the plan's file.")
    ] = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Write a run's plan and KPIs as CSV or xlsx."""
    from ..models.registry import find_kind
    from ..reports.export import export_run
    from ..warehouse.views import read_views

    workspace = enter(workspace, to_read=True)
    with read_views(workspace) as views:
        found = views.run(run)
    format = format or ("xlsx" if output and output.suffix.lower() == ".xlsx" else "csv")
    paths = export_run(workspace, found["run_id"], find_kind(found["kind"]), format, output)
    if as_json:
        return print_json({"path": paths[0], "paths": paths})
    say("\n".join(map(str, paths)))
