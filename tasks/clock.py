"""Accounts for the wall time of a run, or of the whole command that makes it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self.timings: dict[str, float] = {}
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
