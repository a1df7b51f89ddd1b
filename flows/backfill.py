"""The flow that plans a study for each date of a range."""

from datetime import date
from functools import partial
from pathlib import Path

from prefect import flow

from ..schemas.errors import refuse
from ..tasks import prefect_tasks
from ..tasks.attempt import Attempt
from ..tasks.executors import Executor
from ..tasks.inputs import read_study, undated_faults
from ..tasks.ranges import Every, dates_between
from .batch import open_solvers, side_by_side
from .plan import carry_out, conclude, finish
from .server import die_with_serve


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
    """Plan each date. One that has a run with the same settings and inputs is skipped, unless `force`."""
    die_with_serve()
    prefect_tasks.recover(workspace)
    dates = dates_between(first, last, every)
    inputs = prefect_tasks.gather_inputs(workspace, read_study(study, overrides or []), last)
    refuse(undated_faults(inputs))

    def plan_date(as_of: date, executor: Executor) -> dict:
        attempt = Attempt(workspace, study, "backfill", as_of, label=str(as_of))
        # No date starts from another's plan, so its result does not depend on the order of solving.
        with attempt.describe(inputs.settings):
            dated = inputs if as_of == last else prefect_tasks.regather_dated(workspace, inputs, as_of)
            carry_out(attempt, dated, executor, start=None, skip_same=not force)
        return finish(attempt)

    runs = [partial(plan_date, as_of) for as_of in dates]
    return conclude(side_by_side(runs, open_solvers(len(runs), workers, dask)))
