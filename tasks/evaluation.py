"""Prices a given plan. It is quick, so it does without Prefect."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from ..readers.tables import read_inputs
from ..schemas.outcome import SolveContext
from . import jobs, stages
from .attempt import Attempt
from .executors import LocalExecutor
from .inputs import gather_inputs, plan_file, read_study


def evaluate_plan(
    study_file: Path, plan_path: Path, workspace: Path, overrides: Sequence[str], as_of: date | None
) -> str:
    """The id of the run that holds the plan's figures."""
    inputs = gather_inputs(workspace, read_study(study_file, overrides), as_of)
    tables, files, faults = read_inputs({"plan": plan_file(inputs.kind, plan_path)})
    inputs = replace(
        inputs, tables=inputs.tables | tables, files=inputs.files | files, faults=inputs.faults + faults
    )
    attempt = Attempt(workspace, study_file, "evaluate", as_of).describe(inputs.settings)
    with attempt, closing(LocalExecutor()) as executor:
        study = stages.validate(attempt, inputs)
        study = stages.make_scenarios(attempt, study, executor)
        with attempt.step("solve", "Pricing the plan"):
            job = partial(jobs.evaluate, study, tables["plan"], SolveContext(threads=executor.threads))
            outcome = executor.call(job, study.settings.solver.time_limit_s, attempt.tell)
        # Only now is the plan known to fit the study, and bad input must store nothing.
        stages.load_history(attempt, inputs, study)
        stages.verify(attempt, study, outcome)
        stages.store(attempt, outcome)
    stages.publish(attempt)
    return attempt.run_id
