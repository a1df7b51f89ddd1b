"""Gives the whole MILP to HiGHS, which settles small cases."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.highs import CompiledModel, Solution, solve_matrices
from .master import Master
from .model import build_model
from .moves import Bookings
from .operation import Trial
from .problem import charges_of

MOST_CHANCES = 50_000
"""Beyond this, HiGHS would hardly finish the first LP."""


class Exact:
    def __init__(self, master: Master) -> None:
        self.fleet, model = master.fleet, master.restrict(build_model(master.fleet))
        compiled = CompiledModel(model)
        self._matrices = compiled.matrices
        self._points, self._open, self._plugged, self._range = (
            compiled.columns(each.values())
            for each in (model.points, model.open, model.plugged, model.range_km)
        )

    def solve(
        self, start: Trial | None, gap: float, seconds: float, on_bound: Callable[[float | None], None]
    ) -> Solution:
        return solve_matrices(
            self._matrices,
            gap=gap,
            time_limit_s=seconds,
            start=None if start is None else self._values(start),
            on_bounds=lambda _, bound: on_bound(bound),
        )

    def schedule(self, points: np.ndarray, seconds: float) -> Solution:
        """Any schedule for these points."""
        matrices = self._matrices
        lower, upper = matrices.lower.copy(), matrices.upper.copy()
        lower[self._points] = upper[self._points] = np.minimum(points, self.fleet.most_points)
        return solve_matrices(replace(matrices, lower=lower, upper=upper), time_limit_s=seconds)

    def trial(self, values: np.ndarray) -> Trial:
        chances, plugged = self.fleet.chances, values[self._plugged] > 0.5
        points = values[self._points].round().astype(np.int64)
        size = len(chances.moment_site) + 1
        begun, ended = (
            np.bincount(at[plugged], minlength=size) for at in (chances.first_moment, chances.end_moment)
        )
        flat = np.zeros(len(self.fleet.log.first_row) - 1, dtype=bool)
        bookings = Bookings(plugged, (begun - ended).cumsum()[:-1], np.zeros(size - 1), flat)
        return Trial(points, 0, np.zeros(len(points)), bookings)

    def _values(self, trial: Trial) -> np.ndarray:
        assert trial.bookings is not None
        log, values = self.fleet.log, np.zeros(len(self._matrices.cost))
        charges = charges_of(self.fleet, trial.bookings.plugged)
        change_km = np.bincount(charges.row, charges.km, len(log.km)) - log.km
        levels_km = [log.start_km + part.cumsum() for part in np.split(change_km, log.first_row[1:-1])]
        values[self._points], values[self._open] = trial.points, trial.points > 0
        values[self._plugged], values[self._range] = trial.bookings.plugged, np.concatenate(levels_km)
        return values
