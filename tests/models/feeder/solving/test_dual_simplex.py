"""The compiled pivots against HiGHS, on the same LPs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from support.feeders import asset, random_feeder

from nightplan.models.common.highs import solve_matrices
from nightplan.models.feeder.formulation.calibration import Calibration
from nightplan.models.feeder.formulation.period_lp import PeriodLp
from nightplan.models.feeder.inputs.hours import OperatingPeriods
from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.solving.subproblems.dual_simplex_arrays import Point, structure
from nightplan.models.feeder.solving.subproblems.highs_lp import HighsLp
from nightplan.models.feeder.solving.subproblems.optimality import AT_LOWER, BASIC, is_optimal
from nightplan.models.feeder.solving.subproblems.periods import PeriodSolver, _Simplex

VARIANTS = {
    "adaptive": {},
    "uniform": {"network": {"loss_model": "uniform"}},
    "export": {"substation": {"export_limit_kw": 800}},
    "reinforcement": {"assets": {"line": asset("reinforcement", buses=["bus 1", "bus 2"], rating_mva=4)}},
    "battery": {"assets": {"battery": asset("battery", buses=["bus 3", "bus 7"])}},
    "dear currency": {"economics": {"unserved_cost_per_mwh": 2e8}},
}


def periods(seed, **settings):
    """Each with a year and a fleet of its own, so that no basis is near the next."""
    study = random_feeder(
        seed, bus_count=12, scenario_count=48 + 72 * ("battery" in settings.get("assets", {})), **settings
    )
    problem, hours = build_problem(study), OperatingPeriods.of(study.tables["scenarios"], study.settings)
    period_lp, random = PeriodLp(problem, hours, Calibration.none(problem)), np.random.default_rng(seed)
    fleets = random.uniform(-0.5, 1.2, (len(hours), len(problem.sites))).clip(0, 1) * problem.max_units
    fleets = period_lp.interior(fleets)
    ceilings = period_lp.ceilings(
        period_lp.factors(period_lp.profiles(hours, 0)), random.integers(3, size=len(hours)), fleets
    )
    return period_lp, period_lp.costs(hours, 0), ceilings


def assert_optimal(period_lp, cost, ceilings, solved):
    for period, values in enumerate(solved.values):
        lower, upper = period_lp.matrices.lower.copy(), period_lp.matrices.upper.copy()
        lower[period_lp.capped], upper[period_lp.capped] = (
            ceilings[period] * period_lp.exact,
            ceilings[period],
        )
        least = solve_matrices(replace(period_lp.matrices, cost=cost[period], lower=lower, upper=upper))
        assert cost[period] @ values == pytest.approx(least.objective, abs=1e-8 * np.abs(cost).max())
        rows = period_lp.matrices.matrix @ values
        assert (period_lp.matrices.row_lower - 1e-7 <= rows).all() and (lower - 1e-7 <= values).all()
        assert (rows <= period_lp.matrices.row_upper + 1e-7).all() and (values <= upper + 1e-7).all()


@pytest.mark.parametrize(("seed", "variant"), list(enumerate(VARIANTS)))
def test_pivoting_alone_reaches_the_optimum_of_highs(seed, variant, monkeypatch):
    period_lp, cost, ceilings = periods(seed, **VARIANTS[variant])
    handed_over, solve_in_highs = [], HighsLp.solve
    monkeypatch.setattr(HighsLp, "solve", lambda *arguments: handed_over.append(solve_in_highs(*arguments)))
    assert_optimal(period_lp, cost, ceilings, PeriodSolver(period_lp).walk(cost, ceilings))
    assert len(handed_over) <= 2


def test_flows_are_pivoted_whole_unless_the_optimum_invents_losses(monkeypatch):
    period_lp, cost, ceilings = periods(0)
    solver, solve, by_column = PeriodSolver(period_lp), _Simplex.solve, []

    def counting(simplex, batch, first, last):
        by_column.extend([first] * (simplex is not solver._by_flow))
        return solve(simplex, batch, first, last)

    monkeypatch.setattr(_Simplex, "solve", counting)
    solver.walk(cost, ceilings)
    assert len(by_column) <= 3  # the cold start, and hours in which waste is free
    # When each loss earns money, the segments fill in the wrong order.
    cost = cost - 1000 * period_lp.summed("series_loss")
    assert_optimal(period_lp, cost, ceilings, solver.walk(cost, ceilings))
    assert len(by_column) > len(cost) / 2


def test_a_start_that_is_no_basis_is_handed_to_highs():
    period_lp, cost, ceilings = periods(7)
    size = period_lp.column_count + period_lp.row_count
    starts = np.random.default_rng(7).choice([BASIC, AT_LOWER], (len(cost), size))
    assert_optimal(period_lp, cost, ceilings, PeriodSolver(period_lp).solve(cost, ceilings, starts))


@pytest.mark.parametrize(
    ("values", "dual", "holds"),
    [
        ([2, 1, 3], 5, True),
        ([1, 2, 3], 5, False),  # the cheaper column has room left
        ([3, 0, 3], 4, False),  # beyond a bound
        ([2, 0.9, 3], 5, False),  # the row does not add up
        ([2, 1, 3], 4.5, False),  # not the dual of these values
        ([2, np.nan, 3], 5, False),
    ],
)
def test_the_check_accepts_only_the_optimum(values, dual, holds):
    # Minimise 4 a + 5 b with a + b = 3, and both from 0 to 2. The third column is the row's slack.
    columns = structure(sparse.csr_array([[1.0, 1.0]]), np.array([False]), []).whole
    point = Point(
        np.array([4.0, 5]), *np.array([[0, 0, 3], [2, 2, 3], [0, 0, 0], values, [0, 0, 0]], dtype=float)
    )
    assert is_optimal.py_func(columns, point, np.array([float(dual)]), 1e-9) == holds
