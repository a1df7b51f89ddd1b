"""The quickest plans at two loads a cell: for a number of cells, and within a time."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pyomo.environ as pyo

from ...common.highs import solve_model
from .problem import TOLERANCE_S, Move, Rack
from .relaxation import Relaxation, Relaxed
from .rules import most_pairs

MILP_SIZES = (1_000, 5_000, 25_000, 125_000)
"""The numbers of pairs with which the MILP is tried, where the relaxation does not come out whole."""


@dataclass(frozen=True)
class Timed:
    moves: list[Move]
    time_s: float
    bound_s: float


class Pairing:
    """Solves for one number of cells after another. `by_rule` are plans whose first moves are fallbacks."""

    def __init__(
        self, rack: Rack, by_rule: list[list[Move]], gap: float, seconds_left: Callable[[], float]
    ) -> None:
        self.rack, self.by_rule, self.gap, self.seconds_left = rack, by_rule, gap, seconds_left
        self.most = max(map(len, by_rule))
        self.relaxation = Relaxation(rack, seconds_left)
        self.solved = {0: Timed([], 0.0, 0.0)}

    def quickest(self, count: int) -> Timed:
        if count not in self.solved:
            self.solved[count] = self._solve(count, self.gap)
        return self.solved[count]

    def most_within(self, budget_s: float) -> tuple[list[Move], int]:
        """The quickest plan for the most cells that the time allows, and a bound on that number."""
        reached, missed = 0, self.most + 1
        while missed - reached > 1:
            # Doubling first keeps clear of the large counts, which are slow to solve.
            count = min(2 * reached + 1, (reached + missed) // 2)
            timed = self.quickest(count)
            if timed.bound_s <= budget_s < timed.time_s and self.seconds_left() > 0:
                self.solved[count] = timed = self._solve(count, gap=0)
            if timed.time_s <= budget_s + TOLERANCE_S:
                reached = count
            else:
                missed = count
        too_many = [count for count, timed in self.solved.items() if timed.bound_s > budget_s + TOLERANCE_S]
        return self.solved[reached].moves, min(too_many, default=self.most + 1) - 1

    def _solve(self, count: int, gap: float) -> Timed:
        relaxed = self.relaxation.solve(count)
        plans = [self._completed(self._rounded(relaxed, count), count)]
        if not relaxed.solved:
            plans.append(self._completed([], count))
        plans += [moves[:count] for moves in self.by_rule]
        best = min((moves for moves in plans if len(moves) == count), key=self.rack.total_s)
        bound_s = relaxed.bound_s
        for size in MILP_SIZES if relaxed.solved else ():
            time_s = self.rack.total_s(best)
            if time_s - bound_s <= gap * time_s + TOLERANCE_S or self.seconds_left() <= 0:
                break
            promising, margin_s = self.relaxation.promising_pairs(time_s - relaxed.bound_s, size)
            best, among_s = self._best_among(np.vstack([promising, relaxed.pairs]), best, gap)
            bound_s = max(bound_s, min(among_s, relaxed.bound_s + margin_s))
        time_s = self.rack.total_s(best)
        return Timed(best, time_s, time_s if abs(time_s - bound_s) <= TOLERANCE_S else bound_s)

    def _rounded(self, relaxed: Relaxed, count: int) -> list[Move]:
        """The pairs with the largest shares that have no cell in common. They may be too few."""
        chosen, used = [], set()
        for number in np.argsort(-relaxed.shares, kind="stable"):
            if len(chosen) < count and used.isdisjoint(pair := relaxed.pairs[number].tolist()):
                chosen.append(number)
                used.update(pair)
        return self.rack.lighter_first(relaxed.pairs[chosen])

    def _completed(self, moves: list[Move], count: int) -> list[Move]:
        """Add missing moves by HC2, among as few of the nearest untouched cells as that takes."""
        if not (missing := count - len(moves)):
            return moves
        cells = np.setdiff1d(self.rack.part_loaded(), moves)
        cells = cells[np.argsort(self.rack.trip_s(cells, cells), kind="stable")]

        def among(nearest: int) -> list[Move]:
            fill_pct = np.zeros_like(self.rack.fill_pct)
            fill_pct[cells[:nearest]] = self.rack.fill_pct[cells[:nearest]]
            return most_pairs(replace(self.rack, fill_pct=fill_pct))

        return moves + among(bisect_left(range(len(cells)), missing, key=lambda each: len(among(each))))

    def _best_among(self, pairs: np.ndarray, start: list[Move], gap: float) -> tuple[list[Move], float]:
        """The quickest plan from these pairs and those of `start`, and a bound on such plans."""
        pairs = np.unique(np.sort(np.vstack([pairs, start])), axis=0)
        model = _model(pairs, self.rack.pair_s(*pairs.T), len(start))
        started = {frozenset(move) for move in start}
        for chosen, pair in zip(model.chosen.values(), pairs.tolist(), strict=True):
            chosen.value = int(frozenset(pair) in started)
        solution = solve_model(model, gap=gap, time_limit_s=self.seconds_left(), warm_start=True)
        found = self.rack.lighter_first(pairs[[chosen.value == 1 for chosen in model.chosen.values()]])
        return min(start, found, key=self.rack.total_s), solution.bound or 0.0


def _model(pairs: np.ndarray, times_s: np.ndarray, count: int) -> Any:
    """min sum T m, with sum m = Q and each cell in at most one chosen pair."""
    model: Any = pyo.ConcreteModel()
    model.chosen = cast(Any, pyo.Var(range(len(pairs)), domain=pyo.Binary))
    with_cell = defaultdict(list)
    for chosen, pair in zip(model.chosen.values(), pairs.tolist(), strict=True):
        for cell in pair:
            with_cell[cell].append(chosen)
    model.once = pyo.Constraint(sorted(with_cell), rule=lambda _, cell: sum(with_cell[cell]) <= 1)
    model.enough = pyo.Constraint(expr=sum(model.chosen.values()) == count)
    model.time_s = pyo.Objective(
        expr=sum(time_s * model.chosen[number] for number, time_s in enumerate(times_s.tolist()))
    )
    return model
