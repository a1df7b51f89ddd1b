"""Dispatch under a yearly policy, which ties a year's periods together, by column generation.

Each period offers dispatches at changing prices on the policy's quantity. A small LP mixes them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....common.highs import Matrices, load_highs, run_lp
from ...formulation.policy import Policy
from ...formulation.risk import add_risk_rows
from .recourse import Recourse

_TOLERANCE = 1e-9
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class PolicyDispatch:
    """If the policies can be met, `plane` lies below the year's cost. If not, it lies below the overrun."""

    met: bool
    plane: np.ndarray
    values: np.ndarray
    """The columns' values by period."""
    added_cost: np.ndarray
    """The policies' prices, as a cost on the columns."""


def dispatch_under_policy(
    recourse: Recourse, year: int, fleet: np.ndarray, rules: list[Policy]
) -> PolicyDispatch:
    period_lp, weights = recourse.period_lp, recourse.hours.weight_h
    costs = period_lp.costs(recourse.hours, year)
    uses = np.array([period_lp.quantity(rule.quantity)[0].sum(axis=0) for rule in rules])
    limits = np.array([rule.limit for rule in rules])
    offers = [recourse.minimise(year, fleet, costs + period_lp.tie_break)[1]]
    size = max(1.0, float(np.abs(weights @ (costs * offers[0]).sum(axis=1))))
    result = None
    for seeking_cost, tolerance in ((False, _TOLERANCE * max(1, limits.max())), (True, _TOLERANCE * size)):
        for _ in range(_MOST_ROUNDS):
            mix = _mix(recourse, np.array(offers), costs, uses, limits, seeking_cost)
            if not seeking_cost and mix.objective <= tolerance:
                break
            added = mix.prices @ uses
            planes, values = recourse.minimise(year, fleet, mix.emphasis[:, None] * costs + added)
            plane = weights @ planes
            plane[-1] -= mix.prices @ limits
            result, height = (
                PolicyDispatch(seeking_cost, plane, mix.values, added),
                plane @ np.append(fleet, 1),
            )
            if mix.objective - height <= tolerance or (not seeking_cost and height > mix.objective / 2):
                return result
            offers.append(values)
        else:
            break
    assert result is not None
    return result


@dataclass(frozen=True)
class _Mix:
    objective: float
    values: np.ndarray
    prices: np.ndarray
    emphasis: np.ndarray
    """The factor on each period's cost: 1 without a risk measure, and 0 while only the overrun counts."""


def _mix(
    recourse: Recourse,
    offers: np.ndarray,
    costs: np.ndarray,
    uses: np.ndarray,
    limits: np.ndarray,
    seeking_cost: bool,
) -> _Mix:
    """Columns: each offer's share of each period, then the overruns. Rows: the periods, then the policies."""
    weights, risk = recourse.hours.weight_h, recourse.period_lp.problem.settings.risk
    count, rules = len(weights), len(limits)
    pick = sparse.csr_array(sparse.hstack([sparse.eye_array(count)] * len(offers)))
    used = ((offers @ uses.T) * weights[:, None]).reshape(-1, rules).T
    shares = count * len(offers)
    problem = Matrices(
        cost=np.r_[np.zeros(shares), np.full(rules, float(not seeking_cost))],
        offset=0,
        matrix=sparse.csr_array(sparse.block_array([[pick, None], [used, -sparse.eye_array(rules)]])),
        row_lower=np.r_[np.ones(count), np.full(rules, -np.inf)],
        row_upper=np.r_[np.ones(count), limits + seeking_cost * 2 * _TOLERANCE * max(1, limits.max())],
        lower=np.zeros(shares + rules),
        upper=np.r_[np.full(shares, np.inf), np.full(rules, 0 if seeking_cost else np.inf)],
        integer=np.zeros(shares + rules, dtype=bool),
    )
    if seeking_cost:
        by_period = sparse.hstack(
            [pick * (offers * costs).sum(axis=2).ravel(), sparse.csr_array((count, rules))]
        )
        problem = add_risk_rows(problem, sparse.csr_array(by_period), weights, risk)
    highs = load_highs(problem)
    run_lp(highs)
    solution = highs.getSolution()
    duals = np.maximum(-np.array(solution.row_dual[count:]), 0)
    emphasis = np.full(count, seeking_cost * (1 - risk.cvar_weight))
    if len(duals) > rules:
        emphasis += duals[rules:] / np.maximum(weights, 1e-12)
    values = (np.reshape(solution.col_value[:shares], (-1, count, 1)) * offers).sum(axis=0)
    return _Mix(highs.getObjectiveValue(), values, duals[:rules], emphasis)
