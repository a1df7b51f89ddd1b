"""A run in progress. It collects what will be stored, reports progress, and records a failure."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Self

from ..models.registry import find_kind, plug_in_versions
from ..schemas.errors import InputError, RunError
from ..schemas.outcome import Bounds, Outcome
from ..schemas.study import StudySettings
from ..warehouse.claims import Claim
from ..warehouse.connection import WarehouseError, open_warehouse, refuse_lost_warehouse
from ..warehouse.paths import warehouse_path
from ..warehouse.runs import RunRecord, new_id, write_run
from ..warehouse.sql import QueryInterruptedError
from ..warehouse.views import EARLIEST_ZONE, Run, Views
from .clock import Clock
from .executors import ClusterLostError
from .inputs import local_zone
from .lineage import library_versions, settings_hash
from .progress import bounds_log, log

Origin = Literal["run", "nightly", "backfill", "evaluate", "sweep"]


class Attempt:
    """A context manager that stores any error as a failed run. Afterwards `run_id` names a stored run.

    The exception is an `InputError` in `run` or `evaluate`. A user is waiting for the answer there, so it
    is raised and nothing is stored. Nor is anything stored if a Dask cluster is lost.

    The claim on a stored run lasts until `publishing` ends, so that a run that dies before then gets its
    report from the next command.
    """

    def __init__(
        self,
        workspace: Path,
        study_file: Path,
        origin: Origin,
        as_of: date | None,
        label: str = "",
        clock: Clock | None = None,
    ) -> None:
        self.workspace, self.origin, self.as_of, self.label = workspace, origin, as_of, label
        self.run_id = new_id()
        self.is_new = True
        self.run: Run = {
            "run_id": self.run_id,
            "origin": origin,
            "as_of": as_of,
            "study_file": str(study_file.absolute()),
            "started_utc": datetime.now(UTC).replace(tzinfo=None),
        }
        self.clock = clock or Clock()
        self.record = RunRecord(self.run, libraries=library_versions(), timings=self.clock.timings)
        self._claim = Claim(workspace, self.run_id)

    def describe(self, settings: StudySettings, **columns: Any) -> Self:
        kind = find_kind(settings.kind)
        label, unit = kind.name_objective(settings)
        self.record.libraries = library_versions() | plug_in_versions(kind.name)
        self.run |= columns | {
            "study": settings.name,
            "kind": kind.name,
            "as_of": self.as_of or datetime.now(local_zone(settings.timezone)).date(),
            "currency": settings.currency,
            "objective_label": label,
            "objective_unit": unit,
            "plan_view": kind.plan_view,
            "settings": settings.model_dump_json(by_alias=True),
            "settings_hash": settings_hash(settings),
        }
        # Whatever started an assessment, it must never count as a plan.
        self.run["origin"] = "assess" if settings.is_assessment and self.origin != "sweep" else self.origin
        return self

    @property
    def subject(self) -> str:
        """The study, date and variant, as Prefect's UI names the run's tasks."""
        return " ".join(str(self.run[key]) for key in ("study", "as_of", "variant") if self.run.get(key))

    def tell(self, news: str | Bounds, level: int = logging.INFO) -> None:
        if isinstance(news, Bounds):
            bounds_log.info("%s", news, extra={"label": self.label, "bounds": news})
        else:
            log.log(level, "%s%s", self.label and f"{self.label}: ", news, extra={"label": self.label})

    @contextmanager
    def step(self, name: str, news: str = "") -> Iterator[None]:
        if news:
            self.tell(news)
        with self.clock.step(name):
            yield

    def newest_run(self, condition: str, *parameters: Any) -> Run | None:
        """The newest of this study's stored runs that meets the SQL condition."""
        if not warehouse_path(self.workspace).exists():
            return refuse_lost_warehouse(self.workspace)
        with open_warehouse(self.workspace, read_only=True) as connection:
            study = [self.run["study"], self.run["kind"]]
            return Views(connection).newest(f"study = ? AND kind = ? AND {condition}", [*study, *parameters])

    def yield_to(self, earlier: Run) -> None:
        """Store nothing, and stand for an earlier run that has the same result."""
        self.run_id, self.is_new = earlier["run_id"], False

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful about the run itself, whatever its plan."""
        if self.run["as_of"] <= (self.run["started_utc"] + EARLIEST_ZONE).date():
            return ()
        return (
            f"The as-of date {self.as_of} is in the future, so this run displaces no plan for a past date.",
        )

    @contextmanager
    def publishing(self) -> Iterator[None]:
        """End the claim with this block. After an error, the next command publishes the run."""
        try:
            yield
            self._claim.settle()
        finally:
            self._claim.abandon()

    def __enter__(self) -> Self:
        try:
            self._claim.write(self.run)
        except BaseException:
            self._claim.settle()
            raise
        for warning in self.warnings:
            self.tell(warning, logging.WARNING)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> bool:
        is_answered = isinstance(error, InputError) and self.origin in ("run", "evaluate")
        if is_answered or isinstance(error, ClusterLostError):
            self._claim.settle()
            return False
        try:
            if error is not None:
                self._record_failure(error)
        except (WarehouseError, InputError):
            with suppress(WarehouseError):
                self._claim.write(self.run | {"error": _reason(error)})
            self._claim.abandon()
            raise
        if not self.is_new:
            self._claim.settle()
        if error is not None and _is_interruption(error):
            self._claim.abandon()
            return False
        return True

    def _record_failure(self, error: BaseException) -> None:
        reason = _reason(error)
        if not isinstance(error, InputError | RunError) and not _is_interruption(error):
            log.error("Unexpected error", exc_info=error)
        if self.origin == "backfill":
            # Repeating a backfill must not pile up copies of one failure.
            last = self.newest_run("origin = ? AND as_of = ?", self.run["origin"], self.as_of)
            if last and (last["error"], last["settings_hash"]) == (reason, self.run["settings_hash"]):
                return self.yield_to(last)
        write_run(self.workspace, self.record, Outcome("failed", reason))


def _is_interruption(error: BaseException | None) -> bool:
    return isinstance(error, CancelledError | QueryInterruptedError) or not isinstance(error, Exception)


def _reason(error: BaseException | None) -> str:
    if _is_interruption(error):
        return "The run was interrupted."
    return str(error) if isinstance(error, InputError | RunError) else f"Unexpected error: {error!r}"
