"""Child processes that never outlive the command that started them."""

import ctypes
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

_PR_SET_PDEATHSIG = 1
CORE_LIMIT = "NIGHTPLAN_CORES"
"""The environment variable that limits the cores which a command uses."""


def core_count() -> int:
    """The cores that this process may use, by its affinity, its container's quota and `CORE_LIMIT`."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    asked = os.environ.get(CORE_LIMIT, "")
    limits = [cores, *cpu_quotas(), *([int(asked)] if asked.isdecimal() else [])]
    return max(math.ceil(min(limits)), 1)


def cpu_quotas(root: Path = Path("/")) -> list[float]:
    """The quotas, in cores, of this process's control groups and their parents, in versions 1 and 2."""
    try:
        lines = (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines()
    except OSError:
        return []
    quotas = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        # A container sees its own group at the top of the mount, whatever the path says.
        for level in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # "max" is no quota, and neither is -1.
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                quotas += [quota / period] if quota > 0 else []
    return quotas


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


def is_locked(path: Path) -> bool:
    """Whether a living process holds this lock. A read-only one cannot be tried, and counts as held."""
    try:
        if path.exists():
            with FileLock(path, timeout=0):
                pass
    except OSError:
        return True
    return False


def kill_all(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
