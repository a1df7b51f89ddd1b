"""The flow that plans what-if variants of a study."""

from datetime import date
from functools import partial
from pathlib import Path

from prefect import flow

from ..tasks import prefect_tasks
from ..tasks.attempt import Attempt, new_id
from ..tasks.executors import Executor
from ..tasks.inputs import Inputs
from .batch import open_solvers, side_by_side
from .plan import carry_out, conclude, finish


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
    """One run for each combination of the values in `vary`. All start from the study's own last plan."""
    variants = prefect_tasks.gather_variants(study, workspace, vary, overrides or [], as_of)
    sweep_id = new_id()

    def plan_variant(variant: str, inputs: Inputs, executor: Executor) -> dict:
        attempt = Attempt(workspace, study, "sweep", as_of, label=variant)
        with attempt.describe(inputs.settings, sweep_id=sweep_id, variant=variant):
            carry_out(attempt, inputs, executor, prefect_tasks.earlier_run(attempt))
        return finish(attempt)

    runs = [partial(plan_variant, *each) for each in variants.items()]
    return conclude(side_by_side(runs, open_solvers(len(runs), workers, dask)))
