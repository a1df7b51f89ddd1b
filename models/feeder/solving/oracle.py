"""Prices fleets, and keeps what each pricing teaches as cuts."""

import numpy as np

from ..policy import policies
from ..risk import tail_weights
from .coupling import dispatch_under_policy
from .cuts import OVERRUN, TAIL, WHOLE, YearCuts
from .operator import Operator


class Oracle:
    def __init__(self, operator: Operator) -> None:
        self.operator, self.problem = operator, operator.operation.problem
        years, sites, groups = self.problem.years, len(self.problem.sites), len(operator.groups)
        self.cuts = [YearCuts(sites, groups, self.problem.settings.risk.cvar_weight) for _ in range(years)]
        self._policies = [policies(self.problem, operator.hours, year) for year in range(years)]
        self._touched_at = np.full((years, groups, sites + 1), np.nan)
        self._surprise = np.full((years, groups), np.inf)
        """By how much the cuts have lately been found too low, in present money."""
        self._expected = self._surprise.copy()
        self._priced: list[dict[bytes, float]] = [{} for _ in range(years)]

    def price(self, fleet: np.ndarray) -> float:
        """The fleet's present operating cost; infinite if it misses a policy."""
        keys = [(each + 0.0).tobytes() for each in fleet]
        new = np.array([key not in priced for key, priced in zip(keys, self._priced, strict=True)])
        costs = self.examine(fleet, np.broadcast_to(new[:, None], self._surprise.shape))
        for year in np.flatnonzero(new):
            self._priced[year][keys[year]] = costs[year]
        return float(
            self.problem.discount @ [priced[key] for key, priced in zip(keys, self._priced, strict=True)]
        )

    def probe(self, fleet: np.ndarray, neglect: float) -> float:
        """Add cuts where they are likely to matter, and estimate by how much the cuts are still too low.

        Groups whose cuts have been nearly right are left out, up to `neglect` money in all, but not for long.
        """
        sizes = np.array([len(group) for group in self.operator.groups])
        order = np.argsort(self._expected / sizes, axis=None, kind="stable")
        wanted = np.ones(self._expected.shape, dtype=bool)
        wanted.flat[order[self._expected.flat[order].cumsum() < neglect]] = False
        self.examine(fleet, wanted)
        # What is left out grows more doubtful, so that its turn comes.
        fair_share = neglect * sizes / sizes.sum() / len(fleet)
        self._expected[~wanted] += np.maximum(0.3 * self._surprise, 0.1 * fair_share)[~wanted]
        return float(self._surprise[~wanted].sum())

    def estimate(self, fleet: np.ndarray, overrun_price: float = 0) -> float:
        """The present operating cost by the cuts alone, which is never too high without `overrun_price`."""
        costs = [
            cuts.cost(cuts.heights(each), overrun_price) for cuts, each in zip(self.cuts, fleet, strict=True)
        ]
        return float(self.problem.discount @ costs)

    def examine(self, fleet: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Add the wanted groups' cuts. Gives the true cost of each year whose groups are all wanted."""
        operator, risk, weights = self.operator, self.problem.settings.risk, self.operator.hours.weight_h
        points = np.column_stack([fleet, np.ones(len(fleet))])
        operator.linearise(fleet, wanted & (self._touched_at != points[:, None]).any(axis=2))
        costs = np.zeros(len(fleet))
        for year in np.flatnonzero(wanted.any(axis=1)):
            cuts, planes, point = self.cuts[year], operator.planes[year], points[year]
            groups = np.flatnonzero(wanted[year])
            self._touched_at[year, groups] = point
            found = np.array([weights[members] @ planes[members] for members in operator.groups])[groups]
            known = cuts.by_group(cuts.heights(fleet[year]))
            surprise = found @ point - known[groups]
            self._surprise[year, groups] = self.problem.discount[year] * np.maximum(surprise, 0)
            self._expected[year, groups] = self._surprise[year, groups]
            useful = surprise > 1e-12 * np.abs(found @ point)
            cuts.add(groups[useful], found[useful], fleet[year])
            costs[year] = (1 - risk.cvar_weight) * weights @ planes @ point
            if risk.cvar_weight:
                tail = tail_weights(planes @ point, weights, risk.cvar_level) @ planes
                costs[year] += risk.cvar_weight * tail @ point
                if tail @ point > known[TAIL]:
                    cuts.add(TAIL, tail, fleet[year])
            if self._policies[year]:
                coupled = dispatch_under_policy(operator, year, fleet[year], self._policies[year])
                cuts.add(WHOLE if coupled.met else OVERRUN, coupled.plane, fleet[year])
                costs[year] = coupled.plane @ point if coupled.met else np.inf
        return costs
