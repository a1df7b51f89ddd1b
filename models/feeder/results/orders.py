"""What it would cost to defer each of today's orders by a year, which tells the firm ones from the
toss-ups.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

from .. import tables
from ..inputs.firm_capacity import firm_shortfall_mva
from ..inputs.plans import Ledger, breaches, keep_ledger
from ..inputs.problem import Problem, Site
from ..solving.benders.cut_generator import CutGenerator
from ..solving.subproblems.recourse import Recourse


def orders_table(
    problem: Problem, ledger: Ledger, recourse: Recourse, gap_money: float, has_time: Callable[[], bool]
) -> pl.DataFrame:
    """`recourse` is for `problem`, and `ledger` holds the plan. All else in the plan stays as it is, so
    another plan could make up for some of a deferral: its cost is an upper limit.
    """
    rows, pricing = [], _Pricing(problem, ledger, CutGenerator(recourse))
    for site in problem.sites:
        years = problem.tree.calendar == site.asset.lead_time_years
        if not years.any() or not (units := ledger.built[years, site.index].min()):
            continue
        cost, verdict = None, "not priced"
        if site.least_built[years].min() >= units:
            verdict = "committed"
        elif has_time():
            cost = pricing.extra_cost(_deferred(problem, ledger, site, units))
            verdict = "needed" if cost is None else "firm" if cost > gap_money else "toss-up"
        place = problem.network.buses[site.bus], site.name, site.option.conductor
        rows.append((*place, round(units), site.asset.lead_time_years + 1, cost, verdict))
    return tables.Orders.frame(rows)


def _deferred(problem: Problem, ledger: Ledger, site: Site, units: float) -> list[Ledger]:
    """The plans that come nearest to ordering the units a year later, the first preferred.

    If their successors would then overlap with them, those are deferred too.
    """
    calendar, first, plans = problem.tree.calendar, site.asset.lead_time_years, []
    built = ledger.built.copy()
    for year in range(first, problem.tree.horizon, site.asset.lifetime_years):
        due = np.minimum(built[:, site.index] - site.least_built, units) * (calendar == year)
        built[:, site.index] += np.append(due, 0)[problem.tree.parent] - due
        plans.append(keep_ledger(problem, built.copy(), ledger.retired))
    return plans


class _Pricing:
    """Dispatches only the years in which a plan differs from the given one."""

    def __init__(self, problem: Problem, ledger: Ledger, cut_generator: CutGenerator) -> None:
        self._problem, self._ledger, self._cut_generator = problem, ledger, cut_generator

    def extra_cost(self, plans: list[Ledger]) -> float | None:
        """Of the first plan that may be built. None if there is none, or if it cannot be operated."""
        problem, given = self._problem, self._ledger
        plan = next((each for each in plans if not breaches(problem, each)), None)
        if plan is None or firm_shortfall_mva(problem, plan.fleet).any():
            return None
        changed = (plan.fleet != given.fleet).any(axis=1)
        after, before = (
            self._cut_generator.price_by_year(each.fleet, changed)
            + each.annuities
            + each.fees
            - each.subsidies
            for each in (plan, given)
        )
        return float(problem.discount @ (after - before)) if np.isfinite([after, before]).all() else None
