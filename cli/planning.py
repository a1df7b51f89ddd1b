"""The commands that solve. Each checks its input before it imports Prefect, so that faults show at once."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..schemas.errors import Fault, InputError, refuse
from ..tasks.progress import log
from .launch import Launch
from .options import (
    DEFAULT_WORKSPACE,
    AsOf,
    Dask,
    Direct,
    Json,
    Overrides,
    Strict,
    StudyFile,
    Workers,
    Workspace,
    date_option,
    enter,
)
from .terminal import print_json, say


def demo(
    overrides: Overrides = None,
    direct: Direct = False,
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
    run(study, overrides, direct=direct, strict=strict, workspace=workspace, as_json=as_json)


def run(
    study: StudyFile,
    overrides: Overrides = None,
    as_of: AsOf = None,
    cold: Annotated[bool, typer.Option("--cold", help="Do not start from an earlier plan.")] = False,
    nightly: Annotated[
        bool, typer.Option("--nightly", help="Do what one night of `serve` does, for your own scheduler.")
    ] = False,
    direct: Direct = False,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Ingest, validate, make scenarios, solve, check, store and publish."""
    if cold and nightly:
        raise InputError(Fault("--cold", "a night always starts from the last plan", "Leave out --nightly"))
    with Launch(workspace, study, direct=direct, is_eager=not nightly) as launch:
        from ..tasks.inputs import read_study

        with launch.clock.step("read"):
            settings = read_study(study, overrides or [])
        given = {"study": study, "overrides": overrides or [], "as_of": as_of}
        if nightly:
            named = {"name": settings.night_name, "kind": settings.kind, "timezone": settings.timezone}
            run_ids = launch.unchanged_night(study, settings, as_of) or launch.run(
                "nightly", **given, **named
            )
        else:
            launch.check(settings, as_of)
            run_ids = launch.run("plan", **given, cold=cold)
    _present(launch, run_ids, as_json, "one", strict)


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
    with Launch(workspace, study, direct=True) as launch:
        given = {"study_file": study, "plan_path": plan.absolute(), "overrides": overrides or []}
        run_ids = launch.run("evaluate", **given, as_of=as_of)
    _present(launch, run_ids, as_json, "one", strict)


def backfill(
    study: StudyFile,
    first: Annotated[date, date_option("--from", "The first as-of date.")],
    last: Annotated[date, date_option("--to", "The last one.")],
    every: Annotated[Literal["day", "week", "month"], typer.Option(help="The step between dates.")] = "day",
    force: Annotated[bool, typer.Option("--force", help="Redo the dates that are done.")] = False,
    workers: Workers = None,
    dask: Dask = None,
    overrides: Overrides = None,
    direct: Direct = False,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Plan a study as of each date in a range."""
    with Launch(workspace, direct=direct) as launch:
        from ..tasks.inputs import read_study, undated_faults
        from ..tasks.ranges import dates_between

        dates_between(first, last, every)
        refuse(undated_faults(launch.read(read_study(study, overrides or []), last)))
        dates = {"first": first, "last": last, "every": every, "force": force}
        run_ids = launch.run(
            "backfill", study=study, overrides=overrides or [], **dates, workers=workers, dask=dask
        )
    _present(launch, run_ids, as_json, "dates", strict)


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
    direct: Direct = False,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Plan what-if variants of a study, and show them side by side."""
    with Launch(workspace, direct=direct) as launch:
        from ..tasks.ranges import gather_variants

        given: dict[str, Any] = {"study": study, "vary": vary, "overrides": overrides or [], "as_of": as_of}
        if not direct:
            gather_variants(workspace=launch.workspace, **given)
        run_ids = launch.run("sweep", **given, workers=workers, dask=dask)
    _present(launch, run_ids, as_json, "variants", strict)


def _present(
    launch: Launch,
    run_ids: list[str],
    as_json: bool,
    form: Literal["one", "dates", "variants"],
    strict: bool,
) -> None:
    from ..warehouse.views import read_views
    from .summaries import print_run, print_runs, print_variants, run_json

    with launch.presenting(), read_views(launch.workspace) as views:
        runs = [views.run(run_id) for run_id in run_ids]
        if as_json:
            print_json(run_json(views, runs[0]) if form == "one" else [run_json(views, run) for run in runs])
        elif form == "one":
            print_run(launch.workspace, views, runs[0])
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
