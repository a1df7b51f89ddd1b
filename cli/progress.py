"""Shows a command's steps, and the gap as it closes, on stderr."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Group
from rich.live import Live
from rich.spinner import Spinner

from ..tasks.progress import bounds_log, log
from .terminal import err, plain, say

_BOUNDS_EVERY_S = 5
_STYLES = {logging.WARNING: "yellow", logging.ERROR: "red"}


class _Display(logging.Handler):
    """On a terminal, each run has one line that is updated in place. In a log file, lines are appended."""

    def __init__(self) -> None:
        super().__init__()
        self.live: Live | None = None
        self._started = time.monotonic()
        self._lines: dict[str, Spinner] = {}
        self._bounds_shown: dict[str, float] = {}
        self._lines_lock = threading.Lock()

    def emit(self, record: logging.LogRecord) -> None:
        label, now = getattr(record, "label", ""), time.monotonic()
        bounds = getattr(record, "bounds", None)
        text = self.format(record) if bounds is None else f"{label and f'{label}: '}{_in_words(bounds)}"
        if record.levelno > logging.INFO:
            return say(text, _STYLES.get(record.levelno, "red"), to_stderr=True)
        if self.live is not None:
            self._show_live(label, text, ended=getattr(record, "ended", None))
            if label or bounds is not None:
                return
        elif bounds is not None:
            if now < self._bounds_shown.get(label, 0) + _BOUNDS_EVERY_S:
                return
            self._bounds_shown[label] = now
        say(f"{now - self._started:6.1f} s  {text}", "dim", to_stderr=True)

    def _show_live(self, label: str, text: str, ended: str | None) -> None:
        with self._lines_lock:
            if ended is None:
                self._lines.setdefault(label, Spinner("dots")).text = plain(text)
            else:
                self._lines.pop(ended, None)
                self._lines.pop("", None)

    def __rich__(self) -> Group:
        with self._lines_lock:
            return Group(*self._lines.values())


def _in_words(bounds: Any) -> str:
    from ..schemas.outcome import relative_gap
    from ..schemas.page import in_words

    gap = relative_gap(bounds.objective, bounds.bound)
    figures = [("best plan", bounds.objective, ""), ("bound", bounds.bound, ""), ("gap", gap, "share")]
    known = [f"{name} {in_words(value, unit)}" for name, value, unit in figures if _is_known(value)]
    return ", ".join(known) or "no plan yet"


def _is_known(value: float | None) -> bool:
    return value is not None and abs(value) < float("inf")


_display = _Display()


def show_log() -> None:
    for logger in (log, bounds_log):
        logger.addHandler(_display)
        logger.propagate = False


@contextmanager
def live_progress() -> Iterator[None]:
    if not err.is_terminal:
        yield
        return
    with Live(_display, console=err, transient=True, redirect_stdout=False) as _display.live:
        try:
            yield
        finally:
            _display.live = None
