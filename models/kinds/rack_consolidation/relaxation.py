"""The linear relaxation of choosing Q pairs in the least time, grown only as far as it must be.

    min sum T[i,j] m[i,j]   with sum m = Q,   each cell in at most one pair,   m >= 0

Pairs join when their reduced cost is negative. An odd set of cells gets the row "at most (size - 1) / 2 pairs
within" when the solution breaks it; with all such rows, the solution is whole (Edmonds).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...common.highs import Matrices, Status, load_highs, run_highs
from .odd_sets import overfull_sets
from .problem import Rack

TOLERANCE = 1e-6
PARTNERS = 4
"""How many pairs a cell may bring in at a time."""
MOST_CUT_ROUNDS = 30
BLOCK_PAIRS = 200_000
"""So many pairs are priced at once, which fits the processor's cache."""


@dataclass(frozen=True)
class Relaxed:
    bound_s: float
    pairs: np.ndarray
    """Those with a share above zero."""
    shares: np.ndarray
    solved: bool = False
    """If not, time ran out, and the pairs may be too few."""


class Relaxation:
    """Keeps its pairs, rows and basis from one Q to the next."""

    def __init__(self, rack: Rack, seconds_left: Callable[[], float]) -> None:
        self.rack, self.seconds_left = rack, seconds_left
        self.cells = rack.part_loaded()
        self.reach_s = rack.trip_s(self.cells, self.cells)
        """No pair with the cell takes less."""
        self.pairs = np.zeros((0, 2), dtype=int)
        self.size = size = len(rack.names)
        self.odd_sets = sparse.csr_array((size, 0))
        self.duals = np.zeros(1 + size)
        """Of the row that counts the pairs, then of the cells, then of the odd sets."""
        self.seeded_s = 0.0
        # Column 0 buys a missing pair. Its price caps the dual of Q, and so how far out pairs need pricing.
        shortfall = sparse.csr_array(([1.0], ([0], [0])), shape=(1 + size, 1))
        zero, rows = np.zeros(1), (np.full(1 + size, -np.inf), np.ones(1 + size))
        problem = Matrices(zero, 0, shortfall, *rows, zero, zero + np.inf, np.zeros(1, dtype=bool))
        self.highs = load_highs(problem, {"presolve": "off"})

    def solve(self, count: int) -> Relaxed:
        """The relaxation for a number of pairs that the rack does have."""
        self.highs.changeRowBounds(0, count, count)
        # The 2Q nearest cells give a first bound, and a first guess at what the last pair costs.
        nearest_s = np.sort(self.reach_s)[: 2 * count]
        bound_s, cut_rounds = float(nearest_s[1::2].sum()), 0
        price_s = max(float(nearest_s[-1]) + self.rack.forklift.restack_s + 1, self.seeded_s)
        relaxed = Relaxed(bound_s, self.pairs[:0], np.zeros(0))
        while (values := self._run(price_s)) is not None:
            pairs, reduced_s = self._best_partners(self._reduced_costs(0))
            objective_s = self.highs.getInfo().objective_function_value
            bound_s = max(bound_s, objective_s + count * reduced_s.min(initial=0))
            used = values[1:] > TOLERANCE
            relaxed = Relaxed(bound_s, self.pairs[used], values[1:][used])
            if self._add_pairs(pairs[reduced_s < -TOLERANCE]):
                continue
            if values[0] > TOLERANCE:
                price_s *= 1.3
                continue
            cut_rounds += 1
            if cut_rounds > MOST_CUT_ROUNDS or not self._add_odd_sets(relaxed):
                return replace(relaxed, solved=True)
        return relaxed

    def promising_pairs(self, margin_s: float, most: int) -> tuple[np.ndarray, float]:
        """The pairs of least reduced cost, and how far above the last bound a plan with any other lies."""
        pairs, costs_s = self.pairs[:0], np.zeros(0)
        for ones, others, reduced_s in self._reduced_costs(margin_s):
            rows, columns = np.nonzero((reduced_s < margin_s) & (ones[:, None] < others))
            pairs = np.vstack([pairs, np.column_stack([ones[rows], others[columns]])])
            costs_s = np.concatenate([costs_s, reduced_s[rows, columns]])
            if len(pairs) > most:
                order = np.argsort(costs_s, kind="stable")
                pairs, margin_s, costs_s = (
                    pairs[order[:most]],
                    costs_s[order].item(most),
                    costs_s[order[:most]],
                )
        return pairs, float(margin_s)

    def _run(self, price_s: float) -> np.ndarray | None:
        if self.seconds_left() <= 0:
            return None
        if price_s > self.seeded_s:
            self._seed(price_s)
        self.highs.changeColCost(0, price_s)
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(self.seconds_left(), 0.0))
        if run_highs(self.highs) != Status.kOptimal:
            return None
        solution = self.highs.getSolution()
        self.duals = np.array(solution.row_dual)
        return np.array(solution.col_value)

    def _seed(self, price_s: float) -> None:
        """Give the cells within reach partners that are close by and fill them well."""
        credit_s = np.zeros(self.size)
        credit_s[self.cells] = self.reach_s / 2 + self.rack.restack_s(self.cells)
        self._add_pairs(self._best_partners(self._net_times(price_s, credit_s))[0])
        self.seeded_s = price_s

    def _net_times(self, reach_s: float, credit_s: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Some cells, all cells within reach, and the times of their pairs less both cells' credits."""
        others = self.cells[self.reach_s <= reach_s]
        step = max(BLOCK_PAIRS // max(len(others), 1), 1)
        for first in range(0, len(others), step):
            ones = others[first : first + step]
            yield (
                ones,
                others,
                self.rack.pair_s(ones[:, None], others) - credit_s[ones, None] - credit_s[others],
            )

    def _reduced_costs(self, margin_s: float) -> Iterator[tuple[np.ndarray, ...]]:
        """As `_net_times`, for all pairs whose reduced cost can be below the margin."""
        of_count, of_cells, of_sets = self.duals[0], *np.split(self.duals[1:], [self.size])
        binding = np.flatnonzero(of_sets)
        members = self.odd_sets[:, binding].toarray()
        for ones, others, reduced_s in self._net_times(of_count + margin_s, of_cells + of_count / 2):
            inside = members[ones].any(axis=1)
            reduced_s[inside] -= (members[ones[inside]] * of_sets[binding]) @ members[others].T
            yield ones, others, reduced_s

    def _best_partners(self, blocks: Iterator[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's few cheapest pairs, with their costs."""
        pairs, costs_s = [self.pairs[:0]], [np.zeros(0)]
        for ones, others, block_s in blocks:
            for _ in range(PARTNERS):
                cheapest = np.arange(len(ones)), block_s.argmin(axis=1)
                pairs.append(np.column_stack([ones, others[cheapest[1]]]))
                costs_s.append(block_s[cheapest])
                block_s[cheapest] = np.inf
        fits = np.isfinite(np.concatenate(costs_s))
        return np.vstack(pairs)[fits], np.concatenate(costs_s)[fits]

    def _add_pairs(self, pairs: np.ndarray) -> bool:
        codes = np.setdiff1d(np.sort(pairs) @ (self.size, 1), self.pairs @ (self.size, 1))
        if not (count := len(codes)):
            return False
        ones, others = np.divmod(codes, self.size)
        cells = sparse.csr_array(sparse.eye_array(self.size))
        within = self.odd_sets[ones] * self.odd_sets[others]
        entries = sparse.hstack([np.ones((count, 1)), cells[ones] + cells[others], within], format="csr")
        limits = np.zeros(count), np.full(count, np.inf)
        self.highs.addCols(count, self.rack.pair_s(ones, others), *limits, *_packed(entries))
        self.pairs = np.vstack([self.pairs, np.column_stack([ones, others])])
        return True

    def _add_odd_sets(self, relaxed: Relaxed) -> bool:
        if not (broken := overfull_sets(relaxed.pairs, relaxed.shares)):
            return False
        members = np.zeros((self.size, len(broken)))
        for number, cells in enumerate(broken):
            members[cells, number] = 1
        sets = sparse.csr_array(members)
        within = (sets[self.pairs[:, 0]] * sets[self.pairs[:, 1]]).T
        entries = sparse.hstack([sparse.csr_array((len(broken), 1)), within], format="csr")
        self.highs.addRows(
            len(broken), np.full(len(broken), -np.inf), members.sum(axis=0) // 2, *_packed(entries)
        )
        self.odd_sets = sparse.csr_array(sparse.hstack([self.odd_sets, sets]))
        return True


def _packed(entries: Any) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    return entries.nnz, entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32), entries.data
