"""The order of the stages in each sort of run. The flows run it as Prefect tasks, and `--direct` as it is."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from ..readers.tables import read_inputs
from ..schemas.errors import refuse
from ..schemas.outcome import SolveContext
from ..schemas.study import ASSESSMENT_SUFFIX, Study, StudySettings
from ..warehouse.connection import open_warehouse
from ..warehouse.paths import warehouse_path
from ..warehouse.runs import new_id
from ..warehouse.views import Run, read_views
from . import jobs, stages
from .attempt import Attempt
from .batch import open_solvers, side_by_side
from .clock import Clock
from .executors import Executor, LocalExecutor
from .inputs import (
    Inputs,
    gather_inputs,
    local_zone,
    plan_file,
    read_study,
    regather_dated,
    study_as_of,
    undated_faults,
)
from .publishing import recover
from .ranges import Every, dates_between, gather_variants

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


@dataclass
class Command:
    """What a command has done before its run begins, so that the run neither repeats nor forgets it."""

    clock: Clock = field(default_factory=Clock)
    executor: LocalExecutor = field(default_factory=LocalExecutor)
    inputs: Inputs | None = None
    study: Study[Any] | None = None
    """Made of `inputs`, and checked."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """Pass this on to the pipeline. A flow's parameters cannot, since Prefect stores them."""
        token = _command.set(self)
        try:
            yield
        finally:
            _command.reset(token)


_command: ContextVar[Command | None] = ContextVar("command", default=None)


class Pipeline:
    """Each public method makes its runs, stores them whether they fail or not, and returns their rows."""

    def __init__(self) -> None:
        self._command = _command.get()

    def as_step(self, stage: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        """The stage as this pipeline calls it."""
        return stage

    def introduce(self, study: str, kind: str, dates: str) -> None:
        """Called once it is known what is planned."""

    def summarise(self, attempt: Attempt) -> Run:
        with read_views(attempt.workspace) as views:
            return views.run(attempt.run_id)

    def plan(
        self, study: Path, workspace: Path, overrides: Sequence[str], as_of: date | None, cold: bool
    ) -> list[Run]:
        settings = read_study(study, overrides)
        attempt = Attempt(workspace, study, "run", as_of, clock=self._clock()).describe(settings)
        self.introduce(settings.name, settings.kind, str(attempt.run["as_of"]))
        with attempt, closing(self._executor()) as executor:
            executor.start_early(settings.kind)
            with attempt.step("read"):
                inputs = self._inputs(workspace, settings, as_of)
            start = None if cold else self.as_step(stages.earlier_run)(attempt, same_settings=True)
            self._carry_out(attempt, inputs, executor, start)
        return [self._finish_alone(attempt)]

    def nightly(
        self,
        study: Path,
        workspace: Path,
        name: str,
        kind: str,
        overrides: Sequence[str],
        timezone: str | None,
        as_of: date | None,
        scheduled: datetime | None = None,
    ) -> list[Run]:
        """If the study file itself is at fault, the run is stored under `name` and `kind`."""
        scheduled = scheduled or datetime.now(UTC)
        as_of = as_of or _date_at(scheduled, timezone)
        self.introduce(name, kind, str(as_of))
        self.as_step(recover)(workspace)
        attempt = Attempt(workspace, study, "nightly", as_of, label=name, clock=self._clock())
        attempt.run |= {"study": name, "kind": kind}
        if name.endswith(ASSESSMENT_SUFFIX):
            attempt.run |= {"study": name.removesuffix(ASSESSMENT_SUFFIX), "origin": "assess"}
        with attempt, closing(self._executor()) as executor:
            with attempt.step("read"):
                settings = read_study(study, overrides)
                attempt.describe(settings)
                inputs = self._inputs(workspace, settings, as_of)
            start = self.as_step(stages.earlier_run)(attempt)
            self._carry_out(attempt, inputs, executor, start, skip_same=True)
        self.as_step(stages.record_night)(attempt, name, scheduled)
        return [self._finish_alone(attempt)]

    def backfill(
        self,
        study: Path,
        workspace: Path,
        first: date,
        last: date,
        every: Every,
        overrides: Sequence[str],
        force: bool,
        workers: int | None,
        dask: str | None,
    ) -> list[Run]:
        settings, dates = read_study(study, overrides), dates_between(first, last, every)
        self.introduce(settings.name, settings.kind, f"{first} to {last}")
        self.as_step(recover)(workspace)
        inputs = self._inputs(workspace, settings, last)
        refuse(undated_faults(inputs))

        def plan_date(as_of: date, executor: Executor) -> Run:
            attempt = Attempt(workspace, study, "backfill", as_of, label=str(as_of))
            # No date starts from another's plan, so its result does not depend on the order of solving.
            with attempt.describe(settings):
                dated = inputs if as_of == last else self.as_step(regather_dated)(workspace, inputs, as_of)
                self._carry_out(attempt, dated, executor, start=None, skip_same=not force)
            return self._finish(attempt)

        runs = [partial(plan_date, as_of) for as_of in dates]
        return side_by_side(runs, open_solvers(len(runs), workers, dask))

    def sweep(
        self,
        study: Path,
        workspace: Path,
        vary: Sequence[str],
        overrides: Sequence[str],
        as_of: date | None,
        workers: int | None,
        dask: str | None,
    ) -> list[Run]:
        variants = self.as_step(gather_variants)(study, workspace, vary, overrides, as_of)
        sweep_id, settings = new_id(), next(iter(variants.values())).settings
        day = as_of or _date_at(datetime.now(UTC), settings.timezone)
        self.introduce(settings.name, settings.kind, f"{day}, {len(variants)} variants")

        def plan_variant(variant: str, inputs: Inputs, executor: Executor) -> Run:
            attempt = Attempt(workspace, study, "sweep", as_of, label=variant)
            with attempt.describe(inputs.settings, sweep_id=sweep_id, variant=variant):
                self._carry_out(attempt, inputs, executor, self.as_step(stages.earlier_run)(attempt))
            return self._finish(attempt)

        runs = [partial(plan_variant, *each) for each in variants.items()]
        return side_by_side(runs, open_solvers(len(runs), workers, dask))

    def evaluate(
        self, study_file: Path, plan_path: Path, workspace: Path, overrides: Sequence[str], as_of: date | None
    ) -> list[Run]:
        """Price a given plan. That is quick, so no flow does it."""
        clock = self._clock()
        with clock.step("read"):
            inputs = gather_inputs(workspace, read_study(study_file, overrides), as_of)
            tables, files, faults = read_inputs({"plan": plan_file(inputs.kind, plan_path)})
        inputs = replace(
            inputs, tables=inputs.tables | tables, files=inputs.files | files, faults=inputs.faults + faults
        )
        attempt = Attempt(workspace, study_file, "evaluate", as_of, clock=clock).describe(inputs.settings)
        with attempt, closing(self._executor()) as executor:
            study = stages.make_scenarios(attempt, stages.validate(attempt, inputs), executor)
            with attempt.step("solve", "Pricing the plan"):
                job = partial(jobs.evaluate, study, tables["plan"], SolveContext(threads=executor.threads))
                outcome = executor.call(job, study.settings.solver.time_limit_s, attempt.tell)
            # Only now is the plan known to fit the study, and bad input must store nothing.
            stages.load_history(attempt, inputs, study)
            stages.verify(attempt, study, outcome)
            stages.store(attempt, outcome)
        return [self._finish_alone(attempt)]

    def unchanged_night(self, study: Path, workspace: Path, inputs: Inputs, as_of: date | None) -> list[Run]:
        """End a night that has nothing to do. Otherwise it gives no run, and `nightly` has to follow."""
        settings, now = inputs.settings, datetime.now(UTC)
        as_of = as_of or _date_at(now, settings.timezone)
        attempt = Attempt(workspace, study, "nightly", as_of, settings.name, self._clock()).describe(settings)
        if inputs.faults or not warehouse_path(workspace).exists():
            return []
        # Inputs that are the same as a finished run's have passed its checks. Their age is checked afresh.
        known = stages.validate(attempt, inputs, study_as_of(inputs, as_of))
        with open_warehouse(workspace):
            if not (same := stages.same_run(attempt)):
                return []
            stages.load_history(attempt, inputs, known)
            _yield_to(attempt, same)
            stages.record_night(attempt, settings.night_name, now)
        stages.publish(attempt)
        return [same]

    def _clock(self) -> Clock:
        return self._command.clock if self._command else Clock()

    def _executor(self) -> LocalExecutor:
        return self._command.executor if self._command else LocalExecutor()

    def _inputs(self, workspace: Path, settings: StudySettings, as_of: date | None) -> Inputs:
        if (
            self._command
            and (inputs := self._command.inputs)
            and not inputs.faults
            and inputs.settings == settings
        ):
            return inputs
        return self.as_step(gather_inputs)(workspace, settings, as_of)

    def _checked(self, attempt: Attempt, inputs: Inputs, *, skip_same: bool) -> Study[Any] | None:
        """The study, with its history stored. None if an earlier run makes this one needless."""
        study = self._command.study if self._command and self._command.inputs is inputs else None
        is_checked = study is not None and study.as_of == attempt.as_of
        study = self.as_step(stages.validate)(attempt, inputs, study if is_checked else None)
        self.as_step(stages.load_history)(attempt, inputs, study)
        if skip_same and (same := self.as_step(stages.same_run)(attempt)):
            return _yield_to(attempt, same)
        return study

    def _carry_out(
        self,
        attempt: Attempt,
        inputs: Inputs,
        executor: Executor,
        start: str | None,
        *,
        skip_same: bool = False,
    ) -> None:
        """Validate, solve, verify and store. The plan of the run `start`, if any, is the warm start."""
        if (study := self._checked(attempt, inputs, skip_same=skip_same)) is None:
            return
        hints = self.as_step(stages.hints_from)(attempt, start)
        with stages.preparing_to_publish(attempt):
            study = self.as_step(stages.make_scenarios)(attempt, study, executor)
            outcome = self.as_step(stages.solve)(attempt, study, executor, hints)
        self.as_step(stages.verify)(attempt, study, outcome)
        self.as_step(stages.store)(attempt, outcome)

    def _finish(self, attempt: Attempt) -> Run:
        self.as_step(stages.publish)(attempt)
        return self.as_step(self.summarise)(attempt)

    def _finish_alone(self, attempt: Attempt) -> Run:
        """Finish a run that has the process to itself. A command records its timings when it ends."""
        run = self._finish(attempt)
        if self._command is None:
            stages.record_timings(attempt.workspace, attempt.clock)
        return run


def _yield_to(attempt: Attempt, same: Run) -> None:
    attempt.tell(f"Inputs and settings are unchanged since run {same['run_id']}: nothing to do")
    attempt.yield_to(same)


def _date_at(moment: datetime, timezone: str | None) -> date:
    return moment.astimezone(local_zone(timezone)).date()
