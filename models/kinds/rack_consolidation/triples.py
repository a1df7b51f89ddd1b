"""The most cells at three loads a cell, by patterns of fills, whose number does not grow with the rack."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyomo.environ as pyo

from ...common.highs import CompiledModel, Matrices, Solution, solve_matrices
from .problem import FULL_PCT, Move, Rack

TOLERANCE = 1e-6
OPTIONS = {"presolve": "off"}
"""Presolve finds nothing to remove among the patterns, and takes longer than the solve to learn that."""

Pattern = tuple[int, ...]
"""Two or three fills that share a cell, lightest first."""


def most_cells(
    rack: Rack, start: list[Move], gap: float, seconds_left: Callable[[], float]
) -> tuple[list[Move], int]:
    """A plan that frees no fewer cells than `start`, and a bound on every plan."""
    fills = rack.fill_pct[rack.part_loaded()]
    # What stays needs room for all the goods, and a cell for every three loads.
    bound = len(fills) - max(math.ceil(fills.sum() / FULL_PCT), math.ceil(len(fills) / 3))
    stock = Counter(fills.tolist())
    patterns = _patterns(stock)
    if len(start) == bound or not patterns:
        return start, len(start)
    problem = CompiledModel(_model(stock, patterns)).matrices
    relaxed = _solve_rest(problem, np.zeros(len(patterns)), seconds_left(), whole=False)
    if relaxed.values is None or relaxed.bound is None:
        return start, bound
    bound, best = math.floor(TOLERANCE - relaxed.bound), start
    if len(best) < bound:
        dived = _dive(problem, relaxed.values, seconds_left)
        best = max(best, _moves(rack, patterns, dived), key=len)
    # Rarely needed: the MILP of what rounding down leaves over, and at last that of the whole rack.
    for fixed in (np.floor(relaxed.values + TOLERANCE), np.zeros(len(patterns))):
        if bound - len(best) <= gap * len(best) or seconds_left() <= 0:
            break
        rest = _solve_rest(problem, fixed, seconds_left() / (2 if fixed.any() else 1), whole=True)
        if rest.values is not None:
            best = max(best, _moves(rack, patterns, fixed + rest.values), key=len)
        if rest.bound is not None and not fixed.any():
            bound = min(bound, math.floor(TOLERANCE - rest.bound))
    return best, bound


def _patterns(stock: Counter[int]) -> list[Pattern]:
    fills = sorted(stock)
    pairs = [(a, b) for a in fills for b in fills if a <= b <= FULL_PCT - a and stock[b] > (a == b)]
    return pairs + [
        (a, b, c) for a, b in pairs for c in range(b, FULL_PCT - a - b + 1) if stock[c] > (a == c) + (b == c)
    ]


def _model(stock: Counter[int], patterns: list[Pattern]) -> Any:
    """max sum (size[P] - 1) y[P], with sum_P count(v in P) y[P] <= n[v] for each fill v."""
    model: Any = pyo.ConcreteModel()
    model.uses = cast(Any, pyo.Var(range(len(patterns)), domain=pyo.NonNegativeIntegers))
    takers = defaultdict(list)
    for pattern, uses in zip(patterns, model.uses.values(), strict=True):
        for fill in pattern:
            takers[fill].append(uses)
    model.stock = pyo.Constraint(sorted(takers), rule=lambda _, fill: sum(takers[fill]) <= stock[fill])
    freed = sum((len(pattern) - 1) * model.uses[number] for number, pattern in enumerate(patterns))
    model.freed = pyo.Objective(expr=freed, sense=pyo.maximize)
    return model


def _solve_rest(problem: Matrices, fixed: np.ndarray, time_limit_s: float, whole: bool) -> Solution:
    """The best uses of the cells that the `fixed` uses leave over, with only the patterns still possible."""
    left = problem.row_upper - problem.matrix @ fixed
    entries = problem.matrix.tocoo()
    possible = np.ones(len(fixed), dtype=bool)
    possible[entries.col[entries.data > left[entries.row]]] = False
    rest = replace(
        problem,
        cost=problem.cost[possible],
        matrix=problem.matrix[:, possible],
        row_upper=left,
        lower=problem.lower[possible],
        upper=problem.upper[possible],
        integer=np.full(possible.sum(), whole),
    )
    start = np.zeros(possible.sum()) if whole and possible.any() else None
    solution = solve_matrices(rest, time_limit_s=time_limit_s, start=start, options=OPTIONS)
    if solution.values is None:
        return solution
    uses = np.zeros(len(fixed))
    uses[possible] = solution.values
    return replace(solution, values=uses)


def _dive(problem: Matrices, relaxed: np.ndarray, seconds_left: Callable[[], float]) -> np.ndarray:
    """Fix the whole part of the LP's uses, or else one use of its favourite pattern, and solve again."""
    fixed = np.zeros(len(relaxed))
    uses: np.ndarray | None = relaxed
    while uses is not None and uses.max() > TOLERANCE:
        step = np.floor(uses + TOLERANCE)
        if not step.any():
            step[uses.argmax()] = 1
        fixed += step
        uses = _solve_rest(problem, fixed, seconds_left(), whole=False).values
    return fixed


def _moves(rack: Rack, patterns: list[Pattern], uses: np.ndarray) -> list[Move]:
    """Give the patterns their cells. Those nearest the in/out point are taken first."""
    cells = rack.part_loaded()
    by_fill = defaultdict(list)
    for cell in cells[np.argsort(-rack.trip_s(cells, cells), kind="stable")].tolist():
        by_fill[int(rack.fill_pct[cell])].append(cell)
    moves = []
    for number in np.repeat(np.arange(len(patterns)), np.rint(uses).astype(int)):
        *sources, target = (by_fill[fill].pop() for fill in patterns[number])
        moves += [(source, target) for source in sources]
    return moves
