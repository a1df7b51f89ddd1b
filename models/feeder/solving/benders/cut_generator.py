"""Prices fleets, and keeps what each pricing teaches as cuts."""

import numpy as np

from ...formulation.policy import policies
from ...formulation.risk import tail_weights
from ..subproblems.column_generation import dispatch_under_policy
from ..subproblems.recourse import Recourse
from .cuts import CVAR, FEASIBILITY, TOTAL, YearCuts

# As shares of the gain at stake: what a probe may leave unexamined, and the surprise that ends it.
_NEGLECT = 0.5
_HOPELESS = 0.5


class CutGenerator:
    def __init__(self, recourse: Recourse) -> None:
        self.recourse, self.problem = recourse, recourse.period_lp.problem
        years, sites, groups = self.problem.years, len(self.problem.sites), len(recourse.groups)
        self.cuts = [YearCuts(sites, groups, self.problem.settings.risk.cvar_weight) for _ in range(years)]
        self._policies = [policies(self.problem, recourse.hours, year) for year in range(years)]
        self._has_policy = np.array([bool(each) for each in self._policies])
        self._surprise = np.full((years, groups), np.inf)
        """By how much the cuts have lately been found too low, in present money."""
        self._expected = self._surprise.copy()
        self._examined = np.zeros((years, groups), dtype=bool)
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

    def screen(self, fleet: np.ndarray) -> float:
        """Add the cuts of the groups that are apt to shed load, and give the present cost that they add."""
        wanted = self._steep() | self.recourse.stressed
        self.examine(fleet, wanted)
        return float(self._surprise[wanted].sum())

    def probe(self, fleet: np.ndarray, stake: float) -> tuple[float, bool]:
        """Add cuts where they are likely to matter, if `stake` is the gain expected from the fleet.

        Groups whose cuts have been nearly right are left out, but not for long. So are years whose stressed
        hours alone wipe out the gain: the rest would only be slow to shed their load. Gives how much the
        cuts may still miss, and whether there was such a year.
        """
        stressed = np.broadcast_to(self.recourse.stressed, self._surprise.shape)
        self.examine(fleet, stressed, with_policies=False)
        hopeless = (stake > 0) & (self._surprise.sum(axis=1, where=stressed) > _HOPELESS * stake)
        sizes, neglect = np.array([len(group) for group in self.recourse.groups]), _NEGLECT * stake
        expected = np.where(stressed, 0, np.where(self._steep(), np.inf, self._expected))
        order = np.argsort(expected / sizes, axis=None, kind="stable")
        wanted = ~hopeless[:, None] & ~stressed
        wanted.flat[order[expected.flat[order].cumsum() < neglect]] = False
        self.examine(fleet, wanted | (stressed & ~hopeless[:, None] & self._has_policy[:, None]))
        left_out = ~wanted & ~stressed
        # What is left out grows more doubtful, so that its turn comes.
        fair_share = neglect * sizes / sizes.sum() / len(fleet)
        self._expected[left_out] += np.maximum(0.3 * self._surprise, 0.1 * fair_share)[left_out]
        return float(self._surprise[left_out & ~hopeless[:, None]].sum()), bool(hopeless.any())

    def _steep(self) -> np.ndarray:
        """A cut from where load is shed can be exact twice running, and then far too low."""
        return np.column_stack([self.recourse.sheds[:, group].any(axis=1) for group in self.recourse.groups])

    def estimate(self, fleet: np.ndarray, overrun_price: float = 0) -> float:
        """The present operating cost by the cuts alone, which is never too high without `overrun_price`."""
        costs = [
            cuts.cost(cuts.heights(each), overrun_price) for cuts, each in zip(self.cuts, fleet, strict=True)
        ]
        return float(self.problem.discount @ costs)

    def add_cuts(self, fleets: np.ndarray, wanted: np.ndarray) -> None:
        """One for each wanted year and group, at a fleet of its own."""
        recourse, weights = self.recourse, self.recourse.hours.weight_h
        recourse.linearise(fleets, wanted)
        self._examined |= wanted
        for year in np.flatnonzero(wanted.any(axis=1)).tolist():
            cuts, groups = self.cuts[year], np.flatnonzero(wanted[year])
            members, origins = [recourse.groups[group] for group in groups], fleets[year, groups]
            found = np.array([weights[each] @ recourse.planes[year, each] for each in members])
            heights = (found[:, :-1] * origins).sum(axis=1) + found[:, -1]
            known = cuts.constants + (cuts.slopes * fleets[year, cuts.groups.clip(min=0)]).sum(axis=1)
            surprise = heights - cuts.by_group(known)[groups]
            self._surprise[year, groups] = self.problem.discount[year] * np.maximum(surprise, 0)
            self._expected[year, groups] = self._surprise[year, groups]
            useful = surprise > 1e-12 * np.abs(heights)
            cuts.add(groups[useful], found[useful], origins[useful])

    def examine(self, fleet: np.ndarray, wanted: np.ndarray, *, with_policies: bool = True) -> np.ndarray:
        """Add the wanted groups' cuts. Gives the true cost of each year whose groups are all wanted."""
        recourse, risk, weights = self.recourse, self.problem.settings.risk, self.recourse.hours.weight_h
        points = np.column_stack([fleet, np.ones(len(fleet))])
        self.add_cuts(np.repeat(fleet[:, None], len(recourse.groups), axis=1), wanted)
        costs = np.zeros(len(fleet))
        for year in np.flatnonzero(wanted.any(axis=1)).tolist():
            cuts, planes, point = self.cuts[year], recourse.planes[year], points[year]
            costs[year] = (1 - risk.cvar_weight) * weights @ planes @ point
            # A period that has never been dispatched has no plane yet to put into the tail.
            if risk.cvar_weight and self._examined[year].all():
                tail = tail_weights(planes @ point, weights, risk.cvar_level) @ planes
                costs[year] += risk.cvar_weight * tail @ point
                if tail @ point > cuts.by_group(cuts.heights(fleet[year]))[CVAR]:
                    cuts.add(CVAR, tail, fleet[year])
            if with_policies and self._policies[year]:
                under_policy = dispatch_under_policy(recourse, year, fleet[year], self._policies[year])
                cuts.add(TOTAL if under_policy.met else FEASIBILITY, under_policy.plane, fleet[year])
                costs[year] = under_policy.plane @ point if under_policy.met else np.inf
        return costs
