"""The progress tracker of every study kind: the clock, the history of bounds, and the final status."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from ...schemas.errors import InputError
from ...schemas.outcome import Bounds, Outcome, SolveContext, proven_status
from ...schemas.settings import SolverSettings

RECORD_EVERY_S = 0.25


class Progress:
    """The clock and the convergence history of one solve.

    The clock starts at once, unless it is made `paused`: then it counts only the time inside `running`
    blocks, so that several searches share one time limit and the work between them is not charged to it.
    `time_limit_s` replaces the limit in the solver's settings.
    """

    def __init__(
        self,
        solver: SolverSettings,
        context: SolveContext,
        *,
        maximise: bool = False,
        paused: bool = False,
        time_limit_s: float | None = None,
    ) -> None:
        self.solver = solver
        self.context = context
        self.time_limit_s = solver.time_limit_s if time_limit_s is None else time_limit_s
        self._sign = -1 if maximise else 1
        self._counted_s = 0.0
        self._running_since = None if paused else time.monotonic()
        self._history: list[Bounds] = []

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the clock during this block, and pause it afterwards."""
        self._counted_s, self._running_since = self.seconds, time.monotonic()
        try:
            yield
        finally:
            self._counted_s, self._running_since = self.seconds, None

    @property
    def seconds(self) -> float:
        since = self._running_since
        return self._counted_s + (0.0 if since is None else time.monotonic() - since)

    @property
    def remaining_s(self) -> float:
        return max(self.time_limit_s - self.seconds, 0.0)

    @property
    def history(self) -> tuple[Bounds, ...]:
        return tuple(self._history)

    def clear_history(self) -> None:
        """Forget the bounds so far, because the model that they held for has changed. The clock goes on."""
        self._history.clear()

    def record(self, objective: float | None, bound: float | None, *, always: bool = False) -> None:
        """Store and report the incumbent's objective and the bound.

        If only the bound has moved, that is done at most a few times a second, unless `always` is set.
        """
        last = self._history[-1] if self._history else None
        is_news = always or last is None or objective != last.objective
        if is_news or (last is not None and self.seconds - last.seconds >= RECORD_EVERY_S):
            self._history.append(Bounds(self.seconds, objective, bound))
            self.context.report(self._history[-1])

    def priced_start(self, price: Callable[[pl.DataFrame], Outcome]) -> Outcome | None:
        """The earlier plan at today's inputs, unless there is none or `price` refuses it."""
        if self.context.start_plan is None:
            return None
        try:
            start = price(self.context.start_plan)
        except InputError:
            return None
        return None if start.objective is None else start

    def finish(self, found: Outcome, bound: float | None, start: Outcome | None = None) -> Outcome:
        """`found`, or `start` if that is good enough, with status, bound, convergence and time."""
        if start is not None and self._keeps(start, found, bound):
            found = replace(start, notes=(*start.notes, "The earlier plan still holds, so it is kept."))
        if found.objective is not None:
            # A solver's tolerance can leave its bound a hair past the plan. More is left for checks to find.
            if bound is not None and abs(bound - found.objective) <= 1e-6 + 1e-9 * abs(bound):
                bound = found.objective
            found = replace(found, status=proven_status(found.objective, bound, self.solver.gap), bound=bound)
            self._history.append(Bounds(self.seconds, found.objective, bound))
        return replace(found, convergence=self.history, solve_seconds=self.seconds)

    def _keeps(self, start: Outcome, found: Outcome, bound: float | None) -> bool:
        """Within the gap of the bound. Where nothing is proven, within the gap of the new plan."""
        if start.objective is None or found.objective is None:
            return start.objective is not None
        if self._sign * (start.objective - found.objective) <= 1e-9 * abs(found.objective):
            return True
        proven = proven_status(found.objective, bound, self.solver.gap) == "optimal"
        target = bound if proven else found.objective
        return proven_status(start.objective, target, self.solver.gap) == "optimal"
