"""Leaves out the candidate conductors that no optimal plan needs, so the bound holds for the whole study.

A conductor is left out if it is no better than the branch's own in resistance, reactance, rating and iron
loss. A lower reactance alone counts only where some flow could gain by it. A cable's charging alone never
counts.
"""

import numpy as np

from ..inputs.problem import Problem, Site

# Reactive losses add at most this much to the ratio of Q to P that the loads have.
_LOSS_ROOM = 0.2


def promising_sites(problem: Problem) -> np.ndarray:
    """By site: whether the search must consider it."""
    kept, steepest = np.ones(len(problem.sites), dtype=bool), _steepest_flows(problem)
    for site in problem.sites:
        if site.option.figures is not None and not (site.existing_by_year.any() or site.least_built.any()):
            is_offered = site.may_build.any() and site.asset.max_units > 0
            kept[site.index] = is_offered and _improves(problem, site, steepest[site.bus])
    return kept


def _steepest_flows(problem: Problem) -> np.ndarray:
    """By branch: the most Q / P that it can carry. It is known where only ordinary loads lie beyond."""
    network, steepest = problem.network, np.zeros(len(problem.network.buses))
    for load in problem.loads:
        steepest[load.bus] = max(
            steepest[load.bus], load.reactive if load.active > 0 <= load.reactive else np.inf
        )
    steepest[[site.bus for site in problem.sites if not site.asset.replaces_branch]] = np.inf
    steepest[network.is_transformer | (network.shunt_mvar != 0)] = np.inf
    for bus in reversed(network.branches):
        steepest[network.parent[bus]] = max(steepest[network.parent[bus]], steepest[bus])
    return steepest + _LOSS_ROOM


def _improves(problem: Problem, site: Site, steepest: float) -> bool:
    new, old = site.option.figures, problem.network.figures(site.bus)
    assert new is not None
    if (
        new.resistance_pu < old.resistance_pu
        or new.rating_mva > old.rating_mva
        or new.iron_loss_mw < old.iron_loss_mw
    ):
        return True
    saved = old.reactance_pu - new.reactance_pu
    return saved > 0 and saved * steepest > new.resistance_pu - old.resistance_pu
