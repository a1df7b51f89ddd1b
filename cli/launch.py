"""Takes a command that solves from its start to its stored runs, with Prefect or without it."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from importlib import import_module
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from ..schemas.errors import RunError
from ..tasks.clock import Clock
from ..tasks.executors import LocalExecutor
from ..tasks.progress import log
from ..tasks.startup import importing
from . import STARTED
from .options import enter
from .progress import live_progress

if TYPE_CHECKING:
    from ..flows.server import Server
    from ..schemas.study import StudySettings
    from ..tasks.inputs import Inputs

_PEEKED_CHARACTERS = 100_000


class Launch:
    """A context manager. Prefect's server starts first, and with it the process that is to solve `study`.
    They are awaited only once the study has been checked.

    If the command is not `is_eager`, as for a night that may have nothing to do, they start when needed.
    """

    def __init__(
        self, workspace: Path, study: Path | None = None, *, direct: bool, is_eager: bool = True
    ) -> None:
        self.clock = Clock(STARTED)
        self._study, self._executor = study, LocalExecutor()
        self.workspace = workspace.expanduser().absolute()
        self._direct, self._is_eager = direct, is_eager
        self._stack = ExitStack()
        self._server: Server | None = None

    def __enter__(self) -> Self:
        with self.clock.step("start"), ExitStack() as self._stack:
            self._stack.callback(self._executor.close)
            if self._is_eager:
                self._start_solver()
            if not self._direct:
                from ..flows.settings import users_settings

                self._settings = users_settings()
                if self._is_eager:
                    self._start_server()
            with importing():
                from ..tasks.inputs import fetching_once
                from ..tasks.pipeline import Command
            enter(self.workspace)
            self._command = Command(self.clock, self._executor)
            self._stack.enter_context(self._command.running())
            self._stack.enter_context(fetching_once())
            self._stack.enter_context(live_progress())
            kept = self._stack.pop_all()
        self._stack = kept
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        self._stack.close()

    @contextmanager
    def presenting(self) -> Iterator[None]:
        """The command's last step. The run's timings are completed after it."""
        from ..tasks.stages import record_timings

        try:
            with self.clock.step("print"):
                yield
        finally:
            record_timings(self.workspace, self.clock)

    def read(self, settings: "StudySettings", as_of: date | None) -> "Inputs":
        """The study's inputs, which the run then need not read again."""
        from ..tasks.inputs import gather_inputs

        log.info("Reading and checking the study")
        with self.clock.step("read"):
            self._command.inputs = gather_inputs(self.workspace, settings, as_of)
        return self._command.inputs

    def check(self, settings: "StudySettings", as_of: date | None) -> None:
        """Read the study and raise its faults. The run does neither again."""
        from ..tasks.inputs import checked_study

        inputs = self.read(settings, as_of)
        with self.clock.step("validate"):
            self._command.study = checked_study(inputs, as_of)

    def unchanged_night(self, study: Path, settings: "StudySettings", as_of: date | None) -> list[str]:
        """The earlier run, if the night has nothing to do. A user's own Prefect is told of every night."""
        from ..tasks.pipeline import Pipeline

        if not self._direct and self._settings.api_url:
            return []
        with suppress(Exception):  # The night meets the error again, and is stored as failed.
            if runs := Pipeline().unchanged_night(study, self.workspace, self.read(settings, as_of), as_of):
                return [run["run_id"] for run in runs]
        self._start_solver()
        return []

    def run(self, flow: str, **parameters: Any) -> list[str]:
        """Run the flow, or the pipeline's method, of this name. Returns its runs' ids even if they failed."""
        if self._direct:
            from ..tasks.pipeline import Pipeline

            return [
                run["run_id"] for run in getattr(Pipeline(), flow)(workspace=self.workspace, **parameters)
            ]
        log.info("Starting the flow")
        with self.clock.step("prefect"):
            server = self._server or self._start_server()
            server.wait()
        from httpx import HTTPError

        from ..flows.plan import NoPlanError

        try:
            module = import_module(f"..flows.{flow}", __package__)
            return getattr(module, flow)(workspace=self.workspace, **parameters)
        except NoPlanError as error:
            return error.run_ids
        except HTTPError as error:
            raise RunError(f"{server.explained(error)} `nightplan runs` shows what was stored.") from error

    def _start_solver(self) -> None:
        """The kind is only a guess, since it would take long to read the study properly."""
        if self._study and os.path.isfile(self._study):  # noqa: PTH113 (never raises)
            with (
                suppress(OSError, ValueError, RecursionError),
                self._study.open(encoding="utf-8-sig") as file,
            ):
                kind = tomllib.loads(file.read(_PEEKED_CHARACTERS)).get("kind")
                if isinstance(kind, str) and kind.isprintable():
                    self._executor.start_early(kind)

    def _start_server(self) -> "Server":
        from ..flows.server import command_server

        self._server = self._stack.enter_context(command_server(self._settings, self.workspace))
        return self._server
