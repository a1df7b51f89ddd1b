"""The commands that solve. Each checks its input before it imports Prefect, so that faults show at once."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..schemas.errors import Fault, InputError, RunError, refuse
from ..tasks.progress import log
from .options import (
    DEFAULT_WORKSPACE,
    AsOf,
    Dask,
    Json,
    Overrides,
    Strict,
    StudyFile,
    Workers,
    Workspace,
    date_option,
    enter,
)
from .progress import live_progress
from .terminal import print_json, say


def demo(
    overrides: Overrides = None,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Run the whole pipeline on the shipped feeder study."""
    from ..tasks.examples import write_example

    study = enter(workspace) / "demo" / "study.toml"
    if not study.exists():
        log.info("Writing the example study to %s", study.parent)
        write_example("feeder", study.parent)
    run(study, overrides, strict=strict, workspace=workspace, as_json=as_json)


def run(
    study: StudyFile,
    overrides: Overrides = None,
    as_of: AsOf = None,
    cold: Annotated[bool, typer.Option("--cold", help="Do not start from an earlier plan.")] = False,
    nightly: Annotated[
        bool, typer.Option("--nightly", help="Do what one night of `serve` does, for your own scheduler.")
    ] = False,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Ingest, validate, make scenarios, solve, check, store and publish."""
    from ..tasks.inputs import checked_study, gather_inputs, read_study

    workspace, settings = enter(workspace), read_study(study, overrides or [])
    if cold and nightly:
        raise InputError(Fault("--cold", "a night always starts from the last plan", "Leave out --nightly"))

    def check() -> None:
        if not nightly:
            checked_study(gather_inputs(workspace, settings, as_of), as_of)

    def start() -> list[str]:
        from ..flows.nightly import nightly as nightly_flow
        from ..flows.plan import plan

        if nightly:
            return nightly_flow(
                study, workspace, settings.name, settings.kind, overrides, settings.timezone, as_of
            )
        return plan(study, workspace, overrides, as_of, cold)

    _present(workspace, _run_flow(check, start), as_json, "one", strict)


def evaluate(
    study: StudyFile,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan, as `export` writes it.")],
    overrides: Overrides = None,
    as_of: AsOf = None,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Price a given plan."""
    from ..tasks.evaluation import evaluate_plan

    workspace = enter(workspace)
    with live_progress():
        run_id = evaluate_plan(study, plan.absolute(), workspace, overrides or [], as_of)
    _present(workspace, [run_id], as_json, "one", strict)


def backfill(
    study: StudyFile,
    first: Annotated[date, date_option("--from", "The first as-of date.")],
    last: Annotated[date, date_option("--to", "The last one.")],
    every: Annotated[Literal["day", "week", "month"], typer.Option(help="The step between dates.")] = "day",
    force: Annotated[bool, typer.Option("--force", help="Redo the dates that are done.")] = False,
    workers: Workers = None,
    dask: Dask = None,
    overrides: Overrides = None,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Plan a study as of each date in a range."""
    from ..tasks.inputs import gather_inputs, read_study, undated_faults
    from ..tasks.ranges import dates_between

    workspace, settings = enter(workspace), read_study(study, overrides or [])
    dates_between(first, last, every)

    def start() -> list[str]:
        from ..flows.backfill import backfill as flow

        return flow(study, workspace, first, last, every, overrides, force, workers, dask)

    run_ids = _run_flow(lambda: refuse(undated_faults(gather_inputs(workspace, settings, last))), start)
    _present(workspace, run_ids, as_json, "dates", strict)


def sweep(
    study: StudyFile,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=A,B,C", help="A setting's values. Repeat it for all combinations."),
    ],
    workers: Workers = None,
    dask: Dask = None,
    overrides: Overrides = None,
    as_of: AsOf = None,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Plan what-if variants of a study, and show them side by side."""
    from ..tasks.ranges import gather_variants

    workspace = enter(workspace)

    def start() -> list[str]:
        from ..flows.sweep import sweep as flow

        return flow(study, workspace, vary, overrides, as_of, workers, dask)

    run_ids = _run_flow(lambda: gather_variants(study, workspace, vary, overrides or [], as_of), start)
    _present(workspace, run_ids, as_json, "variants", strict)


def _run_flow(check: Callable[[], object], start: Callable[[], list[str]]) -> list[str]:
    """Run a flow, and return its runs' ids even if they failed. `check` runs while the server starts."""
    from ..flows.server import temporary_server
    from ..tasks.inputs import fetching_once

    with live_progress(), temporary_server() as server, fetching_once():
        log.info("Reading and checking the study")
        check()
        log.info("Starting the flow")
        server.wait()
        from httpx import HTTPError

        from ..flows.plan import NoPlanError

        try:
            return start()
        except NoPlanError as error:
            return error.run_ids
        except HTTPError as error:
            problem = f"The Prefect server at {server.url} failed: {error!r}"
            raise RunError(f"{problem}. Is its disk full? `nightplan runs` shows what was stored.") from error


def _present(
    workspace: Path,
    run_ids: list[str],
    as_json: bool,
    form: Literal["one", "dates", "variants"],
    strict: bool,
) -> None:
    from ..warehouse.views import read_views
    from .summaries import print_run, print_runs, print_variants, run_json

    with read_views(workspace) as views:
        runs = [views.run(run_id) for run_id in run_ids]
        if as_json:
            print_json(run_json(views, runs[0]) if form == "one" else [run_json(views, run) for run in runs])
        elif form == "one":
            print_run(workspace, views, runs[0])
        elif form == "dates":
            print_runs(runs)
        else:
            print_variants(views, runs)
        doubts = [(run, doubt) for run in runs for doubt in _doubts(run, views.warnings(run), strict)]
    if strict or as_json or form != "one":
        for run, doubt in doubts:
            say(f"{run['variant'] or run['as_of']}: {doubt}", "red" if strict else "yellow", to_stderr=True)
    failed = [run for run in runs if run["error"] is not None]
    for run in failed:
        reason = run["error"] if as_json or form != "one" else "see above"
        say(f"{run['variant'] or run['as_of']} has no plan: {reason}", "red", to_stderr=True)
    raise typer.Exit(1 if failed or (strict and doubts) else 0)


def _doubts(run: dict[str, Any], warnings: list[str], strict: bool) -> list[str]:
    """Why `--strict` refuses a run that has a plan."""
    is_unchecked = run["kind"] == "feeder" and run["ac_check"] == "not_run" and run["error"] is None
    return [*warnings, *["The AC check was not run."] * (strict and is_unchecked)]
