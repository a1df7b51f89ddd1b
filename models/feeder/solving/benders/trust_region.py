"""Solves the LP relaxation, in which units may be fractional, by Benders cuts in a trust region."""

from copy import copy

import numpy as np

from ...formulation.investment_matrices import Investment
from ..threads import in_threads
from .cut_generator import CutGenerator
from .master import Master, RelaxedSolution

# Early predictions of the gain are far too high, so a probe's stake is at most this share of the cost.
_MOST_STAKE = 0.003
# The radius grows after a step that achieves this share of its predicted gain, since the cuts are good there.
_GOOD_STEP = 0.6
_GROWTH = 1.5
# It shrinks only after a step that loses this multiple of its predicted gain. Milder ones give useful cuts.
_BAD_STEP = 10
_SHRINKAGE = 0.75
# It also grows when it holds the search back: the gain within it is below both of these shares.
_CRAMPED_SHARE_OF_GAP = 0.3
_CRAMPED_SHARE_OF_COST = 2e-4
# A smaller region would make no progress.
_SMALLEST_RADIUS = 1e-4
# Only the unrestricted master gives a bound. It is solved every few steps, and at each step once the
# predicted gain is within this multiple of the tolerance. Until then its bound could not end the search.
_STEPS_PER_BOUND = 4
_NEARLY_DONE = 2
# A step is poor if it achieves less than this share of its predicted gain.
_POOR_STEP = 0.1
# After a poor step, the region is given up if the gap to the bound is within this multiple of the gain in it.
_UNRESTRAINED = 10
# From then on, each step goes at least this share of the way to the master's optimum. The centre follows a
# step that loses up to this share of its predicted gain, since a mean of the optima is better than any of
# them.
_SHORTEST_SHARE = 0.25
_LENIENCE = 0.5


class TrustRegion:
    """Each step stays within `radius` x max_units of the `centre`, which is the best fleet so far.

    Unrestricted, the master's optimum jumps to extremes where much load is shed. Their subproblems are slow
    to solve, and their cuts say little about the optimum. Once the cuts rule those out, a step goes a share
    of the way to that optimum instead (in-out separation). That takes one LP in place of two, and moves few
    sites.
    """

    def __init__(
        self,
        investment: Investment,
        cut_generator: CutGenerator,
        money: float,
        start: np.ndarray,
        radius: float,
    ) -> None:
        self.investment, self.cut_generator = investment, cut_generator
        self.master = Master(investment, cut_generator.cuts, money)
        self.near = Master(investment, cut_generator.cuts, money)
        """The master restricted to the trust region."""
        self.fixed = np.zeros(start.shape[1], dtype=bool)
        """The sites that stay as they are in the centre."""
        self.centre_cost, self._steps = 0.0, 0
        self._relaxed: RelaxedSolution | None = None
        self.start_at(start, radius)

    def start_at(self, start: np.ndarray, radius: float) -> None:
        self.centre = self._trial = start
        self.radius, self.predicted_gain, self._was_poor = radius, 0.0, False
        self._centre_is_allowed, self._trial_is_allowed = False, self.investment.allows(start)
        self._share: float | None = None
        """Of the way to the master's optimum. None while the steps keep to the region."""
        self.value = np.inf
        """The centre's cost with what the cuts may miss; infinite while the centre breaks a limit."""

    def step(self, tolerance: float) -> RelaxedSolution | None:
        """Add cuts at the trial fleet, move the centre there if it is better, and choose the next trial.

        `tolerance` is the distance from centre to bound, in money, at which the caller will stop.
        Returns the unrestricted master's latest optimum, or None if the master is infeasible.
        """
        unseen_error = self._judge_trial()
        centre_value = self.centre_cost + unseen_error
        self.value = centre_value if self._centre_is_allowed else np.inf
        self._steps += 1
        if self._share is not None and self._centre_is_allowed:
            self._relaxed = self.master.solve()
            if self._relaxed is not None:
                self._aim_at(self._relaxed, centre_value)
            return self._relaxed
        self._share = None
        is_bound_due = (
            self._relaxed is None
            or self.predicted_gain <= _NEARLY_DONE * tolerance
            or self._steps % _STEPS_PER_BOUND == 0
        )
        solves = [self._solve_near, self.master.solve] if is_bound_due else [self._solve_near]
        near, *unrestricted = in_threads(lambda solve: solve(), solves, self.cut_generator.recourse.threads)
        self.predicted_gain = 0 if near is None else max(centre_value - near.objective, 0)
        if unrestricted or self.predicted_gain <= tolerance:
            self._relaxed = unrestricted[0] if unrestricted else self.master.solve()
            if self._relaxed is None:
                return None
            open_gap = centre_value - self._relaxed.objective
            if self.predicted_gain < min(
                _CRAMPED_SHARE_OF_GAP * open_gap, _CRAMPED_SHARE_OF_COST * abs(self.centre_cost)
            ):
                self.radius *= _GROWTH
            if self._was_poor and self._centre_is_allowed and open_gap < _UNRESTRAINED * self.predicted_gain:
                self._share = _SHORTEST_SHARE
                self._aim_at(self._relaxed, centre_value)
                return self._relaxed
        assert self._relaxed is not None
        self._trial, self._trial_is_allowed = (near or self._relaxed).fleet, True
        self.radius = float(np.clip(self.radius, _SMALLEST_RADIUS, 1))
        return self._relaxed

    def _aim_at(self, optimum: RelaxedSolution, centre_value: float) -> None:
        share = self._share or 1
        self._trial, self._trial_is_allowed = self.centre + share * (optimum.fleet - self.centre), True
        self.predicted_gain = share * max(centre_value - optimum.objective, 0)

    def with_fixed(self, start: np.ndarray, fixed: np.ndarray) -> "TrustRegion":
        """A region in which some sites stay as in `start`, and the others adapt. It shares this one's
        masters.
        """
        region = copy(self)
        region.start_at(start, self.radius)
        region.fixed = fixed
        return region

    def explore(self) -> float:
        """A step that gives no bound. Returns how much cheaper the centre has become, which may be
        negative.
        """
        before, unseen_error = self.centre_cost, self._judge_trial()
        if (near := self._solve_near()) is not None:
            self._aim_at(near, self.centre_cost + unseen_error)
        self.radius = float(np.clip(self.radius, _SMALLEST_RADIUS, 1))
        return before - self.centre_cost

    def _judge_trial(self) -> float:
        """Accept or reject the trial and adapt the radius. Returns the error that the probe may hide."""
        stake = min(self.predicted_gain, _MOST_STAKE * abs(self.centre_cost))
        unseen_error, abandoned = self.cut_generator.probe(self._trial, stake * self._centre_is_allowed)
        trial_cost, self.centre_cost = self.master.estimate(self._trial), self.master.estimate(self.centre)
        gain, predicted = self.centre_cost - trial_cost, self.predicted_gain * self._centre_is_allowed
        self._was_poor = predicted > 0 and (abandoned or gain < _POOR_STEP * predicted)
        is_good = predicted > 0 and gain > _GOOD_STEP * predicted and not abandoned
        if self._share is not None:
            factor = _GROWTH if is_good else 1 / _GROWTH if self._was_poor else 1
            self._share = min(max(factor * self._share, _SHORTEST_SHARE), 1)
        elif is_good:
            self.radius *= _GROWTH
        elif -gain > _BAD_STEP * predicted and self._centre_is_allowed:
            self.radius *= _SHRINKAGE
        allowed_loss = 0 if self._share is None else _LENIENCE * predicted
        if not self._centre_is_allowed or (gain >= -allowed_loss and not abandoned):
            self.centre, self.centre_cost = self._trial, trial_cost
            self._centre_is_allowed = self._trial_is_allowed
        self._centre_is_allowed &= not self.cut_generator.is_infeasible(self.centre)
        return unseen_error

    def _solve_near(self) -> RelaxedSolution | None:
        """The master's optimum in the trust region, which is doubled until it holds a feasible fleet."""
        reach = self.radius
        while True:
            self.near.set_trust_region(self.centre, reach, self.fixed)
            near = self.near.solve()
            if near is not None or reach >= len(self.centre[0]):
                return near
            reach = 2 * reach
