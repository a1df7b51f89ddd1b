"""Variants of the problem that share its subproblems and cuts: one future alone, other probabilities, or one
plan for all futures.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..inputs.problem import Problem
from .incumbent import Incumbent
from .solver import FeederSolver

NewIncumbent = Callable[[], Incumbent]


@dataclass(frozen=True)
class Foresight:
    """By leaf of the tree: the least cost of a planner who knew from the start that it would come."""

    cost: np.ndarray
    bound: np.ndarray


def plan_with_foresight(solver: FeederSolver, fleet: np.ndarray, new_incumbent: NewIncumbent) -> Foresight:
    """Each search starts from what `fleet` does in that future, so none ends above that."""
    problem, found = solver.problem, []
    for leaf in problem.tree.leaves.tolist():
        path, incumbent = problem.tree.path(leaf), new_incumbent()
        solver.variant(problem.along(leaf), path).search(incumbent, [fleet[path]], keeps_start=False)
        found.append((incumbent.cost, min(incumbent.bound, incumbent.cost)))
    return Foresight(*np.array(found).T)


def without_adapting(problem: Problem) -> Problem:
    """The problem in which every future gets the same builds."""
    same_year = problem.tree.decisions(problem.tree.horizon)
    return replace(problem, sites=[replace(site, decision=same_year) for site in problem.sites])


def reweighted(problem: Problem, leaf_weights: np.ndarray) -> Problem:
    tree = problem.tree
    return replace(problem, tree=replace(tree, probability=leaf_weights @ tree.lineage[tree.leaves]))
