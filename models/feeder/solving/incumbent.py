"""The incumbent of a search, which is its best plan so far, and the lower bound that it has proven."""

import numpy as np

from ....schemas.outcome import relative_gap
from ...common.progress import Progress

# A requested gap of 0 is met at this relative gap, which is floating-point error.
_SMALLEST_GAP = 1e-10
# Within this gap, a plan is near enough to the last one to show the model's errors.
_PAUSE_GAP = 0.01
# Within this multiple of the requested gap, a search is likely to end sooner than a check would.
_NEARLY_DONE_GAPS = 1.1


class Incumbent:
    """`fleet` is the best integer solution: the units in service, by year and site. `cost` is its objective.

    The search ends when `bound` is within the relative `gap` of that cost, or when time runs out.
    """

    def __init__(self, gap: float, progress: Progress, gap_money: float | None = None) -> None:
        self._gap, self._gap_money, self.progress = gap, gap_money, progress
        self.fleet: np.ndarray | None = None
        self.cost, self.bound = np.inf, -np.inf
        """The bound is infinite if there is proven to be no plan."""
        self.exhausted = False
        """What is left of the gap is floating-point error, which no more work can close."""
        self.pause_from_s = np.inf
        """From this time on the progress clock, the search pauses once it has a plan worth checking."""

    @property
    def gap(self) -> float:
        """The relative gap to reach. One in money counts once there is a plan to set it against."""
        if self._gap_money is None or not 0 < abs(self.cost) < np.inf:
            return self._gap
        return min(self._gap, self._gap_money / abs(self.cost))

    def offer(self, fleet: np.ndarray, cost: float) -> float:
        """Make this fleet the incumbent if it is cheaper. Returns `cost`."""
        if cost < self.cost:
            self.fleet, self.cost = fleet, cost
            self.note(self.cost, self.bound)
        return cost

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self.note(self.cost, self.bound)

    def note(self, cost: float, bound: float) -> None:
        """Record a cost and a bound in the convergence history. An infinite one is recorded as missing."""
        self.progress.record(*(float(x) if np.isfinite(x) else None for x in (cost, bound)), always=True)

    def proves(self, cost: float) -> bool:
        """Whether a plan of this cost is within the gap."""
        if not np.isfinite([cost, self.bound]).all():
            return False
        return cost <= self.bound or (relative_gap(cost, self.bound) or 0) <= max(self.gap, _SMALLEST_GAP)

    def out_of_time(self) -> bool:
        return self.progress.remaining_s <= 0

    @property
    def _has_ended(self) -> bool:
        return self.proves(self.cost) or self.bound == np.inf or self.exhausted or self.out_of_time()

    @property
    def is_paused(self) -> bool:
        is_near = self.cost < np.inf and self.cost - self.bound <= _PAUSE_GAP * abs(self.cost)
        is_nearly_done = self.cost - self.bound <= _NEARLY_DONE_GAPS * self.gap * abs(self.cost)
        return (
            is_near
            and not is_nearly_done
            and self.progress.seconds >= self.pause_from_s
            and not self._has_ended
        )

    @property
    def finished(self) -> bool:
        return self._has_ended or self.is_paused
