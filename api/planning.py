"""Loads, solves and evaluates a study in this process, with the functions that a run's stages call."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from ..models.registry import find_kind
from ..readers.frames import read_rows
from ..readers.tables import read_table
from ..schemas.errors import Fault, InputError, RunError
from ..schemas.kind import cannot_assess
from ..schemas.outcome import Bounds, Outcome, SolveContext
from ..schemas.study import Study
from ..tasks import jobs
from ..tasks.inputs import checked_study, gather_inputs, plan_file, read_study, refuse_stale
from ..tasks.processes import core_count
from ..tasks.progress import log
from ..tasks.verification import verify_outcome
from .result import Result

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

FilePath = str | os.PathLike[str]
Progress = Callable[[str | Bounds], object]


def load_study(
    path: FilePath,
    overrides: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    as_of: date | str | None = None,
    workspace: FilePath | None = None,
) -> Study[Any]:
    """Read a study file with its tables and history, and check them all.

    Args:
        path: The study's TOML file.
        overrides: Settings to change, as in `{"horizon.years": 5}`. A value of None removes the key.
            A list of texts such as `"horizon.years=5"` is read as `--set` reads them.
        as_of: Use only the history before this date.
        workspace: Needed only if the study names a `series` that `nightplan ingest` has stored.

    Raises:
        InputError: With every fault that was found.
    """
    settings = read_study(Path(path).expanduser(), overrides or ())
    folder = None if workspace is None else Path(workspace).expanduser().absolute()
    day = _as_date(as_of)
    study = checked_study(gather_inputs(folder, settings, day), day)
    for warning in study.warnings:
        log.warning("%s", warning)
    return study


def solve(
    study: Study[Any],
    *,
    start: Result | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find the best plan, and check it independently of the solver. Nothing is stored.

    Args:
        study: From `load_study`.
        start: An earlier result as a warm start. Its plan is kept if it is still within the gap.
        threads: The cores to use; by default all. The result does not depend on it.
        progress: Called with a text at each step, and with the bounds as they improve. Try `print`.

    Returns:
        The result. If no plan can meet the study's limits, its status is `infeasible`.

    Raises:
        RunError: If the history is stale, no plan was found in time, or the plan failed its check.
    """
    context = _context(threads)
    if start is not None and start.status in ("optimal", "feasible") and start.kind == _kind_name(study):
        context = replace(context, start_plan=start.plan, memory=start._memory)
    return _carry_out(study, lambda ready, report: jobs.solve(ready, context, report), progress)


def evaluate(
    study: Study[Any],
    plan: pl.DataFrame | Iterable[Mapping[str, Any] | Sequence[Any]] | FilePath,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Price a given plan. The result has no bound, since nothing is searched.

    Args:
        study: From `load_study`.
        plan: A frame such as a result's `plan`, rows as dicts or tuples, or the path of a file.
        threads: As for `solve`.
        progress: As for `solve`.

    Raises:
        InputError: If the plan does not fit the study.
        RunError: If the history is stale, or the result failed its check.
    """
    kind, context = find_kind(_kind_name(study)), _context(threads)
    if isinstance(plan, str | os.PathLike):
        file = plan_file(kind, Path(plan).expanduser())
        frame, study = read_table(file), replace(study, files=study.files | {"plan": str(file.path)})
    else:
        frame = read_rows(plan, kind.plan_table, "plan")
    return _carry_out(study, lambda ready, report: jobs.evaluate(ready, frame, context, report), progress)


def assess(study: Study[Any], *, threads: int | None = None, progress: Progress | None = None) -> Result:
    """Solve every hour of a feeder in AC with nothing built, and find each bus's hosting capacity.

    Args:
        study: From `load_study`.
        threads: As for `solve`.
        progress: As for `solve`.

    Returns:
        A result with the status `assessed` and no plan. Its objective is the number of hours in which a limit
        is broken. See its tables `feeder_assessed_years`, `feeder_violations` and `feeder_hosting`.

    Raises:
        InputError: If the study is not a feeder.
        RunError: If the history is stale.
    """
    if not find_kind(_kind_name(study)).assessment_views:
        raise InputError(cannot_assess(study.settings.kind))
    assessed = replace(study, settings=study.settings.model_copy(update={"task": "assess"}))
    return solve(assessed, threads=threads, progress=progress)


def build_model(study: Study[Any]) -> "ConcreteModel":
    """A feeder's whole problem, the extensive form, as a Pyomo model that you may change and solve.

    Raises:
        InputError: If the study's kind has no such model.
    """
    return find_kind(_kind_name(study)).build_model(with_scenarios(study))


def write_model(model: "ConcreteModel", path: FilePath) -> Path:
    """Write a Pyomo model as an .lp or .mps file, with readable names that any solver accepts."""
    from ..models.common.model_files import write_model_file

    return write_model_file(model, Path(path).expanduser().absolute())


def with_scenarios(study: Study[Any]) -> Study[Any]:
    """The study with the tables that its kind makes from the history."""
    return replace(study, tables=study.tables | jobs.make_scenarios(study, lambda _: None))


def _carry_out(
    study: Study[Any], job: Callable[[Study[Any], Any], Outcome], progress: Progress | None
) -> Result:
    from ..models.common.highs_threads import own_highs_threads

    kind = find_kind(_kind_name(study))
    refuse_stale(study)
    with own_highs_threads():
        study = with_scenarios(study)
        outcome = job(study, progress or (lambda _: None))
        verify_outcome(study, outcome)
    if outcome.status == "failed":
        raise RunError(outcome.summary)
    return Result._from_outcome(kind, study, outcome)


def _kind_name(study: Study[Any]) -> str:
    if not isinstance(study, Study):
        raise TypeError(f"Expected a study from nightplan.load_study, not {type(study).__name__}.")
    return study.settings.kind


def _context(threads: int | None) -> SolveContext:
    if threads is not None and threads < 1:
        raise InputError(Fault("threads", f"{threads} is not allowed", "Give 1 or more"))
    return SolveContext(threads=threads or core_count())


def _as_date(day: date | str | None) -> date | None:
    if not isinstance(day, str):
        return day.date() if isinstance(day, datetime) else day
    try:
        return date.fromisoformat(day)
    except ValueError:
        raise InputError(Fault("as_of", f"{day!r} is not a date", "Write it as in 2024-03-31")) from None
