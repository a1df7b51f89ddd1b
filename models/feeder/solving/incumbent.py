"""What a search has reached: its best plan, its bound and the time that it has left."""

import time
from collections.abc import Callable

import numpy as np

from ....schemas.outcome import Bounds, relative_gap


class Clock:
    """Counts the seconds spent searching, over all of a run's searches."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s, self._spent_s = limit_s, 0.0
        self._since: float | None = None

    def __enter__(self) -> None:
        self._since = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self._spent_s, self._since = self.seconds, None

    @property
    def seconds(self) -> float:
        return self._spent_s + (0 if self._since is None else time.perf_counter() - self._since)

    @property
    def left_s(self) -> float:
        return self._limit_s - self.seconds


class Incumbent:
    def __init__(self, gap: float, clock: Clock, report: Callable[[Bounds], None]) -> None:
        self.gap, self.clock, self._report = gap, clock, report
        self.fleet: np.ndarray | None = None
        self.cost, self.bound = np.inf, -np.inf
        """The bound is infinite if there is proven to be no plan."""
        self.exhausted = False
        """What is left of the gap is rounding, which no more work can close."""
        self.history: list[Bounds] = []

    def offer(self, fleet: np.ndarray, cost: float) -> float:
        if cost < self.cost:
            self.fleet, self.cost = fleet, cost
            self.note(self.cost, self.bound)
        return cost

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self.note(self.cost, self.bound)

    def note(self, cost: float, bound: float) -> None:
        self.history.append(
            Bounds(self.clock.seconds, *(float(x) if np.isfinite(x) else None for x in (cost, bound)))
        )
        self._report(self.history[-1])

    def proves(self, cost: float) -> bool:
        """Whether a plan of this cost is within the gap."""
        if not np.isfinite([cost, self.bound]).all():
            return False
        return cost <= self.bound or (relative_gap(cost, self.bound) or 0) <= max(self.gap, 1e-10)

    def out_of_time(self) -> bool:
        return self.clock.left_s <= 0

    @property
    def finished(self) -> bool:
        return self.proves(self.cost) or self.bound == np.inf or self.exhausted or self.out_of_time()
