"""Local search on an integer plan. For a span of years, a move adds a unit, removes one, or trades one for a
unit at another site. The Benders cuts rank the moves without solving a subproblem.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...formulation.investment_matrices import Investment
from ...inputs.problem import Problem
from ..benders.cut_generator import CutGenerator
from .rounding import shared_resistance

# A unit is traded only to this many sites, the nearest. The cuts overrate a long move most.
_NEAREST_SITES = 8
# The full check of the investment constraints is slow, so only this many of the best moves get it.
_MOST_REFUSALS = 200
# Moves in one descent. Further from where they were made, the cuts mislead.
_MOST_DESCENTS = 60
# The cuts flatter a fleet at which none was made. So a unit that strays from the relaxation's optimum must
# gain this share of its cost as well. One that keeps load from being shed gains far more.
_STRAY_SHARE = 0.5
# Missing a policy is priced at this multiple of the value of lost load, so that no saving outweighs it.
_POLICY_PENALTY = 100
# HiGHS's feasibility tolerance, so that a budget that is spent exactly still counts as kept.
_LIMIT_TOLERANCE = 1e-7


class LocalSearch:
    def __init__(self, investment: Investment, cut_generator: CutGenerator, *, trades: bool = True) -> None:
        """Moves add or remove a unit. `trades` also move one to another site of the same type."""
        self._investment, self._cut_generator, self._problem = investment, cut_generator, investment.problem
        count = len(self._problem.sites)
        # The site number `count` stands for no site.
        removed, added = np.indices((count + 1, count + 1)).reshape(2, -1)
        near = np.pad(_trade_partners(self._problem), (0, 1)).ravel()
        chosen = (removed != added) & ((trades & near) | (np.maximum(removed, added) == count))
        self._removed, self._added = removed[chosen], added[chosen]
        self._lowest, self._highest = (
            self._problem.existing,
            np.tile(self._problem.max_units, (self._problem.years, 1)),
        )
        self._starts = _starts(self._problem)
        self._fleet_cost = np.pad(investment.cost_by_fleet, ((0, 0), (0, 1)))

    def descend(self, fleet: np.ndarray, centre: np.ndarray, least_gain: float) -> np.ndarray:
        """Steepest descent on the cuts alone, without solving a subproblem.

        Sites stay at the floor or the ceiling of the fractional `centre`. Only grid assets may stray from
        there.
        """
        stray = np.where(self._problem.on_grid, np.inf, 0)
        self._lowest = np.maximum(self._problem.existing, np.floor(centre - stray))
        self._highest = np.minimum(self._problem.max_units, np.ceil(centre + stray))

        def charged(year: int, units: np.ndarray) -> np.ndarray:
            toll, own = _STRAY_SHARE * np.abs(self._fleet_cost[year]), centre[year]
            above, below = (np.append(each, False) * toll for each in (units >= own, units <= own))
            return self._changes(year, units) + above[self._added] + below[self._removed]

        changes = np.array([charged(year, units) for year, units in enumerate(fleet)])
        for _ in range(_MOST_DESCENTS):
            if (found := self._best_move(fleet, changes, least_gain)) is None:
                break
            _, span, fleet = found
            for year in span:
                changes[year] = charged(year, fleet[year])
        return fleet

    def improve(self, fleet: np.ndarray, least_gain: float) -> Iterator[tuple[np.ndarray, float]]:
        """Try one move after another, and yield the best plan so far and its true cost after each.

        The cuts overrate most moves. So a move is priced in its first year alone, and then in its last. The
        cost that the cuts missed there is charged to it in similar years, and only if it still gains is it
        priced in full.
        """
        cut_generator, discount = self._cut_generator, self._problem.discount
        cost = self._investment.cost(fleet) + cut_generator.price(fleet)
        changes = np.array([self._changes(year, fleet[year]) for year in range(len(fleet))])
        # By year and move: the least change in cost that is still believed after the trials so far.
        floors = np.full(changes.shape, -np.inf)
        while found := self._best_move(fleet, np.maximum(changes, floors), least_gain):
            move, span, moved = found
            sites = [site for site in (self._removed[move], self._added[move]) if site < fleet.shape[1]]
            is_untried = np.ones(len(fleet), bool)
            for year in np.unique(span[[0, -1]]):
                trial, before, is_untried[year] = fleet.copy(), changes[year, move], False
                trial[year] = moved[year]
                cut_generator.price(trial)
                changes[year] = self._changes(year, fleet[year])
                missed = max(changes[year, move] - before, 0) / discount[year]
                alike = (fleet[:, sites] == fleet[year, sites]).all(axis=1) & is_untried
                floors[alike, move] = np.maximum(
                    floors[alike, move], changes[alike, move] + missed * discount[alike]
                )
                if np.maximum(changes, floors)[span, move].sum() >= -least_gain:
                    break
            else:
                moved_cost = self._investment.cost(moved) + cut_generator.price(moved)
                if moved_cost < cost:
                    fleet, cost = moved, moved_cost
                    floors[
                        np.ix_(span, np.isin(self._removed, sites) | np.isin(self._added, sites))
                    ] = -np.inf
                else:
                    floors[span, move] = 0
                for year in span:
                    changes[year] = self._changes(year, fleet[year])
            yield fleet, cost

    def _changes(self, year: int, units: np.ndarray) -> np.ndarray:
        """By move: the change in one year's discounted cost according to the cuts; infinite if forbidden."""
        moves, changes = np.flatnonzero(self._allowed_moves(year, units)), np.full(len(self._added), np.inf)
        added, removed = self._added[moves], self._removed[moves]
        cuts, problem = self._cut_generator.cuts[year], self._problem
        heights, slopes = cuts.heights(units), np.pad(cuts.slopes, ((0, 0), (0, 1)))
        # Most cuts lie too far below their group's highest for any one move to bring them up.
        reach = np.ptp(slopes, axis=1)
        close = heights + reach >= cuts.by_group(heights - reach)[cuts.groups]
        near, heights, slopes = cuts.only(close), heights[close], slopes[close]
        price = problem.settings.economics.unserved_cost_per_mwh * _POLICY_PENALTY
        moved = heights[:, None] + slopes[:, added] - slopes[:, removed]
        changes[moves] = problem.discount[year] * (near.cost(moved, price) - near.cost(heights, price))
        return changes + self._fleet_cost[year, self._added] - self._fleet_cost[year, self._removed]

    def _allowed_moves(self, year: int, units: np.ndarray) -> np.ndarray:
        """Which moves keep the year's own constraints and the sites' limits."""
        rows, limits = self._investment.year_rules(year)
        use = sparse.hstack([rows, sparse.csr_array((len(limits), 1))]).toarray()
        fits = (
            use[:, self._added] - use[:, self._removed] <= (limits - rows @ units)[:, None] + _LIMIT_TOLERANCE
        ).all(axis=0)
        fits &= np.append(units < self._highest[year], True)[self._added]
        fits &= np.append(units > self._lowest[year], True)[self._removed]
        return fits

    def _best_move(
        self, fleet: np.ndarray, changes: np.ndarray, least_gain: float
    ) -> tuple[int, np.ndarray, np.ndarray] | None:
        """The feasible move that gains most, its years and the fleet after it. None if none gains enough.

        A span starts in a year in which the removed unit is built. It ends where the added unit would have
        been built anyway, or at the end of its life or of the horizon.
        """
        problem = self._problem
        spare = np.pad(problem.built(fleet) > problem.least_built, ((0, 0), (0, 1)), constant_values=True)
        found = [self._spans(number, spare, changes, least_gain) for number in range(len(self._starts))]
        totals, starts, lengths, moves = map(np.concatenate, zip(*found, strict=True))
        best = np.argsort(totals, kind="stable")[:_MOST_REFUSALS]
        for start, length, move in np.column_stack([starts, lengths, moves])[best].tolist():
            years, ages, _ = self._starts[start]
            span = (
                years[ages < length]
                if length
                else years[~self._is_caught_up(start, spare)[:, self._added[move]]]
            )
            moved = np.pad(fleet, ((0, 0), (0, 1)))
            moved[span, self._removed[move]] -= 1
            moved[span, self._added[move]] += 1
            if self._investment.allows(moved[:, :-1]):
                return move, span, moved[:, :-1]
        return None

    def _spans(
        self, start: int, spare: np.ndarray, changes: np.ndarray, least_gain: float
    ) -> tuple[np.ndarray, ...]:
        """The gainful spans from one start: their changes in cost, the start, their lengths and their moves.

        A length of 0 ends in each future by itself, where that future builds the added unit.
        """
        years, ages, is_decided = self._starts[start]
        moves = np.flatnonzero(
            spare[years[0], self._removed] & is_decided[self._removed] & is_decided[self._added]
        )
        added, own = self._added[moves], changes[np.ix_(years, moves)]
        firsts = np.flatnonzero(np.diff(ages, prepend=-1))
        totals = np.add.reduceat(own, firsts, axis=0).cumsum(axis=0)
        ends = np.roll(np.logical_and.reduceat(spare[np.ix_(years, added)], firsts, axis=0), -1, axis=0)
        ends[-1] = True
        ends |= np.arange(1, len(firsts) + 1)[:, None] == np.append(self._problem.lifetimes, 0)[added]
        totals = np.vstack([np.full(len(moves), np.inf), np.where(ends, totals, np.inf)])
        if len(years) > len(firsts):
            totals[0] = np.where(self._is_caught_up(start, spare)[:, added], 0, own).sum(axis=0)
        lengths, columns = np.nonzero(totals < -least_gain)
        return totals[lengths, columns], np.full(len(lengths), start), lengths, moves[columns]

    def _is_caught_up(self, start: int, spare: np.ndarray) -> np.ndarray:
        """By year of a start and site: whether a unit has been built there since the start."""
        years, ages, _ = self._starts[start]
        return self._problem.tree.lineage[np.ix_(years, years[ages > 0])] @ spare[years[ages > 0]] > 0


def _trade_partners(problem: Problem) -> np.ndarray:
    """By site and site: whether the second is among the nearest of the first's type, along the feeder."""
    shared = shared_resistance(problem, np.arange(len(problem.sites)))
    types = np.array([site.asset.type_name() for site in problem.sites])
    distance = np.where(types[:, None] == types, shared.diagonal() - 2 * shared, np.inf)
    return (distance.argsort(axis=1, kind="stable").argsort(axis=1) <= _NEAREST_SITES) & np.isfinite(distance)


def _starts(problem: Problem) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each set of years that build alike: those years and all that follow them, in calendar order, the
    years since the start of each, and by site whether it is free to build in just that set.
    """
    tree, starts = problem.tree, {}
    for sites in map(np.flatnonzero, problem.asset_members):
        decision = problem.sites[sites[0]].decision
        for first in np.unique(decision):
            alike = np.flatnonzero(decision == first)
            starts.setdefault(tuple(alike), np.arange(len(problem.sites) + 1) == len(problem.sites))[
                sites
            ] = True
    found = []
    for alike, is_decided in sorted(starts.items()):
        years = np.flatnonzero(tree.lineage[:, alike].any(axis=1))
        years = years[np.argsort(tree.calendar[years], kind="stable")]
        found.append((years, tree.calendar[years] - tree.calendar[years[0]], is_decided))
    return found
