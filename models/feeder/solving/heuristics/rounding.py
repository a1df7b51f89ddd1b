"""A rounding heuristic: an integer plan from the fractional optimum of the LP relaxation."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...formulation.investment_matrices import Investment
from ...inputs.firm_capacity import firm_shortfall_mva
from ..benders.master import Master

# Round up from these fractions of a unit. The cuts choose among the results.
_THRESHOLDS = (0.15, 0.5, 0.85)
# The assets not yet rounded may adapt by this share of max_units. Further out, the cuts mislead.
_RADIUS = 0.15
# The LP's error in one site's units, and in their sum over many sites. Within it, a number counts as whole.
_UNIT_TOLERANCE = 1e-6
_TOTAL_TOLERANCE = 1e-3


def round_fleet(master: Master, centre: np.ndarray, out_of_time: Callable[[], bool]) -> np.ndarray:
    """Round one asset at a time, the dearest units first, and let the others adapt before their turn."""
    investment, problem = master.investment, master.investment.problem
    fleet, target = problem.fleet(problem.least_built), centre
    settled = np.zeros(len(problem.sites), dtype=bool)
    for sites in sorted(
        map(np.flatnonzero, problem.asset_members),
        key=lambda each: -np.mean([problem.sites[site].option.capex for site in each]),
    ):
        settled[sites] = True
        candidates = {}
        for threshold in _THRESHOLDS:
            rounded = _round_asset(investment, fleet, target, sites, threshold)
            candidates[rounded.tobytes()] = rounded
        fleet, least = next(iter(candidates.values())), np.inf
        if len(problem.asset_members) == 1:
            # Nothing is left to adapt, so the cuts can be read without an LP.
            return _with_firm_capacity(investment, min(candidates.values(), key=master.estimate))
        for rounded in candidates.values():
            master.set_trust_region(np.where(settled, rounded, centre), _RADIUS, fixed=settled)
            relaxed = None if out_of_time() else master.solve()
            if relaxed is not None and relaxed.objective < least:
                fleet, target, least = rounded, relaxed.fleet, relaxed.objective
    return _with_firm_capacity(investment, fleet)


def _with_firm_capacity(investment: Investment, fleet: np.ndarray) -> np.ndarray:
    """Add units, as late as can be, until each year has its firm capacity. The cheapest for its size is
    first.
    """
    problem = investment.problem
    sizes = {site.index: site.asset.transformer_mva + site.asset.firm_support_mva for site in problem.sites}
    helpful = [site for site in problem.sites if sizes[site.index]]
    helpful.sort(
        key=lambda site: site.option.capex * problem.yearly_cost_share(site.asset) / sizes[site.index]
    )
    while (short := np.flatnonzero(firm_shortfall_mva(problem, fleet))).size:
        year = int(short[problem.tree.calendar[short].argmin()])
        for first, site in product(problem.tree.path(year)[::-1], helpful):
            built = problem.built(fleet)
            built[site.decision == site.decision[first], site.index] += 1
            more = problem.fleet(built)
            if more[year, site.index] > fleet[year, site.index] and investment.allows(
                more, is_whole_plan=False
            ):
                fleet = more
                break
        else:
            break
    return fleet


def _round_asset(
    investment: Investment, fleet: np.ndarray, target: np.ndarray, sites: np.ndarray, threshold: float
) -> np.ndarray:
    """Round one asset's total year by year, and place its units.

    The whole parts of `target` come first. Each further unit goes where it most reduces d' C d, where d is
    the shortfall by site and C is `_closeness`. That keeps the branch flows near those of the target.
    """
    problem = investment.problem
    built, closeness = problem.built(fleet), _closeness(investment, sites)
    may_build = np.array([problem.sites[site].may_build for site in sites]).T

    decisions = problem.sites[sites[0]].decision

    def try_adding(year: int, units: np.ndarray) -> bool:
        added = np.outer(decisions == decisions[year], units)
        built[:, sites] += added
        allowed = investment.allows(problem.fleet(built), is_whole_plan=False)
        built[:, sites] -= added * (not allowed)
        return allowed

    def missing(year: int) -> np.ndarray:
        return target[year, sites] - problem.fleet(built)[year, sites]

    for year in np.argsort(problem.tree.calendar, kind="stable").tolist():
        whole = np.floor(missing(year).clip(min=0) + _UNIT_TOLERANCE) * may_build[year]
        whole *= max(0, min(1, (missing(year).sum() + _TOTAL_TOLERANCE) // max(whole.sum(), 1)))
        if whole.any():
            try_adding(year, whole)
        refused = ~may_build[year]
        while (short := missing(year)).sum() > threshold:
            gain = np.where(
                (short > _UNIT_TOLERANCE) & ~refused, 2 * closeness @ short - closeness.diagonal(), -np.inf
            )
            if np.isneginf(gain).all():
                break
            best = gain.argmax()
            refused[best] = not try_adding(year, np.arange(len(sites)) == best)
    return problem.fleet(built)


def _closeness(investment: Investment, sites: np.ndarray) -> np.ndarray:
    """The resistance that two sites' paths share. Units at close sites can stand in for each other."""
    problem, network = investment.problem, investment.problem.network
    if problem.sites[sites[0]].asset.replaces_branch:
        return np.eye(len(sites))
    buses = [problem.sites[site].bus for site in sites]
    on_path = network.sum_below(np.eye(len(network.buses))[:, buses])
    return on_path.T @ (network.resistance_pu[:, None] * on_path)
