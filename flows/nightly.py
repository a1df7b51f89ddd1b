"""The flow that a schedule starts every night."""

from contextlib import closing
from datetime import UTC, date, datetime
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from ..tasks import prefect_tasks
from ..tasks.attempt import Attempt
from ..tasks.executors import LocalExecutor
from ..tasks.inputs import local_zone, read_study
from .plan import carry_out, conclude, finish
from .server import die_with_serve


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
    """Plan as of the scheduled date in `timezone`, from the last earlier plan, if anything has changed.

    Bad data fails the run. If the study file itself is at fault, the run is stored under `name` and `kind`.
    """
    die_with_serve()
    prefect_tasks.recover(workspace)
    # Queued runs start late and out of order, so the clock does not tell which night this is.
    scheduled = flow_run.scheduled_start_time or datetime.now(UTC)
    as_of = as_of or scheduled.astimezone(local_zone(timezone)).date()
    attempt = Attempt(workspace, study, "nightly", as_of, label=name)
    attempt.run |= {"study": name, "kind": kind}
    with attempt, closing(LocalExecutor()) as executor:
        with attempt.step("read"):
            settings = read_study(study, overrides or [])
            attempt.describe(settings)
            inputs = prefect_tasks.gather_inputs(workspace, settings, as_of)
        carry_out(attempt, inputs, executor, prefect_tasks.earlier_run(attempt), skip_same=True)
    return conclude([finish(attempt)])
