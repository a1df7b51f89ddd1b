import math

import pyomo.environ as pyo
import pytest

from nightplan.models.common.highs import CompiledModel, solve_matrices, solve_model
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
