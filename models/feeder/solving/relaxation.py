"""Closes the gap of the relaxation, in which units may be split, by cuts inside a trust region."""

import numpy as np

from ..investment import Investment
from .master import Master, Relaxed
from .oracle import Oracle

# The share of the expected gain that may be left unexamined in one step.
_NEGLECT = 0.3


class Relaxation:
    """The master's own optimum jumps to extremes where much load is shed. Those are slow to dispatch and
    teach little, so each step stays within `radius` x max_units of the best fleet so far, the `centre`.
    """

    def __init__(
        self, investment: Investment, oracle: Oracle, money: float, start: np.ndarray, radius: float
    ) -> None:
        self.investment, self.oracle, self.radius = investment, oracle, radius
        self.master = Master(investment, oracle.cuts, money)
        self.near = Master(investment, oracle.cuts, money)
        self.centre = self._trial = start
        self._centre_is_allowed = False
        self._trial_is_allowed = investment.allows(start)
        self._gain = 0.0
        self.value = np.inf
        """An estimate of the centre's cost."""

    def step(self) -> Relaxed | None:
        """Examine one more fleet. Gives the master's optimum, or None if no fleet is allowed."""
        doubt = self.oracle.probe(self._trial, _NEGLECT * self._gain)
        trial, centre = self._estimate(self._trial), self._estimate(self.centre)
        if not self._centre_is_allowed or trial <= centre:
            self.radius *= 1.5 if centre - trial > 0.6 * self._gain > 0 else 1
            self.centre, centre, self._centre_is_allowed = self._trial, trial, self._trial_is_allowed
        elif trial - centre > 10 * self._gain:
            self.radius *= 0.75
        self.value = centre + doubt if self._centre_is_allowed else np.inf
        relaxed = self.master.solve()
        if relaxed is None:
            return None
        near = self._solve_near() or relaxed
        self._trial, self._trial_is_allowed = near.fleet, True
        self._gain = max(centre + doubt - near.objective, 0)
        if self._gain < 0.3 * (centre + doubt - relaxed.objective) and self._gain < 2e-4 * abs(centre):
            self.radius *= 1.5
        self.radius = min(self.radius, 1)
        return relaxed

    def _solve_near(self) -> Relaxed | None:
        reach = self.radius * self.investment.problem.max_units
        while True:
            self.near.confine(self.centre - reach, self.centre + reach)
            near = self.near.solve()
            if near is not None or (reach >= self.investment.problem.max_units).all():
                return near
            reach = 2 * reach

    def _estimate(self, fleet: np.ndarray) -> float:
        overrun_price = self.investment.problem.settings.economics.unserved_cost_per_mwh
        return self.investment.cost(fleet) + self.oracle.estimate(fleet, overrun_price)
