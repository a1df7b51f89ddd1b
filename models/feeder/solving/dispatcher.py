"""Operates a given fleet, within the policies, for the results and the AC check."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..formulation.period_lp import PeriodLp
from ..formulation.policy import Policy, policies
from ..inputs.hours import OperatingPeriods
from .subproblems.column_generation import dispatch_under_policy
from .subproblems.dispatch import Dispatch, dispatch_periods
from .subproblems.periods import PeriodSolver
from .subproblems.recourse import Recourse

# At a policy's own price, some hours are indifferent. A price that differs by this share, and by this much
# more than any tie-break, sends all of them one way or the other.
_NUDGE_SHARE = 1e-6
_NUDGE = 0.02
# A policy is met if it is missed by no more than this share.
_POLICY_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Steering:
    """How a year's dispatch meets its policies, in a form that carries over from the scenarios to any hours.

    Each hour pays the policies' shadow prices. Hours that are indifferent at those prices lean towards the
    policies by `share`.
    """

    prices: dict[str, float]
    """By recorded quantity."""
    cost_weights: np.ndarray
    """By scenario period: how much its cost counts against those prices."""
    share: float = 0.0

    def added_cost(self, period_lp: PeriodLp, cost_weights: np.ndarray, lean: int) -> np.ndarray:
        """By period and column. `lean` is -1, 0 or 1."""
        prices = np.outer(1 / cost_weights, list(self.prices.values()))
        prices = np.maximum(prices * (1 + lean * _NUDGE_SHARE) + lean * _NUDGE, 0)
        return prices @ np.array([period_lp.summed(name) for name in self.prices])


def dispatch_year(recourse: Recourse, year: int, fleet: np.ndarray) -> tuple[Dispatch, Steering | None]:
    """On the scenarios, and within the policies if the fleet can meet them. No steering: none of them
    binds.
    """
    period_lp, free = recourse.period_lp, recourse.dispatch(year, fleet)
    rules = policies(period_lp.problem, recourse.hours, year)
    if all(_use(free, rule) <= rule.limit * (1 + _POLICY_TOLERANCE) for rule in rules):
        return free, None
    found = dispatch_under_policy(recourse, year, fleet, rules, break_ties=True)
    if not found.met:
        return free, None
    prices = {rule.quantity: float(price) for rule, price in zip(rules, found.prices, strict=True)}
    steering = Steering(prices, found.cost_weights)
    away, towards, priced = (
        recourse.dispatch(year, fleet, steering.added_cost(period_lp, found.cost_weights, lean))
        for lean in (-1, 1, 0)
    )
    dispatch, share = replace(priced, values=found.values), 0.0
    for rule in rules:
        if (span := _use(away, rule) - _use(towards, rule)) > _POLICY_TOLERANCE * max(rule.limit, 1):
            share = max(share, min((_use(away, rule) - _use(dispatch, rule)) / span, 1))
    return dispatch, replace(steering, share=share)


def dispatch_hours(
    solver: PeriodSolver,
    hours: OperatingPeriods,
    year: int,
    fleet: np.ndarray,
    steering: Steering | None,
    cost_weights: np.ndarray,
    bases: np.ndarray,
    added_cost: Any,
) -> tuple[Dispatch, np.ndarray]:
    """Any hours, steered as the scenarios were, and their optimal bases. `cost_weights` are those of the
    scenarios that they belong to.
    """
    if steering is None:
        return dispatch_periods(solver, hours, year, fleet, added_cost, bases)
    away, bases = dispatch_periods(
        solver,
        hours,
        year,
        fleet,
        added_cost + steering.added_cost(solver.period_lp, cost_weights, -1),
        bases,
    )
    if not steering.share:
        return away, bases
    towards, _ = dispatch_periods(
        solver, hours, year, fleet, added_cost + steering.added_cost(solver.period_lp, cost_weights, 1), bases
    )
    return replace(away, values=away.values + steering.share * (towards.values - away.values)), bases


def missed_policy(recourse: Recourse, fleet: np.ndarray) -> str | None:
    """In words, the first policy that a fleet cannot meet however it is dispatched."""
    period_lp, hours = recourse.period_lp, recourse.hours
    for year, units in enumerate(fleet):
        rules = policies(period_lp.problem, hours, year)
        if not rules or dispatch_under_policy(recourse, year, units, rules).met:
            continue
        when = period_lp.problem.tree.in_words(year)
        for rule in rules:
            use = period_lp.summed(rule.quantity)
            values = recourse.minimise(year, units, np.tile(use, (len(hours), 1)))[1]
            if (least := float(hours.weight_h @ values @ use)) > rule.limit:
                return f"policy.{rule.key} in {when}: {rule.shortfall(least)}"
        return f"policy.co2_cap_t and policy.min_renewable_share together in {when}"
    return None


def _use(dispatch: Dispatch, rule: Policy) -> float:
    return float(dispatch.hour_weights @ dispatch.amount(rule.quantity))
