"""Solves the extensive form, which holds every year and scenario, as one MILP. It suits small cases only."""

from dataclasses import replace

import numpy as np

from ...common.highs import CompiledModel, Solution, solve_matrices
from ..formulation.investment_matrices import Investment
from ..formulation.whole_problem import state_whole_problem
from .benders.cut_generator import CutGenerator
from .benders.master import rough_bound
from .incumbent import Incumbent


def solve_extensive(
    investment: Investment, cut_generator: CutGenerator, incumbent: Incumbent, starts: list[np.ndarray]
) -> None:
    """Leave the result in the incumbent. The first of the `starts` that is within the gap is kept.

    The bound is the Pyomo model's, and the plan is priced by the subproblems. If the two statements of the
    problem disagreed, the gap would stay open or the bound would pass the cost, which the audit refuses.
    """
    problem, recourse = investment.problem, cut_generator.recourse
    money = recourse.hours.money_unit(problem)
    solution, found = Solution(None, None, None), problem.fleet(problem.least_built)
    model = state_whole_problem(
        problem, recourse.hours, recourse.period_lp.calibration, incumbent.out_of_time
    )
    if model is not None:
        compiled = CompiledModel(model)
        solution = _solve(compiled, money, incumbent)
        if solution.values is not None:
            found = np.round(solution.values[compiled.columns(model.in_service.values())]).reshape(
                found.shape
            )
    if solution.infeasible:
        incumbent.raise_bound(np.inf)
        return
    incumbent.bound = (
        rough_bound(investment, cut_generator) if solution.bound is None else solution.bound * money
    )
    for fleet in [*starts, found]:
        if not incumbent.proves(incumbent.cost) and investment.allows(fleet):
            incumbent.offer(fleet, investment.cost(fleet) + cut_generator.price(fleet))


def _solve(compiled: CompiledModel, money: float, incumbent: Incumbent) -> Solution:
    """With costs in units of `money`, which suits HiGHS's tolerances."""

    def on_bounds(objective: float | None, bound: float | None) -> None:
        incumbent.note(
            np.inf if objective is None else objective * money, -np.inf if bound is None else bound * money
        )

    matrices = compiled.matrices
    return solve_matrices(
        replace(matrices, cost=matrices.cost / money, offset=matrices.offset / money),
        gap=incumbent.gap,
        time_limit_s=incumbent.progress.remaining_s,
        options={"mip_abs_gap": 1e-9},
        on_bounds=on_bounds,
    )
