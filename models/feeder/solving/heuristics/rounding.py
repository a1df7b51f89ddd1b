"""A rounding heuristic: an integer plan from the fractional optimum of the LP relaxation."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...formulation.investment_matrices import Investment
from ...inputs.firm_capacity import firm_shortfall_mva
from ...inputs.problem import Problem
from ..benders.master import Master

# Round up from these fractions of a unit. The cuts choose among the results.
_THRESHOLDS = (0.15, 0.5, 0.85)
# The assets not yet rounded may adapt by this share of max_units. Further out, the cuts mislead.
_RADIUS = 0.15
# The cuts flatter a conductor that is far from its share in the relaxation. Such a candidate is charged this
# share of the conductor's cost, times the squared distance.
_CONDUCTOR_CURVATURE = 0.5
# The LP's error in one site's units, and in their sum over many sites. Within it, a number counts as whole.
_UNIT_TOLERANCE = 1e-6
_TOTAL_TOLERANCE = 1e-3


def round_to_nearest(investment: Investment, target: np.ndarray) -> np.ndarray:
    """Round each asset to the nearest totals, and let nothing adapt."""
    fleet = investment.problem.fleet(investment.problem.least_built)
    for sites in map(np.flatnonzero, investment.problem.asset_members):
        fleet = _round_asset(investment, fleet, target, sites, 0.5)
    return fleet


def round_sites(
    master: Master,
    centre: np.ndarray,
    settled: np.ndarray,
    due: np.ndarray,
    out_of_time: Callable[[], bool],
    *,
    may_shift: bool = False,
) -> np.ndarray:
    """Round the `due` sites one asset at a time, the dearest units first, and let the others adapt after
    each.

    The `settled` sites are whole already, and stay as they are. The others adapt in their totals and, if they
    `may_shift`, in their sites too. Gives the fleet with those as adapted.
    """
    investment, problem = master.investment, master.investment.problem
    settled, target = settled.copy(), centre
    fleet = np.where(settled, centre.round() + 0.0, problem.fleet(problem.least_built))
    curvature = _CONDUCTOR_CURVATURE * np.abs(investment.cost_by_fleet) * problem.replacing

    def flattery(candidate: np.ndarray) -> float:
        return float((curvature * settled * (candidate - centre) ** 2).sum())

    assets = [sites for sites in map(np.flatnonzero, problem.asset_members * due) if len(sites)]
    for sites in sorted(
        assets, key=lambda each: -np.mean([problem.sites[site].option.capex for site in each])
    ):
        settled[sites] = True
        rounded = [_round_asset(investment, fleet, target, sites, threshold) for threshold in _THRESHOLDS]
        if problem.replacing[sites[0]]:
            # Where lines pay by their own losses, small shares of several do not add up to one.
            rounded.append(_round_asset(investment, fleet, centre.round(), sites, 0.5))
        candidates = list({each.tobytes(): each for each in rounded}.values())
        if settled.all():
            # Nothing is left to adapt, so the cuts can be read without an LP.
            return _with_firm_capacity(
                investment, min(candidates, key=lambda each: master.estimate(each) + flattery(each))
            )
        fleet, least = candidates[0], np.inf
        if len(candidates) == 1 and np.allclose(fleet[:, sites], target[:, sites]):
            continue
        for candidate in candidates:
            master.set_trust_region(np.where(settled, candidate, centre), _RADIUS, fixed=settled)
            relaxed = None if out_of_time() else master.solve()
            if relaxed is not None and relaxed.objective + flattery(candidate) < least:
                fleet, least = candidate, relaxed.objective + flattery(candidate)
                target = relaxed.fleet if may_shift else _with_totals(problem, centre, relaxed.fleet)
    return np.where(settled, fleet, target)


def _with_totals(problem: Problem, centre: np.ndarray, adapted: np.ndarray) -> np.ndarray:
    """The centre, moved towards `adapted` only as far as gives each asset its total there.

    The cuts judge the totals well. What they promise for shifting units between sites is often their error.
    """
    same_asset, move = problem.asset_members.T @ problem.asset_members, adapted - centre
    net = move @ same_asset
    along = np.where(move * net > 0, move, 0)
    return np.where(problem.replacing, adapted, centre + along * net / np.where(net, along @ same_asset, 1))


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
    the shortfall by site and C is `shared_resistance`. That keeps the branch flows near those of the target.
    """
    problem = investment.problem
    built = problem.built(fleet)
    closeness = np.eye(len(sites)) if problem.replacing[sites[0]] else shared_resistance(problem, sites)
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


def shared_resistance(problem: Problem, sites: np.ndarray) -> np.ndarray:
    """The resistance that two sites' paths share. Units at close sites can stand in for each other."""
    network, buses = problem.network, [problem.sites[site].bus for site in sites]
    on_path = network.sum_below(np.eye(len(network.buses))[:, buses])
    return on_path.T @ (network.resistance_pu[:, None] * on_path)
