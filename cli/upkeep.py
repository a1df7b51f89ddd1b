"""The commands that watch over a workspace and keep it in order."""

from dataclasses import asdict
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from ..schemas.errors import Fault, InputError, RunError
from .options import DEFAULT_WORKSPACE, Json, OnlyStudy, Workspace, date_option, enter
from .terminal import print_json, print_table, say


def status(
    study: OnlyStudy = None,
    grace_hours: Annotated[
        float, typer.Option(min=0, max=10**6, help="How long after it is due a night may end.")
    ] = 2,
    every_hours: Annotated[
        float, typer.Option(min=0, max=10**6, help="The time between the nights of your own scheduler.")
    ] = 24,
    max_age_days: Annotated[
        float | None, typer.Option(min=0, help="When history is stale; by default each study's own limit.")
    ] = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """For a monitor: exit with 1 if a study's night is overdue, failed or stale."""
    from ..tasks.status import Limits, study_statuses
    from ..warehouse.connection import refuse_lost_warehouse

    workspace = enter(workspace, to_read=True)
    refuse_lost_warehouse(workspace)
    limits = Limits(timedelta(hours=grace_hours), timedelta(hours=every_hours), max_age_days)
    statuses = study_statuses(workspace, limits, study)
    if not statuses:
        raise RunError(f"No study has run or is scheduled in {workspace}. Check --workspace.")
    is_well = all(each.state == "ok" for each in statuses)
    if as_json:
        print_json({"ok": is_well, "studies": [asdict(each) for each in statuses]})
    else:
        print_table(
            ["study", "state", "last night (UTC)", "due (UTC)", "plan as of"],
            [(each.study, each.state, each.last_night_utc, each.due_utc, each.as_of) for each in statuses],
        )
        for each in statuses:
            for problem in each.problems:
                say(f"{each.study}: {problem}", "red")
    raise typer.Exit(0 if is_well else 1)


def withdraw(
    run: Annotated[str | None, typer.Argument(metavar="RUN", help="The run to withdraw.")] = None,
    study: Annotated[
        str | None, typer.Option(metavar="NAME", help="Withdraw all of this study's runs.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take the withdrawal back.")] = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Take a run, or a whole study, out of `latest_runs`. Nothing is deleted."""
    from ..tasks import upkeep
    from ..warehouse.views import read_views

    if (run is None) == (study is None):
        raise InputError(Fault("withdraw", "it takes one run or one study", "Give either RUN or --study"))
    workspace = enter(workspace)
    run_ids = upkeep.withdraw(workspace, run, study, undo=undo)
    with read_views(workspace) as views:
        latest = views.query(
            """SELECT study, run_id, as_of FROM latest_runs
            WHERE study IN (SELECT study FROM runs WHERE list_contains(?::TEXT[], run_id))""",
            [run_ids],
        ).to_dicts()
    if as_json:
        return print_json(
            {"run_ids": run_ids, "undo": undo, "latest": latest[0]["run_id"] if latest else None}
        )
    say("\n".join([*run_ids, f"{'Brought back' if undo else 'Withdrew'} {_runs(len(run_ids))}."]))
    for plan in latest:
        say(f"The latest plan of {plan['study']} is run {plan['run_id']}, as of {plan['as_of']}.")


def publish(
    all_reports: Annotated[
        bool, typer.Option("--all-reports", help="Write every run's report again.")
    ] = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Write the feeds, the dashboard and any missing reports again, from the warehouse."""
    from ..reports.files import dashboard_path
    from ..tasks.upkeep import publish_afresh
    from ..warehouse.paths import feed_path

    workspace = enter(workspace, recover=False)
    run_ids = publish_afresh(workspace, all_reports=all_reports)
    if as_json:
        return print_json(
            {"feed": feed_path(workspace), "dashboard": dashboard_path(workspace), "reports": run_ids}
        )
    say(f"Published {feed_path(workspace).parent}, the dashboard, and the reports of {_runs(len(run_ids))}.")


def backup(
    target: Annotated[Path, typer.Argument(metavar="PATH", help="A new file, or a folder for a dated one.")],
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Copy the warehouse, with all history and runs. It is safe while other commands run."""
    from ..warehouse.backups import back_up

    target = target.expanduser().absolute()
    if target.is_dir() or not target.suffix:
        target /= f"warehouse-{datetime.now(UTC):%Y%m%d-%H%M%S}.duckdb"
    run_count = back_up(enter(workspace, recover=False), target)
    if as_json:
        return print_json({"path": target, "runs": run_count})
    say(f"Backed up {_runs(run_count)} and all history to {target}")


def restore(
    source: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A backup; by default the workspace's own feed.")
    ] = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Make the warehouse anew from a backup or the feed. One that is there is kept under another name."""
    from ..tasks.upkeep import restore_workspace

    run_count = restore_workspace(enter(workspace, recover=False), source and source.expanduser().absolute())
    if as_json:
        return print_json({"runs": run_count})
    say(f"Restored {_runs(run_count)}. `nightplan publish` writes the reports of the older ones.")


def prune(
    keep: Annotated[
        int | None, typer.Option(min=0, max=10**9, help="Keep each study's newest so many.")
    ] = None,
    before: Annotated[
        date | None, date_option("--before", "Keep the runs made on or after this date.")
    ] = None,
    study: OnlyStudy = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would go.")] = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Delete old runs and their reports. Each study's latest plan stays, and so does all history."""
    from ..tasks.upkeep import prune_workspace

    if keep is None and before is None:
        raise InputError(Fault("prune", "nothing says which runs are old", "Give --keep, --before or both"))
    run_ids = prune_workspace(enter(workspace, recover=False), keep or 0, before, study, dry_run=dry_run)
    if as_json:
        return print_json({"pruned": run_ids, "dry_run": dry_run})
    say("\n".join([*run_ids, f"{'Would delete' if dry_run else 'Deleted'} {_runs(len(run_ids))}."]))


def _runs(count: int) -> str:
    return f"{count:,} run{'s' * (count != 1)}"
