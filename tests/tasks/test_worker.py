from contextlib import closing
from pathlib import Path

import psutil
import pytest
from support import solver_jobs
from support.commands import PATIENCE_S, solver_of

from nightplan.schemas.errors import RunError
from nightplan.tasks import worker
from nightplan.tasks.executors import LocalExecutor


@pytest.fixture
def executor(monkeypatch):
    """With a process that has started, so that a slow machine's start does not count as a hang."""
    monkeypatch.setenv("PYTHONPATH", str(Path(solver_jobs.__file__).parents[1]))
    with closing(LocalExecutor()) as executor:
        executor.call(callable, PATIENCE_S, print)
        yield executor


@pytest.mark.parametrize(
    ("job", "grace"), [(solver_jobs.sleep, "IDLE_GRACE_S"), (solver_jobs.spin, "BUSY_GRACE_S")]
)
def test_a_solver_that_hangs_is_ended(executor, monkeypatch, job, grace):
    monkeypatch.setattr(worker, "IDLE_GRACE_S", 2 * PATIENCE_S)
    monkeypatch.setattr(worker, "BUSY_GRACE_S", 2 * PATIENCE_S)
    monkeypatch.setattr(worker, grace, 0.5)
    with pytest.raises(RunError, match="The solver hung"):
        executor.call(job, 0.5, lambda _: None)
    assert solver_of(psutil.Process()) is None


def test_work_that_reports_its_steps_may_pass_the_limit(executor, monkeypatch):
    monkeypatch.setattr(worker, "BUSY_GRACE_S", 2.5)
    heard = []
    assert executor.call(solver_jobs.work_in_steps, 0.01, heard.append) == "done"
    assert len(heard) == 30


def test_a_crash_is_put_into_words_and_the_next_job_gets_a_new_process(executor):
    with pytest.raises(RunError, match="ZeroDivisionError"):
        executor.call(solver_jobs.crash, PATIENCE_S, print)
    assert executor.call(callable, PATIENCE_S, print) is True
