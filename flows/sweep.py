"""The flow that plans what-if variants of a study."""

from datetime import date
from pathlib import Path

from prefect import flow

from ..tasks.prefect_tasks import PrefectPipeline
from .plan import conclude


@flow(name="sweep")
def sweep(
    study: Path,
    workspace: Path,
    vary: list[str],
    overrides: list[str] | None = None,
    as_of: date | None = None,
    workers: int | None = None,
    dask: str | None = None,
) -> list[str]:
    """Plan each combination of some settings' values. All start from the study's own last plan.

    Args:
        study: The path of the study's TOML file.
        workspace: The folder of the warehouse, feeds and reports.
        vary: The settings to vary, each as KEY=A,B,C.
        overrides: Settings to change in all variants, each as KEY=VALUE.
        as_of: Use only the history before this date. By default all history is used.
        workers: How many variants are solved at a time. By default one for each core.
        dask: The address of a Dask scheduler whose workers solve.
    """
    return conclude(PrefectPipeline().sweep(study, workspace, vary, overrides or [], as_of, workers, dask))
