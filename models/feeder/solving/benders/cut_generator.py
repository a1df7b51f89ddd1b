"""Solves the operating subproblems for a given investment, and turns their duals into Benders cuts.

Each year's periods are grouped by how much they stress the feeder. A group's cut is the sum of its periods'
cuts, weighted by their hours. A year also gets a cut on its CVaR if the study is risk-averse, and an
optimality or feasibility cut from column generation if it has a policy.
"""

import numpy as np

from ...formulation.policy import policies
from ...formulation.risk import tail_weights
from ..subproblems.column_generation import dispatch_under_policy
from ..subproblems.recourse import LEAST_FORBIDDEN_MW, Recourse
from .cuts import CVAR, FEASIBILITY, TOTAL, YearCuts

# A probe may skip groups whose expected errors add up to this share of the gain at stake.
_SKIPPED_SHARE = 0.5
# A probe abandons a year whose stressed periods alone cost this share of the gain more than the cuts said.
_ABANDON_SHARE = 0.5
# Each time that a group is skipped, its expected error grows, so that its turn comes. It grows by a share of
# its last error or, if that is more, by a share of its part of the allowance for skipping.
_GROWTH_BY_ERROR = 0.3
_GROWTH_BY_ALLOWANCE = 0.1
# A group's last error says little about a move that is more than this many times as long as the last.
_FURTHEST_SKIP = 1.5
# A cut that raises the estimate by a smaller share than this repeats one that is there.
_LEAST_IMPROVEMENT = 1e-12
# A feasibility cut, in MWh, that a fractional fleet misses by more than this rules it out as a centre.
_CLEARLY_INFEASIBLE = 1e-3


class CutGenerator:
    """Holds all cuts found so far. `price` solves every subproblem; `screen` and `probe` solve only some."""

    def __init__(self, recourse: Recourse) -> None:
        self.recourse, self.problem = recourse, recourse.period_lp.problem
        years, sites, groups = self.problem.years, len(self.problem.sites), len(recourse.groups)
        self._policies = [policies(self.problem, recourse.hours, year) for year in range(years)]
        # Years with the same subproblems and policies share their cuts, and what they were priced at.
        kinds = [(twin, *rules) for twin, rules in zip(recourse.twins, self._policies, strict=True)]
        shared = {
            kind: (YearCuts(sites, groups, self.problem.settings.risk.cvar_weight), {}) for kind in kinds
        }
        self.cuts = [shared[kind][0] for kind in kinds]
        self._priced: list[dict[bytes, float]] = [shared[kind][1] for kind in kinds]
        self._has_policy = np.array([bool(each) for each in self._policies])
        self._underestimate = np.full((years, groups), np.inf)
        """By year and group: how far the cuts lay below the true cost at the last solve, discounted."""
        self._expected_error = self._underestimate.copy()
        self._examined = np.zeros((years, groups), dtype=bool)
        self._solved_at, self._last_move = np.zeros((years, groups, sites)), np.zeros((years, groups))
        """By year and group: the fleet of the last solve, and how far that was from the one before."""
        self._unit_costs = np.array(
            [site.option.capex * self.problem.yearly_cost_share(site.asset) for site in self.problem.sites]
        )

    def take_over(self, other: "CutGenerator", years: np.ndarray) -> None:
        """Share the cuts of another, whose `years` have the same subproblems as this one's."""
        self.cuts, self._priced = (
            [other.cuts[year] for year in years],
            [other._priced[year] for year in years],
        )

    def price(self, fleet: np.ndarray) -> float:
        """The fleet's discounted operating cost, or infinity if it is infeasible."""
        return float(self.problem.discount @ self.price_by_year(fleet))

    def price_by_year(self, fleet: np.ndarray, wanted: np.ndarray | bool = True) -> np.ndarray:
        """Not discounted, and 0 in the years that are not `wanted`. A year is priced once for each fleet."""
        keys = [(each + 0.0).tobytes() for each in fleet]
        new = np.array([key not in priced for key, priced in zip(keys, self._priced, strict=True)])
        new &= wanted
        costs = self.examine(fleet, np.broadcast_to(new[:, None], self._underestimate.shape))
        for year in np.flatnonzero(new):
            self._priced[year][keys[year]] = costs[year]
        return np.where(
            wanted, [priced.get(key, 0) for key, priced in zip(keys, self._priced, strict=True)], 0
        )

    def screen(self, fleet: np.ndarray) -> float:
        """Add cuts for the groups that are apt to shed load. Returns the cost that the old cuts missed."""
        wanted = self._shedding_groups() | self.recourse.stressed
        self.examine(fleet, wanted)
        return float(self._underestimate[wanted].sum())

    def probe(self, fleet: np.ndarray, stake: float) -> tuple[float, bool]:
        """Add cuts at `fleet` for the groups in which they are likely to matter.

        `stake` is the gain that the master expects from the fleet; with 0, every group is solved. The
        stressed groups go first. A year in which they alone take much of the gain is abandoned, as the fleet
        will be rejected. Of the other groups, those whose cuts have been nearly exact are skipped.

        Returns the error that the skipped groups may hide, and whether a year was abandoned.
        """
        stressed = np.broadcast_to(self.recourse.stressed, self._underestimate.shape)
        self.examine(fleet, stressed, with_policies=False)
        abandoned = (stake > 0) & (self._underestimate.sum(axis=1, where=stressed) > _ABANDON_SHARE * stake)
        sizes, allowance = np.array([len(group) for group in self.recourse.groups]), _SKIPPED_SHARE * stake
        is_unknown = self._shedding_groups() | (
            self._move_to(fleet[:, None]) > _FURTHEST_SKIP * self._last_move
        )
        expected = np.where(stressed, 0, np.where(is_unknown, np.inf, self._expected_error))
        order = np.argsort(expected / sizes, axis=None, kind="stable")
        wanted = ~abandoned[:, None] & ~stressed
        wanted.flat[order[expected.flat[order].cumsum() < allowance]] = False
        self.examine(fleet, wanted | (stressed & ~abandoned[:, None] & self._has_policy[:, None]))
        skipped = ~wanted & ~stressed
        fair_share = allowance * sizes / sizes.sum() / len(fleet)
        growth = np.maximum(_GROWTH_BY_ERROR * self._underestimate, _GROWTH_BY_ALLOWANCE * fair_share)
        self._expected_error[skipped] += growth[skipped]
        return float(self._underestimate[skipped & ~abandoned[:, None]].sum()), bool(abandoned.any())

    def _move_to(self, fleets: np.ndarray) -> np.ndarray:
        """By year and group: how far the fleets are from those of the last solve, in the cost of the
        units.
        """
        return np.linalg.norm((fleets - self._solved_at) * self._unit_costs, axis=2)

    def _shedding_groups(self) -> np.ndarray:
        """By year and group: whether load was shed at the last solve. Such a group is never skipped, since
        its cut can be exact twice running and then far too low.
        """
        return np.column_stack([self.recourse.sheds[:, group].any(axis=1) for group in self.recourse.groups])

    def estimate(self, fleet: np.ndarray) -> float:
        """The discounted operating cost according to the cuts, which is a lower bound."""
        costs = [cuts.cost(cuts.heights(each)) for cuts, each in zip(self.cuts, fleet, strict=True)]
        return float(self.problem.discount @ costs)

    def add_cuts(self, fleets: np.ndarray, wanted: np.ndarray) -> None:
        """Add an optimality cut for each `wanted` year and group, at that year's and group's own fleet."""
        recourse, weights = self.recourse, self.recourse.hours.weight_h
        recourse.linearise(fleets, wanted)
        moves = self._move_to(fleets) * self._examined
        self._last_move = np.where(wanted & (moves > 0), moves, self._last_move)
        self._solved_at[wanted] = fleets[wanted]
        self._examined |= wanted
        for year in np.flatnonzero(wanted.any(axis=1)).tolist():
            cuts, groups = self.cuts[year], np.flatnonzero(wanted[year])
            members, origins = [recourse.groups[group] for group in groups], fleets[year, groups]
            found = np.array([weights[each] @ recourse.planes[year, each] for each in members])
            heights = (found[:, :-1] * origins).sum(axis=1) + found[:, -1]
            known = cuts.constants + (cuts.slopes * fleets[year, cuts.groups.clip(min=0)]).sum(axis=1)
            underestimate = heights - cuts.by_group(known)[groups]
            self._underestimate[year, groups] = self.problem.discount[year] * np.maximum(underestimate, 0)
            self._expected_error[year, groups] = self._underestimate[year, groups]
            useful = underestimate > _LEAST_IMPROVEMENT * np.abs(heights)
            cuts.add(groups[useful], found[useful], origins[useful])
            for periods, origin in zip(members, origins, strict=True):
                if (needy := periods[self._forbidden_mw(year, origin, periods) > LEAST_FORBIDDEN_MW]).size:
                    # A period without hours must be feasible too.
                    plane = np.maximum(weights[needy], 1) @ recourse.feasibility_planes[year, needy]
                    cuts.add(FEASIBILITY, plane, origin)

    def _forbidden_mw(self, year: int, units: np.ndarray, periods: np.ndarray | slice) -> np.ndarray:
        planes = self.recourse.feasibility_planes[year, periods]
        return planes @ np.append(units, 1) if planes.shape[1] else np.zeros(len(planes))

    def is_infeasible(self, fleet: np.ndarray) -> bool:
        """Whether the cuts so far show that the fleet needs something forbidden."""
        return bool(self.recourse.period_lp.forbidden.any()) and any(
            cuts.by_group(cuts.heights(units))[FEASIBILITY] > _CLEARLY_INFEASIBLE
            for cuts, units in zip(self.cuts, fleet, strict=True)
        )

    def examine(self, fleet: np.ndarray, wanted: np.ndarray, *, with_policies: bool = True) -> np.ndarray:
        """Add the `wanted` groups' cuts at one fleet, and their years' CVaR and policy cuts.

        Returns the operating cost by year, which is exact for a year whose groups are all wanted.
        """
        recourse, risk, weights = self.recourse, self.problem.settings.risk, self.recourse.hours.weight_h
        points = np.column_stack([fleet, np.ones(len(fleet))])
        self.add_cuts(np.repeat(fleet[:, None], len(recourse.groups), axis=1), wanted)
        costs = np.zeros(len(fleet))
        for year in np.flatnonzero(wanted.any(axis=1)).tolist():
            cuts, planes, point = self.cuts[year], recourse.planes[year], points[year]
            costs[year] = (1 - risk.cvar_weight) * weights @ planes @ point
            # A period that has never been dispatched has no cut yet to contribute to the CVaR.
            if risk.cvar_weight and self._examined[year].all():
                tail = tail_weights(planes @ point, weights, risk.cvar_level) @ planes
                costs[year] += risk.cvar_weight * tail @ point
                if tail @ point > cuts.by_group(cuts.heights(fleet[year]))[CVAR]:
                    cuts.add(CVAR, tail, fleet[year])
            if with_policies and self._policies[year]:
                under_policy = dispatch_under_policy(
                    recourse, year, recourse.period_lp.interior(fleet[year]), self._policies[year]
                )
                cuts.add(TOTAL if under_policy.met else FEASIBILITY, under_policy.plane, fleet[year])
                costs[year] = under_policy.plane @ point if under_policy.met else np.inf
            if (self._forbidden_mw(year, fleet[year], slice(None)) > LEAST_FORBIDDEN_MW).any():
                costs[year] = np.inf
        return costs
