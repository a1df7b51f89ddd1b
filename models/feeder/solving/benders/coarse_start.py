"""Where a search starts: a guess, improved on a few merged scenarios. Nothing here gives a cost or a
bound.
"""

from dataclasses import dataclass

import numpy as np

from ....common.progress import Progress
from ...formulation.investment_matrices import Investment
from ...inputs.problem import Problem
from . import tuning
from .cut_generator import CutGenerator
from .trust_region import TrustRegion


def first_guess(problem: Problem) -> np.ndarray:
    """Some of everything, with no more capacitors than the load could use."""
    share = np.full(len(problem.sites), tuning.START_SHARE)
    bank_mvar = np.array([site.asset.compensation_mvar for site in problem.sites])
    if bank_mvar @ problem.max_units:
        peak_mvar = problem.peak_loads[1].sum(axis=0).max()
        useful = tuning.START_REACTIVE_SHARE * peak_mvar / (bank_mvar @ problem.max_units)
        share[bank_mvar > 0] = np.clip(useful, 0, tuning.START_MOST_CAPACITOR_SHARE)
    rivals = np.bincount([site.bus for site in problem.sites], problem.replacing)
    share /= np.where(problem.replacing, rivals[[site.bus for site in problem.sites]], 1)
    buildable = np.array([problem.tree.lineage @ site.may_build > 0 for site in problem.sites]).T
    return np.maximum(problem.existing, buildable * share * problem.max_units)


@dataclass(frozen=True)
class Sketch:
    """A fractional fleet that is about the best on the coarse scenarios, and its cost on those."""

    fleet: np.ndarray
    cost: float


def make_sketch(investment: Investment, coarse: CutGenerator, gap: float, progress: Progress) -> Sketch:
    problem, gains = investment.problem, []
    money, reserve_s = (
        coarse.recourse.hours.money_unit(problem),
        tuning.COARSE_TIME_RESERVE * progress.remaining_s,
    )
    region = TrustRegion(investment, coarse, money, first_guess(problem), tuning.COLD_RADIUS)
    for _ in range(tuning.MOST_RELAXATION_STEPS):
        gains.append(abs(region.explore()))
        left = max(sum(gains[-tuning.COARSE_QUIET_STEPS :]), region.predicted_gain / tuning.COARSE_OVERRATING)
        tolerance = tuning.COARSE_TOLERANCE * max(gap, tuning.FIRST_GAP) * abs(region.centre_cost)
        if left <= tolerance or progress.remaining_s <= reserve_s:
            break
    return Sketch(region.centre, region.centre_cost)


def with_grid_margin(investment: Investment, cut_generator: CutGenerator, sketch: Sketch) -> np.ndarray:
    """Add grid assets in the years in which peaks that the coarse scenarios hide would shed load."""
    problem, recourse, fleet = investment.problem, cut_generator.recourse, sketch.fleet
    share_by_asset = tuning.MARGIN_STEP / np.sqrt(problem.asset_members.sum(axis=1))
    step = problem.on_grid * problem.max_units * (share_by_asset @ problem.asset_members)
    for _ in range(tuning.MARGIN_ROUNDS):
        cut_generator.screen(fleet)
        saved = -problem.discount * (recourse.hours.weight_h @ recourse.planes[..., :-1] @ step)
        short = saved > tuning.MARGIN_LEAST_SAVING * abs(sketch.cost)
        fleet = np.minimum(fleet + np.outer(short, step), problem.max_units)
    return fleet
