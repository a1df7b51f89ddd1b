"""Improves a plan on the cuts: for a span of years, add a unit, take one away, or trade one for another."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...formulation.investment import Investment
from ..benders.cut_generator import CutGenerator

# Large studies trade units only between sites that are near in the order of the tree.
_MOST_TRADES = 4000
_MOST_REFUSALS = 200
_MOST_DESCENTS = 60


class LocalSearch:
    def __init__(
        self, investment: Investment, cut_generator: CutGenerator, *, totals: bool = True, trades: bool = True
    ) -> None:
        """Moves on `totals` add or remove a unit. `trades` move one to another site of the same type."""
        self._investment, self._cut_generator, self._problem = investment, cut_generator, investment.problem
        count = len(self._problem.sites)
        # The site number `count` stands for no site.
        removed, added = np.indices((count + 1, count + 1)).reshape(2, -1)
        types = np.array([*(site.asset.type for site in self._problem.sites), ""])
        near = (np.abs(removed - added) <= _MOST_TRADES // (2 * count) + 1) & (types[removed] == types[added])
        chosen = (removed != added) & ((trades & near) | (totals & (np.maximum(removed, added) == count)))
        self._removed, self._added = removed[chosen], added[chosen]
        self._lowest, self._highest = (
            self._problem.existing,
            np.tile(self._problem.max_units, (self._problem.years, 1)),
        )
        self._fleet_cost = np.pad(investment.cost_by_fleet, ((0, 0), (0, 1)))

    def descend(self, fleet: np.ndarray, centre: np.ndarray, least_gain: float) -> np.ndarray:
        """Take the cuts at their word, and dispatch nothing. Only grid assets may stray from `centre`."""
        stray = np.where(self._problem.on_grid, np.inf, 0)
        self._lowest = np.maximum(self._problem.existing, np.floor(centre - stray))
        self._highest = np.minimum(self._problem.max_units, np.ceil(centre + stray))
        changes = np.array([self._changes(year, fleet[year]) for year in range(len(fleet))])
        for _ in range(_MOST_DESCENTS):
            if (found := self._best_move(fleet, changes, least_gain)) is None:
                break
            _, span, fleet = found
            for year in span:
                changes[year] = self._changes(year, fleet[year])
        return fleet

    def improve(self, fleet: np.ndarray, least_gain: float) -> Iterator[tuple[np.ndarray, float]]:
        """Try one move after another, and give the best plan so far and its cost after each.

        The cuts rate most moves too well. So a move is tried in its first year, and what the cuts
        missed there is held against it in the other years before they are dispatched too.
        """
        cut_generator, discount = self._cut_generator, self._problem.discount
        cost = self._investment.cost(fleet) + cut_generator.price(fleet)
        changes = np.array([self._changes(year, fleet[year]) for year in range(len(fleet))])
        floors = np.full(changes.shape, -np.inf)
        while found := self._best_move(fleet, np.maximum(changes, floors), least_gain):
            move, span, moved = found
            sites = [site for site in (self._removed[move], self._added[move]) if site < fleet.shape[1]]
            trial = fleet.copy()
            trial[span[0]] = moved[span[0]]
            cut_generator.price(trial)
            before = changes[span[0], move]
            changes[span[0]] = self._changes(span[0], fleet[span[0]])
            missed = max(changes[span[0], move] - before, 0) / discount[span[0]]
            alike = np.flatnonzero((fleet[:, sites] == fleet[span[0], sites]).all(axis=1))
            alike = alike[alike != span[0]]
            floors[alike, move] = np.maximum(
                floors[alike, move], changes[alike, move] + missed * discount[alike]
            )
            if np.maximum(changes, floors)[span, move].sum() < -least_gain:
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
        """What each move would change in one year's present cost."""
        cuts, problem = self._cut_generator.cuts[year], self._problem
        heights, slopes = cuts.heights(units), np.pad(cuts.slopes, ((0, 0), (0, 1)))
        # Most cuts lie too far below their group's highest for any one move to bring them up.
        reach = np.ptp(slopes, axis=1)
        close = heights + reach >= cuts.by_group(heights - reach)[cuts.groups]
        near, heights, slopes = cuts.only(close), heights[close], slopes[close]
        price = problem.settings.economics.unserved_cost_per_mwh * 100
        moved = heights[:, None] + slopes[:, self._added] - slopes[:, self._removed]
        change = problem.discount[year] * (near.cost(moved, price) - near.cost(heights, price))
        change += self._fleet_cost[year, self._added] - self._fleet_cost[year, self._removed]

        rows, limits = self._investment.year_rules(year)
        use = sparse.hstack([rows, sparse.csr_array((len(limits), 1))]).toarray()
        fits = (use[:, self._added] - use[:, self._removed] <= (limits - rows @ units)[:, None] + 1e-7).all(
            axis=0
        )
        fits &= np.append(units < self._highest[year], True)[self._added]
        fits &= np.append(units > self._lowest[year], True)[self._removed]
        return np.where(fits, change, np.inf)

    def _best_move(
        self, fleet: np.ndarray, changes: np.ndarray, least_gain: float
    ) -> tuple[int, np.ndarray, np.ndarray] | None:
        """A span starts where the removed unit is built, and ends where the added one would have been."""
        years, problem = len(fleet), self._problem
        spare = np.pad(problem.built(fleet) > problem.least_built, ((0, 1), (0, 1)), constant_values=True)
        found = []
        for first in range(years):
            moves = np.flatnonzero(spare[first, self._removed])
            totals = changes[first:, moves].cumsum(axis=0)
            ends = spare[first + 1 :, self._added[moves]]
            ends |= (
                np.arange(1, years - first + 1)[:, None]
                == np.append(problem.lifetimes, 0)[self._added[moves]]
            )
            spans, columns = np.nonzero(ends & (totals < -least_gain))
            found.append(
                (totals[spans, columns], np.full(len(spans), first), first + spans + 1, moves[columns])
            )
        totals, firsts, lasts, moves = map(np.concatenate, zip(*found, strict=True))
        best = np.argsort(totals, kind="stable")[:_MOST_REFUSALS]
        for first, last, move in np.column_stack([firsts, lasts, moves])[best].tolist():
            moved = np.pad(fleet, ((0, 0), (0, 1)))
            moved[first:last, self._removed[move]] -= 1
            moved[first:last, self._added[move]] += 1
            if self._investment.allows(moved[:, :-1]):
                return move, np.arange(first, last), moved[:, :-1]
        return None
