"""The flow that plans a study for each date of a range."""

from datetime import date
from pathlib import Path

from prefect import flow

from ..tasks.prefect_tasks import PrefectPipeline
from ..tasks.ranges import Every
from .plan import conclude


@flow(name="backfill")
def backfill(
    study: Path,
    workspace: Path,
    first: date,
    last: date,
    every: Every = "day",
    overrides: list[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    dask: str | None = None,
) -> list[str]:
    """Plan each date of a range, except those that have a run with the same settings and inputs.

    Args:
        study: The path of the study's TOML file.
        workspace: The folder of the warehouse, feeds and reports.
        first: The first as-of date.
        last: The last as-of date.
        every: The step between dates.
        overrides: Settings to change, each as KEY=VALUE.
        force: Also plan the dates that are done.
        workers: How many dates are solved at a time. By default one for each core.
        dask: The address of a Dask scheduler whose workers solve.
    """
    pipeline = PrefectPipeline()
    return conclude(
        pipeline.backfill(study, workspace, first, last, every, overrides or [], force, workers, dask)
    )
