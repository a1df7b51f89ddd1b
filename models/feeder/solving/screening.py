"""Leaves out the candidate conductors that no optimal plan needs, so the bound holds for the whole study."""

import numpy as np

from ....schemas.study import Study
from ..inputs.network import BranchFigures
from ..inputs.problem import Problem
from ..inputs.settings import FeederSettings


def promising_sites(study: Study[FeederSettings], problem: Problem) -> np.ndarray:
    """By site: whether the search must consider it."""
    kept = np.ones(len(problem.sites), dtype=bool)
    for site in problem.sites:
        figures = site.option.figures
        if figures is not None and not (site.existing_by_year.any() or site.least_built.any()):
            is_offered = site.may_build.any() and site.asset.max_units > 0
            kept[site.index] = is_offered and _improves(figures, problem.network.figures(site.bus))
    return kept


def _improves(new: BranchFigures, old: BranchFigures) -> bool:
    return (
        new.resistance_pu < old.resistance_pu
        or new.reactance_pu < old.reactance_pu
        or new.rating_mva > old.rating_mva
        or new.iron_loss_mw < old.iron_loss_mw
    )
