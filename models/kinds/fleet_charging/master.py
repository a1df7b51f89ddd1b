"""The master problem: the cheapest layout that meets all the conditions known so far. It gives the bound."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...common.highs import solve_model
from ...common.progress import Progress
from .model import layout_model
from .problem import Fleet, lacking_sites

LEAST_SECONDS = 1.0
"""For one solve, however little time is left: there is no layout without it."""


class Master:
    def __init__(self, fleet: Fleet, progress: Progress) -> None:
        self.fleet, self.progress, self.bound = fleet, progress, 0.0
        self.needs: list[frozenset[int]] = []
        """Sets of sites. Every layout that strands nobody has a point in each."""
        self.cuts: list[np.ndarray] = []
        """Weights. Every layout that has a schedule has `weights @ points >= 1`."""

    def restrict(self, model: Any) -> Any:
        """Add the conditions to a model that has the layout's variables."""
        model.needs = pyo.Constraint(
            range(len(self.needs)), rule=lambda _, k: sum(model.open[i] for i in sorted(self.needs[k])) >= 1
        )
        model.cuts = pyo.Constraint(
            range(len(self.cuts)),
            rule=lambda _, k: sum(float(self.cuts[k][i]) * model.points[i] for i in model.points) >= 1,
        )
        return model

    def cheapest(self) -> np.ndarray | None:
        """The cheapest layout at whose sites all vehicles would last if nobody had to queue.

        None if there is none. When time runs short, it is the last layout found, which may lack a site.
        """
        points = self.fleet.kept
        while True:
            model = self.restrict(layout_model(self.fleet))
            seconds = self.progress.remaining_s - 0.3 * self.progress.time_limit_s
            solution = solve_model(model, time_limit_s=max(seconds / 2, LEAST_SECONDS))
            if solution.infeasible:
                return None
            if solution.values is not None:
                points = np.array([each.value for each in model.points.values()], dtype=np.int64)
            self.bound = max(self.bound, solution.bound or 0)
            lacking = sorted(set(lacking_sites(self.fleet.log, points > 0).values()), key=sorted)
            if frozenset() in lacking:
                return None
            self.needs += lacking
            if not lacking or seconds <= 0:
                return points
