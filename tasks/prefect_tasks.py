"""The pipeline as Prefect tasks. A temporary fault, such as a busy warehouse, is retried; bad data is not."""

import logging
import re
from collections.abc import Callable
from typing import Any, cast

from httpx import HTTPError
from prefect import get_client, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from prefect.settings import PREFECT_API_URL

from ..schemas.errors import InputError, RunError
from ..schemas.page import in_words
from ..schemas.study import ASSESSMENT_SUFFIX
from ..warehouse.connection import WarehouseError
from ..warehouse.views import Run, read_views
from .attempt import Attempt
from .pipeline import Parameters, Pipeline, Result
from .worker import WorkerLostError

RETRY_DELAYS_S: list[float] = [1, 5]


def study_tags(study: str, kind: str) -> list[str]:
    return ["nightplan", f"study:{study}", f"kind:{kind}"]


class PrefectPipeline(Pipeline):
    """For use inside a flow. It names the flow run and its tasks by study and date."""

    _subject = ""

    def as_step(self, stage: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        name = stage.__name__.replace("_", " ")

        def step(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
            subject = arguments[0].subject if isinstance(arguments[0], Attempt) else self._subject
            # Passed as arguments, all tables and history would be searched for Prefect's futures.
            as_task = task(
                name=stage.__name__,
                description=stage.__doc__,
                task_run_name=lambda: f"{name} {subject}".strip(),
                cache_policy=NO_CACHE,
                persist_result=False,
                retries=len(RETRY_DELAYS_S),
                retry_delay_seconds=RETRY_DELAYS_S,
                retry_condition_fn=_may_pass,
            )
            return cast(Any, as_task(lambda: stage(*arguments, **options)))()

        return step

    def introduce(self, study: str, kind: str, dates: str) -> None:
        self._subject = f"{study} {dates}"
        context = FlowRunContext.get()
        if context and context.flow_run:
            run = context.flow_run
            run.name, run.tags = self._subject, list(dict.fromkeys([*run.tags, *study_tags(study, kind)]))
            context.client.update_flow_run(run.id, name=run.name, tags=run.tags)

    def summarise(self, attempt: Attempt) -> Run:
        """Give Prefect's UI a summary of the stored run."""
        with read_views(attempt.workspace) as views:
            run = views.run(attempt.run_id)
            kpis = views.rows("kpis", attempt.run_id).rows()
            warnings = views.warnings(run)
        figures = [
            ("objective", run["objective"], run["objective_unit"]),
            ("gap", run["gap"], "share"),
            *kpis,
        ]
        lines = [
            f"# {_plain(run['study'])} as of {attempt.run['as_of']}: {run['status']}",
            *(f"**Warning:** {_plain(warning)}" for warning in warnings),
            f"Run `{run['run_id']}`."
            if attempt.is_new
            else f"Nothing has changed since run `{run['run_id']}`.",
            _plain(run["summary"]),
        ]
        if rows := [
            f"| {name} | {_plain(in_words(value, unit))} |"
            for name, value, unit in figures
            if value is not None
        ]:
            lines.append("\n".join(["| figure | value |", "|---|--:|", *rows]))
        name = run["study"] + ASSESSMENT_SUFFIX * (run["origin"] == "assess")
        key = re.sub(r"[^a-z0-9]+", "-", f"nightplan {name.lower()}").strip("-")
        create_markdown_artifact(
            "\n\n".join(lines), key=key, description=f"Run {run['run_id']}: {run['status']}"
        )
        return run


def read_secret_block(name: str) -> str:
    """The value of a Secret block. Raises `LookupError` with the reason if it cannot be read."""
    if not PREFECT_API_URL.value():  # Prefect would start a server of its own.
        raise LookupError("no Prefect server is named")
    try:
        with get_client(sync_client=True) as client:
            value = client.read_block_document_by_name(name, "secret").data.get("value")
    except (ObjectNotFound, HTTPError) as error:
        reason = (
            "the server has no such block"
            if isinstance(error, ObjectNotFound)
            else "the server did not give it"
        )
        raise LookupError(reason) from None
    if not isinstance(value, str | int):
        raise LookupError("its value is not text")
    return str(value)


def _may_pass(_: Any, __: Any, state: State) -> bool:
    return isinstance(state.data, WarehouseError | WorkerLostError | OSError)


def _plain(text: str) -> str:
    """Escape text so that Markdown shows it literally."""
    return re.sub(r"[\\`*_\[\]<>|&#~!]", lambda mark: f"&#{ord(mark[0])};", text).replace("\n", "  \n")


def _without_traceback(record: logging.LogRecord) -> bool:
    """Log Nightplan's own errors, and a lost connection to the server, without a traceback.

    The message explains the former, and `serve` says so if its server has gone.
    """
    error = record.exc_info and record.exc_info[1]
    if isinstance(error, InputError | RunError) or type(error).__module__.startswith("websockets"):
        record.exc_info = None
    return True


for _name in ("flow_runs", "task_runs", "FlowRunCancellingObserver", "FlowRunSuspendingObserver"):
    logging.getLogger(f"prefect.{_name}").addFilter(_without_traceback)
