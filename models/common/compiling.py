"""Numba's settings for the few loops that NumPy cannot express."""

import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any, cast

from numba import njit
from numba.core import config
from numba.core.caching import FunctionCache
from numba.core.event import Event, Listener, install_listener
from numba.core.registry import cpu_target
from numba.extending import is_jitted

# Such code allocates nothing. Without reference counts, passing its arrays around costs nothing either.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

compiled = cast(Any, njit)(no_cpython_wrapper=True, **_OPTIONS)
"""For what only compiled code calls. Leaving out the entry from Python shortens the first run."""


def compiled_entry(function: Callable[..., Any]) -> Any:
    """For what Python calls. It is compiled on first use, and kept on disk."""
    return kept_on_disk(cast(Any, njit)(nogil=True, **_OPTIONS)(function))


def kept_on_disk(dispatcher: Any) -> Any:
    """Numba's `cache=True`, except that a cache which cannot be used only costs the time to compile.

    Numba tries NUMBA_CACHE_DIR, the install and the home folder. If all are read-only, a temporary
    folder serves.
    """
    try:
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    except RuntimeError:
        with suppress(RuntimeError, OSError):
            cast(Any, config).CACHE_DIR = str(_private_folder())
            dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    return dispatcher


class _ForgivingCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        """Numba watches the function's own file. This also watches those from which it imports compiled
        code.
        """
        super().__init__(function)
        imported = (each.py_func for each in function.__globals__.values() if is_jitted(each))
        files = sorted({each.__code__.co_filename for each in imported} - {function.__code__.co_filename})
        index: Any = self._cache_file
        index._source_stamp = index._source_stamp, [Path(file).stat().st_mtime for file in files]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _private_folder() -> Path:
    """The cache holds code, so nobody else may be able to write to it."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"nightplan-numba-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != user or status.st_mode & 0o022:
        raise PermissionError(f"Others can write to {folder}")
    return folder


def load_runtime() -> None:
    """Do what numba otherwise does when compiled code is first called, whether that is on disk or not."""
    cast(Any, cpu_target.target_context).refresh()


def announce_compiling(report: Callable[[str], None]) -> AbstractContextManager[Any]:
    """Within this block, report once if numba starts to compile. Loading from its cache reports nothing."""
    return install_listener("numba:compile", _Announcer(report))


class _Announcer(Listener):
    def __init__(self, report: Callable[[str], None]) -> None:
        self._report, self._has_reported = report, False
        # A worker thread may be the one that compiles, and `report` may need its caller's context to log.
        self._context = copy_context()

    def on_start(self, event: Event) -> None:
        if not self._has_reported:
            self._has_reported = True
            self._context.run(self._report, "Compiling the solver, which is needed once after an install")

    def on_end(self, event: Event) -> None:
        """Only the start is reported."""
