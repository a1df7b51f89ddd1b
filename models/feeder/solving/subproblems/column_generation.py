"""Dispatch under a yearly policy, such as a CO2 cap, by Dantzig-Wolfe column generation.

A policy couples all periods of a year. The restricted master chooses, for each period, a convex combination
of the dispatches proposed so far. Its duals put a price on the policy's quantity, and at that price each
period's LP proposes a new dispatch. Phase one minimises the violation of the policies, and phase two the
cost.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .....schemas.errors import RunError
from ....common.highs import Matrices, load_highs, run_lp
from ...formulation.policy import Policy
from ...formulation.risk import add_risk_rows
from ...inputs.settings import RiskSettings
from .recourse import Recourse

# A phase ends when its bounds are this close, as a share of the policy's limit or of the year's cost.
_TOLERANCE = 1e-9
# A guard against tailing off. The cut of the last round is valid, if not tight.
_MOST_ROUNDS = 60
# In breaking ties, the expected cost keeps at least this weight beside the CVaR.
_LEAST_MEAN_WEIGHT = 1e-4
# A policy leaves many dispatches of nearly the same cost, so the usual tie-breaks would cost a trace of
# money.
_TIE_BREAK_SHARE = 0.01


@dataclass(frozen=True)
class PolicyDispatch:
    """If the policies are `met`, `plane` is an optimality cut on the year's cost. If not, it is a feasibility
    cut: a lower bound on their violation.
    """

    met: bool
    plane: np.ndarray
    values: np.ndarray
    """The columns' values by period."""
    prices: np.ndarray
    """Each policy's shadow price."""
    cost_weights: np.ndarray
    """By period: how much its cost counts, which is 1 without a risk measure."""


def dispatch_under_policy(
    recourse: Recourse, year: int, fleet: np.ndarray, rules: list[Policy], *, break_ties: bool = False
) -> PolicyDispatch:
    """The cheapest dispatch of one year's fleet that keeps the `rules`, or a proof that none does.

    To `break_ties` gives the dispatch to report, and no valid cut. It wastes nothing, and it is the cheapest
    also in the periods that the risk measure ignores.
    """
    period_lp, weights = recourse.period_lp, recourse.hours.weight_h
    costs, risk = period_lp.costs(recourse.hours, year), period_lp.problem.settings.risk
    if break_ties:
        costs = costs + _TIE_BREAK_SHARE * period_lp.tie_break
        risk = risk.model_copy(update={"cvar_weight": min(risk.cvar_weight, 1 - _LEAST_MEAN_WEIGHT)})
    uses = np.array([period_lp.summed(rule.quantity) for rule in rules])
    limits = np.array([rule.limit for rule in rules])
    proposals = [recourse.minimise(year, fleet, costs + period_lp.tie_break)[1]]
    size = max(1.0, float(np.abs(weights @ (costs * proposals[0]).sum(axis=1))))
    result = None
    for is_phase_two, tolerance in ((False, _TOLERANCE * max(1, limits.max())), (True, _TOLERANCE * size)):
        for _ in range(_MOST_ROUNDS):
            master = _solve_restricted_master(
                recourse, np.array(proposals), costs, uses, limits, risk, is_phase_two
            )
            if not is_phase_two and master.objective <= tolerance:
                break
            added = master.prices @ uses
            planes, values = recourse.minimise(year, fleet, master.cost_weights[:, None] * costs + added)
            plane = weights @ planes
            plane[-1] -= master.prices @ limits
            result, height = (
                PolicyDispatch(is_phase_two, plane, master.values, master.prices, master.cost_weights),
                plane @ np.append(fleet, 1),
            )
            # In phase one, a bound of half the violation proves infeasibility and is a deep enough cut.
            if master.objective - height <= tolerance or (not is_phase_two and height > master.objective / 2):
                return result
            proposals.append(values)
        else:
            break
    assert result is not None
    return result


@dataclass(frozen=True)
class _RestrictedMaster:
    objective: float
    values: np.ndarray
    prices: np.ndarray
    cost_weights: np.ndarray
    """The factor on each period's cost: 1 without a risk measure, and 0 in phase one."""


def _solve_restricted_master(
    recourse: Recourse,
    proposals: np.ndarray,
    costs: np.ndarray,
    uses: np.ndarray,
    limits: np.ndarray,
    risk: RiskSettings,
    is_phase_two: bool,
) -> _RestrictedMaster:
    """Columns: each proposal's share of each period, then the policies' violations. Rows: one convexity row
    for each period, then the policies, then those of the CVaR.
    """
    weights = recourse.hours.weight_h
    count, rules = len(weights), len(limits)
    pick = sparse.csr_array(sparse.hstack([sparse.eye_array(count)] * len(proposals)))
    used = ((proposals @ uses.T) * weights[:, None]).reshape(-1, rules).T
    shares = count * len(proposals)
    problem = Matrices(
        cost=np.r_[np.zeros(shares), np.full(rules, float(not is_phase_two))],
        offset=0,
        matrix=sparse.csr_array(sparse.block_array([[pick, None], [used, -sparse.eye_array(rules)]])),
        row_lower=np.r_[np.ones(count), np.full(rules, -np.inf)],
        row_upper=np.r_[np.ones(count), limits + is_phase_two * 2 * _TOLERANCE * max(1, limits.max())],
        lower=np.zeros(shares + rules),
        upper=np.r_[np.full(shares, np.inf), np.full(rules, 0 if is_phase_two else np.inf)],
        integer=np.zeros(shares + rules, dtype=bool),
    )
    if is_phase_two:
        by_period = sparse.hstack(
            [pick * (proposals * costs).sum(axis=2).ravel(), sparse.csr_array((count, rules))]
        )
        problem = add_risk_rows(problem, sparse.csr_array(by_period), weights, risk)
    highs = load_highs(problem)
    if not run_lp(highs):
        raise RunError(
            "HiGHS found no dispatch under a policy that it had found one for. Ease the policy a little."
        )
    solution = highs.getSolution()
    duals = np.maximum(-np.array(solution.row_dual[count:]), 0)
    cost_weights = np.full(count, is_phase_two * (1 - risk.cvar_weight))
    if len(duals) > rules:
        cost_weights += duals[rules:] / np.maximum(weights, 1e-12)
    values = (np.reshape(solution.col_value[:shares], (-1, count, 1)) * proposals).sum(axis=0)
    return _RestrictedMaster(highs.getObjectiveValue(), values, duals[:rules], cost_weights)
