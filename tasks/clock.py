"""Accounts for the wall time of a run, or of the whole command that makes it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self, started: float | None = None) -> None:
        """If the command has `started` already, by `time.monotonic`, the time since is the step `start`."""
        now = time.monotonic()
        self._started = now if started is None else started
        self.timings: dict[str, float] = {} if started is None else {"start": now - started}
        self.run_id: str | None = None
        """The run that these timings belong to, once it is stored."""

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        finally:
            self.timings[name] = self.timings.get(name, 0) + time.monotonic() - started

    def whole(self) -> dict[str, float]:
        """The timings with the step `other`, which makes them add up to all the time so far."""
        return self.timings | {"other": max(time.monotonic() - self._started - sum(self.timings.values()), 0)}
