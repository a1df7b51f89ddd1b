"""A process that solves, one job at a time. Unlike a thread, it can be ended when a solver hangs."""

import logging
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from subprocess import Popen
from typing import Any, TypeVar

import psutil

from ..schemas.errors import InputError, RunError
from .processes import die_with, die_with_parent_thread, start_module
from .startup import importing, tune_own_process

log = logging.getLogger(__name__)

IDLE_GRACE_S = 10
BUSY_GRACE_S = 60

Result = TypeVar("Result")
Report = Callable[[Any], None]
Job = Callable[[Report], Result]
"""A function that can be pickled. Each text that it reports marks the start of a new step."""


class WorkerLostError(RunError):
    """The process died. Another try may succeed."""


class Worker:
    def __init__(self, kind: str = "") -> None:
        """If it is told the kind of study, it loads that kind's solver before its first job comes."""
        self._kind = kind
        self._messages: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        started: Future[Popen[bytes]] = Future()
        threading.Thread(target=self._listen, args=[started], daemon=True).start()
        self._process = started.result()

    def call(self, job: Job[Result], time_limit_s: float, report: Report) -> Result:
        """The job's result or its error. After an error the worker is of no further use."""
        threading.Thread(target=self._send, args=[pickle.dumps(job)], daemon=True).start()
        watch = _Watch(self._process.pid, time_limit_s)
        while not watch.hangs():
            try:
                topic, content = self._messages.get(timeout=0.5)
            except Empty:
                continue
            match topic:
                case "result":
                    return content
                case "report":
                    watch.hear(content)
                    report(content)
                case "error":
                    raise content
                case "bug":
                    log.error("%s", content)
                    raise RunError(f"The solver stopped with an unexpected error: {content.splitlines()[-1]}")
                case _:
                    code = self._process.wait()
                    raise WorkerLostError(f"The solver's process died with code {code}. Was memory short?")
        raise RunError(
            f"The solver hung, and was ended after {time.monotonic() - watch.started:.0f} s; its time limit "
            f"was {time_limit_s:g} s. If the study is only large, raise solver.time_limit_s."
        )

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _listen(self, started: "Future[Popen[bytes]]") -> None:
        """Start the process and read its messages. Linux kills the process when this thread ends."""
        try:
            process = start_module(__name__, self._kind)
        except OSError as error:
            return started.set_exception(error)
        started.set_result(process)
        assert process.stdout is not None
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError), process:
                while True:
                    self._messages.put(pickle.load(process.stdout))
        finally:
            self._messages.put(("end", None))

    def _send(self, request: bytes) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # It has died, which `call` will hear.
            self._process.stdin.write(request)
            self._process.stdin.flush()


class _Watch:
    """Detects a job that hangs. Work may rightly go on after the time limit, such as an AC replay.

    Past the time limit, a job hangs if it stops using the processor, or if one step takes too long.
    """

    def __init__(self, process_id: int, time_limit_s: float) -> None:
        self._process_id, self._time_limit_s = process_id, time_limit_s
        self.started = self._last_step = self._last_work = time.monotonic()
        self._cpu_s = 0.0

    def hear(self, news: object) -> None:
        if isinstance(news, str):
            self._last_step = self._last_work = time.monotonic()

    def hangs(self) -> bool:
        now, limit = time.monotonic(), self.started + self._time_limit_s
        with suppress(psutil.Error):
            cpu_s = sum(psutil.Process(self._process_id).cpu_times()[:2])
            if cpu_s > self._cpu_s + 0.1:
                self._cpu_s, self._last_work = cpu_s, now
        idle = now > max(limit, self._last_work + IDLE_GRACE_S)
        return idle or now > max(limit, self._last_step) + max(BUSY_GRACE_S, self._time_limit_s)


def _work(parent_id: int, kind: str) -> None:
    tune_own_process()
    die_with_parent_thread()
    die_with(parent_id)
    # The pipe is for messages alone: whatever a library prints goes to stderr.
    pipe, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)

    def send(topic: str, content: Any) -> None:
        message = pickle.dumps((topic, content))
        with lock:
            pipe.write(message)
            pipe.flush()

    if kind:
        with importing(), suppress(Exception):  # The job meets the error again, and reports it.
            from .jobs import preload

            preload(kind)
    while sys.stdin.buffer.peek(1):  # pyright: ignore[reportAttributeAccessIssue]
        try:
            send("result", pickle.load(sys.stdin.buffer)(lambda news: send("report", news)))
        except (InputError, RunError) as error:
            send("error", error)
        except MemoryError:
            send("error", RunError("The solver ran out of memory. Use fewer scenarios, years or --workers."))
        except Exception:
            send("bug", traceback.format_exc().strip())


if __name__ == "__main__":
    _work(int(sys.argv[1]), sys.argv[2])
