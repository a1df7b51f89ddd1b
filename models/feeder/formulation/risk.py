"""A year's operating cost: (1 - cvar_weight) x its mean + cvar_weight x its CVaR over the periods."""

import numpy as np
from scipy import sparse

from ...common.highs import Matrices
from ..inputs.settings import RiskSettings


def tail_weights(costs: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Weights, with the same sum, that lie wholly on the dearest `1 - level` of the periods."""
    order = np.argsort(-costs, kind="stable")
    taken = np.minimum(weights[order].cumsum(), (1 - level) * weights.sum())
    tail = np.zeros(len(costs))
    tail[order] = np.diff(taken, prepend=0) / (1 - level)
    return tail


def risk_premium(costs: np.ndarray, weights: np.ndarray, risk: RiskSettings) -> float:
    """What the risk measure adds to the expected cost."""
    return float(risk.cvar_weight * (tail_weights(costs, weights, risk.cvar_level) - weights) @ costs)


def add_risk_rows(
    problem: Matrices, costs: sparse.csr_array, weights: np.ndarray, risk: RiskSettings
) -> Matrices:
    """Add a year's cost to an LP's objective. `costs` has a row for each period.

    CVaR = threshold + mean excess / (1 - level), where excess >= a period's cost - threshold, and >= 0.
    """
    count = len(weights) if risk.cvar_weight else 0
    tail = risk.cvar_weight * np.append(weights[:count] / (1 - risk.cvar_level), weights.sum())
    excess = sparse.hstack([-sparse.eye_array(count), -np.ones((count, 1))])
    threshold = np.inf if count else 0
    return Matrices(
        cost=np.r_[problem.cost + (1 - risk.cvar_weight) * (weights @ costs), tail],
        offset=problem.offset,
        matrix=sparse.csr_array(sparse.block_array([[problem.matrix, None], [costs[:count], excess]])),
        row_lower=np.r_[problem.row_lower, np.full(count, -np.inf)],
        row_upper=np.r_[problem.row_upper, np.zeros(count)],
        lower=np.r_[problem.lower, np.zeros(count), -threshold],
        upper=np.r_[problem.upper, np.full(count, np.inf), threshold],
        integer=np.r_[problem.integer, np.zeros(count + 1, dtype=bool)],
    )
