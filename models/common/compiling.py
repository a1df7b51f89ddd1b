"""Numba's settings for the few loops that NumPy cannot express.

Keep an entry and all that it calls in one file: numba renews its cache only when that file changes.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import copy_context
from typing import Any, cast

from numba import njit
from numba.core.event import Event, Listener, install_listener

# Such code allocates nothing. Without reference counts, passing its arrays around costs nothing either.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

compiled_entry = cast(Any, njit)(cache=True, nogil=True, **_OPTIONS)
"""For what Python calls. It is compiled on first use, and kept on disk."""
compiled = cast(Any, njit)(no_cpython_wrapper=True, **_OPTIONS)
"""For what only compiled code calls. Leaving out the entry from Python shortens the first run."""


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
