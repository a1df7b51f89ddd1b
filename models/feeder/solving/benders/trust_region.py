"""Closes the gap of the relaxation, in which units may be split, by cuts inside a trust region."""

import numpy as np

from ...formulation.investment import Investment
from ..threads import in_threads
from .cut_generator import CutGenerator
from .master import Master, RelaxedSolution


class TrustRegion:
    """The master's own optimum jumps to extremes where much load is shed. Those are slow to dispatch and
    teach little, so each step stays within `radius` x max_units of the best fleet so far, the `centre`.
    """

    def __init__(
        self,
        investment: Investment,
        cut_generator: CutGenerator,
        money: float,
        start: np.ndarray,
        radius: float,
    ) -> None:
        self.investment, self.cut_generator, self.radius = investment, cut_generator, radius
        self.master = Master(investment, cut_generator.cuts, money)
        self.near = Master(investment, cut_generator.cuts, money)
        self.centre = self._trial = start
        self._centre_is_allowed = False
        self._trial_is_allowed = investment.allows(start)
        self._gain, self._steps = 0.0, 0
        self._relaxed: RelaxedSolution | None = None
        self.centre_cost = 0.0
        self.value = np.inf
        """The centre's cost with what the cuts may miss; infinite while the centre breaks a limit."""

    def step(self, wanted: float) -> RelaxedSolution | None:
        """Examine one more fleet. Gives the master's latest optimum, or None if no fleet is allowed.

        `wanted` is the distance between centre and bound, in money, at which the caller will stop.
        """
        stake = min(self._gain, 0.003 * abs(self.centre_cost))
        doubt, hopeless = self.cut_generator.probe(self._trial, stake * self._centre_is_allowed)
        trial, centre = self._estimate(self._trial), self._estimate(self.centre)
        if not self._centre_is_allowed or (trial <= centre and not hopeless):
            self.radius *= 1.5 if self._centre_is_allowed and centre - trial > 0.6 * self._gain > 0 else 1
            self.centre, centre, self._centre_is_allowed = self._trial, trial, self._trial_is_allowed
        elif trial - centre > 10 * self._gain:
            self.radius *= 0.75
        self.centre_cost = centre
        self.value = centre + doubt if self._centre_is_allowed else np.inf
        self._steps += 1
        # While the trust region promises more than is wanted, so would the whole master. If that is likely
        # to be needed, both are solved side by side.
        is_due = self._relaxed is None or self._gain <= 2 * wanted or self._steps % 4 == 0
        solves = [self._solve_near, self.master.solve][: 1 + is_due]
        near, *whole = in_threads(lambda solve: solve(), solves, self.cut_generator.recourse.threads)
        self._gain = 0 if near is None else max(centre + doubt - near.objective, 0)
        if whole or self._gain <= wanted:
            self._relaxed = whole[0] if whole else self.master.solve()
            if self._relaxed is None:
                return None
            if self._gain < min(0.3 * (centre + doubt - self._relaxed.objective), 2e-4 * abs(centre)):
                self.radius *= 1.5
        assert self._relaxed is not None
        self._trial, self._trial_is_allowed = (near or self._relaxed).fleet, True
        self.radius = float(np.clip(self.radius, 1e-4, 1))
        return self._relaxed

    def _solve_near(self) -> RelaxedSolution | None:
        reach = self.radius
        while True:
            self.near.set_trust_region(self.centre, reach)
            near = self.near.solve()
            if near is not None or reach >= len(self.centre[0]):
                return near
            reach = 2 * reach

    def _estimate(self, fleet: np.ndarray) -> float:
        overrun_price = self.investment.problem.settings.economics.unserved_cost_per_mwh
        return self.investment.cost(fleet) + self.cut_generator.estimate(fleet, overrun_price)
