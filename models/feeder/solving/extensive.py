"""The extensive form: every year and scenario in one MILP. It is the reference for small cases."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...common.highs import Matrices, picker, solve_matrices
from ..formulation.investment import Investment
from ..formulation.operation import PeriodLp
from ..formulation.policy import policies
from ..formulation.risk import add_risk_rows
from ..inputs.hours import OperatingPeriods
from .benders.cut_generator import CutGenerator
from .benders.master import rough_bound
from .incumbent import Incumbent


def solve_extensive(
    investment: Investment, cut_generator: CutGenerator, incumbent: Incumbent, starts: list[np.ndarray]
) -> None:
    """Leave the result in the tracker. The first of the `starts` that is within the gap is kept."""
    problem, period_lp, hours = (
        investment.problem,
        cut_generator.recourse.period_lp,
        cut_generator.recourse.hours,
    )
    money = hours.money_unit(problem)

    def on_bounds(objective: float | None, bound: float | None) -> None:
        incumbent.note(
            np.inf if objective is None else objective * money, -np.inf if bound is None else bound * money
        )

    solution = solve_matrices(
        extensive_form(investment, period_lp, hours, money),
        gap=incumbent.gap,
        time_limit_s=incumbent.progress.remaining_s,
        options={"mip_abs_gap": 1e-9},
        on_bounds=on_bounds,
    )
    if solution.infeasible:
        incumbent.raise_bound(np.inf)
        return
    incumbent.bound = (
        rough_bound(investment, cut_generator) if solution.bound is None else solution.bound * money
    )
    found = (
        problem.fleet(problem.least_built)
        if solution.values is None
        else np.round(solution.values[investment.fleet])
    )
    for fleet in [*starts, found]:
        if not incumbent.proves(incumbent.cost):
            incumbent.offer(fleet, investment.cost(fleet) + cut_generator.price(fleet))


def extensive_form(
    investment: Investment, period_lp: PeriodLp, hours: OperatingPeriods, money: float
) -> Matrices:
    """The investment model's columns come first, then each year's."""
    first = investment.matrices
    years = [_year(period_lp, hours, year) for year in range(investment.problem.years)]
    links = [
        by_site @ picker(columns, len(first.cost))
        for (_, by_site), columns in zip(years, investment.fleet, strict=True)
    ]
    parts = [first, *(matrices for matrices, _ in years)]
    operated = sparse.block_diag([each.matrix for each in parts[1:]])
    discount = [1, *investment.problem.discount]
    vectors = ("row_lower", "row_upper", "lower", "upper", "integer")
    return Matrices(
        cost=np.concatenate([factor * each.cost for factor, each in zip(discount, parts, strict=True)])
        / money,
        offset=first.offset / money,
        matrix=sparse.csr_array(sparse.block_array([[first.matrix, None], [sparse.vstack(links), operated]])),
        **{name: np.concatenate([getattr(each, name) for each in parts]) for name in vectors},
    )


def _year(period_lp: PeriodLp, hours: OperatingPeriods, year: int) -> tuple[Matrices, sparse.csr_array]:
    """A year's periods, and the coefficients of that year's fleet in their rows."""
    problem, count, factors = period_lp.problem, len(hours), period_lp.factors(hours)
    periods = _side_by_side(period_lp.matrices, count)
    columns = np.arange(count)[:, None] * period_lp.column_count + period_lp.capped
    base = factors * period_lp.base[year]
    periods.upper[columns] = base + factors * (period_lp.per_unit.maximum(0) @ problem.max_units)
    periods.lower[columns] = base * period_lp.exact

    costs = sparse.block_diag([sparse.csr_array(row[None]) for row in period_lp.costs(hours, year)])
    periods = add_risk_rows(periods, sparse.csr_array(costs), hours.weight_h, problem.settings.risk)

    # column - factor x per_unit x fleet <= factor x base, for each ceiling that the fleet moves
    moved = np.flatnonzero(np.diff(period_lp.per_unit.indptr))
    ceilings = picker(columns[:, moved], len(periods.cost))
    by_site = sparse.diags_array(-factors[:, moved].ravel()) @ sparse.vstack(
        [period_lp.per_unit[moved]] * count
    )
    rules = policies(problem, hours, year)
    sums = np.zeros((len(rules), len(periods.cost)))
    for row, rule in zip(sums, rules, strict=True):
        used = np.outer(hours.weight_h, period_lp.quantity(rule.quantity)[0].sum(axis=0))
        row[: used.size] = used.ravel()
    limits = np.r_[[rule.limit for rule in rules], base[:, moved].ravel()]
    unlinked = sparse.csr_array((len(periods.row_lower) + len(rules), len(problem.sites)))
    matrices = replace(
        periods,
        matrix=sparse.csr_array(sparse.vstack([periods.matrix, sparse.csr_array(sums), ceilings])),
        row_lower=np.r_[periods.row_lower, np.full(len(limits), -np.inf)],
        row_upper=np.r_[periods.row_upper, limits],
    )
    return matrices, sparse.csr_array(sparse.vstack([unlinked, by_site]))


def _side_by_side(period: Matrices, count: int) -> Matrices:
    vectors = ("cost", "row_lower", "row_upper", "lower", "upper", "integer")
    return replace(
        period,
        matrix=sparse.csr_array(sparse.kron(sparse.eye_array(count), period.matrix, format="csr")),
        **{name: np.tile(getattr(period, name), count) for name in vectors},
    )
