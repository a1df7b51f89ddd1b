"""The flow that a schedule starts every night."""

from datetime import date
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from ..tasks.prefect_tasks import PrefectPipeline
from .plan import conclude


@flow(name="nightly")
def nightly(
    study: Path,
    workspace: Path,
    name: str,
    kind: str,
    overrides: list[str] | None = None,
    timezone: str | None = None,
    as_of: date | None = None,
) -> list[str]:
    """Plan as of the scheduled date, from the last plan, if anything has changed. Bad data fails the run.

    Args:
        study: The path of the study's TOML file.
        workspace: The folder of the warehouse, feeds and reports.
        name: The study's name. A run is stored under it if the study file cannot be read.
        kind: The study's kind, such as feeder, for the same case.
        overrides: Settings to change, each as KEY=VALUE.
        timezone: The zone that gives the scheduled time its date. By default it is UTC.
        as_of: Plan as of this date, and not the scheduled one.
    """
    # Queued runs start late and out of order, so the clock does not tell which night this is.
    scheduled = flow_run.scheduled_start_time
    runs = PrefectPipeline().nightly(
        study, workspace, name, kind, overrides or [], timezone, as_of, scheduled
    )
    return conclude(runs)
