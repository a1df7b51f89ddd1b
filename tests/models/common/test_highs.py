import math

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from nightplan.models.common.highs import (
    CompiledModel,
    load_highs,
    run_feasible_lp,
    run_lp,
    solve_matrices,
    solve_model,
)
from nightplan.models.common.highs_threads import own_highs_threads
from nightplan.schemas.errors import RunError


def knapsack(capacity):
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(3), domain=pyo.Binary)
    model.fits = pyo.Constraint(
        expr=1 + 5 * model.take[0] + 4 * model.take[1] + 3 * model.take[2] <= capacity
    )
    model.worth = pyo.Objective(expr=2 + 10 * model.take[0] + 7 * model.take[1] + 5 * model.take[2], sense=-1)
    return model


def test_a_maximum_keeps_its_sign_and_its_constants():
    model = knapsack(8)
    solution = solve_model(model, warm_start=True, on_bounds=lambda *_: None)
    assert (solution.objective, solution.bound) == (14, 14)
    assert [each.value for each in model.take.values()] == [0, 1, 1]


def test_infeasibility_is_told():
    assert solve_model(knapsack(0)).infeasible


def test_a_nan_bound_is_refused():
    problem = CompiledModel(knapsack(8)).matrices
    problem.row_upper[0] = math.nan
    with pytest.raises(RunError, match="not finite"):
        solve_matrices(problem)


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_an_unbounded_problem_is_an_error(domain):
    model = pyo.ConcreteModel()
    model.amount = pyo.Var(range(2), domain=domain)
    model.apart = pyo.Constraint(expr=model.amount[0] - model.amount[1] <= 3)
    model.cost = pyo.Objective(expr=-model.amount[0] - model.amount[1])
    with pytest.raises(RunError, match="is unbounded:"):
        solve_model(model)


def test_an_infeasible_problem_with_an_unbounded_relaxation_is_infeasible():
    model = pyo.ConcreteModel()
    model.free, model.whole = pyo.Var(), pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 9))
    model.odd = pyo.Constraint(expr=3 * model.whole[0] + 5 * model.whole[1] == 7)
    model.cost = pyo.Objective(expr=model.free)
    assert solve_model(model).infeasible


def test_a_call_that_fails_gives_no_bound():
    """HiGHS refuses to run with another number of threads than at its first solve."""
    with own_highs_threads():
        other = highspy.Highs()
        other.silent()
        other.setOptionValue("threads", 2)
        other.minimize(other.addVariable())
        with pytest.raises(RunError, match="could not solve"):
            solve_model(knapsack(8))


def test_a_search_without_time_proves_nothing_false():
    solution = solve_model(knapsack(8), time_limit_s=0)
    assert not solution.infeasible and (solution.bound is None or solution.bound >= 14)


def test_a_refused_row_is_an_error():
    highs = load_highs(CompiledModel(knapsack(8)).matrices)
    with pytest.raises(RunError, match="refuses a change"):
        highs.addRow(0, 1, 1, np.array([0], dtype=np.int32), np.array([1e30]))


def test_an_lp_that_must_have_a_solution_is_not_passed_over():
    highs = load_highs(CompiledModel(knapsack(0)).matrices)
    assert not run_lp(highs)
    with pytest.raises(RunError, match="infeasible"):
        run_feasible_lp(highs)
