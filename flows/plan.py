"""The flow that plans one study as of one date, and the steps that all flows share."""

from contextlib import closing
from datetime import date
from pathlib import Path

from prefect import flow

from ..schemas.errors import RunError
from ..tasks import prefect_tasks
from ..tasks.attempt import Attempt
from ..tasks.executors import Executor, LocalExecutor
from ..tasks.inputs import Inputs, read_study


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
    """Plan a study. It starts from the last earlier plan with the same settings, unless `cold`."""
    settings = read_study(study, overrides or [])
    with Attempt(workspace, study, "run", as_of).describe(settings) as attempt:
        with attempt.step("read"):
            inputs = prefect_tasks.gather_inputs(workspace, settings, as_of)
        start = None if cold else prefect_tasks.earlier_run(attempt, same_settings=True)
        with closing(LocalExecutor()) as executor:
            carry_out(attempt, inputs, executor, start)
    return conclude([finish(attempt)])


def carry_out(
    attempt: Attempt, inputs: Inputs, executor: Executor, start: str | None, *, skip_same: bool = False
) -> None:
    """Validate, solve, verify and store. The plan of the run `start`, if any, is the warm start."""
    study = prefect_tasks.validate(attempt, inputs)
    prefect_tasks.load_history(attempt, inputs, study)
    if skip_same and (same := prefect_tasks.same_run(attempt)):
        attempt.tell(f"Inputs and settings are unchanged since run {same['run_id']}: nothing to do")
        return attempt.yield_to(same)
    study = prefect_tasks.make_scenarios(attempt, study, executor)
    outcome = prefect_tasks.solve(attempt, study, executor, prefect_tasks.hints_from(attempt, start))
    prefect_tasks.verify(attempt, study, outcome)
    prefect_tasks.store(attempt, outcome)


def finish(attempt: Attempt) -> dict:
    """Publish the run, failed or not. Returns its row of `runs`."""
    prefect_tasks.publish(attempt)
    return prefect_tasks.summarise(attempt)


def conclude(runs: list[dict]) -> list[str]:
    """Return the runs' ids, or raise `NoPlanError` if one of them has no plan."""
    run_ids = [run["run_id"] for run in runs]
    if reasons := [
        f"{run['study']}, {run['variant'] or run['as_of']}: {run['error']}" for run in runs if run["error"]
    ]:
        raise NoPlanError("\n".join(reasons), run_ids)
    return run_ids
