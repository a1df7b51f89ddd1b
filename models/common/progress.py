"""What every search does alike: it keeps the time, records its bounds, and prefers the plan in force."""

import time
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from ...schemas.errors import InputError
from ...schemas.outcome import Bounds, Outcome, SolveContext, proven_status
from ...schemas.settings import SolverSettings

RECORD_EVERY_S = 0.25


class Progress:
    """One solve, whose clock starts now."""

    def __init__(self, solver: SolverSettings, context: SolveContext, *, maximise: bool = False) -> None:
        self.solver = solver
        self.context = context
        self._sign = -1 if maximise else 1
        self._started = time.monotonic()
        self._history: list[Bounds] = []

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining_s(self) -> float:
        return max(self.solver.time_limit_s - self.seconds, 0.0)

    def record(self, objective: float | None, bound: float | None) -> None:
        """Note new bounds. One that only creeps is noted a few times a second."""
        last = self._history[-1] if self._history else None
        if last is None or objective != last.objective or self.seconds - last.seconds >= RECORD_EVERY_S:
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
        return replace(found, convergence=tuple(self._history), solve_seconds=self.seconds)

    def _keeps(self, start: Outcome, found: Outcome, bound: float | None) -> bool:
        """Within the gap of the bound. Where nothing is proven, within the gap of the new plan."""
        if start.objective is None or found.objective is None:
            return start.objective is not None
        if self._sign * (start.objective - found.objective) <= 1e-9 * abs(found.objective):
            return True
        proven = proven_status(found.objective, bound, self.solver.gap) == "optimal"
        target = bound if proven else found.objective
        return proven_status(start.objective, target, self.solver.gap) == "optimal"
