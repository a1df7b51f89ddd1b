"""Takes out of a finished plan what it is no worse without. The gap alone would let such units stay."""

import numpy as np

from ...formulation.investment_matrices import Investment
from ..benders.cut_generator import CutGenerator
from ..incumbent import Incumbent

# Costs that differ by less than this share are equal.
_ROUNDING = 1e-10


def drop_idle_units(investment: Investment, cut_generator: CutGenerator, incumbent: Incumbent) -> None:
    """Try each asset as a whole, and then each site whose units have no marginal value in any year.

    The cuts are a lower bound on the cost, so they rule most trials out without a dispatch. The published
    model's plans are left as they are.
    """
    problem = investment.problem
    if incumbent.fleet is None or problem.settings.is_published:
        return
    least = problem.fleet(problem.least_built)
    for sites in [*map(np.flatnonzero, problem.asset_members), *([site.index] for site in problem.sites)]:
        fleet = incumbent.fleet.copy()
        if np.array_equal(fleet[:, sites], least[:, sites]) or incumbent.out_of_time():
            continue
        fleet[:, sites] = least[:, sites]
        allowed = incumbent.cost + _ROUNDING * abs(incumbent.cost) - investment.cost(fleet)
        if (estimate := cut_generator.estimate(fleet)) > allowed or cut_generator.is_infeasible(fleet):
            continue
        if not investment.allows(fleet):
            continue
        is_idle = estimate - cut_generator.estimate(incumbent.fleet) <= _ROUNDING * abs(incumbent.cost)
        is_whole_asset = len(sites) == problem.asset_members[:, sites[0]] @ problem.asset_members.sum(axis=1)
        if (is_idle or is_whole_asset) and (cost := cut_generator.price(fleet)) <= allowed:
            incumbent.fleet, incumbent.cost = fleet, investment.cost(fleet) + cost
