"""Small files in `nights/` that say when each study is due, and how its last night ended.

A night on which nothing has changed stores no run, so the warehouse cannot tell it from one that never ran.
"""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from ..reports.files import write_whole
from ..schemas.errors import Fault, InputError
from ..warehouse.connection import storage_faults
from .processes import is_locked


class Schedule(BaseModel):
    """What `serve` expects of a study."""

    study: str
    cron: str
    timezone: str
    due_utc: list[datetime]
    """The next few times at which it is due, from the first that no night has covered."""


class Night(BaseModel):
    """A study's last night that ended."""

    study: str
    scheduled_utc: datetime
    finished_utc: datetime
    run_id: str
    """The run that it stored, or the earlier one if nothing had changed."""


Record = TypeVar("Record", Schedule, Night)


def write_record(workspace: Path, record: Schedule | Night) -> None:
    with storage_faults(workspace):
        write_whole(_path(workspace, record.study, _suffix(type(record))), record.model_dump_json().encode())


def read_record(workspace: Path, form: type[Record], study: str) -> Record | None:
    return _read(_path(workspace, study, _suffix(form)), form)


def read_records(workspace: Path, form: type[Record]) -> dict[str, Record]:
    records = (_read(path, form) for path in workspace.glob(f"nights/*{_suffix(form)}"))
    return {record.study: record for record in records if record}


def next_due(schedule: Schedule | None, night: Night | None) -> datetime | None:
    """The first time at which the study is or was due, and which its last night has not covered."""
    due = schedule.due_utc if schedule else []
    return next((each for each in due if night is None or each > night.scheduled_utc), None)


def forget_study(workspace: Path, study: str) -> bool:
    """Expect no more nights of a study. False if none were expected."""
    if is_served(workspace, study):
        cure = "Start `serve` again without it, or its next night brings it back"
        raise InputError(Fault(f"study {study!r}", "`serve` still plans it every night", cure))
    paths = [path for form in (Schedule, Night) if (path := _path(workspace, study, _suffix(form))).exists()]
    for path in paths:
        path.unlink()
    return bool(paths)


@contextmanager
def serving(workspace: Path, studies: list[str]) -> Iterator[None]:
    """Hold each study's lock. It proves that no other `serve` has a run of the study under way."""
    with ExitStack() as locks:
        for study in studies:
            try:
                locks.enter_context(FileLock(_path(workspace, study, ".lock"), timeout=2))
            except Timeout:
                problem = f"another `nightplan serve` plans it in {workspace}"
                raise InputError(Fault(f"study {study!r}", problem, "Stop that one first")) from None
        yield


def is_served(workspace: Path, study: str) -> bool:
    return is_locked(_path(workspace, study, ".lock"))


def _read(path: Path, form: type[Record]) -> Record | None:
    try:
        return form.model_validate_json(path.read_bytes())
    except (FileNotFoundError, ValidationError):
        return None


def _suffix(form: type[BaseModel]) -> str:
    return f".{form.__name__.lower()}.json"


def _path(workspace: Path, study: str, suffix: str) -> Path:
    """A study's name may hold any character, so the file is named by its hash."""
    return workspace / "nights" / f"{hashlib.sha256(study.encode()).hexdigest()[:16]}{suffix}"
