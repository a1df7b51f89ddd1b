"""The flow that plans one study as of one date, and the ending that all flows share."""

from datetime import date
from pathlib import Path

from prefect import flow

from ..schemas.errors import RunError
from ..tasks.prefect_tasks import PrefectPipeline
from .server import die_with_serve

# On import, because a flow run's process imports its flow before it tells Prefect that it runs.
die_with_serve()


class NoPlanError(RunError):
    """Fails a flow in which a run has no plan. All its runs are stored."""

    def __init__(self, message: str, run_ids: list[str]) -> None:
        super().__init__(message, run_ids)
        self.run_ids = run_ids

    def __str__(self) -> str:
        return self.args[0]


@flow(name="plan")
def plan(
    study: Path,
    workspace: Path,
    overrides: list[str] | None = None,
    as_of: date | None = None,
    cold: bool = False,
) -> list[str]:
    """Plan a study, starting from its last plan with the same settings.

    Args:
        study: The path of the study's TOML file.
        workspace: The folder of the warehouse, feeds and reports.
        overrides: Settings to change, each as KEY=VALUE.
        as_of: Use only the history before this date. By default all history is used.
        cold: Do not start from an earlier plan.
    """
    return conclude(PrefectPipeline().plan(study, workspace, overrides or [], as_of, cold))


def conclude(runs: list[dict]) -> list[str]:
    """Return the runs' ids, or raise `NoPlanError` if one of them has no plan."""
    run_ids = [run["run_id"] for run in runs]
    if reasons := [
        f"{run['study']}, {run['variant'] or run['as_of']}: {run['error']}" for run in runs if run["error"]
    ]:
        raise NoPlanError("\n".join(reasons), run_ids)
    return run_ids
