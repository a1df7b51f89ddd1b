"""Child processes that never outlive the command that started them."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import psutil

_PR_SET_PDEATHSIG = 1


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def start_module(module: str, *arguments: str, **options: Any) -> subprocess.Popen[Any]:
    """Run a module with this process's id as its first argument. Ctrl-C reaches only the parent."""
    # -P keeps the user's folder, which may hold a `numpy.py`, off the module path.
    command = [sys.executable, "-P", "-m", module, str(os.getpid()), *arguments]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True, **options
    )


def die_with(process_id: int, last_act: Callable[[], object] = lambda: None) -> None:
    """End this process soon after the given process ends, even if that one is killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(process_id)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        last_act()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def die_with_parent_thread() -> None:
    """Have Linux kill this process when the thread that started it ends, even if this one is stuck."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def kill_all(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
